//! The file in `--state` that holds the alerts which a webhook has not yet accepted.
//!
//! It is apart from the checkpoint because it changes with each delivery. A report's alerts are
//! written here before the checkpoint that no longer has that report in its outbox.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Context, Result};
use topsets_core::stored::{alerts_from_bytes, alerts_to_bytes};
use topsets_history::replace_file;

/// The undelivered alerts of one webhook. The file exists only while there are some.
#[derive(Debug)]
pub struct UndeliveredFile(pub(super) PathBuf);

impl UndeliveredFile {
    /// Reads the alerts, oldest first.
    pub fn load(&self) -> Result<Vec<String>> {
        let loaded = match fs::read(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            read => read.map_err(anyhow::Error::from),
        };
        loaded.and_then(|bytes| Ok(alerts_from_bytes(&bytes)?)).with_context(|| {
            format!("cannot use {} (remove it to go on without those alerts)", self.0.display())
        })
    }

    /// Replaces the alerts. If this fails or is interrupted, the earlier ones are still there.
    pub fn save(&self, alerts: &[&str]) -> Result<()> {
        let saved = match alerts {
            [] if self.0.exists() => fs::remove_file(&self.0),
            [] => Ok(()),
            _ => replace_file(&self.0, &alerts_to_bytes(alerts), || Ok(())),
        };
        saved.with_context(|| format!("cannot write {}", self.0.display()))
    }
}

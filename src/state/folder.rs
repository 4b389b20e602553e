//! The `--state` folder: locks it, loads its newest intact checkpoint, and saves new ones
//! atomically.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use topsets_core::stored::{Checkpoint, FormatError, StoredSettings};
use topsets_history::replace_file;
use tracing::warn;

use super::undelivered::UndeliveredFile;

const CURRENT: &str = "checkpoint";
const PREVIOUS: &str = "checkpoint.previous";

/// The `--state` folder, which stays locked until this value is dropped.
#[derive(Debug)]
pub struct StateFolder {
    path: PathBuf,
    /// Whether the current checkpoint is intact. Only an intact one may replace the previous one.
    is_current_intact: bool,
    _lock: File,
}

impl StateFolder {
    /// Creates the folder if necessary, locks it, and reads its newest intact checkpoint.
    ///
    /// This changes no checkpoint, so an error leaves the state as it was.
    pub fn open(
        path: &Path,
        stored_settings: &StoredSettings,
    ) -> Result<(Self, Option<Checkpoint>)> {
        let shown = path.display();
        let lock = fs::create_dir_all(path)
            .and_then(|()| File::options().create(true).append(true).open(path.join("lock")))
            .with_context(|| format!("cannot use {shown} as --state"))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another topsets is using --state {shown}; stop it, or give this one its own folder"
            ),
            Err(TryLockError::Error(error)) => {
                return Err(error).with_context(|| format!("cannot lock --state {shown}"));
            }
        }
        let (mut found, mut damage) = (None, Vec::new());
        for name in [CURRENT, PREVIOUS] {
            let file = path.join(name);
            let bytes = match fs::read(&file) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                read => read.with_context(|| format!("cannot read {}", file.display()))?,
            };
            match Checkpoint::from_bytes(&bytes) {
                Ok(checkpoint) => {
                    found = Some((name, checkpoint));
                    break;
                }
                Err(error @ FormatError::Newer { .. }) => {
                    bail!("cannot use {}: {error}", file.display())
                }
                Err(error) => damage.push(format!("cannot use {}: {error}", file.display())),
            }
        }
        match (&found, damage.first()) {
            (None, Some(_)) => {
                bail!("{}; restore it, or remove the folder to start afresh", damage.join("; "))
            }
            (Some(_), Some(damage)) => warn!("{damage}; resuming from the checkpoint before it"),
            (_, None) => {}
        }
        if let Some(difference) = found.as_ref().and_then(|(_, saved)| {
            stored_settings.difference(&saved.stored_settings, "this run", "the state")
        }) {
            bail!(
                "the settings do not fit --state {shown}: {difference}. Use the state's settings, or an empty folder"
            );
        }
        let is_current_intact = found.as_ref().is_some_and(|(name, _)| *name == CURRENT);
        let folder = Self { path: path.to_owned(), is_current_intact, _lock: lock };
        Ok((folder, found.map(|(_, checkpoint)| checkpoint)))
    }

    /// The file for the webhook with this number. Webhooks are numbered from 1 in the order of
    /// their flags, so that a corrected address still gets its alerts and no address is stored.
    pub fn undelivered(&self, webhook: usize) -> UndeliveredFile {
        UndeliveredFile(self.path.join(format!("webhook-{webhook}")))
    }

    /// Writes a checkpoint. If this fails or is interrupted at any point, the last complete
    /// checkpoint is still there.
    pub fn save(&mut self, checkpoint: Checkpoint) -> Result<()> {
        let current = self.path.join(CURRENT);
        let keep_previous = || match std::mem::take(&mut self.is_current_intact) {
            true => fs::rename(&current, self.path.join(PREVIOUS)),
            false => Ok(()),
        };
        replace_file(&current, &checkpoint.into_bytes(), keep_previous)
            .with_context(|| format!("cannot write a checkpoint in {}", self.path.display()))?;
        self.is_current_intact = true;
        Ok(())
    }
}

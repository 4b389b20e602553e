//! The file that marks a folder as a history, and holds its format version, settings and limits.

use std::collections::BTreeMap;
use std::io;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use topsets_core::stored::{FormatError, StoredSettings};
use topsets_core::util::{DAY, Millis};

use crate::folder::HistoryFolder;

pub const MANIFEST: &str = "topsets-history.json";

/// The version of the manifest and the segments that is written, and the newest that can be read.
pub const VERSION: u32 = 1;

/// The bounds of a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    /// The most bytes that its segments take.
    pub size: u64,
    /// How far it reaches back from its newest event.
    pub keep: Millis,
}

impl Default for Retention {
    fn default() -> Self {
        Self { size: 2 << 30, keep: 35 * DAY }
    }
}

/// What all segments of a history share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    pub settings: StoredSettings,
    pub retention: Retention,
}

/// The frozen form of version 1. Never change it, but add a new version.
#[derive(Serialize, Deserialize)]
struct ManifestV1 {
    version: u32,
    size_bytes: u64,
    keep_ms: i64,
    settings: BTreeMap<String, Vec<String>>,
}

/// Parses JSON that has a `version`, after checking that this release can read that.
pub fn parse_versioned<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, FormatError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let malformed = |_| FormatError::Damaged("malformed JSON");
    match serde_json::from_slice::<Versioned>(json).map_err(malformed)?.version {
        found if found > VERSION => Err(FormatError::Newer { found, known: VERSION }),
        _ => serde_json::from_slice(json).map_err(malformed),
    }
}

impl Manifest {
    /// Reads the manifest, if `folder` has one.
    pub fn read(folder: &HistoryFolder) -> Result<Option<Self>> {
        let json = match folder.read(MANIFEST) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.with_context(|| format!("cannot read {folder}/{MANIFEST}"))?,
        };
        let ManifestV1 { size_bytes, keep_ms, settings, .. } = match parse_versioned(&json) {
            Ok(manifest) => manifest,
            Err(error @ FormatError::Newer { .. }) => {
                bail!("cannot use the history in {folder}: {error}")
            }
            Err(error) => bail!(
                "cannot use {folder}/{MANIFEST}: {error}. Restore it, or copy it from a new history \
                 that has the same flags"
            ),
        };
        let add = |all: StoredSettings, (name, values): (&String, _)| all.with(name, values);
        let settings = settings.iter().fold(StoredSettings::default(), add);
        Ok(Some(Self { settings, retention: Retention { size: size_bytes, keep: keep_ms } }))
    }

    pub fn write(&self, folder: &HistoryFolder) -> Result<()> {
        let Retention { size, keep } = self.retention;
        let settings =
            self.settings.iter().map(|(name, values)| (name.to_owned(), values.to_vec()));
        let frozen = ManifestV1 {
            version: VERSION,
            size_bytes: size,
            keep_ms: keep,
            settings: settings.collect(),
        };
        let json = serde_json::to_string_pretty(&frozen)? + "\n";
        folder
            .write(MANIFEST, json.into())
            .with_context(|| format!("cannot write the history in {folder}"))
    }
}

//! Keeps out the stale files of tables whose writers record which files are current.
//!
//! The records of Spark's file sink and of Databricks' commits are lists of names, which are read.
//! Those of Delta Lake, Hudi and Iceberg can also delete single rows, so their files are refused.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use super::selection::{stale_rows, table_format_of};

/// What the files in one folder have to be checked against.
#[derive(Default)]
struct FolderCommits {
    /// The table format that this folder or one above it is in.
    table: Option<&'static str>,
    /// The names that Spark's log lists, if this folder or one above it has one.
    streamed: Option<BTreeSet<String>>,
    /// The names that Databricks' commits have removed.
    removed: BTreeSet<String>,
    /// The parts of the names of files whose Databricks job has begun and not committed.
    unfinished: Vec<String>,
}

/// Tells the current files from those that their writer has replaced, or never committed.
#[derive(Default)]
pub struct CommitLogs(BTreeMap<PathBuf, FolderCommits>);

impl CommitLogs {
    /// Fails if the file belongs to a table whose log can delete rows.
    pub fn is_current(&mut self, file: &Path) -> Result<bool> {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let (is_part, is_columnar) =
            (name.starts_with("part-"), name.ends_with(".parquet") || name.ends_with(".avro"));
        let path = file.canonicalize().ok().filter(|_| is_part || is_columnar);
        let Some(folder) = path.as_deref().and_then(Path::parent) else { return Ok(true) };
        if !self.0.contains_key(folder) {
            self.0.insert(folder.to_owned(), FolderCommits::of(folder)?);
        }
        let commits = &self.0[folder];
        if let Some(table) = commits.table {
            bail!("it is part of {}", stale_rows(table));
        }
        Ok(commits.streamed.as_ref().is_none_or(|names| names.contains(&*name))
            && !commits.removed.contains(&*name)
            && !commits.unfinished.iter().any(|part| name.contains(part)))
    }
}

impl FolderCommits {
    fn of(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Commit {
            #[serde(default)]
            removed: Vec<String>,
        }
        #[derive(Deserialize)]
        struct SinkEntry {
            path: String,
        }
        let table = folder.ancestors().find_map(|above| {
            let logs = ["_delta_log", ".hoodie"].into_iter().filter(|log| above.join(log).is_dir());
            logs.map(str::to_owned)
                .chain(names_in(&above.join("metadata")))
                .find_map(|it| table_format_of(&it))
        });
        let mut commits = Self { table, ..Self::default() };
        let read = |path: PathBuf| {
            std::fs::read_to_string(&path)
                .with_context(|| format!("cannot read {}", path.display()))
        };
        if let Some(log) =
            folder.ancestors().map(|above| above.join("_spark_metadata")).find(|it| it.is_dir())
        {
            let streamed = commits.streamed.insert(BTreeSet::new());
            for batch in names_in(&log).filter(|name| !name.starts_with('.')) {
                let text = read(log.join(batch))?;
                let entries = text.lines().flat_map(serde_json::from_str::<SinkEntry>);
                streamed
                    .extend(entries.filter_map(|it| Some(it.path.rsplit('/').next()?.to_owned())));
            }
        }
        for name in names_in(folder) {
            if name.starts_with("_committed_") {
                let commit = serde_json::from_str::<Commit>(&read(folder.join(&name))?);
                let unreadable = || {
                    format!(
                        "{name} does not say which files are current; copy those to another folder"
                    )
                };
                commits.removed.extend(commit.with_context(unreadable)?.removed);
            } else if let Some(job) = name.strip_prefix("_started_")
                && !folder.join(format!("_committed_{job}")).exists()
            {
                commits.unfinished.push(format!("-tid-{job}-"));
            }
        }
        Ok(commits)
    }
}

fn names_in(folder: &Path) -> impl Iterator<Item = String> + use<> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.map(|entry| entry.file_name().to_string_lossy().into_owned())
}

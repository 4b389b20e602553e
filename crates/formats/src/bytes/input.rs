//! Identifies and opens one input: a file, a named pipe or standard input.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::{fmt, io};

use anyhow::{Context, Result, ensure};
use topsets_core::util::{counted, printable};
use tracing::info;

use crate::containers::{CommitLogs, list_files};

/// A stream of bytes named on the command line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    Stdin,
    /// A file, or a named pipe.
    Path(PathBuf),
}

impl Input {
    /// Replaces each folder with the data files in it, and leaves out the markers and READMEs that
    /// a pattern such as `out/*` picks up, and the stale files of a table.
    pub fn expand_folders(inputs: Vec<Self>) -> Result<Vec<Self>> {
        let (are_several, mut files) = (inputs.len() > 1, Vec::new());
        for input in inputs {
            match input {
                Self::Stdin => files.push(input),
                Self::Path(path) => {
                    files.extend(list_files(&path, are_several)?.into_iter().map(Self::Path))
                }
            }
        }
        ensure!(!files.is_empty(), "none of the files looks like data; name one of them alone");
        let (mut logs, mut current) = (CommitLogs::default(), Vec::new());
        for file in &files {
            let is_current =
                if let Self::Path(path) = file { logs.is_current(path) } else { Ok(true) };
            current.extend(
                is_current.with_context(|| format!("cannot read {file}"))?.then(|| file.clone()),
            );
        }
        ensure!(
            !current.is_empty(),
            "the log of their writer lists none of the files as committed; copy those that count to another folder"
        );
        if let stale @ 1.. = (files.len() - current.len()) as u64 {
            info!(
                "skipping {} that their writer has replaced or not committed",
                counted(stale, "file")
            );
        }
        Ok(current)
    }

    /// The input's length, if it is a regular file. Fails if the path is inaccessible or is a
    /// folder.
    pub fn size(&self) -> Result<Option<u64>> {
        let Self::Path(path) = self else { return Ok(None) };
        let metadata = path.metadata().with_context(|| format!("cannot open {self}"))?;
        ensure!(!metadata.is_dir(), "{self} is a folder; name the files in it, as in {self}/*");
        Ok(metadata.is_file().then_some(metadata.len()))
    }

    /// Whether the input's end is known in advance, which is true of a file but not of a pipe.
    pub fn is_bounded(&self) -> bool {
        let metadata = match self {
            Self::Stdin => self.open().and_then(|stdin| stdin.metadata()),
            Self::Path(path) => path.metadata(),
        };
        metadata.is_ok_and(|metadata| metadata.is_file())
    }

    /// Whether the input can be read again from its start.
    pub fn can_be_reread(&self) -> bool {
        *self != Self::Stdin && self.is_bounded()
    }

    /// Opens the input without a buffer. For a named pipe, this waits for a writer.
    pub(super) fn open(&self) -> io::Result<File> {
        let file = match self {
            Self::Stdin => io::stdin().as_fd().try_clone_to_owned()?.into(),
            Self::Path(path) => File::open(path)?,
        };
        // With the default pipe size of 64 KiB, the reader and the writer keep waiting for each
        // other. On anything but a pipe, this call fails harmlessly.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&file, 1 << 20);
        Ok(file)
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("stdin"),
            Self::Path(path) => f.write_str(&printable(&path.to_string_lossy())),
        }
    }
}

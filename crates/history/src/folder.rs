//! The place where a history's files are kept, which is a folder on disk or stands in for one.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use topsets_core::util::lock;

/// The files of a history. Each is written whole, and never changed.
#[derive(Clone, Debug)]
pub enum HistoryFolder {
    Disk(PathBuf),
    /// The files of a history that lasts only as long as its process.
    Memory(Arc<Mutex<BTreeMap<String, Bytes>>>),
}

/// An open file of a history. It can still be read after it has been removed.
pub enum HistoryFile {
    Disk { file: File, size: u64 },
    Memory(Bytes),
}

impl HistoryFile {
    pub fn size(&self) -> u64 {
        match self {
            Self::Disk { size, .. } => *size,
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }

    /// Reads a range of bytes, which must lie within the file.
    pub fn read(&self, Range { start, end }: Range<u64>) -> io::Result<Bytes> {
        match self {
            Self::Disk { file, .. } => {
                let mut bytes = vec![0; (end - start) as usize];
                file.read_exact_at(&mut bytes, start).map(|()| bytes.into())
            }
            Self::Memory(bytes) => Ok(bytes.slice(start as usize..end as usize)),
        }
    }
}

impl HistoryFolder {
    /// An empty folder in memory.
    pub fn in_memory() -> Self {
        Self::Memory(Arc::default())
    }

    /// Creates the folder if necessary, and keeps other writers out until the result is dropped.
    pub(crate) fn lock(&self) -> Result<Option<File>> {
        let Self::Disk(path) = self else { return Ok(None) };
        // The folder itself is locked, so that it holds nothing but the history.
        let folder = fs::create_dir_all(path).and_then(|()| File::open(path));
        let folder = folder.with_context(|| format!("cannot use {self} as a history"))?;
        match folder.try_lock() {
            Ok(()) => Ok(Some(folder)),
            Err(TryLockError::WouldBlock) => bail!(
                "another topsets is writing the history in {self}; stop it, or give this one its own folder"
            ),
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock {self}"))
            }
        }
    }

    /// The names of the files, in order.
    pub(crate) fn list(&self) -> io::Result<Vec<String>> {
        let path = match self {
            Self::Disk(path) => path,
            Self::Memory(files) => return Ok(lock(files).keys().cloned().collect()),
        };
        let list = || -> io::Result<Vec<_>> {
            let names =
                path.read_dir()?.map(|it| Ok(it?.file_name().to_string_lossy().into_owned()));
            let mut names = names.collect::<io::Result<Vec<_>>>()?;
            names.sort_unstable();
            Ok(names)
        };
        // While a writer replaces files, one listing can miss both the old and the new.
        let mut names = list()?;
        loop {
            let again = list()?;
            if std::mem::replace(&mut names, again) == names {
                return Ok(names);
            }
        }
    }

    pub(crate) fn open(&self, name: &str) -> io::Result<HistoryFile> {
        match self {
            Self::Disk(path) => {
                let file = File::open(path.join(name))?;
                Ok(HistoryFile::Disk { size: file.metadata()?.len(), file })
            }
            Self::Memory(files) => lock(files)
                .get(name)
                .cloned()
                .map(HistoryFile::Memory)
                .ok_or(io::ErrorKind::NotFound.into()),
        }
    }

    pub(crate) fn read(&self, name: &str) -> io::Result<Bytes> {
        self.open(name).and_then(|file| file.read(0..file.size()))
    }

    /// The size of a file, or 0 if it has gone.
    pub(crate) fn size(&self, name: &str) -> u64 {
        self.open(name).map_or(0, |file| file.size())
    }

    pub(crate) fn write(&self, name: &str, bytes: Vec<u8>) -> io::Result<()> {
        match self {
            Self::Disk(path) => replace_file(&path.join(name), &bytes, || Ok(()))?,
            Self::Memory(files) => {
                _ = lock(files).insert(name.to_owned(), bytes.into_boxed_slice().into())
            }
        }
        Ok(())
    }

    /// Removes a file, unless it has already gone.
    pub(crate) fn remove(&self, name: &str) -> io::Result<()> {
        match self {
            Self::Disk(path) => match fs::remove_file(path.join(name)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            },
            Self::Memory(files) => _ = lock(files).remove(name),
        }
        Ok(())
    }
}

impl fmt::Display for HistoryFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disk(path) => path.display().fmt(f),
            Self::Memory(_) => f.write_str("memory"),
        }
    }
}

/// Replaces a file so that a crash at any moment leaves the old contents or the new ones. It writes
/// `bytes` beside `path` and moves them into place. `before_moving` runs once they are on the disk.
pub fn replace_file(
    path: &Path,
    bytes: &[u8],
    before_moving: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let partial = path.with_extension("partial");
    let replace = || {
        let mut file = File::create(&partial)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        before_moving()?;
        fs::rename(&partial, path)?;
        path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    };
    // On a full disk, this gives the space back.
    replace().inspect_err(|_| _ = fs::remove_file(&partial))
}

//! A range of an open file, for the formats that must be read out of order.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};
use topsets_core::util::printable;

/// A range of a file. Each clone has a position of its own, so threads can share the file.
#[derive(Clone, Debug)]
pub struct FileRegion {
    file: Arc<File>,
    start: u64,
    length: u64,
    position: u64,
}

impl FileRegion {
    /// All of a regular file.
    pub fn whole(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self { file: Arc::new(file), start: 0, length, position: 0 })
    }

    /// Creates an empty temporary file. It has no name, so it is removed however the run ends.
    pub fn temporary() -> Result<Self> {
        Ok(Self::whole(tempfile::tempfile().with_context(temporary_advice)?)?)
    }

    /// Copies `stream` to the end of a temporary file, and returns the range that it takes there.
    pub fn append(&mut self, stream: &mut dyn Read) -> Result<Self> {
        let (start, mut buffer) = (self.length, vec![0; 1 << 16]);
        loop {
            let length = match stream.read(&mut buffer) {
                Ok(0) => return Ok(self.slice(start, self.length - start)),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                length => length?,
            };
            self.file
                .write_all_at(&buffer[..length], self.length)
                .with_context(temporary_advice)?;
            self.length += length as u64;
        }
    }

    /// The part of the given range that lies within this region.
    pub fn slice(&self, offset: u64, length: u64) -> Self {
        let offset = offset.min(self.length);
        let length = length.min(self.length - offset);
        Self { file: Arc::clone(&self.file), start: self.start + offset, length, position: 0 }
    }

    pub fn length(&self) -> u64 {
        self.length
    }
}

fn temporary_advice() -> String {
    format!(
        "it needs a temporary file, which cannot be written in {} (TMPDIR names another folder)",
        printable(&std::env::temp_dir().to_string_lossy())
    )
}

impl Read for FileRegion {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position.min(self.length);
        let wanted = (self.length - position).min(buffer.len() as u64) as usize;
        let length = self.file.read_at(&mut buffer[..wanted], self.start + position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for FileRegion {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

//! Lists the members of zip and tar archives, and opens them. Nothing is extracted under its name.

use std::cell::Cell;
use std::io::{self, Read};

use anyhow::{Result, bail, ensure};
use topsets_core::util::{byte_size, printable};
use zip::ZipArchive;
use zip::result::ZipError;

use super::limits::ExpansionLimit;
use super::producer::{BLOCK_BYTES, ByteStream, ReadProgress, damaged, produce};
use super::region::FileRegion;
use super::selection::{FileSelection, path_text};

/// The most bytes of headers and padding between two members of a tar archive. Long names and
/// extended headers are held in memory.
const MAX_TAR_HEADER_BYTES: u64 = 16 << 20;
const TAR_BLOCK_BYTES: u64 = 512;

/// A file in an archive, which can be read any number of times.
#[derive(Clone, Debug)]
pub enum ArchiveMember {
    /// A range of a tar archive, or of the temporary file to which one was unpacked.
    Tar(FileRegion),
    Zip {
        archive: ZipArchive<FileRegion>,
        index: usize,
        size: u64,
        stored: u64,
    },
}

impl ArchiveMember {
    /// The member's size once it is unpacked.
    pub fn size(&self) -> u64 {
        match self {
            Self::Tar(region) => region.length(),
            Self::Zip { size, .. } => *size,
        }
    }

    /// How many bytes of the archive are read only when the member is.
    pub fn unread_bytes(&self) -> u64 {
        match self {
            Self::Tar(_) => 0,
            Self::Zip { stored, .. } => *stored,
        }
    }

    pub fn open(&self, progress: ReadProgress) -> io::Result<ByteStream> {
        let (mut archive, index, size) = match self.clone() {
            Self::Tar(region) => return Ok(Box::new(region)),
            Self::Zip { archive, index, size, .. } => (archive, index, size),
        };
        produce(move |sender| {
            let mut done = 0;
            unzip(&mut archive, index, |block| {
                done += block.len() as u64;
                progress.set(done, size);
                sender.send(block)
            })
        })
    }
}

/// What a zip archive turns out to be.
pub enum ZipContents {
    Workbook(ZipArchive<FileRegion>),
    /// The data files, in order, each with its path.
    Members(Vec<(String, ArchiveMember)>),
}

/// Reads the directory of the zip archive called `name`.
pub fn open_zip(region: FileRegion, name: &str) -> Result<ZipContents> {
    let length = region.length();
    let archive = ZipArchive::new(region).map_err(zip_error)?;
    let has = |path: &str| archive.index_for_name(path).is_some();
    if has("xl/workbook.bin") || (has("mimetype") && has("content.xml")) {
        bail!("it is a binary Excel workbook or an OpenDocument file; save it as .xlsx or CSV");
    }
    ensure!(
        !has("word/document.xml") && !has("ppt/presentation.xml"),
        "it is a Word or PowerPoint file; save its table as .xlsx or CSV"
    );
    if has("xl/workbook.xml") || has("[Content_Types].xml") {
        return Ok(ZipContents::Workbook(archive));
    }
    let (mut selection, mut expanded) = (FileSelection::new(), 0_u64);
    for index in 0..archive.len() {
        selection.count_entry()?;
        let entry = archive.by_index_data(index).map_err(zip_error)?;
        if entry.is_dir() {
            continue;
        }
        selection.add(&entry.name().map_err(zip_error)?, entry.is_file(), || {
            let (size, stored) = (entry.size(), entry.compressed_size());
            expanded = expanded.saturating_add(size);
            ExpansionLimit::ARCHIVE.check(length, expanded)?;
            Ok(ArchiveMember::Zip { archive: archive.clone(), index, size, stored })
        })?;
    }
    selection.finish(name).map(ZipContents::Members)
}

/// Passes a member's bytes to `take` in blocks. Fails if they do not have the size and the checksum
/// that the archive declares, so a limit on the declared sizes holds for the real ones.
pub fn unzip(
    archive: &mut ZipArchive<FileRegion>,
    index: usize,
    mut take: impl FnMut(Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut member = archive.by_index(index).map_err(zip_error)?;
    let mut left = member.size();
    loop {
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let read = member.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut block);
        let length = read.map_err(|error| damaged("zip archive", error))? as u64;
        if length > left || (length == 0 && left > 0) {
            return Err(damaged("zip archive", "a member does not have the size that it declares"));
        } else if length == 0 {
            return Ok(());
        }
        left -= length;
        take(block)?;
    }
}

pub fn zip_error(error: ZipError) -> anyhow::Error {
    match error {
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => {
            anyhow::anyhow!(
                "it is encrypted, or compressed with a method other than Deflate ({error}); unpack \
                 it and name the result"
            )
        }
        _ => damaged("zip archive", error),
    }
}

/// Reads the tar archive called `name` to its end, and returns its data files in order. `region`
/// holds the same bytes as `stream`. Without it, the data files are copied to a temporary file.
pub fn read_tar(
    stream: ByteStream,
    region: Option<FileRegion>,
    name: &str,
) -> Result<Vec<(String, ArchiveMember)>> {
    let is_copied = region.is_none();
    let mut region = region.map_or_else(FileRegion::temporary, Ok)?;
    let (allowance, has_failed) = (Cell::new(MAX_TAR_HEADER_BYTES), Cell::new(false));
    let mut archive =
        tar::Archive::new(TarStream { stream, allowance: &allowance, has_failed: &has_failed });
    // Archives that were joined with `cat` have blocks of zeros between them.
    archive.set_ignore_zeros(true);
    let explain = |error: io::Error| match has_failed.get() {
        true => error.into(),
        false => damaged("tar archive", error),
    };
    let (mut selection, mut padding) = (FileSelection::new(), 0);
    for entry in archive.entries()? {
        selection.count_entry()?;
        let mut entry = entry.map_err(explain)?;
        let path = path_text(&entry.path_bytes());
        let (kind, size) = (entry.header().entry_type(), entry.size());
        ensure!(
            !kind.is_gnu_sparse() && !path.contains("GNUSparseFile."),
            "it holds the sparse file {}; unpack it and name the result",
            printable(&path)
        );
        allowance.set(size);
        if !kind.is_dir() && !kind.is_pax_global_extensions() {
            selection.add(&path, kind.is_file() || kind.is_contiguous(), || {
                Ok(ArchiveMember::Tar(match is_copied {
                    true => region.append(&mut entry)?,
                    false => region.slice(entry.raw_file_position(), size),
                }))
            })?;
        }
        io::copy(&mut entry, &mut io::sink()).map_err(explain)?;
        ensure!(allowance.get() == 0, damaged("tar archive", format!("it ends within {path}")));
        allowance.set(MAX_TAR_HEADER_BYTES);
        padding = size.wrapping_neg() % TAR_BLOCK_BYTES;
    }
    let has_end_marker = MAX_TAR_HEADER_BYTES - allowance.get() >= padding + TAR_BLOCK_BYTES;
    ensure!(has_end_marker, damaged("tar archive", "it has no end marker"));
    selection.finish(name)
}

/// The bytes of a tar archive, of which the parser may read only as many as it is allowed.
struct TarStream<'a> {
    stream: ByteStream,
    allowance: &'a Cell<u64>,
    /// Whether an error came from here, and is therefore not the parser's.
    has_failed: &'a Cell<bool>,
}

impl Read for TarStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer).inspect_err(|_| self.has_failed.set(true))?;
        let Some(left) = self.allowance.get().checked_sub(length as u64) else {
            self.has_failed.set(true);
            return Err(io::Error::other(format!(
                "it has more than {} of headers or padding in one place, which is the limit; if \
                 you trust it, unpack it and name the result",
                byte_size(MAX_TAR_HEADER_BYTES)
            )));
        };
        self.allowance.set(left);
        Ok(length)
    }
}

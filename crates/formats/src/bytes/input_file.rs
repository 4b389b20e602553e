//! One file, pipe or member of an archive: how to open it, and what is known about it so far.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_8};
use topsets_core::util::printable;

use super::guess::guess_for_file;
use super::input::Input;
use super::stream;
use super::transcode::{self, DetectedEncoding};
use crate::containers::{
    self, ArchiveMember, ByteStream, ContainerKind, ExpansionGuard, FileRegion, ParquetFile,
    ReadProgress, TextOrigin, ZipContents,
};
use crate::decode::{InputOptions, Layout};

/// How many bytes are searched for a legacy encoding, in all plain files together.
const PROBED_BYTES: u64 = 8 << 20;
/// How many bytes are searched in each plain file, however many files there are.
const MIN_PROBED_BYTES: u64 = 256 << 10;

/// A file, pipe or member of an archive, which has a layout of its own. All threads and passes
/// share it.
#[derive(Debug)]
pub struct InputFile {
    /// The name for messages.
    pub name: String,
    pub layout: OnceLock<Arc<Layout>>,
    place: FileLocation,
    /// The files that take the place of this one, once it has turned out to be an archive.
    members: OnceLock<Vec<Arc<InputFile>>>,
    detected: DetectedEncoding,
    has_been_probed: AtomicBool,
    has_been_converted: AtomicBool,
    has_reported_encoding: AtomicBool,
}

#[derive(Debug)]
enum FileLocation {
    /// An input, and how many of its bytes may be searched for a legacy encoding.
    Input(Input, u64),
    /// A member of an archive, its path there, and the layers of the archive.
    Member(ArchiveMember, String, String),
}

/// How a file's bytes became text.
#[derive(Clone, Default)]
pub struct Conversion {
    /// The archive, compression and encoding that were undone, each followed by a comma and a space.
    pub layers: String,
    pub origin: TextOrigin,
    /// The file, if its rows can also be read as columns.
    pub parquet: Option<Arc<ParquetFile>>,
}

impl InputFile {
    pub fn of_inputs(inputs: &[Input]) -> Vec<Arc<Self>> {
        let budget = (PROBED_BYTES / inputs.len().max(1) as u64).max(MIN_PROBED_BYTES);
        let place = |input: &Input| FileLocation::Input(input.clone(), budget);
        inputs.iter().map(|input| Self::new(input.to_string(), place(input))).collect()
    }

    fn new(name: String, place: FileLocation) -> Arc<Self> {
        Arc::new(Self {
            name,
            layout: OnceLock::new(),
            place,
            members: OnceLock::new(),
            detected: Arc::default(),
            has_been_probed: AtomicBool::new(false),
            has_been_converted: AtomicBool::new(false),
            has_reported_encoding: AtomicBool::new(false),
        })
    }

    /// The file's length, if it can be read more than once.
    pub fn size(&self) -> Result<Option<u64>> {
        match &self.place {
            FileLocation::Input(input, _) => input.size(),
            FileLocation::Member(member, ..) => Ok(Some(member.size())),
        }
    }

    /// The file's path, or its path in its archive.
    pub fn path(&self) -> String {
        match &self.place {
            FileLocation::Input(Input::Path(path), _) => path.to_string_lossy().into_owned(),
            FileLocation::Input(Input::Stdin, _) => String::new(),
            FileLocation::Member(_, path, _) => path.clone(),
        }
    }

    /// The members, if the file has been opened and is an archive.
    pub fn members(&self) -> Option<&[Arc<Self>]> {
        self.members.get().map(Vec::as_slice)
    }

    /// The legacy encoding, the first time that it is asked for after one has been detected.
    pub fn unreported_encoding(&self) -> Option<&'static str> {
        let name = self.detected.get()?.name();
        (!self.has_reported_encoding.swap(true, Ordering::Relaxed)).then_some(name)
    }

    /// Opens the file if it is a regular file of plain UTF-8.
    pub fn open_plain(&self, encoding: Option<&'static Encoding>) -> Result<Option<File>> {
        let (FileLocation::Input(input, budget), Some(size)) = (&self.place, self.size()?) else {
            return Ok(None);
        };
        let (file, mut start) = (input.open()?, [0; ContainerKind::SIGNATURE_BYTES]);
        let length = read_fully_at(&file, &mut start, 0)?;
        let start = &start[..length];
        let known = transcode::known_encoding(start, encoding)?;
        if stream::is_compressed(start)
            || ContainerKind::of(start).is_some()
            || known.is_some_and(|known| known != UTF_8)
        {
            return Ok(None);
        }
        if known.is_none() && !self.has_been_probed.load(Ordering::Acquire) {
            let read_at = |piece: &mut [u8], offset| read_fully_at(&file, piece, offset);
            if let Some(found) = guess_for_file(size, *budget, read_at)? {
                self.detected.get_or_init(|| found);
            }
            self.has_been_probed.store(true, Ordering::Release);
        }
        Ok(self.detected.get().is_none().then_some(file))
    }

    /// Opens the file as a stream of UTF-8, which may wait for a pipe. An archive yields an empty
    /// stream, and has [`Self::members`] afterwards.
    pub fn open_text(
        &self,
        options: &InputOptions,
        is_live: bool,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<(ByteStream, Conversion)> {
        let consumed = Arc::new(AtomicU64::new(0));
        let (stored, region, mut layers) = self.open_stored(&consumed, bytes_read)?;
        let (stream, compression) = stream::decompress(stored)?;
        let (kind, mut stream) = stream::sniff(stream)?;
        let is_member = matches!(self.place, FileLocation::Member(..));
        if compression.is_some() && (is_member || kind.is_some()) {
            stream = Box::new(ExpansionGuard::new(stream, Arc::clone(&consumed)));
        }
        layers.extend(compression.map(|name| format!("{name}, ")));
        let Some(kind) = kind else {
            let detected = Arc::clone(&self.detected);
            let (text, encoding) = transcode::to_utf8(stream, options.encoding, detected, is_live)?;
            layers.extend(encoding.map(|name| format!("{name}, ")));
            return Ok((text, Conversion { layers, ..Conversion::default() }));
        };

        let region = region.filter(|_| compression.is_none());
        let unread = region.as_ref().filter(|_| !is_member).map_or(0, FileRegion::length);
        let progress =
            ReadProgress::new(bytes_read, unread.saturating_sub(consumed.load(Ordering::Relaxed)));
        let mut seekable = || match &region {
            Some(region) => Ok(region.clone()),
            None => FileRegion::temporary()?.append(&mut stream),
        };
        let refuse_nesting = || {
            ensure!(!is_member, "it is an archive within an archive; unpack the outer one first");
            Ok(())
        };
        let mut parquet = None;
        let (text, origin) = match kind {
            ContainerKind::Parquet => {
                let file = ParquetFile::open(seekable()?, &self.path(), options, progress)?;
                Arc::clone(parquet.insert(file)).text()?
            }
            ContainerKind::Zip => match containers::open_zip(seekable()?, &self.name)? {
                ZipContents::Workbook(archive) => {
                    let is_first = !self.has_been_converted.swap(true, Ordering::Relaxed);
                    let warn_as = is_first.then(|| self.name.clone());
                    containers::convert_sheet(archive, options.sheet.as_deref(), warn_as, progress)?
                }
                ZipContents::Members(members) => {
                    refuse_nesting()?;
                    self.set_members(members, &format!("{layers}zip, "))
                }
            },
            ContainerKind::Avro => {
                (containers::convert_avro(seekable()?, progress)?, TextOrigin::Avro)
            }
            ContainerKind::Tar => {
                refuse_nesting()?;
                let members = containers::read_tar(stream, region, &self.name)?;
                self.set_members(members, &format!("{layers}tar, "))
            }
        };
        Ok((text, Conversion { layers, origin, parquet }))
    }

    /// Returns the file's bytes as they are stored, the same bytes as a region if they can be read
    /// out of order, and the layers of the archive that it is in.
    fn open_stored(
        &self,
        consumed: &Arc<AtomicU64>,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<(ByteStream, Option<FileRegion>, String)> {
        match &self.place {
            FileLocation::Input(input, _) => {
                let file = input.open()?;
                let region = input.size()?.map(|_| FileRegion::whole(file.try_clone()?));
                let stream = counted(counted(Box::new(file), bytes_read), consumed);
                Ok((stream, region.transpose()?, String::new()))
            }
            FileLocation::Member(member, _, layers) => {
                let stream = member.open(ReadProgress::new(bytes_read, member.unread_bytes()))?;
                let region = match member {
                    ArchiveMember::Tar(region) => Some(region.clone()),
                    ArchiveMember::Zip { .. } => None,
                };
                Ok((counted(stream, consumed), region, layers.clone()))
            }
        }
    }

    /// Records the members of an archive, and returns the empty text of the archive itself.
    fn set_members(
        &self,
        members: Vec<(String, ArchiveMember)>,
        layers: &str,
    ) -> (ByteStream, TextOrigin) {
        let files = members.into_iter().map(|(path, member)| {
            let name = format!("{} in {}", printable(&path), self.name);
            Self::new(name, FileLocation::Member(member, path, layers.to_owned()))
        });
        self.members.get_or_init(|| files.collect());
        (Box::new(io::empty()), TextOrigin::Text)
    }
}

/// Adds the bytes that are read from `stream` to `count`.
fn counted(mut stream: ByteStream, count: &Arc<AtomicU64>) -> ByteStream {
    let count = Arc::clone(count);
    stream::from_fn(move |buffer| {
        stream.read(buffer).inspect(|&length| _ = count.fetch_add(length as u64, Ordering::Relaxed))
    })
}

/// Fills `buffer` from `offset`, unless the file ends first. Returns the number of bytes read.
pub fn read_fully_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read_at(&mut buffer[filled..], offset + filled as u64)? {
            0 => break,
            length => filled += length,
        }
    }
    Ok(filled)
}

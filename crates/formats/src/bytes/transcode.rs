//! Decompresses and transcodes an input, so that the rest of the program reads only UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::sync::{Arc, OnceLock};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use topsets_core::model::MAX_RECORD_BYTES;

use super::legacy::EncodingEvidence;
use crate::containers::{ByteStream, ContainerKind};

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The frame that `pzstd` starts with.
const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2a\x4d\x18";
const UTF_32: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
/// The byte that replaces a sequence that is invalid in its encoding. It is invalid UTF-8 too, so
/// the record that holds it is rejected rather than counted under a garbled name.
const INVALID: u8 = 0xfe;

/// The size of the buffers between the layers of a stream.
const BUFFER_BYTES: usize = 1 << 16;
/// How much of a stream is held back, from its first byte outside ASCII, to detect its encoding.
const MAX_HELD_BYTES: usize = 4 << 20;

/// The legacy encoding of an input, which is set if and when one is detected.
pub type DetectedEncoding = Arc<OnceLock<&'static Encoding>>;

/// How the encoding of a stream without a byte-order mark is chosen.
pub enum EncodingChoice {
    Given(&'static Encoding),
    /// It is detected at the first byte outside ASCII, unless it has been already. A live stream is
    /// not held back to wait for more evidence.
    Detect {
        detected: DetectedEncoding,
        is_live: bool,
    },
}

/// Whether a file that starts with these bytes is neither compressed nor in UTF-16 or UTF-32.
pub fn is_plain(start: &[u8], encoding: Option<&'static Encoding>) -> bool {
    ![GZIP, ZSTD, ZSTD_SKIPPABLE, UTF_32[1]].iter().any(|magic| start.starts_with(magic))
        && encoding_of(start, encoding) == UTF_8
}

/// Undoes any compression. Returns the stream and the name of the compression.
pub fn decompress(stream: ByteStream) -> io::Result<(ByteStream, Option<&'static str>)> {
    let (start, stream) = peek(stream, ZSTD.len())?;
    Ok(if start.starts_with(GZIP) {
        (Box::new(Decompressed(flate2::read::MultiGzDecoder::new(stream))), Some("gzip"))
    } else if start.starts_with(ZSTD) || start.starts_with(ZSTD_SKIPPABLE) {
        (Box::new(Decompressed(zstd::Decoder::new(stream)?)), Some("zstd"))
    } else {
        (stream, None)
    })
}

/// Returns the kind of container that the stream is, if any, and the stream from its start.
pub fn sniff(stream: ByteStream) -> io::Result<(Option<ContainerKind>, ByteStream)> {
    let (start, stream) = peek(stream, ContainerKind::SIGNATURE_BYTES)?;
    Ok((ContainerKind::of(&start), stream))
}

/// Returns the stream as UTF-8, and the name of its encoding if that was given or marked.
pub fn to_utf8(
    stream: ByteStream,
    choice: EncodingChoice,
) -> io::Result<(ByteStream, Option<&'static str>)> {
    let (start, stream) = peek(stream, UTF_32[0].len())?;
    if UTF_32.iter().any(|mark| start.starts_with(mark)) {
        return Err(io::Error::other(
            "it is UTF-32; save it as UTF-8, or pipe it through iconv -f UTF-32",
        ));
    }
    let encoding = match choice {
        EncodingChoice::Given(given) => encoding_of(&start, Some(given)),
        EncodingChoice::Detect { detected, is_live } => match encoding_of(&start, None) {
            marked if marked != UTF_8 || Encoding::for_bom(&start).is_some() => marked,
            _ => {
                let stream = match detected.get() {
                    Some(encoding) => from_detected(stream, encoding),
                    None => Box::new(AsciiSoFar { stream, detected: Some(detected), is_live }),
                };
                return Ok((stream, None));
            }
        },
    };
    if encoding == UTF_8 {
        return Ok((stream, None));
    }
    Ok((Transcoder::boxed(stream, encoding), Some(encoding.name())))
}

/// Replaces a decompressor's "unexpected end of file" with an error that explains it.
struct Decompressed<R>(R);

impl<R: Read> Read for Decompressed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other(
                "its compressed data is cut short; check that the input is complete",
            ),
            _ => error,
        })
    }
}

/// Chooses the encoding. A byte-order mark overrides the `given` one. Without either, a NUL next to
/// an ASCII character indicates UTF-16.
fn encoding_of(start: &[u8], given: Option<&'static Encoding>) -> &'static Encoding {
    let unmarked = match start {
        [1..=0x7f, 0] | [1..=0x7f, 0, _] | [1..=0x7f, 0, 1..=0xff, 0, ..] => UTF_16LE,
        [0, 1..=0x7f] | [0, 1..=0x7f, 0, ..] => UTF_16BE,
        _ => UTF_8,
    };
    Encoding::for_bom(start).map(|(marked, _)| marked).or(given).unwrap_or(unmarked)
}

/// Returns at least `wanted` leading bytes, and a stream that still starts with them. It stops at a
/// line end, so that a short first line in a pipe does not block it.
fn peek(mut stream: ByteStream, wanted: usize) -> io::Result<(Vec<u8>, ByteStream)> {
    let (mut start, mut length) = (vec![0; BUFFER_BYTES], 0);
    while length < wanted && memchr::memchr2(b'\n', b'\r', &start[..length]).is_none() {
        match stream.read(&mut start[length..]) {
            Ok(0) => {
                // A terminal would wait again if it were read after its end.
                stream = Box::new(io::empty());
                break;
            }
            Ok(more) => length += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    start.truncate(length);
    Ok((start[..length.min(wanted)].to_vec(), Box::new(Cursor::new(start).chain(stream))))
}

/// Passes ASCII on, and detects the encoding of the rest at the first other byte.
struct AsciiSoFar {
    stream: ByteStream,
    /// Where to record a legacy encoding. It is taken when the decision is made.
    detected: Option<DetectedEncoding>,
    is_live: bool,
}

impl Read for AsciiSoFar {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(text)?;
        let Some(detected) = self.detected.take_if(|_| !text[..length].is_ascii()) else {
            return Ok(length);
        };
        let (mut held, mut has_ended) = (text[..length].to_vec(), false);
        let encoding = loop {
            let mut evidence = EncodingEvidence::default();
            evidence.add(&held, true, has_ended);
            let is_settled = evidence.is_enough() || evidence.is_all_utf8();
            if is_settled || has_ended || self.is_live || held.len() >= MAX_HELD_BYTES {
                break evidence.encoding();
            }
            let more = held.len().max(BUFFER_BYTES);
            has_ended = self.stream.by_ref().take(more as u64).read_to_end(&mut held)? < more;
        };
        let unread = std::mem::replace(&mut self.stream, Box::new(io::empty()));
        let rest =
            Box::new(Cursor::new(held).chain(unread.take(if has_ended { 0 } else { u64::MAX })));
        self.stream = match encoding {
            Some(encoding) => from_detected(rest, detected.get_or_init(|| encoding)),
            None => rest,
        };
        self.stream.read(text)
    }
}

/// Converts a stream from an encoding that was detected from only a part of it.
fn from_detected(stream: ByteStream, encoding: &'static Encoding) -> ByteStream {
    use encoding_rs::{ISO_8859_2, WINDOWS_1250, WINDOWS_1252, WINDOWS_1254, WINDOWS_1257};
    if ![WINDOWS_1252, WINDOWS_1250, WINDOWS_1254, WINDOWS_1257, ISO_8859_2].contains(&encoding) {
        return Transcoder::boxed(stream, encoding);
    }
    let source = BufReader::with_capacity(BUFFER_BYTES, stream);
    Box::new(LatinTranscoder { source, encoding, text: Cursor::default() })
}

/// Converts the lines of a stream from a Latin code page, except those that are UTF-8 already.
/// Latin text is almost never valid UTF-8 by chance, so such a line was written in UTF-8.
struct LatinTranscoder {
    source: BufReader<ByteStream>,
    encoding: &'static Encoding,
    text: Cursor<Vec<u8>>,
}

impl Read for LatinTranscoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.text.fill_buf()?.is_empty() {
            let mut lines = Vec::new();
            while lines.len() <= MAX_RECORD_BYTES && !matches!(lines.last(), Some(b'\n' | b'\r')) {
                let bytes = match self.source.fill_buf() {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Ok([]) => break,
                    bytes => bytes?,
                };
                let length = memchr::memrchr2(b'\n', b'\r', bytes).map_or(bytes.len(), |at| at + 1);
                lines.extend_from_slice(&bytes[..length]);
                self.source.consume(length);
            }
            let mut text = Vec::with_capacity(lines.len());
            for line in lines.split_inclusive(|byte| b"\n\r".contains(byte)) {
                let decode =
                    |_| self.encoding.decode_without_bom_handling_and_without_replacement(line);
                // A line that is valid in neither encoding stays as it is, and is rejected.
                let decoded = str::from_utf8(line).err().and_then(decode);
                text.extend_from_slice(decoded.as_ref().map_or(line, |text| text.as_bytes()));
            }
            self.text = Cursor::new(text);
        }
        self.text.read(buffer)
    }
}

/// Converts a stream from another encoding to UTF-8.
struct Transcoder {
    source: BufReader<ByteStream>,
    decoder: encoding_rs::Decoder,
    has_ended: bool,
}

impl Transcoder {
    fn boxed(stream: ByteStream, encoding: &'static Encoding) -> ByteStream {
        let source = BufReader::with_capacity(BUFFER_BYTES, stream);
        Box::new(Self {
            source,
            decoder: encoding.new_decoder_with_bom_removal(),
            has_ended: false,
        })
    }
}

impl Read for Transcoder {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        // Keep one byte for `INVALID`. `text` must have room for that and one character, and chunks
        // are far larger.
        let room = text.len() - 1;
        while !self.has_ended {
            let bytes = self.source.fill_buf()?;
            self.has_ended = bytes.is_empty();
            let (result, read, mut written) = self.decoder.decode_to_utf8_without_replacement(
                bytes,
                &mut text[..room],
                self.has_ended,
            );
            self.source.consume(read);
            if let DecoderResult::Malformed(..) = result {
                text[written] = INVALID;
                written += 1;
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}

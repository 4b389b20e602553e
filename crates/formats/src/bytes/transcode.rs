//! Converts an input's text to UTF-8, which is all that the rest of the program reads.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::sync::{Arc, OnceLock};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use topsets_core::model::MAX_RECORD_BYTES;

use super::guess::{guess, rows_in};
use super::stream::{from_fn, peek};
use crate::containers::ByteStream;

const UTF_32: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
/// How much of a stream is read ahead for a guess, from its first byte that is not UTF-8.
const READ_AHEAD_BYTES: u64 = 4 << 20;

/// The legacy encoding of an input, which is set if and when one is guessed.
pub type DetectedEncoding = Arc<OnceLock<&'static Encoding>>;

/// The encoding that a byte-order mark shows, or else the `given` one. Without either, a NUL next to
/// an ASCII character shows UTF-16.
pub fn known_encoding(
    start: &[u8],
    given: Option<&'static Encoding>,
) -> io::Result<Option<&'static Encoding>> {
    if UTF_32.iter().any(|mark| start.starts_with(mark)) {
        return Err(io::Error::other(
            "it is UTF-32; save it as UTF-8, or pipe it through iconv -f UTF-32",
        ));
    }
    Ok(Encoding::for_bom(start).map(|(marked, _)| marked).or(given).or(match start {
        [1..=0x7f, 0] | [1..=0x7f, 0, _] | [1..=0x7f, 0, 1..=0xff, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f] | [0, 1..=0x7f, 0, ..] => Some(UTF_16BE),
        _ => None,
    }))
}

/// Returns the stream as UTF-8, and the name of any other encoding that is known from its start.
/// A live stream is not read ahead for a guess.
pub fn to_utf8(
    stream: ByteStream,
    given: Option<&'static Encoding>,
    detected: DetectedEncoding,
    is_live: bool,
) -> io::Result<(ByteStream, Option<&'static str>)> {
    let (start, stream) = peek(stream, UTF_32[0].len())?;
    Ok(match (known_encoding(&start, given)?, detected.get()) {
        (Some(known), _) if known == UTF_8 => (stream, None),
        (Some(known), _) => (transcode(stream, known), Some(known.name())),
        (None, Some(guessed)) => (from_guessed(stream, guessed), None),
        (None, None) => (guess_after_ascii(stream, detected, is_live), None),
    })
}

fn transcode(stream: ByteStream, encoding: &'static Encoding) -> ByteStream {
    let mut text = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(stream);
    if [UTF_16LE, UTF_16BE].contains(&encoding) {
        return Box::new(text);
    }
    // Legacy text has a replacement character only where it is invalid. Making that invalid UTF-8
    // gets its record rejected, where it would otherwise be counted under a garbled name.
    from_fn(move |buffer| {
        let length = text.read(buffer)?;
        let replaced = Vec::from_iter(memchr::memmem::find_iter(&buffer[..length], "\u{fffd}"));
        replaced.into_iter().for_each(|at| buffer[at] = 0xfe);
        Ok(length)
    })
}

/// Passes ASCII on, and guesses the encoding of the rest at the first other byte.
fn guess_after_ascii(
    mut stream: ByteStream,
    detected: DetectedEncoding,
    is_live: bool,
) -> ByteStream {
    let mut is_decided = false;
    from_fn(move |buffer| {
        let length = stream.read(buffer)?;
        if is_decided || buffer[..length].is_ascii() {
            return Ok(length);
        }
        is_decided = true;
        let mut held = buffer[..length].to_vec();
        // A valid character settles it, unless an invalid one follows. The last may be cut short.
        let is_in_doubt = str::from_utf8(&held).is_err_and(|error| {
            error.error_len().is_some() || held[..error.valid_up_to()].is_ascii()
        });
        let wanted = if is_in_doubt && !is_live { READ_AHEAD_BYTES } else { 0 };
        let has_ended = (stream.by_ref().take(wanted).read_to_end(&mut held)? as u64) < wanted;
        let guessed = guess(rows_in(&held, true, has_ended));
        // A terminal would wait again if it were read after its end.
        let unread = std::mem::replace(&mut stream, Box::new(io::empty()));
        let rest =
            Box::new(Cursor::new(held).chain(unread.take(if has_ended { 0 } else { u64::MAX })));
        stream = match guessed {
            Some(encoding) => from_guessed(rest, detected.get_or_init(|| encoding)),
            None => rest,
        };
        stream.read(buffer)
    })
}

/// Converts a stream from an encoding that was guessed from only a part of it.
///
/// An export may switch to UTF-8 after that part. Latin text is almost never valid UTF-8 by chance,
/// so such lines of it are left as they are.
fn from_guessed(stream: ByteStream, encoding: &'static Encoding) -> ByteStream {
    use encoding_rs::{ISO_8859_2, WINDOWS_1250, WINDOWS_1252, WINDOWS_1254, WINDOWS_1257};
    if ![WINDOWS_1252, WINDOWS_1250, WINDOWS_1254, WINDOWS_1257, ISO_8859_2].contains(&encoding) {
        return transcode(stream, encoding);
    }
    let (mut source, mut text) =
        (BufReader::with_capacity(1 << 16, stream), Cursor::new(Vec::new()));
    from_fn(move |buffer| {
        if text.fill_buf()?.is_empty() {
            let mut lines = source.fill_buf()?.to_vec();
            source.consume(lines.len());
            if !matches!(lines.last(), None | Some(b'\n' | b'\r')) {
                source.by_ref().take(MAX_RECORD_BYTES as u64).read_until(b'\n', &mut lines)?;
            }
            text = Cursor::default();
            for line in lines.split_inclusive(|byte| b"\n\r".contains(byte)) {
                let decode = |_| encoding.decode_without_bom_handling_and_without_replacement(line);
                let decoded = str::from_utf8(line).err().and_then(decode);
                text.get_mut().extend(decoded.as_ref().map_or(line, |text| text.as_bytes()));
            }
        }
        text.read(buffer)
    })
}

//! Decompresses and transcodes an input, so that the rest of the program reads only UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The frame that `pzstd` starts with.
const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2a\x4d\x18";
const UTF_32: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
/// The byte that replaces a sequence that is invalid in its encoding. It is invalid UTF-8 too, so
/// the record that holds it is rejected rather than counted under a garbled name.
const INVALID: u8 = 0xfe;

type Stream = Box<dyn Read + Send>;

/// Whether a file that starts with these bytes can be read as it is.
pub fn is_plain(start: &[u8], encoding: Option<&'static Encoding>) -> bool {
    ![GZIP, ZSTD, ZSTD_SKIPPABLE, UTF_32[1]].iter().any(|magic| start.starts_with(magic))
        && encoding_of(start, encoding) == UTF_8
}

/// Returns the stream as UTF-8, and the names of the compression and encoding that were undone.
/// Each name is followed by a comma and a space.
pub fn to_utf8(
    stream: Stream,
    encoding: Option<&'static Encoding>,
) -> io::Result<(Stream, String)> {
    let (start, stream) = peek(stream)?;
    let (stream, compression): (Stream, _) = if start.starts_with(GZIP) {
        (Box::new(flate2::read::MultiGzDecoder::new(stream)), "gzip, ")
    } else if start.starts_with(ZSTD) || start.starts_with(ZSTD_SKIPPABLE) {
        (Box::new(zstd::Decoder::new(stream)?), "zstd, ")
    } else {
        (stream, "")
    };
    let (start, stream) = peek(stream)?;
    if UTF_32.iter().any(|mark| start.starts_with(mark)) {
        return Err(io::Error::other(
            "it is UTF-32; save it as UTF-8, or pipe it through iconv -f UTF-32",
        ));
    }
    let encoding = encoding_of(&start, encoding);
    if encoding == UTF_8 {
        return Ok((stream, compression.to_owned()));
    }
    let decoder = encoding.new_decoder_with_bom_removal();
    let transcoder =
        Transcoder { source: BufReader::with_capacity(1 << 16, stream), decoder, has_ended: false };
    Ok((Box::new(transcoder), format!("{compression}{}, ", encoding.name())))
}

/// Replaces a decompressor's "unexpected end of file" with an error that explains it.
pub fn explain_truncation(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => {
            io::Error::other("its compressed data is cut short; check that the input is complete")
        }
        _ => error,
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

/// Returns up to four leading bytes, and a stream that still starts with them. It stops at a
/// newline, so that a short first line in a pipe does not block it.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    while start.len() < 4
        && !start.contains(&b'\n')
        && (&mut stream).take(1).read_to_end(&mut start)? > 0
    {}
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// Converts a stream from another encoding to UTF-8.
struct Transcoder {
    source: BufReader<Stream>,
    decoder: encoding_rs::Decoder,
    has_ended: bool,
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

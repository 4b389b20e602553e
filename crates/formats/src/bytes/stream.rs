//! Looks at the first bytes of a stream, and undoes its compression.

use std::io::{self, Cursor, Read};

use crate::containers::{ByteStream, ContainerKind};

const GZIP: &[u8] = b"\x1f\x8b";
/// The magic bytes of a zstd frame, and of the skippable frame that `pzstd` starts with.
const ZSTD: [&[u8]; 2] = [b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"];

/// The stream whose reads are calls of `read`.
pub fn from_fn(read: impl FnMut(&mut [u8]) -> io::Result<usize> + Send + 'static) -> ByteStream {
    struct FnReader<F>(F);
    impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for FnReader<F> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0(buffer)
        }
    }
    Box::new(FnReader(read))
}

/// Whether a file that starts with these bytes is compressed.
pub fn is_compressed(start: &[u8]) -> bool {
    ZSTD.iter().chain([&GZIP]).any(|magic| start.starts_with(magic))
}

/// Undoes any compression. Returns the stream and the name of the compression.
pub fn decompress(stream: ByteStream) -> io::Result<(ByteStream, Option<&'static str>)> {
    let (start, stream) = peek(stream, ZSTD[0].len())?;
    let (mut stream, name): (ByteStream, _) = match start {
        _ if !is_compressed(&start) => return Ok((stream, None)),
        _ if start.starts_with(GZIP) => {
            (Box::new(flate2::read::MultiGzDecoder::new(stream)), "gzip")
        }
        _ => (Box::new(zstd::Decoder::new(stream)?), "zstd"),
    };
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::UnexpectedEof => {
            io::Error::other("its compressed data is cut short; check that the input is complete")
        }
        _ => error,
    };
    Ok((from_fn(move |buffer| stream.read(buffer).map_err(explain)), Some(name)))
}

/// Returns the kind of container that the stream is, if any, and the stream from its start.
pub fn sniff(stream: ByteStream) -> io::Result<(Option<ContainerKind>, ByteStream)> {
    let (start, stream) = peek(stream, ContainerKind::SIGNATURE_BYTES)?;
    Ok((ContainerKind::of(&start), stream))
}

/// Returns at least `wanted` leading bytes, and a stream that still starts with them. It stops at a
/// line end, so that a short first line in a pipe does not block it.
pub fn peek(mut stream: ByteStream, wanted: usize) -> io::Result<(Vec<u8>, ByteStream)> {
    let (mut start, mut length) = (vec![0; 1 << 16], 0);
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

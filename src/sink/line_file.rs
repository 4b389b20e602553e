//! Appends whole lines to a file, so that a full disk never leaves half of one.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Opens a file for [`append_lines`], and creates it if it does not exist.
pub fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).read(path.is_file() || !path.exists()).append(true).open(path)
}

/// Appends all of `lines`. If that fails, a regular file is left as it was.
pub fn append_lines(mut file: &File, lines: &[u8]) -> io::Result<()> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return file.write_all(lines);
    }
    // A crash may have left half a line, which must not spoil the next.
    let mut last = [b'\n'];
    metadata.len().checked_sub(1).map_or(Ok(()), |at| file.read_exact_at(&mut last, at))?;
    let start: &[u8] = if last == [b'\n'] { b"" } else { b"\n" };
    file.write_all(&[start, lines].concat()).inspect_err(|_| _ = file.set_len(metadata.len()))
}

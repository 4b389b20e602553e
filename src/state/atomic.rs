//! Replaces a file so that a crash at any moment leaves the old contents or the new ones.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Writes `bytes` beside `path` and moves them into place. `before_moving` runs once they are on
/// the disk.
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

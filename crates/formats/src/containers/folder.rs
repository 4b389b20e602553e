//! Replaces the folders among the paths on the command line with the data files in them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use percent_encoding::percent_decode_str;
use topsets_core::util::printable;
use tracing::info;

use super::selection::{FileRole, FileSelection, path_text};

/// How deep folders may nest. This also ends a loop of symbolic links.
const MAX_DEPTH: usize = 32;

/// The files to read for one operand. If it `is_one_of_several`, it may have come from a pattern
/// such as `out/*`, so a marker or a README yields none.
pub fn list_files(path: &Path, is_one_of_several: bool) -> Result<Vec<PathBuf>> {
    let name = printable(&path.to_string_lossy()).into_owned();
    let context = || format!("cannot read {name}");
    if is_one_of_several && path.exists() {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        match FileRole::of(&file_name).with_context(context)? {
            FileRole::Marker => return Ok(Vec::new()),
            FileRole::Readme => {
                info!("skipping {name}, which does not look like data");
                return Ok(Vec::new());
            }
            FileRole::Data | FileRole::Hidden | FileRole::Other => {}
        }
    }
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut selection = FileSelection::new();
    let files = walk(path, Path::new(""), &mut selection).and_then(|()| selection.finish(&name));
    Ok(files.with_context(context)?.into_iter().map(|(_, file)| file).collect())
}

/// Adds the files under the folder `within` of `root`.
fn walk(root: &Path, within: &Path, selection: &mut FileSelection<PathBuf>) -> Result<()> {
    ensure!(
        within.iter().count() <= MAX_DEPTH,
        "its folders nest more than {MAX_DEPTH} deep; check for a link that leads back into it"
    );
    let cannot_open = |path: &Path| format!("cannot open {}", printable(&path.to_string_lossy()));
    let folder = root.join(within);
    for entry in folder.read_dir().with_context(|| cannot_open(&folder))? {
        selection.count_entry()?;
        let relative = within.join(entry.with_context(|| cannot_open(&folder))?.file_name());
        let (path, name) = (root.join(&relative), relative.to_string_lossy());
        if matches!(FileRole::of(&name)?, FileRole::Marker | FileRole::Hidden) {
            continue;
        }
        let metadata = path.metadata().with_context(|| cannot_open(&path))?;
        if metadata.is_dir() {
            walk(root, &relative, selection)?;
        } else {
            let name = path_text(relative.as_os_str().as_encoded_bytes());
            selection.add(&name, metadata.is_file(), || Ok(path))?;
        }
    }
    Ok(())
}

/// The keys and values of the `key=value` folders in `path`, from the innermost outwards.
pub fn folder_fields(path: &str) -> impl Iterator<Item = (String, String)> {
    /// The name that Hive gives the folder of the rows without a value.
    const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = path.rsplit('/').skip(1).filter_map(|folder| folder.split_once('='));
    pairs.map(move |(key, value)| {
        (decode(key), if value == NULL { String::new() } else { decode(value) })
    })
}

//! Chooses the files of a folder or an archive that hold data, and puts them in order.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use topsets_core::util::{printable, thousands};
use tracing::{info, warn};

/// The most entries that a folder or an archive may have.
const MAX_ENTRIES: usize = 100_000;
/// How many names a message lists.
const LISTED_NAMES: usize = 5;

/// The names that operating systems, Hadoop and Spark leave beside the data, in lower case.
const MARKER_NAMES: &str =
    "__macosx thumbs.db desktop.ini _success _metadata _common_metadata _temporary _spark_metadata";
const MARKER_PREFIXES: &str = "_started_ _committed_ ~$";
/// The names of documents, if they have no extension or `.txt`.
const DOCUMENT_NAMES: &str = "license licence copying notice changelog citation authors notes \
    about description manifest codebook md5sums sha256sums";
const DOCUMENT_EXTENSIONS: &str = "md rst pdf htm html doc docx rtf odt ppt pptx png jpg jpeg gif \
    svg names py r ipynb sh sql yml yaml toml md5 sha1 sha256";
const COMPRESSION_EXTENSIONS: &str = "gz zst";

/// What a file is for, judging by its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileRole {
    Data,
    /// A marker or a checksum that a tool left behind. It is skipped without a notice.
    Marker,
    /// A hidden file, or one in a hidden folder. It is skipped without a notice.
    Hidden,
    /// A README, which is skipped with a notice.
    Readme,
    /// Another document, a file in a folder such as `_tmp`, or something that is not a regular file.
    /// It is skipped with a notice.
    Other,
}

impl FileRole {
    /// The role of the file at `path` within a folder or an archive. Fails if the path belongs to a
    /// Delta Lake, Hudi or Iceberg table, where only the table's log says which files are current.
    pub fn of(path: &str) -> Result<Self> {
        let path = path.to_lowercase();
        let steps = || path.split(['/', '\\']).filter(|step| !matches!(*step, "" | "." | ".."));
        let name = steps().next_back().unwrap_or_default();
        if let Some(table) = steps().find_map(table_format_of) {
            bail!("it holds {}", stale_rows(table));
        }
        // Hadoop's tools leave such folders out, unless they are partitions.
        let is_in_work_folder =
            steps().rev().skip(1).any(|step| step.starts_with('_') && !step.contains('='));
        let is_marker = |step: &str| {
            is_one_of(step, MARKER_NAMES)
                || MARKER_PREFIXES.split(' ').any(|prefix| step.starts_with(prefix))
        };
        let (stem, extension) = name.rsplit_once('.').unwrap_or((name, "txt"));
        Ok(if steps().any(is_marker) || extension == "crc" {
            Self::Marker
        } else if steps().any(|step| step.starts_with('.')) {
            Self::Hidden
        } else if is_readme(stem) {
            Self::Readme
        } else if is_in_work_folder
            || is_one_of(extension, DOCUMENT_EXTENSIONS)
            || (extension == "txt" && is_one_of(stem, DOCUMENT_NAMES))
        {
            Self::Other
        } else {
            Self::Data
        })
    }
}

/// The table format whose log has a file or a folder of this name.
pub fn table_format_of(name: &str) -> Option<&'static str> {
    match name {
        "_delta_log" => Some("a Delta Lake"),
        ".hoodie" => Some("a Hudi"),
        _ => name.ends_with(".metadata.json").then_some("an Iceberg"),
    }
}

/// Says why the files of such a table are not read.
pub fn stale_rows(format: &str) -> String {
    format!(
        "{format} table, whose files may include rows that were deleted or replaced; export the \
         table to plain Parquet files"
    )
}

/// A path as text. Escaping keeps apart two paths that differ only in bytes that are not UTF-8.
pub fn path_text(path: &[u8]) -> String {
    let escaped = |_| path.escape_ascii().to_string().replace('\\', "%");
    str::from_utf8(path).map_or_else(escaped, str::to_owned)
}

/// Whether one of the words of a file's name is README, which `bread_menu` is not.
fn is_readme(stem: &str) -> bool {
    let words: Vec<_> = stem.split(|c: char| !c.is_alphabetic()).collect();
    words.contains(&"readme") || words.starts_with(&["read", "me"])
}

fn is_one_of(word: &str, words: &str) -> bool {
    words.split(' ').any(|other| other == word)
}

/// The files of one folder or archive, each with its path there.
pub struct FileSelection<T> {
    data: Vec<(String, T)>,
    skipped: Vec<String>,
    entries: usize,
    /// Whether an archive holds a log of commits. That of a folder is read, and never added here.
    has_commit_log: bool,
}

impl<T> FileSelection<T> {
    pub fn new() -> Self {
        Self { data: Vec::new(), skipped: Vec::new(), entries: 0, has_commit_log: false }
    }

    /// Counts an entry of any kind against the limit.
    pub fn count_entry(&mut self) -> Result<()> {
        self.entries += 1;
        ensure!(
            self.entries <= MAX_ENTRIES,
            "it has more than {} entries, which is the limit; join the files into larger ones",
            thousands(MAX_ENTRIES as u64)
        );
        Ok(())
    }

    /// Adds a file. `open` is called only if the file is a regular one that holds data.
    pub fn add(
        &mut self,
        path: &str,
        is_regular: bool,
        open: impl FnOnce() -> Result<T>,
    ) -> Result<()> {
        ensure!(path.len() <= 4096, "it has a path of more than 4,096 bytes; rename that file");
        let path = path.trim_start_matches("./");
        match FileRole::of(path)? {
            FileRole::Marker
                if path.contains("_spark_metadata") || path.contains("_committed_") =>
            {
                self.has_commit_log = true
            }
            FileRole::Marker | FileRole::Hidden => {}
            FileRole::Data if is_regular => self.data.push((path.to_owned(), open()?)),
            _ => self.skipped.push(path.to_owned()),
        }
        Ok(())
    }

    /// Returns the data files in order, and logs what is read and skipped in `container`. If a path
    /// was added twice, as in a tar archive that was updated, the later file replaces the earlier.
    pub fn finish(mut self, container: &str) -> Result<Vec<(String, T)>> {
        self.skipped.sort();
        let skipped = listing(self.skipped.iter());
        if self.data.is_empty() {
            let only = if skipped.is_empty() { skipped } else { format!(", only {skipped}") };
            bail!("it holds no data files{only}; name a file that holds the records");
        }
        self.data.reverse();
        self.data.sort_by_cached_key(|(path, _)| (with_padded_numbers(path), path.clone()));
        self.data.dedup_by(|one, other| one.0 == other.0);
        if !skipped.is_empty() {
            info!("skipping what does not look like data in {container}: {skipped}");
        }
        if self.has_commit_log {
            warn!(
                "{container} holds a log of commits, so some files may be stale; unpack it, and those are left out"
            );
        }
        let paths = || self.data.iter().map(|(path, _)| path);
        if self.data.len() > 1 {
            let files = format!("the {} files in {container}", thousands(self.data.len() as u64));
            if paths().map(|path| extension_of(path)).collect::<BTreeSet<_>>().len() > 1 {
                let mut seen = BTreeSet::new();
                let examples = listing(paths().filter(|path| seen.insert(extension_of(path))));
                warn!(
                    "{files} are of several kinds, such as {examples}, and all are read as one \
                     input; if some are not data, name the others as files"
                );
            } else {
                info!("reading {files} as one input: {}", listing(paths()));
            }
        }
        Ok(self.data)
    }
}

/// A file's extension, without those of compression and the numbers of rotated logs.
fn extension_of(path: &str) -> String {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let names_format = |extension: &&str| {
        !is_one_of(extension, COMPRESSION_EXTENSIONS) && extension.parse::<u64>().is_err()
    };
    name.split('.').skip(1).filter(names_format).last().unwrap_or_default().to_owned()
}

/// A sort key by which `part-2` comes before `part-10`.
fn with_padded_numbers(path: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for run in path.as_bytes().chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            key.extend([b'0', digits.len().min(255) as u8]);
            key.extend(digits);
        } else {
            key.extend(run);
        }
    }
    key
}

fn listing<'a>(mut paths: impl Iterator<Item = &'a String>) -> String {
    let shown: Vec<_> = paths.by_ref().take(LISTED_NAMES).map(|path| printable(path)).collect();
    match paths.count() {
        0 => shown.join(", "),
        more => format!("{} and {} more", shown.join(", "), thousands(more as u64)),
    }
}

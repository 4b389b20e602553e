//! Reads the table of `--names`, which may be in any format that an input can have.

use std::collections::btree_map::{BTreeMap, Entry};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use topsets_core::model::{Batch, KeyDigest, RejectReason};
use topsets_core::util::{byte_size, counted, excerpt, printable, thousands};
use tracing::{info, warn};
use xxhash_rust::xxh3::Xxh3;

use super::bytes::{ByteSource, Input};
use super::{Source, SourceEvent};
use crate::decode::{Delimiter, Field, InputOptions};

const MAX_NAMED_ITEMS: usize = 2_000_000;
/// The most text in all items and names together.
const MAX_TEXT_BYTES: usize = 256 << 20;

/// The name of each item.
#[derive(Debug, Default)]
pub struct NameTable {
    names: BTreeMap<String, String>,
    text_bytes: usize,
    /// How many rows gave another name to an item that had one, and the first such item.
    conflicts: Option<(u64, String)>,
}

impl NameTable {
    /// Reads the items and their names from two `columns` of the table at `path`. A row in which
    /// either is blank is left out, and any bad row is an error.
    pub fn read(path: &Path, columns: [Field; 2], sheet: Option<String>) -> Result<Self> {
        let shown = printable(&path.to_string_lossy()).into_owned();
        // A row is decoded as a basket of the item and the name, with the item as its key.
        let options = InputOptions {
            group_by: columns[..1].to_vec(),
            items: columns.to_vec(),
            item_separator: Some(Delimiter::NONE),
            sheet,
            ..InputOptions::default()
        };
        let mut table = Self::default();
        table.add_file(path, options).map_err(|error| reword(&error)).context("--names")?;
        info!("--names {shown} names {}", counted(table.names.len() as u64, "item"));
        if let Some((rows, item)) = &table.conflicts {
            warn!(
                "--names {shown} gives some items several names, in {}, as for {}; the first name \
                 counts, so check --names-columns",
                counted(*rows, "row"),
                excerpt(item.as_bytes())
            );
        }
        Ok(table)
    }

    /// A hash of the items and their names, which does not depend on the file's format or order.
    /// It is part of the stored formats.
    pub fn digest(&self) -> String {
        let mut hasher = Xxh3::new();
        for text in self.names.iter().flat_map(|(item, name)| [item, name]) {
            hasher.update(text.as_bytes());
            hasher.update(b"\0");
        }
        format!("{:016x}", hasher.digest())
    }

    pub fn into_pairs(self) -> Vec<(String, String)> {
        self.names.into_iter().collect()
    }

    fn add_file(&mut self, path: &Path, options: InputOptions) -> Result<()> {
        let inputs = Input::expand_folders(vec![Input::Path(path.into())])?;
        let mut source = ByteSource::new(inputs, options, 1)?;
        loop {
            match source.poll(&[])? {
                SourceEvent::Records(mut rows) => {
                    for index in 0..rows.count() {
                        self.add_row(&mut *rows, index).with_context(|| rows.location(index))?;
                    }
                }
                SourceEvent::End => break,
                SourceEvent::Quiet | SourceEvent::Gap(_) | SourceEvent::Updates(_) => {}
            }
            ensure!(
                self.names.len() < 2 || !source.layout().is_some_and(|it| it.has_uneven_rows()),
                "its rows have different numbers of cells, so names may have been cut short; give \
                 it a header, and quote the names that hold the delimiter"
            );
        }
        ensure!(
            !self.names.is_empty(),
            "no row has both an item and a name; say where they are with --names-columns ITEM,NAME"
        );
        Ok(())
    }

    fn add_row(&mut self, rows: &mut dyn Batch, index: usize) -> Result<()> {
        let key = match rows.key_and_time(index) {
            Err(error) if error.reason() == RejectReason::MissingField => None,
            found => found?.and_then(|found| found.key),
        };
        let Some(key) = key else { return Ok(()) };
        let cells = rows.items(index)?;
        let mut others = cells.items().filter(|cell| KeyDigest::of(None, cell) != key);
        let item = cells.items().find(|cell| KeyDigest::of(None, cell) == key);
        let text = |cell| String::from_utf8_lossy(cell).into_owned();
        match (item, others.next(), others.next()) {
            (Some(item), Some(name), None) => self.add(text(item), text(name)),
            (_, None, _) => Ok(()),
            _ => bail!("it has several items or names; give --names-columns two single values"),
        }
    }

    fn add(&mut self, item: String, name: String) -> Result<()> {
        match self.names.entry(item) {
            Entry::Vacant(entry) => {
                self.text_bytes += entry.key().len() + name.len();
                entry.insert(name);
            }
            Entry::Occupied(entry) if *entry.get() != name => {
                self.conflicts.get_or_insert_with(|| (0, entry.key().clone())).0 += 1;
            }
            Entry::Occupied(_) => {}
        }
        ensure!(
            self.names.len() <= MAX_NAMED_ITEMS && self.text_bytes <= MAX_TEXT_BYTES,
            "it has more than {} items or {} of text, which is the limit; keep only the items that \
             occur",
            thousands(MAX_NAMED_ITEMS as u64),
            byte_size(MAX_TEXT_BYTES as u64)
        );
        Ok(())
    }
}

/// Makes an error name the flags of this table, and not those of the input.
fn reword(error: &anyhow::Error) -> anyhow::Error {
    let text = format!("{error:#}")
        .replace("--group-by", "--names-columns")
        .replace("--items", "--names-columns")
        .replace("--sheet", "--names-sheet");
    let input_flags = ["--format", "--delimiter", "--header", "--skip-rows", "--encoding"];
    match input_flags.into_iter().find(|flag| text.contains(flag)) {
        Some(flag) => {
            anyhow!("{text}. But {flag} is only for the input, so save this table as CSV in UTF-8")
        }
        None => anyhow!(text),
    }
}

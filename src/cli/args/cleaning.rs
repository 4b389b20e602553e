//! The flags that change items or leave them out.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::Result;
use clap::Args;
use topsets_core::model::normalise;
use topsets_core::stored::StoredSettings;
use topsets_formats::NameTable;
use topsets_formats::decode::{CleaningRules, Field, ItemCleaner, Pattern, Rewrite};

use crate::cli::usage::require;

/// The stored setting for the digest of the table of `--names`.
pub const NAMES_SETTING: &str = "NAMES";

#[derive(Default, Args)]
#[command(next_help_heading = "Cleaning items (in this order)")]
pub struct CleaningArgs {
    /// Keep only the path of a URL, without host, query, fragment or trailing slash
    #[arg(long)]
    clean_urls: bool,

    /// With --clean-urls, keep this query parameter; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    keep_query: Vec<String>,

    /// Replace every match in an item, where $1 stands for a group; may be repeated
    #[arg(long, value_name = "REGEX=>TEXT")]
    rewrite: Vec<Rewrite>,

    /// Put items in lower case
    #[arg(long)]
    lowercase: bool,

    /// Leave out the items that match; may be repeated
    #[arg(long, value_name = "REGEX")]
    exclude_matching: Vec<Pattern>,

    /// Leave this item out; may be repeated
    #[arg(long, value_name = "ITEM")]
    exclude: Vec<String>,

    /// Replace items with their names from this table, in any format that an input can have
    #[arg(long, value_name = "FILE")]
    names: Option<PathBuf>,

    /// The columns of --names that hold an item and its name [default: 1,2]
    #[arg(long, value_name = "ITEM,NAME", value_delimiter = ',')]
    names_columns: Vec<Field>,

    /// The sheet of --names, if it is an Excel workbook [default: the only one with data]
    #[arg(long, value_name = "NAME|NUMBER", hide_short_help = true)]
    names_sheet: Option<String>,

    /// The cleaner, and the digest of its table of names.
    #[arg(skip)]
    prepared: OnceLock<(ItemCleaner, Option<String>)>,
}

impl CleaningArgs {
    /// The cleaner for these flags. Every call returns the same one.
    pub fn cleaner(&self) -> Result<ItemCleaner> {
        if let Some((cleaner, _)) = self.prepared.get() {
            return Ok(cleaner.clone());
        }
        require!(self.clean_urls || self.keep_query.is_empty(), "--keep-query needs --clean-urls");
        let names = self.read_names()?;
        let digest = names.as_ref().map(NameTable::digest);
        let rules = CleaningRules {
            clean_urls: self.clean_urls.then(|| self.keep_query.clone()),
            rewrites: self.rewrite.clone(),
            lowercase: self.lowercase,
            exclude_matching: self.exclude_matching.clone(),
            exclude: self.excluded().into_iter().collect(),
            names: names.map(NameTable::into_pairs),
        };
        Ok(self.prepared.get_or_init(|| (ItemCleaner::new(rules), digest)).0.clone())
    }

    /// Whether `--names` was given.
    pub fn has_names(&self) -> bool {
        self.names.is_some()
    }

    fn read_names(&self) -> Result<Option<NameTable>> {
        let Some(path) = &self.names else {
            require!(
                self.names_columns.is_empty() && self.names_sheet.is_none(),
                "--names-columns and --names-sheet need --names"
            );
            return Ok(None);
        };
        let columns = match &self.names_columns[..] {
            [] => ["1", "2"].map(|number| number.parse().expect("a number is a field")),
            given => {
                require!(
                    given.len() == 2 && given[0] != given[1],
                    "--names-columns takes two different columns, such as product_id,product_name"
                );
                [given[0].clone(), given[1].clone()]
            }
        };
        NameTable::read(path, columns, self.names_sheet.clone()).map(Some)
    }

    /// Adds the flags that were given to `stored`. [`Self::cleaner`] must have been called.
    pub(super) fn add_to(&self, stored: StoredSettings) -> StoredSettings {
        let patterns = self.exclude_matching.iter().map(Pattern::to_string);
        stored
            .with("clean-urls", self.clean_urls.then_some(true))
            .with("keep-query", &self.keep_query)
            .with("rewrite", &self.rewrite)
            .with("lowercase", self.lowercase.then_some(true))
            .with("exclude-matching", patterns.collect::<BTreeSet<_>>())
            .with("exclude", self.excluded())
            .with(NAMES_SETTING, self.prepared.get().and_then(|(_, digest)| digest.as_ref()))
    }

    fn excluded(&self) -> BTreeSet<String> {
        self.exclude.iter().map(|item| normalise(item).into_owned()).collect()
    }
}

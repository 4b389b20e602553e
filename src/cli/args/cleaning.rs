//! The flags that change items or leave them out.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use anyhow::Result;
use clap::Args;

use crate::checkpoint::StoredSettings;
use crate::cli::usage::require;
use crate::decode::{CleaningRules, ItemCleaner, Pattern, Rewrite, normalise};

#[derive(Debug, Default, Args)]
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

    #[arg(skip)]
    prepared: OnceLock<ItemCleaner>,
}

impl CleaningArgs {
    /// The cleaner for these flags. Every call returns the same one.
    pub fn cleaner(&self) -> Result<ItemCleaner> {
        if let Some(cleaner) = self.prepared.get() {
            return Ok(cleaner.clone());
        }
        require!(self.clean_urls || self.keep_query.is_empty(), "--keep-query needs --clean-urls");
        let rules = CleaningRules {
            clean_urls: self.clean_urls.then(|| self.keep_query.clone()),
            rewrites: self.rewrite.clone(),
            lowercase: self.lowercase,
            exclude_matching: self.exclude_matching.clone(),
            exclude: self.excluded().into_iter().collect(),
            names: None,
        };
        Ok(self.prepared.get_or_init(|| ItemCleaner::new(rules)).clone())
    }

    /// Adds the flags that were given to `stored`.
    pub(super) fn add_to(&self, stored: StoredSettings) -> StoredSettings {
        let patterns = self.exclude_matching.iter().map(Pattern::to_string);
        stored
            .with("clean-urls", self.clean_urls.then_some(true))
            .with("keep-query", &self.keep_query)
            .with("rewrite", &self.rewrite)
            .with("lowercase", self.lowercase.then_some(true))
            .with("exclude-matching", patterns.collect::<BTreeSet<_>>())
            .with("exclude", self.excluded())
    }

    fn excluded(&self) -> BTreeSet<String> {
        self.exclude.iter().map(|item| normalise(item).into_owned()).collect()
    }
}

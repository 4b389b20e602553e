//! Finds the items and values whose names hold some words, for the page's search box.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use topsets_core::model::fold;
use topsets_core::util::ALL_TIME;
use topsets_core::window::SampleSnapshot;

use super::scope::QueryScope;
use super::service::{QueryContext, QueryResult};
use crate::status::{Abbreviator, DisplayItem, MAX_ROWS};

/// The size of the sample of a history that is still growing, which has to be taken again and again.
const QUICK_SAMPLE: usize = 1 << 15;

/// The first matches, and the number of all.
#[derive(Debug, Serialize)]
pub struct SearchResults {
    matches: Vec<ItemMatch>,
    total: usize,
}

#[derive(Debug, Serialize)]
struct ItemMatch {
    key: String,
    /// The one item or value.
    items: Vec<DisplayItem>,
    is_value: bool,
    /// It is 0 for one that only other times have.
    frequency: f64,
}

/// The names that hold every one of some words, each with whether it is a value and with its count.
struct NameSearch {
    words: Vec<String>,
    found: BTreeMap<String, (bool, u32)>,
}

impl SearchResults {
    /// Case, accents and the order of the words are ignored. A name that equals `text` comes first,
    /// and then the most frequent.
    ///
    /// An item that has vanished is found too: in the alerts, in the last windows and, if nothing
    /// else matches, in a sample of the whole history.
    pub fn of(text: &str, scope: &QueryScope, context: &QueryContext) -> QueryResult<Self> {
        let (text, sample) = (fold(text.trim()), scope.sample(context)?);
        let words = text.split_whitespace().map(str::to_owned).collect();
        let mut search = NameSearch { words, found: BTreeMap::new() };
        search.add_sample(&sample, true);
        for (alert, _) in context.status.published.alerts() {
            alert.items.iter().for_each(|item| search.add(item.as_bytes(), false, 0));
        }
        for kept in context.status.ranking.samples().past().rev().take(2) {
            search.add_sample(&kept.snapshot, false);
        }
        let whole_is_wanted = search.found.is_empty() || context.status.has_input_ended();
        if whole_is_wanted && context.history().is_ok() {
            let size = (!context.status.has_input_ended()).then_some(QUICK_SAMPLE);
            context
                .samples(&[ALL_TIME], size)?
                .iter()
                .flatten()
                .for_each(|it| search.add_sample(it, false));
        }

        let mut found = Vec::from_iter(search.found);
        found.sort_by_cached_key(|(name, (_, count))| (fold(name) != text, Reverse(*count)));
        let (total, abbreviator) = (found.len(), Abbreviator::of([].iter()));
        let view = |(key, (is_value, count)): (String, (bool, u32))| ItemMatch {
            items: abbreviator.present(std::slice::from_ref(&key)),
            key,
            is_value,
            frequency: f64::from(count) / sample.size().max(1) as f64,
        };
        Ok(Self { matches: found.into_iter().take(MAX_ROWS).map(view).collect(), total })
    }
}

impl NameSearch {
    fn add_sample(&mut self, sample: &SampleSnapshot, is_counted: bool) {
        let items = sample.transactions().item_counts().map(|it| (false, it));
        let values = sample.transactions().value_counts().map(|it| (true, it));
        for (is_value, (name, count)) in items.chain(values) {
            self.add(name, is_value, if is_counted { count } else { 0 });
        }
    }

    /// A name keeps the count with which it was first added.
    fn add(&mut self, name: &[u8], is_value: bool, count: u32) {
        let name = String::from_utf8_lossy(name);
        let folded = fold(&name);
        if self.words.iter().all(|word| folded.contains(word)) {
            self.found.entry(name.into_owned()).or_insert((is_value, count));
        }
    }
}

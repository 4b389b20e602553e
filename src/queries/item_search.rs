//! Finds the items of a sample whose names hold some text, for the page's search box.

use std::cmp::Reverse;

use serde::Serialize;
use topsets_core::model::normalise;

use super::service::{QueryContext, QueryResult};
use crate::status::{Abbreviator, DisplayItem};

const MAX_MATCHES: usize = 8;

/// An item that was found.
#[derive(Debug, Serialize)]
pub struct ItemMatch {
    key: String,
    /// The one item.
    items: Vec<DisplayItem>,
    frequency: f64,
}

impl ItemMatch {
    /// The most frequent items that hold `text` in any case. One that equals it comes first.
    pub fn search(text: &str, context: &QueryContext) -> QueryResult<Vec<Self>> {
        let (text, snapshot) = (normalise(text).to_lowercase(), &context.newest()?.snapshot);
        let matching = snapshot.transactions().item_counts().filter_map(|(name, count)| {
            let name = str::from_utf8(name).ok()?;
            let folded = name.to_lowercase();
            folded.contains(&text).then_some((folded != text, Reverse(count), name))
        });
        let mut found: Vec<_> = matching.collect();
        found.sort_unstable();
        found.truncate(MAX_MATCHES);
        let names: Vec<_> = found.iter().map(|&(_, _, name)| name.to_owned()).collect();
        let abbreviator = Abbreviator::of([&names].into_iter());
        let view = |(name, (_, Reverse(count), _)): (&[String], (bool, Reverse<u32>, &str))| Self {
            key: name[0].clone(),
            items: abbreviator.present(name),
            frequency: f64::from(count) / snapshot.size() as f64,
        };
        Ok(names.chunks(1).zip(found).map(view).collect())
    }
}

//! Counts single items by name.

use anyhow::Result;
use foldhash::HashMap;

use super::files::InputFiles;
use crate::model::{Basket, Settings};

/// What a name costs beside its bytes: its entry, its allocation, and the map's spare room.
const ENTRY_BYTES: u64 = 96;

#[derive(Default)]
struct ItemCounts {
    counts: HashMap<Box<[u8]>, u64>,
    bytes: u64,
}

/// The items that `is_wanted` picks and that occur at least `least` times, repeats within a
/// transaction included, in bytewise order. `None` if a thread's names outgrow its share of memory.
pub fn items(
    files: &InputFiles<'_>,
    settings: &Settings,
    least: u64,
    is_wanted: impl Fn(&[u8]) -> bool + Sync,
) -> Result<Option<Vec<String>>> {
    let budget = settings.max_memory / files.workers(settings) as u64;
    let take = |census: &mut ItemCounts, basket: Basket<'_>| {
        for item in basket.items().filter(|item| is_wanted(item)) {
            if let Some(count) = census.counts.get_mut(item) {
                *count += 1;
            } else if census.bytes <= budget {
                census.counts.insert(item.into(), 1);
                census.bytes += item.len() as u64 + ENTRY_BYTES;
            }
        }
    };
    let (shares, _) = files.scan(settings, ItemCounts::default, take)?;
    if shares.iter().any(|share| share.bytes > budget) {
        return Ok(None);
    }
    let whole = shares.into_iter().map(|share| share.counts).reduce(|mut whole, share| {
        share.into_iter().for_each(|(item, count)| *whole.entry(item).or_default() += count);
        whole
    });
    let frequent = whole.into_iter().flatten().filter(|&(_, count)| count >= least);
    let mut names: Vec<_> =
        frequent.map(|(item, _)| String::from_utf8_lossy(&item).into_owned()).collect();
    names.sort_unstable();
    Ok(Some(names))
}

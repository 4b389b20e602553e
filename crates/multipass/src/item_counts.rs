//! Counts single items by name in one scan of the files, within the memory limit.

use anyhow::Result;
use foldhash::HashMap;
use topsets_core::model::{Basket, Settings};

use super::files::InputFiles;

/// The memory that a name needs in addition to its bytes: its map entry, the overhead of its
/// allocation, and the map's spare capacity.
const ENTRY_BYTES: u64 = 96;

#[derive(Default)]
struct ItemCounts {
    counts: HashMap<Box<[u8]>, u64>,
    bytes: u64,
}

/// Returns, in bytewise order, the items that `is_wanted` accepts and that occur at least
/// `min_count` times. Repeats within a transaction are counted. Returns `None` if a thread's names
/// outgrow its share of the memory limit.
pub fn items(
    files: &InputFiles<'_>,
    settings: &Settings,
    min_count: u64,
    is_wanted: impl Fn(&[u8]) -> bool + Sync,
) -> Result<Option<Vec<String>>> {
    let budget = settings.limits.max_memory / files.scan_threads(settings) as u64;
    let take = |seen: &mut ItemCounts, basket: Basket<'_>| {
        for item in basket.items().filter(|item| is_wanted(item)) {
            if let Some(count) = seen.counts.get_mut(item) {
                *count += 1;
            } else if seen.bytes <= budget {
                seen.counts.insert(item.into(), 1);
                seen.bytes += item.len() as u64 + ENTRY_BYTES;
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
    let frequent = whole.into_iter().flatten().filter(|&(_, count)| count >= min_count);
    let mut names: Vec<_> =
        frequent.map(|(item, _)| String::from_utf8_lossy(&item).into_owned()).collect();
    names.sort_unstable();
    Ok(Some(names))
}

//! What unit tests share, above all a brute-force recount that has no code in common with the miner.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Candidates, Report, SizeRange};

/// The itemsets of these sizes, such as `1-2`, that hold the words of `contains`.
pub fn mined(sizes: &str, contains: &str) -> Candidates {
    let contains = contains.split_whitespace().map(String::from).collect();
    Candidates::Mined { sizes: sizes.parse().unwrap(), contains }
}

/// A report's rows in the form that [`recount`] gives.
pub fn ranking(report: &Report) -> Vec<(Vec<String>, u64)> {
    report.itemsets.iter().map(|row| (row.items.clone(), row.count)).collect()
}

/// Every itemset of the given sizes with its count, in report order, by listing all subsets.
pub fn recount<'a>(
    baskets: impl IntoIterator<Item = &'a BTreeSet<String>>,
    sizes: SizeRange,
) -> Vec<(Vec<String>, u64)> {
    let mut counts = BTreeMap::<Vec<String>, u64>::new();
    for basket in baskets {
        for subset in 1..1_u32 << basket.len() {
            if sizes.contains(subset.count_ones() as usize) {
                let chosen = basket.iter().enumerate().filter(|(i, _)| subset >> i & 1 == 1);
                *counts.entry(chosen.map(|(_, item)| item.clone()).collect()).or_default() += 1;
            }
        }
    }
    let mut ranked: Vec<_> = counts.into_iter().collect();
    ranked.sort_by_key(|(items, count)| (std::cmp::Reverse(*count), items.len()));
    ranked
}

/// A zone whose clocks change as those of Berlin do.
pub fn berlin() -> crate::util::Zone {
    crate::util::Zone::new(jiff::tz::TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap())
}

/// The instant that an RFC 3339 time stands for.
pub fn at(text: &str) -> crate::util::Millis {
    text.parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

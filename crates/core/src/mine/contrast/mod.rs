//! Lists every itemset that is frequent in a window or in its baseline, with its counts in both.
//!
//! Unlike the miner, this search has a fixed, low threshold and a limit on its work. Start with
//! [`ContrastSearch`]. It rewrites the transactions as `ranked_rows`, and counts them with
//! `pair_matrix` where that is possible, and otherwise with `elimination`.

mod elimination;
mod pair_matrix;
mod ranked_rows;
mod tally;

use super::sample_pair::SamplePair;
use super::{Itemset, sorted};
use crate::model::SizeRange;
use crate::stats::CountPair;
use ranked_rows::{NO_RANK, Rank, RankedRows};
use tally::SearchTally;

/// A search may take this many steps for each item in its rows. A step is a few nanoseconds at
/// most.
const STEPS_PER_ITEM: u64 = 64;
/// The limit on steps is never below the first of these, nor above the second.
const STEP_LIMITS: (u64, u64) = (50_000_000, 1_000_000_000);

/// The frequent items of a [`SamplePair`], and its transactions in terms of those.
#[derive(Debug)]
pub struct ContrastSearch<'a> {
    least: CountPair,
    /// The names of the frequent items, sorted bytewise.
    names: Vec<&'a [u8]>,
    /// The index in `names` of the item with each rank.
    name_of: Vec<u32>,
    /// The ranks of the items that every itemset must hold.
    required: Vec<Rank>,
    rows: RankedRows,
}

impl<'a> ContrastSearch<'a> {
    /// Prepares a search for the itemsets that hold `contains`, and whose count reaches `least` in
    /// the window or in the baseline. Both of those must be at least 1.
    pub fn new(samples: SamplePair<'a>, contains: &[String], least: CountPair) -> Self {
        let (names, counts): (Vec<_>, Vec<_>) = samples.frequent_items(least).into_iter().unzip();
        let mut name_of: Vec<u32> = (0..names.len() as u32).collect();
        let sizes = samples.sizes();
        name_of.sort_by_cached_key(|&name| chi_square(counts[name as usize], sizes).to_bits());
        let ranked: Vec<_> = name_of.iter().map(|&name| names[name as usize]).collect();
        let rank_of = |item: &String| ranked.iter().position(|name| *name == item.as_bytes());
        // No row holds an item without a rank, so requiring one leaves no rows.
        let required: Vec<_> = contains
            .iter()
            .map(|item| rank_of(item).map_or(NO_RANK, |rank| rank as Rank))
            .collect();
        let rows = RankedRows::new(samples, &ranked, &required);
        Self { least, names, name_of, required, rows }
    }

    /// The names of the items that can be part of an itemset, sorted bytewise.
    pub fn names(&self) -> &[&'a [u8]] {
        &self.names
    }

    /// Passes `visitor` the itemsets of these sizes, and returns whether it got them all. It takes
    /// an itemset's counts and a function for its ascending indices into [`ContrastSearch::names`],
    /// and returns how many steps it spent.
    ///
    /// The search stops at a limit on its work. So that this costs as little as possible, it
    /// finishes each size before the next, and starts with the items that changed most.
    pub fn run(
        &mut self,
        sizes: SizeRange,
        mut visitor: impl FnMut(CountPair, &dyn Fn() -> Itemset) -> u64,
    ) -> bool {
        let Self { least, name_of, required, rows, .. } = self;
        let mut visit = |counts, ranks: [&[Rank]; 2]| {
            let all = || required.iter().chain(ranks[0]).chain(ranks[1]);
            visitor(counts, &|| sorted(all().map(|&rank| name_of[rank as usize])))
        };
        let steps = (rows.items() as u64 * STEPS_PER_ITEM).clamp(STEP_LIMITS.0, STEP_LIMITS.1);
        let mut tally = SearchTally::new(*least, steps, &mut visit);
        let mut missing = (sizes.min..=sizes.max).filter_map(|it| it.checked_sub(required.len()));
        missing.all(|items| match items {
            2 if pair_matrix::is_suitable(rows, &tally) => {
                pair_matrix::count(rows, &mut tally).is_some()
            }
            _ => elimination::search(rows, items, &mut tally).is_some(),
        })
    }
}

/// How strongly two counts suggest a change. It only decides the order of the search.
fn chi_square(counts: CountPair, sizes: CountPair) -> f64 {
    let (pooled, size) = (counts.window + counts.baseline, sizes.window + sizes.baseline);
    let difference = (counts.window * sizes.baseline).abs_diff(counts.baseline * sizes.window);
    (difference as f64).powi(2) / (pooled * (size - pooled + 1)) as f64
}

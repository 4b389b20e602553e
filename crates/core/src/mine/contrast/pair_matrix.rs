//! Counts all pairs of a few items in a triangular matrix, which takes one pass over the rows.

use super::ranked_rows::{Rank, RankedRows};
use super::tally::{PackedCounts, SearchTally};

/// The most items. Their matrix takes 4 MiB.
const MAX_ITEMS: usize = 1024;

/// Whether the matrix is small, and can be filled in half of the steps that are left.
pub fn is_suitable(rows: &RankedRows, tally: &SearchTally<'_>) -> bool {
    rows.rank_count <= MAX_ITEMS && rows.pairs <= tally.steps_left / 2
}

/// Offers every pair of items to `tally`.
pub fn count(rows: &RankedRows, tally: &mut SearchTally<'_>) -> Option<()> {
    tally.spend(rows.pairs)?;
    let mut matrix = vec![PackedCounts::default(); pairs_of(rows.rank_count)];
    for row in rows.iter() {
        for (at, &one) in row.ranks.iter().enumerate().skip(1) {
            row.ranks[..at].iter().for_each(|&other| matrix[cell(one, other)].add(row.weight));
        }
    }
    let mut pairs =
        (0..rows.rank_count as Rank).rev().flat_map(|high| (0..high).map(move |low| [high, low]));
    pairs.try_for_each(|pair| tally.offer(matrix[cell(pair[0], pair[1])], &pair, &[]))
}

#[inline(always)]
fn cell(one: Rank, other: Rank) -> usize {
    pairs_of(one.max(other) as usize) + one.min(other) as usize
}

#[inline(always)]
fn pairs_of(items: usize) -> usize {
    items * items.wrapping_sub(1) / 2
}

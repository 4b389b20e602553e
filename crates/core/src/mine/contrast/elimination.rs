//! Finds the frequent itemsets of one size by recursive elimination.
//!
//! Each row waits in the bucket of its last item. The last bucket then has all the rows with that
//! item, so the itemsets that end in it are counted there, depth-first. The rows then move on to
//! the buckets of their previous items.

use super::ranked_rows::{Rank, RankedRow, RankedRows};
use super::tally::{PackedCounts, SearchTally};
use crate::util::prefetch;

/// Marks an item that has no bucket.
const NO_BUCKET: u32 = u32::MAX;
/// What it costs to handle a row, apart from one step for each of its items.
const STEPS_PER_ROW: usize = 4;

/// Offers `tally` the itemsets of exactly `items` items, those with the highest ranks first.
pub fn search(rows: &mut RankedRows, items: usize, tally: &mut SearchTally<'_>) -> Option<()> {
    if items >= 2 {
        rows.sort_each();
    }
    let totals = vec![PackedCounts::default(); rows.rank_count];
    let mut descent = Descent { tally, itemset: Vec::new(), totals, bucket_tables: Vec::new() };
    descent.extend(&rows.iter().collect::<Vec<_>>(), items)
}

/// The state of one search. Its methods return `None` when the steps are used up.
struct Descent<'t, 'v> {
    tally: &'t mut SearchTally<'v>,
    /// The itemset being extended. Every row that is being searched holds it.
    itemset: Vec<Rank>,
    /// The counts of each rank. All are zero between uses.
    totals: Vec<PackedCounts>,
    /// Spare tables from rank to bucket, in which every entry is [`NO_BUCKET`].
    bucket_tables: Vec<Vec<u32>>,
}

impl Descent<'_, '_> {
    /// Offers the itemsets that extend the current one by exactly `items` items of `rows`.
    fn extend(&mut self, rows: &[RankedRow<'_>], items: usize) -> Option<()> {
        if items == 0 {
            let mut counts = PackedCounts::default();
            rows.iter().for_each(|row| counts.add(row.weight));
            return self.tally.offer(counts, &self.itemset, &[]);
        }
        let frequent = self.frequent_in(rows)?;
        if items == 1 {
            let mut last_first = frequent.into_iter().rev();
            return last_first
                .try_for_each(|(rank, counts)| self.tally.offer(counts, &self.itemset, &[rank]));
        }
        let mut bucket_of =
            self.bucket_tables.pop().unwrap_or_else(|| vec![NO_BUCKET; self.totals.len()]);
        (0..).zip(&frequent).for_each(|(bucket, &(rank, _))| bucket_of[rank as usize] = bucket);
        let mut buckets = vec![Vec::new(); frequent.len()];
        move_to_buckets(rows, items, &bucket_of, &mut buckets);
        for &(rank, _) in frequent.iter().rev() {
            let rows = buckets.pop()?;
            self.itemset.push(rank);
            self.extend(&rows, items - 1)?;
            self.itemset.pop();
            move_to_buckets(&rows, items, &bucket_of, &mut buckets);
        }
        frequent.iter().for_each(|&(rank, _)| bucket_of[rank as usize] = NO_BUCKET);
        self.bucket_tables.push(bucket_of);
        Some(())
    }

    /// The ranks that are frequent in `rows`, in ascending order, with their counts.
    fn frequent_in(&mut self, rows: &[RankedRow<'_>]) -> Option<Vec<(Rank, PackedCounts)>> {
        let seen: usize = rows.iter().map(|row| row.ranks.len()).sum();
        self.tally.spend((seen + rows.len() * STEPS_PER_ROW) as u64)?;
        let limit = self.itemset.last().map_or(self.totals.len(), |&rank| rank as usize);
        let totals = &mut self.totals[..limit];
        for rows in rows.chunks(32) {
            // The rows are scattered in memory. Asking for several at once lets their cache misses
            // overlap.
            rows.iter().for_each(|row| prefetch(row.ranks.as_ptr()));
            for &RankedRow { ranks, weight } in rows {
                ranks.iter().for_each(|&rank| totals[rank as usize].add(weight));
            }
        }
        let mut frequent = Vec::new();
        let collect = |rank: Rank| {
            let counts = std::mem::take(&mut totals[rank as usize]);
            if self.tally.is_frequent(counts) {
                frequent.push((rank, counts));
            }
        };
        if limit <= seen {
            (0..limit as Rank).for_each(collect);
        } else {
            rows.iter().flat_map(|row| row.ranks).copied().for_each(collect);
            frequent.sort_unstable_by_key(|&(rank, _)| rank);
        }
        Some(frequent)
    }
}

/// Cuts each row before its last item that has a bucket, and puts it in that bucket. A row that is
/// too short to hold `items` more items is left out.
fn move_to_buckets<'r>(
    rows: &[RankedRow<'r>],
    items: usize,
    bucket_of: &[u32],
    buckets: &mut [Vec<RankedRow<'r>>],
) {
    for &RankedRow { ranks, weight } in rows {
        let last = ranks.iter().rposition(|&rank| bucket_of[rank as usize] != NO_BUCKET);
        if let Some(last) = last.filter(|&last| last + 1 >= items) {
            let bucket = bucket_of[ranks[last] as usize] as usize;
            buckets[bucket].push(RankedRow { ranks: &ranks[..last], weight });
        }
    }
}

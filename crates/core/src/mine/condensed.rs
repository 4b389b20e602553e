//! Finds the most frequent closed or maximal itemsets.
//!
//! It mines the most frequent itemsets of any kind, and strikes out those that a superset among
//! them covers. If too few are left, it mines more.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::best_itemsets::BestItemsets;
use super::miner::{ItemsetConstraints, mine};
use super::search::{SearchResult, TableSearch};
use super::{Itemset, ties};
use crate::model::{ItemsetKind, SizeRange};

/// The most itemsets that are mined at once. They take about 250 MiB.
const MAX_MINED: usize = 1 << 21;

impl TableSearch<'_> {
    /// The most frequent itemsets of the goal's kind.
    pub fn most_frequent(self) -> SearchResult {
        self.most_frequent_among(MAX_MINED)
    }

    pub(super) fn most_frequent_among(mut self, max_mined: usize) -> SearchResult {
        let (kind, wanted, floor) = (self.goal.kind, self.goal.wanted, self.goal.min_count - 1);
        // A frequent superset may have any count down to the least, so all of those are needed.
        let mut limit = if kind == ItemsetKind::Maximal { max_mined } else { 4 * wanted + 256 };
        loop {
            let (mut found, threshold) = self.mine_above(floor, limit.min(max_mined));
            let is_whole = threshold == floor || self.scratch.stop.is_requested();
            if kind == ItemsetKind::Maximal && !is_whole {
                found.retain(|(itemset, _)| itemset.len() == self.constraints.sizes.max);
            } else {
                remove_covered(&mut found, kind);
            }
            if is_whole || (kind != ItemsetKind::Maximal && found.len() >= wanted) {
                return self.first_of(found, false);
            }
            if limit >= max_mined {
                let missing = wanted.saturating_sub(found.len());
                found.extend(self.largest_with_count(threshold, missing));
                return self.first_of(found, true);
            }
            limit *= 4;
        }
    }

    /// Mines up to `limit` itemsets with counts above `floor`. Returns all those above the lowest
    /// count that the limit allows, and that count.
    fn mine_above(&mut self, floor: u32, limit: usize) -> (Vec<(Itemset, u32)>, u32) {
        let mut best = BestItemsets::new(limit, floor);
        let items = self.scratch.histogram.above(&self.rows, self.table.interner.id_limit(), floor);
        mine(&self.rows, items, &self.constraints, &mut best, &mut self.scratch);
        let threshold = best.threshold();
        (best.into_found().filter(|&(_, count)| count > threshold).collect(), threshold)
    }

    /// The first itemsets of the largest size that have this count. Those have no superset among
    /// the wanted sizes, so they are both closed and maximal.
    fn largest_with_count(&mut self, count: u32, wanted: usize) -> Vec<(Itemset, u32)> {
        let max = self.constraints.sizes.max;
        let largest =
            ItemsetConstraints { sizes: SizeRange { min: max, max }, ..self.constraints.clone() };
        let (names, scratch) = (&self.table.interner, &mut self.scratch);
        let tied = ties::first_with_count(&self.rows, count, wanted, &largest, names, scratch);
        tied.into_iter().map(|itemset| (itemset, count)).collect()
    }

    /// As many of `found` as are wanted, in report order. Only those are given their names.
    fn first_of(&self, mut found: Vec<(Itemset, u32)>, is_cut_short: bool) -> SearchResult {
        let name = |id: &u32| self.table.interner.name(*id);
        found.iter_mut().for_each(|(itemset, _)| itemset.sort_unstable_by_key(name));
        let order = |(one, ones): &(Itemset, u32), (other, others): &(Itemset, u32)| {
            let by_names = || one.iter().map(name).cmp(other.iter().map(name));
            (Reverse(ones), one.len()).cmp(&(Reverse(others), other.len())).then_with(by_names)
        };
        if found.len() > self.goal.wanted {
            found.select_nth_unstable_by(self.goal.wanted, order);
            found.truncate(self.goal.wanted);
        }
        found.sort_unstable_by(order);
        let itemsets = found.iter().map(|(ids, count)| self.table.describe(ids, *count)).collect();
        SearchResult { itemsets, is_cut_short }
    }
}

/// Removes the itemsets that are not of this kind, judging by their supersets in `found`.
///
/// Counts only fall as items are added. So if any superset covers an itemset, one with a single
/// item more does too.
fn remove_covered(found: &mut Vec<(Itemset, u32)>, kind: ItemsetKind) {
    let places: HashMap<_, _> = found.iter().map(|(ids, _)| ids.as_slice()).zip(0_u32..).collect();
    let mut is_covered = vec![false; found.len()];
    for (superset, count) in &*found {
        for left_out in 0..superset.len() {
            let mut subset = superset.clone();
            subset.remove(left_out);
            if let Some(&place) = places.get(subset.as_slice()) {
                is_covered[place as usize] |= match kind {
                    ItemsetKind::Any => false,
                    ItemsetKind::Closed => found[place as usize].1 == *count,
                    ItemsetKind::Maximal => true,
                };
            }
        }
    }
    drop(places);
    let mut is_covered = is_covered.into_iter();
    found.retain(|_| is_covered.next() == Some(false));
}

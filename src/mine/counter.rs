use std::cmp::Reverse;
use std::hint::black_box;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::best_itemsets::BestItemsets;
use super::columns::count_itemsets;
use super::interner::Interner;
use super::miner::{ItemsetConstraints, MinerScratch, mine};
use super::row_log::{RowId, RowLog};
use super::tracked::TrackedItemsets;
use super::{ItemId, Itemset, Row, ties};
use crate::model::{Basket, Candidates, report_order};

/// An itemset near the top of the sample.
#[derive(Clone, Debug, PartialEq)]
pub struct CountedItemset {
    /// Its items, sorted bytewise.
    pub items: Vec<String>,
    /// How many transactions of the sample hold it.
    pub count: u32,
    /// Its count over the count expected were its items independent, if they all occur.
    pub lift: Option<f64>,
}

/// A changing sample of transactions, and the exact ranking of its itemsets.
#[derive(Debug)]
pub struct ItemsetCounter {
    k: usize,
    interner: Interner,
    rows: RowLog,
    tracked: TrackedItemsets,
    /// `None` when the candidates are observed, and so all tracked.
    border: Option<UntrackedBound>,
    scratch: MinerScratch,
    /// The items of a row while it grows.
    growing: Vec<ItemId>,
    /// Whether the sample is as the miner last saw it.
    freshly_mined: bool,
}

/// What is known about the itemsets that are not tracked.
#[derive(Debug)]
struct UntrackedBound {
    shape: ItemsetConstraints,
    /// No untracked itemset is in more of the rows before `audited_until`. `None` until mined.
    ceiling: Option<u32>,
    audited_until: usize,
    times_mined: u64,
    /// Whether the last audit left too little room for another like it.
    is_wearing_out: bool,
}

impl ItemsetCounter {
    /// A counter for the top `k` of `candidates`, over an empty sample.
    pub fn new(candidates: &Candidates, k: usize) -> Self {
        let mut interner = Interner::default();
        let rows = RowLog::default();
        let mut pin = |names: &[String]| normalised(names.iter().map(|name| interner.pin(name)));
        let (tracked, border) = match candidates {
            Candidates::Observed(list) => {
                (TrackedItemsets::new(list.iter().map(|names| (pin(names), 0)), &rows), None)
            }
            Candidates::Mined { sizes, contains } => {
                let shape = ItemsetConstraints { sizes: *sizes, required: pin(contains) };
                let border = UntrackedBound {
                    shape,
                    ceiling: None,
                    audited_until: 0,
                    times_mined: 0,
                    is_wearing_out: false,
                };
                (TrackedItemsets::default(), Some(border))
            }
        };
        let (scratch, growing) = Default::default();
        Self { k, interner, rows, tracked, border, scratch, growing, freshly_mined: false }
    }

    /// How many transactions the sample holds.
    pub fn sample_size(&self) -> usize {
        self.rows.len()
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.interner.footprint() + self.rows.footprint()
    }

    /// Adds a transaction, and returns its id and how many distinct items it has.
    #[inline]
    pub fn admit(&mut self, basket: Basket<'_>) -> (RowId, usize) {
        self.freshly_mined = false;
        self.rows.push(|row| self.interner.add_row(&[], basket, row))
    }

    /// Adds items to a transaction, and returns its new id and how many distinct items it has.
    pub fn grow(&mut self, id: RowId, more: Basket<'_>) -> (RowId, usize) {
        let index = self.rows.index_of(id);
        self.remove(&[id]);
        self.rows.logged(index).clone_into(&mut self.growing);
        let grown = self.rows.push(|row| self.interner.add_row(&self.growing, more, row));
        self.compact_if_due();
        grown
    }

    /// Removes transactions.
    pub fn evict(&mut self, ids: &[RowId]) {
        self.remove(ids);
        self.compact_if_due();
    }

    /// The highest counts, falling: those of the top k and of a margin, or all that are observed.
    ///
    /// The depth of the margin is fixed, so the result depends on the sample and not on its history.
    pub fn leading_counts(&mut self) -> Vec<u32> {
        self.tracked.catch_up(&self.rows, &mut self.scratch.slots);
        if self.border.is_none() {
            return self.tracked.falling_counts();
        }
        let (depth, counts) = (self.depth(), self.tracked_counts());
        // A tie with the ceiling is harmless at the margin's end, but hides candidates at rank k.
        let safe = counts[depth - 1].min(counts[self.k - 1].saturating_sub(1));
        let known = self.freshly_mined || self.ceiling().is_some_and(|ceiling| ceiling <= safe);
        if known || self.audit_within(safe) {
            return counts;
        }
        self.mine_afresh();
        self.tracked_counts()
    }

    /// Whether `suffices` accepts what is known of the leading counts short of mining again.
    ///
    /// It is given a floor under each and a ceiling: each count is at most its floor or that.
    pub fn is_shown_by_bounds(&mut self, suffices: impl Fn(&[u32], u32) -> bool) -> bool {
        // Observed itemsets are never mined, so there is nothing to spare.
        if self.border.is_none() {
            return false;
        }
        self.tracked.catch_up(&self.rows, &mut self.scratch.slots);
        let floors = self.tracked_counts();
        let is_shown =
            |counter: &Self| counter.ceiling().is_some_and(|ceiling| suffices(&floors, ceiling));
        is_shown(self) || (self.audit().is_some() && is_shown(self))
    }

    /// The top k, by falling count, then size, then items.
    pub fn leaders(&mut self) -> Vec<CountedItemset> {
        let counts = self.leading_counts();
        let last = counts.get(self.k - 1).copied().unwrap_or(0);
        let unseen_ties = last > 0 && self.ceiling().is_some_and(|ceiling| ceiling >= last);
        let floor = last + u32::from(unseen_ties);
        let sure = self.tracked.iter().filter(|&(_, count)| count >= floor);
        let mut leaders: Vec<_> = sure
            .filter(|&(_, count)| count > 0 || self.border.is_none())
            .map(|(itemset, count)| self.describe(itemset, count))
            .collect();
        if let (true, Some(UntrackedBound { shape, .. })) = (unseen_ties, &self.border) {
            let mut rows = self.rows.live_since(0);
            shape.retain_eligible(&mut rows);
            let wanted = self.k - leaders.len();
            let tied = ties::first_with_count(
                &rows,
                last,
                wanted,
                shape,
                &self.interner,
                &mut self.scratch,
            );
            leaders.extend(tied.iter().map(|itemset| self.describe(itemset, last)));
        }
        leaders.sort_unstable_by(|a, b| report_order((a.count, &a.items), (b.count, &b.items)));
        leaders.truncate(self.k);
        leaders
    }

    /// Every candidate with a count above `floor`, in no order, unless there are more than `limit`.
    pub fn all_above(&mut self, floor: u32, limit: usize) -> Option<Vec<CountedItemset>> {
        self.tracked.catch_up(&self.rows, &mut self.scratch.slots);
        let found: Vec<_> = if self.ceiling().is_some_and(|ceiling| ceiling <= floor) {
            let above = self.tracked.iter().filter(|&(_, count)| count > floor);
            above.map(|(itemset, count)| (itemset.clone(), count)).collect()
        } else {
            self.search(BestItemsets::new(limit.saturating_add(1), floor)).into_found().collect()
        };
        let describe = |(itemset, count): &(Itemset, u32)| self.describe(itemset, *count);
        (found.len() <= limit).then(|| found.iter().map(describe).collect())
    }

    /// The items with a count above `floor`, most frequent first.
    pub fn items_above(&self, floor: u32) -> Vec<String> {
        let mut items = self.interner.above(floor);
        items.sort_unstable_by_key(|&(id, count)| (Reverse(count), self.interner.name(id)));
        items.iter().flat_map(|&(id, count)| self.describe(&[id], count).items).collect()
    }

    /// Whether each of these candidates has a count above `floor`.
    pub fn are_above(&mut self, itemsets: &[&[String]], floor: u32) -> Vec<bool> {
        self.tracked.catch_up(&self.rows, &mut self.scratch.slots);
        let untracked_may_be = self.ceiling().is_none_or(|ceiling| ceiling > floor);
        let tracked: HashMap<_, _> = self.tracked.iter().collect();
        let mut above = vec![false; itemsets.len()];
        let (mut unknown, mut places) = (Vec::new(), Vec::new());
        for (place, names) in itemsets.iter().enumerate() {
            let ids: Option<Vec<_>> =
                names.iter().map(|name| self.interner.find(name.as_bytes())).collect();
            let Some(itemset) = ids.map(normalised) else { continue };
            if let Some(&count) = tracked.get(&itemset) {
                above[place] = count > floor;
            } else if untracked_may_be {
                unknown.push(itemset);
                places.push(place);
            }
        }
        if !unknown.is_empty() {
            let counts =
                count_itemsets(&self.rows.live_since(0), &unknown, &mut self.scratch.slots);
            places.into_iter().zip(counts).for_each(|(place, count)| above[place] = count > floor);
        }
        above
    }

    /// Does now the slow work that the next batch or two would bring on, so that no report waits for it.
    pub fn prepare(&mut self) {
        if self.rows.garbage_share() > 0.3 {
            self.compact();
        }
        if self.border.as_ref().is_some_and(|border| border.is_wearing_out) {
            self.mine_afresh();
        }
    }

    /// No untracked candidate has a higher count. Each row not audited may have added one.
    fn ceiling(&self) -> Option<u32> {
        let Some(border) = &self.border else { return Some(0) };
        Some(border.ceiling? + (self.rows.log_end() - border.audited_until) as u32)
    }

    /// Says whether an audit brings the ceiling down to `safe`.
    fn audit_within(&mut self, safe: u32) -> bool {
        let audited = self.border.as_ref().and_then(|border| border.ceiling);
        let Some(before) = audited.filter(|&ceiling| ceiling <= safe) else { return false };
        let (Some(gain), Some(border)) = (self.audit(), &mut self.border) else { return false };
        border.is_wearing_out = before + 3 * gain > safe;
        before + gain <= safe
    }

    /// Mines just the new rows for the most that an untracked itemset really gained, unless mining
    /// them all would cost little more.
    fn audit(&mut self) -> Option<u32> {
        let border = self.border.as_mut()?;
        let (ceiling, mut rows) = (border.ceiling?, self.rows.live_since(border.audited_until));
        if rows.len() > self.rows.len() / 2 {
            return None;
        }
        border.shape.retain_eligible(&mut rows);
        let tracked: HashSet<_> = self.tracked.iter().map(|(ids, _)| ids.as_slice()).collect();
        let mut best = BestItemsets::new(1, 0).ignoring(&tracked);
        let frequent = self.scratch.histogram.above(&rows, self.interner.id_limit(), 0);
        mine(&rows, frequent, &border.shape, &mut best, &mut self.scratch);
        (border.ceiling, border.audited_until) =
            (Some(ceiling + best.threshold()), self.rows.log_end());
        Some(best.threshold())
    }

    /// The highest counts among the tracked itemsets, to the depth of the margin.
    fn tracked_counts(&self) -> Vec<u32> {
        let mut counts = self.tracked.falling_counts();
        counts.resize(self.depth(), 0);
        counts
    }

    /// How many counts the midpoint rule is given.
    fn depth(&self) -> usize {
        self.k + 1 + (self.k / 4).max(16)
    }

    fn mine_afresh(&mut self) {
        let depth = self.depth();
        // Tracking deeper lowers the ceiling, which pays only if the sample goes on changing.
        let changing = self.border.as_ref().is_some_and(|border| border.times_mined > 0);
        let best = self.search(BestItemsets::new(if changing { depth * 3 + 64 } else { depth }, 0));
        if let Some(border) = &mut self.border {
            (border.ceiling, border.audited_until) = (Some(best.threshold()), self.rows.log_end());
            (border.times_mined, border.is_wearing_out) = (border.times_mined + 1, false);
        }
        self.tracked = TrackedItemsets::new(best.into_found(), &self.rows);
        self.freshly_mined = true;
    }

    fn search(&mut self, mut best: BestItemsets<'static>) -> BestItemsets<'static> {
        if let Some(UntrackedBound { shape, .. }) = &self.border {
            let mut rows: Vec<Row<'_>> = self.rows.live_since(0);
            shape.retain_eligible(&mut rows);
            let frequent = if shape.required.is_empty() {
                self.interner.above(best.threshold())
            } else {
                self.scratch.histogram.above(&rows, self.interner.id_limit(), best.threshold())
            };
            mine(&rows, frequent, shape, &mut best, &mut self.scratch);
        }
        best
    }

    fn describe(&self, itemset: &[ItemId], count: u32) -> CountedItemset {
        let mut ids = itemset.to_vec();
        ids.sort_unstable_by_key(|&id| self.interner.name(id));
        let n = self.rows.len() as f64;
        let by_chance: f64 = ids.iter().map(|&id| f64::from(self.interner.count(id)) / n).product();
        let name = |&id: &ItemId| String::from_utf8_lossy(self.interner.name(id)).into_owned();
        CountedItemset {
            items: ids.iter().map(name).collect(),
            count,
            lift: (by_chance > 0.0).then(|| f64::from(count) / n / by_chance),
        }
    }

    /// Rows lie far apart in memory. Each step is taken for many before the next, so that their
    /// cache misses overlap rather than wait for one another.
    fn remove(&mut self, ids: &[RowId]) {
        for ids in ids.chunks(64) {
            self.freshly_mined = false;
            let indices: SmallVec<[usize; 64]> =
                ids.iter().map(|&id| self.rows.index_of(id)).collect();
            indices.iter().for_each(|&index| self.rows.remove(index));
            black_box(
                indices
                    .iter()
                    .fold(0, |any, &index| any | self.rows.logged(index).first().unwrap_or(&0)),
            );
            for index in indices {
                self.interner.remove_row(self.rows.logged(index));
                self.tracked.note_removal(index);
            }
        }
    }

    #[inline]
    fn compact_if_due(&mut self) {
        if self.rows.garbage_share() > 0.35 {
            self.compact();
        }
    }

    #[cold]
    fn compact(&mut self) {
        self.tracked.catch_up(&self.rows, &mut self.scratch.slots);
        if let Some(border) = &mut self.border {
            self.tracked.drop_absent();
            let unaudited = self.rows.live_since(border.audited_until).len();
            border.audited_until = self.rows.len() - unaudited;
        }
        self.rows.compact();
        self.tracked.mark_caught_up(&self.rows);
        self.interner.sweep();
    }
}

fn normalised(ids: impl IntoIterator<Item = ItemId>) -> Itemset {
    let mut itemset: Itemset = ids.into_iter().collect();
    itemset.sort_unstable();
    itemset.dedup();
    itemset
}

#[cfg(test)]
mod tests;

//! Keeps the most frequent itemsets of a changing table exact, while seldom mining it again.

use foldhash::HashSet;

use super::best_itemsets::BestItemsets;
use super::columns::count_itemsets;
use super::counted_itemset::CountedItemset;
use super::miner::{ItemsetConstraints, MinerScratch, mine};
use super::query_items::QueryItems;
use super::row_log::LogVersion;
use super::table::TransactionTable;
use super::tracked::TrackedItemsets;
use super::{Itemset, Row, ties};
use crate::model::SizeRange;
use crate::util::StopFlag;

/// Mines a table for its top k, and reuses that work for later states of the same table.
///
/// The counts of the leading itemsets are *tracked*: they are updated as rows are added and
/// removed. All other itemsets share one *ceiling*, a count that none of them exceeds. The idea is
/// similar to Toivonen's negative border. While the ceiling is below the leading counts, the
/// tracked itemsets are known to include the top k.
///
/// Each new row may raise the ceiling by one, and removing a row never lowers it. When the ceiling
/// gets too high, only the new rows are mined, to find how much it really rose. The whole table is
/// mined again only if the ceiling still reaches the leading counts after that.
#[derive(Debug)]
pub struct IncrementalMiner {
    k: usize,
    /// The items of `--contains`.
    required: QueryItems,
    constraints: ItemsetConstraints,
    pub tracked: TrackedItemsets,
    /// The bound on all other itemsets. It is `None` until the table is first mined.
    untracked: Option<UntrackedBound>,
    scratch: MinerScratch,
}

/// What is known about the itemsets that are not tracked.
#[derive(Clone, Copy, Debug)]
struct UntrackedBound {
    /// No untracked itemset occurs more often than this in the rows added up to `checked_until`.
    ceiling: u32,
    checked_until: LogVersion,
    mined_at: LogVersion,
    /// The ceiling at that version, as a share of the rows.
    mined_frequency: f64,
    /// Whether the whole table must be mined again if the ceiling rises twice more as it last did.
    needs_mining_soon: bool,
}

impl IncrementalMiner {
    pub fn new(k: usize, sizes: SizeRange, contains: &[String], stop: StopFlag) -> Self {
        let required = QueryItems::new(contains.iter());
        let constraints = ItemsetConstraints { sizes, required: required.all_ids() };
        let (tracked, scratch) = (Default::default(), MinerScratch { stop, ..Default::default() });
        Self { k, required, constraints, tracked, untracked: None, scratch }
    }

    /// Brings the tracked counts up to date with `table`. If `is_new` is set, the table is not a
    /// later state of the previous one, so everything known about that one is discarded.
    pub fn update(&mut self, table: &TransactionTable, is_new: bool) {
        if self.required.update(table, is_new) || is_new {
            self.constraints.required = self.required.all_ids();
            (self.tracked, self.untracked) = Default::default();
        }
        self.tracked.catch_up(&table.rows, &mut self.scratch.slots);
    }

    /// Whether the next few changes would probably force the table to be mined again.
    pub fn needs_mining_soon(&self) -> bool {
        self.untracked.is_some_and(|bound| bound.needs_mining_soon)
    }

    /// A count that no untracked itemset exceeds, or `None` if the table has not been mined. Each
    /// row added since `checked_until` raises it by one.
    pub fn ceiling(&self, table: &TransactionTable) -> Option<u32> {
        let bound = self.untracked?;
        Some(bound.ceiling + table.rows.most_added_since(bound.checked_until) as u32)
    }

    /// The highest counts in descending order: those of the top k and of a fixed number of further
    /// ranks. They are exact, because this mines the new rows, or the whole table, if necessary.
    pub fn leading_counts(&mut self, table: &TransactionTable) -> Vec<u32> {
        let counts = self.tracked_counts();
        // `safe` is the highest ceiling that leaves these counts exact. A tie with the ceiling at
        // the last rank changes no count, but one at rank k could hide an itemset of the top k.
        let safe = counts[self.depth() - 1].min(counts[self.k - 1].saturating_sub(1));
        let is_unchanged =
            self.untracked.is_some_and(|bound| bound.mined_at == table.rows.version());
        let is_safe = self.ceiling(table).is_some_and(|ceiling| ceiling <= safe);
        if is_unchanged || is_safe || self.check_new_rows_for(safe, table) {
            return counts;
        }
        self.mine_again(table);
        self.tracked_counts()
    }

    /// Whether the bounds on the leading counts satisfy `suffices`. This may mine the new rows, but
    /// never the whole table.
    ///
    /// `suffices` is given the tracked counts and the ceiling. The true count at each rank is at
    /// least the tracked one, and at most the larger of the tracked one and the ceiling.
    pub fn bounds_suffice(
        &mut self,
        table: &TransactionTable,
        suffices: impl Fn(&[u32], u32) -> bool,
    ) -> bool {
        let counts = self.tracked_counts();
        let holds =
            |miner: &Self| miner.ceiling(table).is_some_and(|ceiling| suffices(&counts, ceiling));
        holds(self) || (self.mine_new_rows(table).is_some() && holds(self))
    }

    /// The top k and possibly some itemsets that tie with rank k, in no particular order.
    pub fn top_k_and_ties(&mut self, table: &TransactionTable) -> Vec<CountedItemset> {
        let last = self.leading_counts(table)[self.k - 1];
        let has_untracked_ties =
            last > 0 && self.ceiling(table).is_some_and(|ceiling| ceiling >= last);
        let least = (last + u32::from(has_untracked_ties)).max(1);
        let certain = self.tracked.iter().filter(|&(_, count)| count >= least);
        let mut found: Vec<_> = certain.map(|(ids, count)| table.describe(ids, count)).collect();
        if has_untracked_ties {
            let (rows, wanted) = (self.eligible_rows(table), self.k - found.len());
            let Self { constraints, scratch, .. } = self;
            let tied =
                ties::first_with_count(&rows, last, wanted, constraints, &table.interner, scratch);
            found.extend(tied.iter().map(|ids| table.describe(ids, last)));
        }
        found
    }

    /// Every itemset with a count above `floor`, in no particular order, or `None` if there are
    /// more than `limit`.
    pub fn all_above(
        &mut self,
        floor: u32,
        limit: usize,
        table: &TransactionTable,
    ) -> Option<Vec<CountedItemset>> {
        let found: Vec<_> = if self.ceiling(table).is_some_and(|ceiling| ceiling <= floor) {
            let above = self.tracked.iter().filter(|&(_, count)| count > floor);
            above.map(|(ids, count)| (ids.clone(), count)).collect()
        } else {
            let best = BestItemsets::new(limit.saturating_add(1), floor);
            self.search(best, table).into_found().collect()
        };
        let describe = |(ids, count): &(Itemset, u32)| table.describe(ids, *count);
        (found.len() <= limit).then(|| found.iter().map(describe).collect())
    }

    /// Counts any itemsets in the whole table.
    pub fn count(&mut self, itemsets: &[Itemset], table: &TransactionTable) -> Vec<u32> {
        count_itemsets(&table.rows.live(), itemsets, &mut self.scratch.slots)
    }

    /// Mines the whole table, and tracks the most frequent itemsets that it finds.
    pub fn mine_again(&mut self, table: &TransactionTable) {
        // Tracking more ranks lowers the ceiling, which is worth the cost only if the table keeps
        // changing.
        let ranks = if self.untracked.is_some() { self.depth() * 3 + 64 } else { self.depth() };
        // At least `ranks` tracked itemsets exceed this floor, so the search prunes from the start.
        let floor =
            self.tracked.falling_counts().get(ranks - 1).map_or(0, |count| count.saturating_sub(1));
        let (best, version) =
            (self.search(BestItemsets::new(ranks, floor), table), table.rows.version());
        self.untracked = Some(UntrackedBound {
            ceiling: best.threshold(),
            checked_until: version,
            mined_at: version,
            mined_frequency: f64::from(best.threshold()) / table.size().max(1) as f64,
            needs_mining_soon: false,
        });
        self.tracked = TrackedItemsets::new(best.into_found(), version);
    }

    /// The version of the table that was last mined in full.
    #[cfg(test)]
    pub fn mined_at(&self) -> Option<LogVersion> {
        self.untracked.map(|bound| bound.mined_at)
    }

    /// Mines the new rows, and says whether that leaves the ceiling at `safe` or below.
    fn check_new_rows_for(&mut self, safe: u32, table: &TransactionTable) -> bool {
        let before = self.untracked.map(|bound| bound.ceiling);
        let Some(before) = before.filter(|&ceiling| ceiling <= safe) else { return false };
        let (Some(gain), Some(bound)) = (self.mine_new_rows(table), &mut self.untracked) else {
            return false;
        };
        bound.needs_mining_soon = before + 3 * gain > safe;
        before + gain <= safe
    }

    /// Mines only the rows added since `checked_until`, and returns a count that no untracked
    /// itemset exceeds in them. Returns `None` if the table has never been mined, or if there are
    /// so many new rows that mining the whole table would cost little more.
    fn mine_new_rows(&mut self, table: &TransactionTable) -> Option<u32> {
        let bound = self.untracked.as_mut()?;
        let mut rows = table.rows.added_since(bound.checked_until);
        if rows.len() > table.size() / 2 {
            return None;
        }
        self.constraints.retain_eligible(&mut rows);
        let tracked: HashSet<_> = self.tracked.iter().map(|(ids, _)| ids.as_slice()).collect();
        // Any floor gives a valid bound. Many itemsets were near the mined frequency, so one of
        // them nearly always exceeds it in these rows.
        let floor = (bound.mined_frequency * rows.len() as f64) as u32;
        let mut best = BestItemsets::new(1, floor).ignoring(&tracked);
        let frequent = self.scratch.histogram.above(&rows, table.interner.id_limit(), floor);
        mine(&rows, frequent, &self.constraints, &mut best, &mut self.scratch);
        bound.ceiling += best.threshold();
        bound.checked_until = table.rows.version();
        Some(best.threshold())
    }

    /// Mines the whole table into `best`.
    fn search(
        &mut self,
        mut best: BestItemsets<'static>,
        table: &TransactionTable,
    ) -> BestItemsets<'static> {
        let rows = self.eligible_rows(table);
        let frequent = if self.constraints.required.is_empty() {
            table.interner.above(best.threshold())
        } else {
            self.scratch.histogram.above(&rows, table.interner.id_limit(), best.threshold())
        };
        mine(&rows, frequent, &self.constraints, &mut best, &mut self.scratch);
        best
    }

    /// The live rows that contain every required item.
    fn eligible_rows<'a>(&self, table: &'a TransactionTable) -> Vec<Row<'a>> {
        let mut rows = table.rows.live();
        self.constraints.retain_eligible(&mut rows);
        rows
    }

    /// The highest tracked counts, padded with zeros to [`IncrementalMiner::depth`].
    fn tracked_counts(&self) -> Vec<u32> {
        let mut counts = self.tracked.falling_counts();
        counts.resize(self.depth(), 0);
        counts
    }

    /// How many counts the midpoint rule is given. The number is fixed, so that the rule's result
    /// depends on the sample and not on its history.
    fn depth(&self) -> usize {
        self.k + 1 + (self.k / 4).max(16)
    }
}

//! Finds the itemsets with the highest lower bound on their lift.
//!
//! The bound is the lower end of an itemset's interval, divided by the product of the upper ends of
//! its items' intervals. The best itemsets are usually rare, so the search prunes by this bound and
//! not by the count.
//!
//! An itemset is built from its rarest item to its most frequent one. Adding an item never raises
//! the count, and the items that can still be added are at least as frequent as the last. That
//! limits the bound of everything that extends an itemset.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::counted_itemset::CountedItemset;
use super::miner::{MinerScratch, rank_rows};
use super::occurrences::OccurrenceLists;
use super::search::{SearchGoal, SearchResult, TableSearch};
use super::{ItemId, Itemset, Row};
use crate::model::{ItemsetKind, SizeRange};
use crate::stats::{IntervalCache, Intervals, least_where};

/// The limit on work. A step, which reads one item of a row, takes a nanosecond or two.
const MAX_STEPS: u64 = 1_000_000_000;
/// What it costs to visit a row, and to look at an itemset.
const STEPS_PER_ROW: u64 = 8;
const STEPS_PER_ITEMSET: u64 = 16;
/// Keeps rounding from pruning an itemset that ties with the last one kept.
const ROUNDING_MARGIN: f64 = 1.0 + 1e-9;

/// An item's place in the order of falling counts. The search uses these in place of ids.
type ItemRank = u32;

/// An item that can be part of an itemset.
#[derive(Clone, Copy, Debug)]
struct LiftItem {
    id: ItemId,
    /// The item's place in the order of names.
    name_place: u32,
    /// The upper end of its interval.
    upper: f64,
}

/// An itemset whose bound is above 1. The better of two sorts first.
#[derive(Debug, PartialEq)]
struct LiftRow {
    lift_lower: f64,
    count: u32,
    /// The `name_place` of each item that is not required, in ascending order.
    name_places: Itemset,
    ranks: Itemset,
}

/// The itemset that is being extended, or one of its extensions.
#[derive(Clone, Copy, Debug)]
struct LiftNode {
    last: ItemRank,
    count: u32,
    /// The product of the `upper` of all its items.
    by_chance: f64,
}

struct LiftSearch {
    items: Vec<LiftItem>,
    intervals: IntervalCache,
    sample_size: f64,
    /// The sizes that an itemset may have, and how many of its items are required.
    sizes: SizeRange,
    required: usize,
    goal: SearchGoal,
    prefix: Itemset,
    /// The best rows so far, with the worst on top.
    best: BinaryHeap<LiftRow>,
    steps_left: Option<u64>,
    scratch: MinerScratch,
}

impl TableSearch<'_> {
    /// The itemsets with the highest bounds on their lift. `intervals` must cover single items.
    pub fn highest_lift(self, intervals: Intervals) -> SearchResult {
        self.highest_lift_within(intervals, MAX_STEPS)
    }

    pub(super) fn highest_lift_within(mut self, intervals: Intervals, steps: u64) -> SearchResult {
        let (table, required) = (self.table, self.constraints.required.clone());
        let n = table.size() as u64;
        let least_with_a_bound = least_where(1..n + 1, |count| intervals.of(count).lower > 0.0);
        let min_count = self.goal.min_count;
        let floor = min_count.max(least_with_a_bound as u32) - 1;

        let mut intervals = IntervalCache::new(intervals);
        let mut upper_of = |id| intervals.of(table.interner.count(id).into()).upper;
        let mut uppers: Vec<_> = required.iter().map(|&id| upper_of(id)).collect();
        // Rounding makes a product depend on the order of its factors, so they must not be in the
        // order of ids, which differ from run to run.
        uppers.sort_by(f64::total_cmp);
        let by_chance = uppers.iter().product();
        // An item that is too rare for a bound of its own can still make a frequent superset.
        let is_maximal = self.goal.kind == ItemsetKind::Maximal;
        let items = self.ranked_items(if is_maximal { min_count - 1 } else { floor }, upper_of);
        let mut storage = Vec::new();
        self.scratch.slots.choose(items.iter().map(|item| item.id));
        let rows = rank_rows(&self.rows, &self.scratch.slots, 0, &mut storage);

        let root = LiftNode { last: items.len() as ItemRank, count: rows.len() as u32, by_chance };
        let mut search = LiftSearch {
            items,
            intervals,
            sample_size: n as f64,
            sizes: self.constraints.sizes,
            required: required.len(),
            goal: self.goal,
            prefix: Itemset::new(),
            best: BinaryHeap::new(),
            steps_left: Some(steps),
            scratch: self.scratch,
        };
        if root.count > floor {
            search.visit(root, &rows, floor);
        }
        let describe = |row: LiftRow| {
            let ids = row.ranks.iter().map(|&rank| search.items[rank as usize].id);
            let ids: Itemset = ids.chain(required.iter().copied()).collect();
            CountedItemset { lift_lower: Some(row.lift_lower), ..table.describe(&ids, row.count) }
        };
        let itemsets = search.best.into_sorted_vec().into_iter().map(describe).collect();
        SearchResult { itemsets, is_cut_short: search.steps_left.is_none() }
    }

    /// The items that are not required and are in more than `floor` of the rows, by rank.
    fn ranked_items(
        &mut self,
        floor: u32,
        mut upper_of: impl FnMut(ItemId) -> f64,
    ) -> Vec<LiftItem> {
        let interner = &self.table.interner;
        let mut ids = self.scratch.histogram.above(&self.rows, interner.id_limit(), floor);
        ids.retain(|(id, _)| !self.constraints.required.contains(id));
        ids.sort_unstable_by_key(|&(id, _)| interner.name(id));
        let item = |((id, _), name_place)| LiftItem { id, name_place, upper: upper_of(id) };
        let mut items: Vec<_> = ids.into_iter().zip(0..).map(item).collect();
        items.sort_by_key(|item| Reverse(interner.count(item.id)));
        items
    }
}

impl LiftSearch {
    /// Offers the prefix, which `rows` hold, and searches the itemsets that extend it and have a
    /// count above `floor`.
    fn visit(&mut self, node: LiftNode, rows: &[Row<'_>], floor: u32) {
        let size = self.required + self.prefix.len();
        if self.may_be_kept(node, 0) && self.is_of_wanted_kind(node, rows) {
            self.offer(node);
        }
        if size == self.sizes.max {
            return;
        }
        let counted = self.count_items(rows, node.last as usize, floor);
        let extend = |(last, count): (ItemRank, u32)| LiftNode {
            last,
            count,
            by_chance: node.by_chance * self.items[last as usize].upper,
        };
        let mut children: Vec<_> = counted.into_iter().map(extend).collect();
        self.spend(children.len() as u64 * STEPS_PER_ITEMSET);
        let to_add = self.sizes.max - size - 1;
        children.retain(|&child| self.may_be_kept(child, to_add));
        if to_add == 0 {
            // These have no extensions and no wanted supersets, so their rows are not needed.
            return children.into_iter().for_each(|child| self.visit_child(child, &[], floor));
        }
        // The most promising come first, so that the others are pruned by what those find.
        let mut children: Vec<_> =
            children.into_iter().map(|child| (self.bound(child, to_add), child)).collect();
        children
            .sort_by(|one, other| other.0.total_cmp(&one.0).then(one.1.last.cmp(&other.1.last)));
        let slots = &mut self.scratch.slots;
        slots.choose(children.iter().map(|(_, child)| child.last));
        let lengths = children.iter().map(|(_, child)| child.count);
        let lists = OccurrenceLists::new(rows, lengths, |rank| slots.get(rank).checked_sub(1));
        for (list, &(bound, child)) in children.iter().enumerate() {
            let has_ended = self.steps_left.is_none() || self.scratch.stop.is_requested();
            if has_ended || !self.would_keep(bound) {
                break;
            }
            self.visit_child(child, &lists.select(list, rows), floor);
        }
    }

    fn visit_child(&mut self, child: LiftNode, rows: &[Row<'_>], floor: u32) {
        self.prefix.push(child.last);
        self.visit(child, rows, floor);
        self.prefix.pop();
    }

    /// Keeps the prefix if it is among the best so far.
    fn offer(&mut self, node: LiftNode) {
        let lift_lower = self.bound(node, 0);
        if lift_lower <= 1.0 || !self.sizes.contains(self.required + self.prefix.len()) {
            return;
        }
        let places = self.prefix.iter().map(|&rank| self.items[rank as usize].name_place);
        let mut name_places: Itemset = places.collect();
        name_places.sort_unstable();
        let (count, ranks) = (node.count, self.prefix.clone());
        self.best.push(LiftRow { lift_lower, count, name_places, ranks });
        if self.best.len() > self.goal.wanted {
            self.best.pop();
        }
    }

    /// Whether no superset of the prefix keeps it from being closed or maximal, if that is asked.
    fn is_of_wanted_kind(&mut self, node: LiftNode, rows: &[Row<'_>]) -> bool {
        let covering_count = match self.goal.kind {
            ItemsetKind::Any => return true,
            ItemsetKind::Closed => node.count,
            ItemsetKind::Maximal => self.goal.min_count,
        };
        self.required + self.prefix.len() == self.sizes.max
            || self.count_items(rows, self.items.len(), covering_count - 1).len()
                == self.prefix.len()
    }

    /// Whether the node with up to `to_add` more items could be among the best.
    fn may_be_kept(&mut self, node: LiftNode, to_add: usize) -> bool {
        // The frequency is above the lower end of its interval, and costs far less to compute.
        let frequency = f64::from(node.count) / self.sample_size;
        self.would_keep(frequency / self.least_by_chance(node, to_add)) && {
            let bound = self.bound(node, to_add);
            self.would_keep(bound)
        }
    }

    /// The highest `lift_lower` of the node with up to `to_add` more items.
    fn bound(&mut self, node: LiftNode, to_add: usize) -> f64 {
        self.intervals.of(node.count.into()).lower / self.least_by_chance(node, to_add)
    }

    fn least_by_chance(&self, node: LiftNode, to_add: usize) -> f64 {
        (0..to_add)
            .fold(node.by_chance, |product, _| product * self.items[node.last as usize].upper)
    }

    fn would_keep(&self, lift_lower: f64) -> bool {
        let worst = self.best.peek().filter(|_| self.best.len() == self.goal.wanted);
        lift_lower * ROUNDING_MARGIN >= worst.map_or(1.0, |row| row.lift_lower)
    }

    /// The ranks below `end` that are in more than `floor` of `rows`, with their counts.
    fn count_items(&mut self, rows: &[Row<'_>], end: usize, floor: u32) -> Vec<(ItemRank, u32)> {
        self.spend(rows.iter().map(|row| row.len() as u64 + STEPS_PER_ROW).sum());
        self.scratch.histogram.above(rows, end, floor)
    }

    fn spend(&mut self, steps: u64) {
        self.steps_left = self.steps_left.and_then(|left| left.checked_sub(steps));
    }
}

impl Eq for LiftRow {}

impl Ord for LiftRow {
    fn cmp(&self, other: &Self) -> Ordering {
        let ties = |row: &Self| (Reverse(row.count), row.name_places.len());
        (other.lift_lower.total_cmp(&self.lift_lower))
            .then_with(|| (ties(self), &self.name_places).cmp(&(ties(other), &other.name_places)))
    }
}

impl PartialOrd for LiftRow {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

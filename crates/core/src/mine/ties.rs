//! Picks, among the itemsets that share one count, those that come first in report order.
//!
//! There may be trillions of them, so the search walks in that order and stops when it has enough.

use super::interner::Interner;
use super::miner::{ItemsetConstraints, MinerScratch};
use super::occurrences::OccurrenceLists;
use super::{ItemId, Itemset, Row};

/// The first `wanted` itemsets, by size and then by name, that occur in exactly `count` of `rows`.
/// Every row must be eligible.
pub fn first_with_count(
    rows: &[Row<'_>],
    count: u32,
    wanted: usize,
    constraints: &ItemsetConstraints,
    interner: &Interner,
    scratch: &mut MinerScratch,
) -> Vec<Itemset> {
    let prefix = constraints.required.clone();
    let mut search = TieSearch { count, wanted, interner, scratch, prefix, found: Vec::new() };
    for size in constraints.sizes.min..=constraints.sizes.max {
        match size.checked_sub(constraints.required.len()) {
            Some(0) if rows.len() == count as usize => {
                search.found.push(constraints.required.clone())
            }
            Some(missing @ 1..) if !search.is_done() => search.complete(rows, None, missing),
            _ => {}
        }
    }
    search.found
}

struct TieSearch<'a> {
    count: u32,
    wanted: usize,
    interner: &'a Interner,
    scratch: &'a mut MinerScratch,
    prefix: Itemset,
    found: Vec<Itemset>,
}

impl TieSearch<'_> {
    fn is_done(&self) -> bool {
        self.found.len() >= self.wanted || self.scratch.stop.is_requested()
    }

    /// Finds the tied itemsets that add `missing` items to the prefix. The names of the added items
    /// must sort after that of `after`.
    fn complete(&mut self, rows: &[Row<'_>], after: Option<ItemId>, missing: usize) {
        let interner = self.interner;
        let mut choices = self.scratch.histogram.above(rows, interner.id_limit(), self.count - 1);
        choices.retain(|&(item, count)| {
            (missing > 1 || count == self.count)
                && after.is_none_or(|after| interner.name(item) > interner.name(after))
                && !self.prefix.contains(&item)
        });
        // The first few choices usually suffice, so they are sorted and indexed in growing rounds.
        let mut rest = choices.as_mut_slice();
        let mut round = 4;
        while rest.len() >= missing && !self.is_done() {
            if round < rest.len() {
                rest.select_nth_unstable_by_key(round, |&(item, _)| interner.name(item));
            }
            let (next, later) = rest.split_at_mut(round.min(rest.len()));
            next.sort_unstable_by_key(|&(item, _)| interner.name(item));
            self.try_each(rows, next, missing);
            (rest, round) = (later, round * 8);
        }
    }

    /// Adds each of `choices` to the prefix in turn, and completes the itemsets that start that
    /// way.
    fn try_each(&mut self, rows: &[Row<'_>], choices: &[(ItemId, u32)], missing: usize) {
        let occurrences = (missing > 1).then(|| {
            let slots = &mut self.scratch.slots;
            slots.choose(choices.iter().map(|&(item, _)| item));
            let sizes = choices.iter().map(|&(_, count)| count);
            OccurrenceLists::new(rows, sizes, |item| slots.get(item).checked_sub(1))
        });
        for (list, &(item, _)) in choices.iter().enumerate() {
            if self.is_done() {
                return;
            }
            self.prefix.push(item);
            match &occurrences {
                Some(lists) => self.complete(&lists.select(list, rows), Some(item), missing - 1),
                None => self.found.push(self.prefix.clone()),
            }
            self.prefix.pop();
        }
    }
}

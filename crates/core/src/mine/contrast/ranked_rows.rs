//! The transactions of a window and its baseline, reduced to their frequent items.

use super::tally::PackedCounts;
use crate::mine::interner::Interner;
use crate::mine::{Row, SamplePair};

/// An item's place in the order of the search, in which the item that changed most comes last.
pub type Rank = u32;
/// Stands for the rank of an item that is not frequent.
pub const NO_RANK: Rank = Rank::MAX;

/// A row, or the start of one.
#[derive(Clone, Copy)]
pub struct RankedRow<'a> {
    pub ranks: &'a [Rank],
    /// What the row adds to the counts of the itemsets that it holds.
    pub weight: PackedCounts,
}

/// The rows that hold all the required items, each as the ranks of its other frequent items.
#[derive(Debug, Default)]
pub struct RankedRows {
    /// The number of frequent items.
    pub rank_count: usize,
    /// The number of pairs in all rows.
    pub pairs: u64,
    ranks: Vec<Rank>,
    /// The length of each row in `ranks`, for the window and then for the baseline.
    lengths: [Vec<u32>; 2],
    is_sorted: bool,
}

impl RankedRows {
    /// `ranked` has the name of the item with each rank.
    pub fn new(samples: SamplePair<'_>, ranked: &[&[u8]], required: &[Rank]) -> Self {
        let SamplePair { window, baseline } = samples;
        let mut rows = Self {
            rank_count: ranked.len(),
            ranks: vec![0; window.items() + baseline.items()],
            lengths: [window.size(), baseline.size()].map(Vec::with_capacity),
            ..Self::default()
        };
        let rank_by_id = |interner: &Interner| {
            let mut rank_of = vec![NO_RANK; interner.id_limit()];
            let ids =
                (0..).zip(ranked).filter_map(|(rank, name)| Some((interner.find(name)?, rank)));
            ids.for_each(|(id, rank)| rank_of[id as usize] = rank);
            rank_of
        };
        let end = rows.add(0, 0, window.rows.each_live(), &rank_by_id(&window.interner), required);
        let end =
            rows.add(1, end, baseline.rows(), &rank_by_id(&baseline.table.interner), required);
        rows.ranks.truncate(end);
        rows
    }

    pub fn items(&self) -> usize {
        self.ranks.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = RankedRow<'_>> {
        let mut rest = self.ranks.as_slice();
        let sides = self.lengths.iter().zip([PackedCounts::IN_WINDOW, PackedCounts::IN_BASELINE]);
        let rows = sides.flat_map(|(lengths, weight)| lengths.iter().map(move |&it| (it, weight)));
        rows.map(move |(length, weight)| RankedRow {
            ranks: rest.split_off(..length as usize).unwrap_or_default(),
            weight,
        })
    }

    /// Puts the ranks of each row in ascending order.
    pub fn sort_each(&mut self) {
        if !std::mem::replace(&mut self.is_sorted, true) {
            let mut rest = self.ranks.as_mut_slice();
            let rows =
                self.lengths.iter().flatten().map_while(|&it| rest.split_off_mut(..it as usize));
            rows.for_each(<[Rank]>::sort_unstable);
        }
    }

    /// Writes the rows of one side into `ranks` from `end` on, and returns their new end.
    fn add<'r>(
        &mut self,
        side: usize,
        mut end: usize,
        rows: impl Iterator<Item = Row<'r>>,
        rank_of: &[Rank],
        required: &[Rank],
    ) -> usize {
        let ranks = self.ranks.as_mut_slice();
        for row in rows {
            let start = end;
            // Writing every rank, and advancing only past those that are kept, avoids a branch.
            for &id in row {
                ranks[end] = rank_of[id as usize];
                end += usize::from(rank_of[id as usize] != NO_RANK);
            }
            let holds_required = required.iter().all(|rank| {
                let found = ranks[start..end].iter().position(|held| held == rank);
                found
                    .inspect(|at| {
                        end -= 1;
                        ranks[start + at] = ranks[end];
                    })
                    .is_some()
            });
            if holds_required {
                let length = (end - start) as u64;
                self.lengths[side].push(length as u32);
                self.pairs += length * length.wrapping_sub(1) / 2;
            } else {
                end = start;
            }
        }
        end
    }
}

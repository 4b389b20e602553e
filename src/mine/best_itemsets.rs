use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::{ItemId, Itemset};

/// The most frequent itemsets offered so far, and the rising bar that the next must clear.
///
/// A tie with the bar does not clear it. That is what keeps a search short when countless itemsets
/// share one count; `ties` picks among those afterwards.
#[derive(Debug)]
pub struct BestItemsets<'a> {
    limit: usize,
    threshold: u32,
    ignored: Option<&'a HashSet<&'a [ItemId]>>,
    heap: BinaryHeap<Reverse<(u32, Itemset)>>,
}

impl<'a> BestItemsets<'a> {
    /// Keeps up to `limit` itemsets with counts above `floor`.
    pub fn new(limit: usize, floor: u32) -> Self {
        Self { limit, threshold: floor, ignored: None, heap: BinaryHeap::new() }
    }

    /// Passes over these itemsets.
    pub fn ignoring(self, itemsets: &'a HashSet<&'a [ItemId]>) -> Self {
        Self { ignored: Some(itemsets), ..self }
    }

    /// No itemset that was offered and not kept or ignored has a count above this.
    #[inline]
    pub fn threshold(&self) -> u32 {
        self.threshold
    }

    /// Considers the itemset `prefix` plus `last`.
    #[inline]
    pub fn offer(&mut self, prefix: &[ItemId], last: Option<ItemId>, count: u32) {
        if count <= self.threshold {
            return;
        }
        let mut itemset: Itemset = prefix.iter().copied().chain(last).collect();
        itemset.sort_unstable();
        if self.ignored.is_some_and(|ignored| ignored.contains(itemset.as_slice())) {
            return;
        }
        if self.heap.len() == self.limit {
            self.heap.pop();
        }
        self.heap.push(Reverse((count, itemset)));
        if self.heap.len() == self.limit {
            self.threshold =
                self.heap.peek().map_or(self.threshold, |Reverse((lowest, _))| *lowest);
        }
    }

    /// The itemsets kept and their counts, in no order.
    pub fn into_found(self) -> impl Iterator<Item = (Itemset, u32)> + use<> {
        self.heap.into_iter().map(|Reverse((count, itemset))| (itemset, count))
    }
}

//! A bounded heap that collects the most frequent itemsets during a search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::{ItemId, Itemset};

/// The most frequent itemsets offered so far, and the threshold that a new one must exceed.
///
/// Once the heap is full, the threshold is its lowest count. An itemset that only ties with the
/// threshold is not kept. This keeps a search short when a huge number of itemsets have the same
/// count. The `ties` module chooses among those afterwards.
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

    /// Makes [`BestItemsets::offer`] skip these itemsets.
    pub fn ignoring(self, itemsets: &'a HashSet<&'a [ItemId]>) -> Self {
        Self { ignored: Some(itemsets), ..self }
    }

    /// The count that an itemset must exceed to be kept. Every offered itemset with a higher count
    /// has been kept, unless it is ignored.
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

    /// The itemsets that were kept and their counts, in no particular order.
    pub fn into_found(self) -> impl Iterator<Item = (Itemset, u32)> + use<> {
        self.heap.into_iter().map(|Reverse((count, itemset))| (itemset, count))
    }
}

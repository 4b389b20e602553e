//! Queues the admissions that a window's sample has yet to apply.

use super::members::Origin;
use crate::model::{Basket, BasketBuf};
use crate::sample::{BasketList, Priority};

/// A batch of admissions, each with the pane that it went into.
#[derive(Debug, Default)]
pub struct PendingAdmissions {
    baskets: BasketList,
    origins: Vec<Origin>,
}

impl PendingAdmissions {
    pub fn len(&self) -> usize {
        self.origins.len()
    }

    #[inline(never)]
    pub fn push(&mut self, priority: Priority, origin: Origin, basket: Basket<'_>) {
        self.baskets.push(priority, basket);
        self.origins.push(origin);
    }

    /// Empties the queue and keeps its memory.
    pub fn clear(&mut self) {
        self.baskets.clear();
        self.origins.clear();
    }

    pub fn iter(&self) -> impl Iterator<Item = (Priority, Origin, Basket<'_>)> {
        let admissions = self.baskets.iter().zip(&self.origins);
        admissions.map(|((priority, basket), &origin)| (priority, origin, basket))
    }

    /// Replaces the contents of `joined` with one admission for each key, because a row is copied
    /// every time that it grows.
    pub fn join_by_key(&self, joined: &mut Self) {
        let admissions: Vec<_> = self.iter().collect();
        // Single words sort faster than pairs. Different keys that agree in the remaining bits may
        // end up interleaved, which only leaves some of their admissions apart.
        let index_bits = admissions.len().next_power_of_two().trailing_zeros();
        let mut order: Vec<_> =
            (0..).zip(&admissions).map(|(index, it)| it.0 << index_bits | index).collect();
        order.sort_unstable();
        let admission = |word: &u64| admissions[(word & ((1 << index_bits) - 1)) as usize];
        let mut whole = BasketBuf::default();
        joined.clear();
        for words in order.chunk_by(|one, other| admission(one).0 == admission(other).0) {
            let (priority, mut origin, _) = admission(&words[0]);
            let basket = whole.join(words.iter().map(admission).map(|(_, other, basket)| {
                origin = origin.and(other);
                basket
            }));
            joined.push(priority, origin, basket);
        }
    }
}

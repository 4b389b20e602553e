//! A compact list of sampled baskets, for pending admissions, worker updates and checkpoints.

use super::priority::Priority;
use crate::model::Basket;

/// A list of baskets with their priorities. All the baskets share one buffer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BasketList {
    /// Each basket's priority and its length in `packed`.
    pub(crate) entries: Vec<(Priority, u32)>,
    pub(crate) packed: Vec<u8>,
}

impl BasketList {
    /// A list of these baskets that takes no more memory than it must.
    pub fn copy_of(baskets: &[(Priority, Basket<'_>)]) -> Self {
        let bytes: usize = baskets.iter().map(|(_, basket)| basket.packed().len()).sum();
        // A short basket is copied as a whole block, which needs some room after it.
        let mut list = Self {
            entries: Vec::with_capacity(baskets.len()),
            packed: Vec::with_capacity(bytes + 64),
        };
        baskets.iter().for_each(|&(priority, basket)| list.push(priority, basket));
        list
    }

    /// Adds a basket at the end.
    #[inline]
    pub fn push(&mut self, priority: Priority, basket: Basket<'_>) {
        self.entries.push((priority, basket.padded().len() as u32));
        basket.padded().append_to(&mut self.packed);
    }

    /// The number of baskets.
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.packed.len() + size_of_val(self.entries.as_slice())
    }

    /// Empties the list and keeps its memory.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.packed.clear();
    }

    /// The baskets, in the order in which they were added. Iteration stops at a length that runs
    /// past the end of the buffer, which only a corrupt or forged message can contain.
    pub fn iter(&self) -> impl Iterator<Item = (Priority, Basket<'_>)> {
        let mut rest = self.packed.as_slice();
        self.entries.iter().map_while(move |&(priority, len)| {
            let buffer = rest;
            rest = rest.get(len as usize..)?;
            Some((priority, Basket::in_buffer(buffer, 0..len as usize)))
        })
    }
}

impl<'a> FromIterator<(Priority, Basket<'a>)> for BasketList {
    fn from_iter<I: IntoIterator<Item = (Priority, Basket<'a>)>>(entries: I) -> Self {
        let mut list = Self::default();
        entries.into_iter().for_each(|(priority, basket)| list.push(priority, basket));
        list
    }
}

//! The items of `--given`, which narrow the population to the transactions that hold them.

use super::basket::{Basket, BasketBuf};

/// The items that a transaction must hold to be counted. They are left out of it.
#[derive(Clone, Debug, PartialEq)]
pub struct GivenItems {
    /// The items, sorted bytewise and distinct.
    pub items: Vec<String>,
    /// The least share of all keys that may hold the items while the sample can still fill.
    ///
    /// A key's first records do not show whether a later one will bring the items, so other keys
    /// must be held too. It is 1 if every transaction is a single record.
    pub least_share: f64,
}

impl GivenItems {
    pub fn are_in(&self, basket: Basket<'_>) -> bool {
        self.items.iter().all(|item| basket.contains(item.as_bytes()))
    }

    pub fn copy_others(&self, basket: Basket<'_>, rest: &mut BasketBuf) {
        let is_other = |item: &&[u8]| self.items.iter().all(|given| given.as_bytes() != *item);
        basket.items().filter(is_other).for_each(|item| rest.push(item));
    }

    /// How many keys may be held in order to find `wanted` that have the items.
    pub fn keys_to_hold(&self, wanted: usize) -> usize {
        (wanted as f64 / self.least_share) as usize
    }
}

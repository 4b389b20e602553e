//! The reservoir, which keeps the baskets with the lowest priorities.

use std::ops::RangeInclusive;
use std::sync::Arc;

use smallvec::SmallVec;

use super::arena::{BasketArena, Slot};
use super::priority::Priority;
use super::priority_index::PriorityIndex;
use super::range_filter::indices_within;
use crate::model::{Basket, GivenItems, KnownBaskets, Sampling};
use crate::util::{Isa, prefetch};

/// A reservoir with no more entries than this mostly stays in a core's cache.
const CACHED_ENTRIES: usize = 32 * 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct ReservoirLimits {
    /// How many of the lowest priorities are always kept.
    pub capacity: usize,
    /// The most distinct items in one transaction.
    pub max_items: usize,
    /// Whether the same priority may be offered again. Any new items then join its basket.
    pub merges_equal_priorities: bool,
    /// Whether baskets are likely to get more items, so that spare room for them pays.
    pub expects_growth: bool,
    /// If there are given items, only the baskets that hold them count towards the capacity.
    pub given: Option<Arc<GivenItems>>,
}

impl ReservoirLimits {
    /// The limits of each pane's reservoir. A pane keeps one key more than a sample does, so that a
    /// sample that is exactly full can be distinguished from one that has overflowed.
    pub fn of(sampling: &Sampling) -> Self {
        Self {
            capacity: sampling.most_keys().saturating_add(1),
            max_items: sampling.max_items,
            merges_equal_priorities: sampling.grouped,
            expects_growth: sampling.grouped,
            given: sampling.given.clone().map(Arc::new),
        }
    }
}

/// The result of offering a basket to a reservoir.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OfferOutcome {
    /// Nothing changed: the priority is above the threshold, the key already has these items, the
    /// key was dropped earlier, or a whole transaction lacks a given item.
    Unchanged,
    /// The offer started a basket or added items to one.
    Admitted,
    /// The offer took its key over the limit on items, so the whole key is dropped.
    Overflowed,
}

/// The baskets with the lowest priorities.
///
/// The reservoir holds every offered basket whose priority is at most `threshold`, which always
/// includes the `capacity` lowest. When it grows to a quarter over its capacity, it lowers the
/// threshold and evicts the surplus in one pass. That costs far less than updating a heap on every
/// offer.
///
/// With given items, a keyed reservoir also holds the keys that lack them so far. It then includes
/// the `capacity` lowest that have them, or as many keys as [`GivenItems::keys_to_hold`] allows.
#[derive(Clone, Debug)]
pub struct Reservoir {
    limits: ReservoirLimits,
    threshold: Priority,
    /// The number of entries above which the threshold is lowered.
    evicts_above: usize,
    priorities: Vec<Priority>,
    /// Where each priority's basket lies in `arena`. An empty basket marks a dropped key.
    slots: Vec<Slot>,
    arena: BasketArena,
    /// Each priority's index in `priorities`. It is empty unless the reservoir is keyed.
    index: PriorityIndex,
}

impl Reservoir {
    /// An empty reservoir. It allocates memory only as it fills.
    pub fn new(limits: ReservoirLimits) -> Self {
        Self::resume(limits, Priority::MAX)
    }

    /// An empty reservoir that has already ruled out everything above `threshold`.
    pub fn resume(limits: ReservoirLimits, threshold: Priority) -> Self {
        Self {
            evicts_above: limits.capacity.saturating_add(limits.capacity / 4),
            limits,
            threshold,
            priorities: Vec::new(),
            slots: Vec::new(),
            arena: BasketArena::default(),
            index: PriorityIndex::default(),
        }
    }

    /// Makes room in an empty reservoir for as much as `other` holds, to save growing in steps.
    pub fn reserve_like(&mut self, other: &Self) {
        let entries = other.held() + other.held() / 16;
        self.priorities.reserve(entries);
        self.slots.reserve(entries);
        self.arena.reserve(other.arena.footprint() + other.arena.footprint() / 16);
        if self.limits.merges_equal_priorities {
            self.index.reserve(entries, |entry| self.priorities[entry]);
        }
    }

    /// The highest priority that can still be admitted.
    #[inline]
    pub fn threshold(&self) -> Priority {
        self.threshold
    }

    /// The number of entries in the reservoir, including dropped keys.
    pub fn held(&self) -> usize {
        self.priorities.len()
    }

    /// The entries within `band`, in order of admission. A dropped key has an empty basket.
    pub fn entries(
        &self,
        band: RangeInclusive<Priority>,
    ) -> impl Iterator<Item = (Priority, Basket<'_>)> {
        indices_within(Isa::current(), &self.priorities, band)
            .map(|entry| (self.priorities[entry], self.arena.get(self.slots[entry])))
    }

    /// The basket of a key, if the reservoir is keyed and holds it.
    pub fn get(&self, key: Priority) -> Option<Basket<'_>> {
        Some(self.arena.get(self.slots[self.entry_of(key)?]))
    }

    pub fn priorities_up_to(&self, limit: Priority) -> impl Iterator<Item = Priority> {
        indices_within(Isa::current(), &self.priorities, 0..=limit)
            .map(|entry| self.priorities[entry])
    }

    /// The threshold that would leave exactly the keys that the reservoir is required to hold. The
    /// actual threshold may be higher, because the surplus is evicted only from time to time.
    pub fn threshold_for_held_keys(&self) -> Priority {
        let capacity = self.limits.capacity;
        let most = self.limits.given.as_ref().map_or(capacity, |it| it.keys_to_hold(capacity));
        if self.held() <= most {
            return self.threshold;
        }
        *self.priorities.clone().select_nth_unstable(most - 1).1
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        let entry = size_of::<(Priority, Slot)>();
        self.arena.footprint() + self.priorities.len() * entry + self.index.footprint()
    }

    /// Starts loading these keys' entries into the cache, all at once, ahead of their use.
    /// `is_cold` means that the reservoir has not been used lately.
    pub fn prefetch(&self, keys: &[Priority], is_cold: bool) {
        if !self.limits.merges_equal_priorities {
            return;
        }
        keys.iter().for_each(|&key| self.index.prefetch(key));
        if is_cold || self.held() > CACHED_ENTRIES {
            // The latest entries are still in the cache.
            let is_old = |&entry: &usize| is_cold || entry + CACHED_ENTRIES / 32 < self.held();
            let entries: SmallVec<[usize; 64]> =
                keys.iter().filter_map(|&key| self.index.guess(key)).filter(is_old).collect();
            for &entry in &entries {
                prefetch(&self.priorities[entry]);
                prefetch(&self.slots[entry]);
            }
            entries.iter().for_each(|&entry| self.arena.get(self.slots[entry]).padded().prefetch());
        }
    }

    /// Offers a basket, or more items for a key. [`Basket::DROPPED`] drops the key.
    #[inline(always)]
    pub fn offer(&mut self, priority: Priority, basket: Basket<'_>) -> OfferOutcome {
        if priority > self.threshold {
            return OfferOutcome::Unchanged;
        }
        let (slot, outcome) = if !self.limits.merges_equal_priorities {
            if self.limits.given.as_ref().is_some_and(|given| !given.are_in(basket)) {
                return OfferOutcome::Unchanged;
            }
            (self.arena.push(basket), OfferOutcome::Admitted)
        } else if let Some(entry) = self.entry_of(priority) {
            return self.grow(entry, basket);
        } else if basket.exceeds(self.limits.max_items) {
            (Slot::default(), OfferOutcome::Overflowed)
        } else if self.limits.expects_growth {
            (self.arena.push_with_room(basket), OfferOutcome::Admitted)
        } else {
            (self.arena.push(basket), OfferOutcome::Admitted)
        };
        if self.limits.merges_equal_priorities {
            self.index.insert(priority, self.slots.len(), |entry| self.priorities[entry]);
        }
        self.slots.push(slot);
        self.priorities.push(priority);
        if self.priorities.len() > self.evicts_above {
            self.evict_surplus();
        }
        outcome
    }

    /// How many more baskets are sure to be admitted, whatever their priorities and items.
    pub fn unconditional_room(&self) -> usize {
        let ReservoirLimits { merges_equal_priorities, given, .. } = &self.limits;
        let takes_all = self.threshold == Priority::MAX && !merges_equal_priorities;
        if takes_all && given.is_none() { self.evicts_above - self.held() } else { 0 }
    }

    /// Admits a basket for each priority, which is faster than offering them one by one. They must
    /// all have items, and fit in [`Reservoir::unconditional_room`].
    pub fn admit_all(&mut self, priorities: &[Priority], baskets: KnownBaskets<'_>) {
        self.priorities.extend_from_slice(priorities);
        self.arena.push_all(baskets, &mut self.slots);
    }

    #[inline(always)]
    fn entry_of(&self, key: Priority) -> Option<usize> {
        self.index.find(key, |entry| self.priorities[entry])
    }

    /// Adds the new items of `more` to the basket at `entry`. An empty `more`, or too many items,
    /// drops the key.
    #[inline(always)]
    fn grow(&mut self, entry: usize, more: Basket<'_>) -> OfferOutcome {
        let slot = &mut self.slots[entry];
        if self.arena.get(*slot).is_dropped() {
            return OfferOutcome::Unchanged;
        }
        let has_grown = self.arena.grow(slot, more);
        let outcome = match has_grown {
            false if !more.is_empty() => return OfferOutcome::Unchanged,
            true if !self.arena.get(*slot).exceeds(self.limits.max_items) => OfferOutcome::Admitted,
            _ => {
                self.arena.free(slot);
                OfferOutcome::Overflowed
            }
        };
        if self.arena.is_wasteful() {
            self.arena.keep_only(&mut self.slots);
        }
        outcome
    }

    /// Lowers the threshold, and evicts the entries above it.
    #[cold]
    fn evict_surplus(&mut self) {
        self.threshold = match &self.limits.given {
            Some(given) => self.next_threshold_given(given),
            None => self.next_threshold(),
        };
        let mut kept = 0;
        for entry in 0..self.priorities.len() {
            // Copying every entry, and advancing only past those that are kept, avoids an
            // unpredictable branch.
            let priority = self.priorities[entry];
            self.priorities[kept] = priority;
            self.slots[kept] = self.slots[entry];
            kept += usize::from(priority <= self.threshold);
        }
        self.priorities.truncate(kept);
        self.slots.truncate(kept);
        if self.limits.given.is_some() {
            self.evicts_above = self.evicts_above.max(kept + kept / 4);
        }
        self.arena.keep_only(&mut self.slots);
        if self.limits.merges_equal_priorities {
            self.index
                .rebuild(self.evicts_above + 1, kept, |entry| (self.priorities[entry], entry));
        }
    }

    /// A threshold that keeps the `capacity` lowest priorities and at most a few more.
    fn next_threshold(&self) -> Priority {
        let capacity = self.limits.capacity;
        // Priorities are uniform, so an estimate with a little slack is nearly always good enough,
        // which avoids an exact selection.
        let share = (capacity + capacity / 128) as f64 / self.held() as f64;
        let guess = (self.threshold as f64 * share) as Priority;
        let kept = Isa::current().vectorise(
            #[inline(always)]
            || self.priorities.iter().filter(|&&priority| priority <= guess).count(),
        );
        if (capacity..=capacity + capacity / 16).contains(&kept) {
            return guess;
        }
        *self.priorities.clone().select_nth_unstable(capacity - 1).1
    }

    /// The threshold that keeps the `capacity` lowest baskets that hold the given items. A dropped
    /// key counts as one of them, because it may have been counted before it was dropped.
    fn next_threshold_given(&self, given: &GivenItems) -> Priority {
        let limit = self.threshold_for_held_keys();
        let counting = self
            .entries(0..=limit)
            .filter(|&(_, basket)| basket.is_dropped() || given.are_in(basket));
        let mut priorities: Vec<_> = counting.map(|(priority, _)| priority).collect();
        if priorities.len() < self.limits.capacity {
            return limit;
        }
        *priorities.select_nth_unstable(self.limits.capacity - 1).1
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::prelude::*;

    use super::*;
    use crate::model::BasketBuf;
    use crate::sample::PriorityHasher;

    fn keyed(capacity: usize, expects_growth: bool) -> Reservoir {
        Reservoir::new(ReservoirLimits {
            capacity,
            max_items: 4,
            merges_equal_priorities: true,
            expects_growth,
            given: None,
        })
    }

    #[test]
    fn only_baskets_that_are_expected_to_grow_get_spare_room() {
        let [without, with] = [false, true].map(|expects_growth| {
            let (mut reservoir, basket) =
                (keyed(1000, expects_growth), BasketBuf::from_iter(["a"]));
            for key in 0..1000 {
                reservoir.offer(PriorityHasher::for_keys(0).priority(key), basket.basket());
            }
            reservoir.footprint()
        });
        assert!(without + 1000 * 48 < with, "{without} and {with} bytes");
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn holds_the_whole_basket_of_every_lowest_key(
            capacity in 1..12_usize,
            events in prop::collection::vec((0..40_u64, "[a-f]"), 0..300),
            expects_growth: bool,
        ) {
            let mut reservoir = keyed(capacity, expects_growth);
            let mut truth = BTreeMap::<u64, BTreeSet<&[u8]>>::new();
            for (key, item) in &events {
                reservoir.offer(*key, BasketBuf::from_iter([item]).basket());
                truth.entry(*key).or_default().insert(item.as_bytes());
            }
            truth.values_mut().filter(|items| items.len() > 4).for_each(BTreeSet::clear);
            let held: BTreeMap<u64, BTreeSet<&[u8]>> =
                reservoir.entries(0..=u64::MAX).map(|(key, basket)| (key, basket.items().collect())).collect();
            prop_assert!(held.len() >= capacity.min(truth.len()));
            prop_assert!(held.len() <= capacity + capacity / 4);
            prop_assert!(held.iter().eq(truth.iter().take(held.len())));
        }
    }
}

//! The sample as a value that can be joined with others, thinned and stored.

use std::borrow::Borrow;
use std::collections::BTreeSet;

use super::basket_list::BasketList;
use super::priority::Priority;
use crate::model::{Basket, BasketBuf, RecordTotals};

/// All the transactions of some records whose priority is at most a threshold.
///
/// That set is a uniform sample at any threshold. So the union of samples, cut at the lowest of
/// their thresholds, is the sample of all their records together. A window, each earlier window of
/// a baseline, and a merge of saved samples are all such unions.
///
/// A key can have items in several of the samples that were joined. Its transaction then has a
/// *piece* from each, and holds the items of them all. `P` is the form of a piece: a [`Basket`], or
/// a row of a table that has its items interned. Joining samples therefore copies no items.
#[derive(Clone, Debug)]
pub struct Sample<P> {
    threshold: Priority,
    totals: RecordTotals,
    /// The pieces in order of priority. None is above the threshold.
    pieces: Vec<(Priority, P)>,
}

/// A sample that owns its baskets, which is the form in which samples are stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredSample {
    pub threshold: Priority,
    pub totals: RecordTotals,
    /// One basket for each transaction, in any order.
    pub baskets: BasketList,
}

impl<P: Copy> Sample<P> {
    /// The sample of records that had these totals. `pieces` must include all up to `threshold`.
    pub fn new(
        threshold: Priority,
        totals: RecordTotals,
        pieces: impl IntoIterator<Item = (Priority, P)>,
    ) -> Self {
        let mut pieces = Vec::from_iter(pieces);
        pieces.sort_unstable_by_key(|&(priority, _)| priority);
        Self { threshold: Priority::MAX, totals, pieces }.thinned(threshold)
    }

    /// The sample of the records of all `samples`. A transaction that is in several counts once.
    /// The totals are added, because they count records and cannot tell which ones repeat.
    pub fn union(samples: impl IntoIterator<Item = impl Borrow<Self>>) -> Self {
        let samples = Vec::from_iter(samples);
        let samples = || samples.iter().map(Borrow::<Self>::borrow);
        let threshold = samples().map(Self::threshold).min().unwrap_or(Priority::MAX);
        let totals = samples().map(Self::totals).sum();
        let mut pieces = Vec::from_iter(samples().map(|it| it.pieces_up_to(threshold))).concat();
        // The stable sort merges runs that are already in order.
        pieces.sort_by_key(|&(priority, _)| priority);
        Self { threshold, totals, pieces }
    }

    /// The smaller sample of the same records that has no priority above `threshold`.
    pub fn thinned(mut self, threshold: Priority) -> Self {
        self.pieces.truncate(self.pieces_up_to(threshold).len());
        Self { threshold: self.threshold.min(threshold), ..self }
    }

    /// The highest priority that the sample includes.
    pub fn threshold(&self) -> Priority {
        self.threshold
    }

    /// How many of the records had each outcome, whether they were sampled or not.
    pub fn totals(&self) -> RecordTotals {
        self.totals
    }

    /// Every piece, in order of priority.
    pub fn pieces(&self) -> impl ExactSizeIterator<Item = (Priority, P)> + Clone {
        self.pieces.iter().copied()
    }

    /// Each transaction's priority and pieces, in order of priority.
    pub fn transactions(
        &self,
    ) -> impl Iterator<Item = (Priority, impl ExactSizeIterator<Item = P>)> {
        let transactions = self.pieces.chunk_by(|one, other| one.0 == other.0);
        transactions.map(|pieces| (pieces[0].0, pieces.iter().map(|&(_, piece)| piece)))
    }

    fn pieces_up_to(&self, threshold: Priority) -> &[(Priority, P)] {
        &self.pieces[..self.pieces.partition_point(|&(priority, _)| priority <= threshold)]
    }
}

impl Sample<Basket<'_>> {
    /// The stored form, in which each transaction has each of its items once.
    pub fn to_stored(&self) -> StoredSample {
        let mut baskets = BasketList::default();
        let (mut joined, mut distinct) = (BasketBuf::default(), BasketBuf::default());
        for (priority, pieces) in self.transactions() {
            distinct.clear();
            let items = BTreeSet::from_iter(joined.join(pieces).items());
            items.into_iter().for_each(|item| distinct.push(item));
            baskets.push(priority, distinct.basket());
        }
        StoredSample { threshold: self.threshold, totals: self.totals, baskets }
    }
}

impl StoredSample {
    /// The sample, whose baskets are borrowed from this.
    pub fn sample(&self) -> Sample<Basket<'_>> {
        Sample::new(self.threshold, self.totals, self.baskets.iter())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    /// A record's priority and items. One without items stands for a dropped key.
    type Record = (Priority, BasketBuf);

    /// Several lists of records that share keys, each with a threshold.
    fn parts() -> impl Strategy<Value = Vec<(Vec<Record>, Priority)>> {
        let items = prop_oneof![1 => Just(vec![]), 20 => prop::collection::vec("[a-f]", 1..4)];
        let record = (0..40_u64, items.prop_map(BasketBuf::from_iter));
        prop::collection::vec((prop::collection::vec(record, 0..40), 5..60_u64), 1..5)
    }

    fn sample_of((records, threshold): &(Vec<Record>, Priority)) -> Sample<Basket<'_>> {
        let totals = RecordTotals { accepted: records.len() as u64, ..RecordTotals::default() };
        Sample::new(*threshold, totals, records.iter().map(|(key, items)| (*key, items.basket())))
    }

    fn union_of<'a>(parts: impl IntoIterator<Item = &'a (Vec<Record>, Priority)>) -> StoredSample {
        Sample::union(parts.into_iter().map(sample_of)).to_stored()
    }

    proptest! {
        #[test]
        fn a_union_equals_the_sample_of_all_the_records(parts in parts()) {
            let threshold = parts.iter().map(|(_, threshold)| *threshold).min().unwrap();
            let records = || parts.iter().flat_map(|(records, _)| records);
            let mut whole = BTreeMap::<Priority, BTreeSet<&[u8]>>::new();
            for (key, items) in records().filter(|(key, _)| *key <= threshold) {
                whole.entry(*key).or_default().extend(items.basket().items());
            }
            for (key, _) in records().filter(|(_, items)| items.basket().is_dropped()) {
                whole.entry(*key).and_modify(BTreeSet::clear);
            }
            let union = union_of(&parts);
            let held = union.baskets.iter().map(|(key, basket)| (key, Vec::from_iter(basket.items())));
            let whole = whole.into_iter().map(|(key, items)| (key, Vec::from_iter(items)));
            prop_assert_eq!(Vec::from_iter(held), Vec::from_iter(whole));
            prop_assert_eq!((union.threshold, union.totals.accepted), (threshold, records().count() as u64));
        }

        #[test]
        fn order_and_grouping_do_not_matter_and_storing_loses_nothing(
            (parts, shuffled) in parts().prop_flat_map(|parts| (Just(parts.clone()), Just(parts).prop_shuffle())),
            at: prop::sample::Index,
        ) {
            let (first, rest) = shuffled.split_at(at.index(shuffled.len()));
            let halves = [union_of(first), union_of(rest)];
            prop_assert_eq!(Sample::union(halves.iter().map(StoredSample::sample)).to_stored(), union_of(&parts));
        }

        #[test]
        fn a_sample_that_is_added_twice_has_its_transactions_once(parts in parts(), at: prop::sample::Index) {
            let (once, twice) = (union_of(&parts), union_of(parts.iter().chain([at.get(&parts)])));
            prop_assert_eq!((once.threshold, once.baskets), (twice.threshold, twice.baskets));
        }

        #[test]
        fn thinning_equals_sampling_at_the_lower_threshold(parts in parts(), lower in 0..60_u64) {
            let thinned = Sample::union(parts.iter().map(sample_of)).thinned(lower).to_stored();
            let at_lower = parts.iter().map(|(records, own)| (records.clone(), lower.min(*own)));
            prop_assert_eq!(thinned, union_of(&Vec::from_iter(at_lower)));
        }
    }
}

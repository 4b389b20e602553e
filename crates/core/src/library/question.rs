//! The library's builder for a follow-up question.

use std::ops::RangeInclusive;

use crate::model::{ItemsetKind, RankBy};
use crate::rank::PartialQuery;

/// What to ask of a sample. One guarantee covers all its itemsets, so a question may be chosen
/// after looking at other answers.
///
/// The default question asks for the most frequent itemsets, as many and of the sizes that the
/// sample was set up for. [`TopSets::query`](super::TopSets::query) has an example.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Question(pub(crate) PartialQuery);

impl Question {
    /// How many itemsets to report at most.
    pub fn k(self, k: usize) -> Self {
        Self(PartialQuery { k: Some(k), ..self.0 })
    }

    /// How many items an itemset has, within `1..=8`. Sizes that the sample was not set up for get
    /// slightly wider intervals.
    pub fn sizes(self, sizes: RangeInclusive<usize>) -> Self {
        Self(PartialQuery { sizes: Some(sizes), ..self.0 })
    }

    /// The order of the itemsets.
    pub fn rank(self, order: RankBy) -> Self {
        Self(PartialQuery { order, ..self.0 })
    }

    /// Ranks only the itemsets that hold this item. Each call adds one.
    pub fn contains(mut self, item: &str) -> Self {
        self.0.contains.push(item.to_owned());
        self
    }

    /// Counts only the transactions that hold this item, and leaves it out of them. Each call adds
    /// one. A value of a dimension is given as `FIELD=VALUE`.
    pub fn given(mut self, item: &str) -> Self {
        self.0.given.push(item.to_owned());
        self
    }

    /// Also ranks the transactions of each of the 50 largest values of this dimension.
    pub fn by(self, dimension: &str) -> Self {
        Self(PartialQuery { by: Some(dimension.to_owned()), ..self.0 })
    }

    /// Reports on just this itemset, even if the sample lacks it.
    pub fn itemset(self, items: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let itemset = items.into_iter().map(|item| item.as_ref().to_owned()).collect();
        Self(PartialQuery { itemset, ..self.0 })
    }

    /// Reports only the itemsets that are at least this frequent.
    pub fn min_frequency(self, least: f64) -> Self {
        Self(PartialQuery { min_frequency: Some(least), ..self.0 })
    }

    /// Reports only the itemsets that have no superset of the same count among the wanted sizes.
    pub fn closed(self) -> Self {
        Self(PartialQuery { kind: ItemsetKind::Closed, ..self.0 })
    }

    /// Reports only the itemsets that have no superset of at least [`Question::min_frequency`]
    /// among the wanted sizes.
    pub fn maximal(self) -> Self {
        Self(PartialQuery { kind: ItemsetKind::Maximal, ..self.0 })
    }

    /// Adds the rules of the reported itemsets that have at least this confidence, from 0 to 1.
    pub fn rules(self, min_confidence: f64) -> Self {
        Self(PartialQuery { min_confidence: Some(min_confidence), ..self.0 })
    }
}

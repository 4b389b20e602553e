//! Chooses the transactions of a sample that a report counts, and interns their items.

use std::sync::Arc;

use crate::mine::TransactionTable;
use crate::model::{Basket, BasketBuf, RecordTotals, Sampling};
use crate::sample::{Priority, Sample};

/// The transactions with the lowest priorities, up to the cap, in the form that miners read.
///
/// A key with too many items is *dropped*. It is not counted and takes no room under the cap, but
/// it does count towards [`Sampling::most_keys`].
#[derive(Clone, Debug)]
pub struct CountedSample {
    /// The transactions, without any given items.
    pub(super) table: Arc<TransactionTable>,
    /// The sample is all transactions up to this priority.
    pub threshold: Priority,
    /// The dropped keys up to the threshold, in ascending order.
    pub dropped_keys: Vec<Priority>,
    /// Whether the sample can grow no further.
    pub(super) is_full: bool,
    /// How many of the records had each outcome, whether they were sampled or not.
    pub totals: RecordTotals,
    /// See [`Report::late_share`](crate::model::Report::late_share).
    pub late_share: f64,
}

impl CountedSample {
    /// Counts as much of `sample` as `sampling` allows.
    pub fn of(sample: &Sample<Basket<'_>>, sampling: &Sampling) -> Self {
        Self::prefix_of(sample, sampling, usize::MAX, |_| false)
    }

    /// Counts `step` transactions at a time in order of priority, until `is_enough` accepts those
    /// so far. Every such prefix is itself a uniform sample.
    pub fn prefix_of(
        sample: &Sample<Basket<'_>>,
        sampling: &Sampling,
        step: usize,
        mut is_enough: impl FnMut(&Self) -> bool,
    ) -> Self {
        let mut counted = Self {
            table: Arc::default(),
            threshold: Priority::MAX,
            dropped_keys: Vec::new(),
            is_full: false,
            totals: sample.totals(),
            late_share: 0.0,
        };
        let (mut joined, mut others) = (BasketBuf::default(), BasketBuf::default());
        let (given, mut next_stop) = (sampling.given.as_ref(), step);
        for (priority, pieces) in sample.transactions() {
            let mut basket = joined.join(pieces);
            // A dropped key has lost its items, so it may have held the given ones.
            if !basket.is_dropped() && given.is_some_and(|given| !given.are_in(basket)) {
                continue;
            }
            let is_dropped = basket.is_dropped() || basket.exceeds(sampling.max_items);
            let size = counted.table.size();
            let may_stop = size == next_stop;
            if may_stop {
                next_stop += step;
            }
            // A dropped key takes no room under the cap, so a full sample still takes it, as
            // `WindowSample` does. With given items, the sample ends at the first key after the cap.
            let has_room = size + counted.dropped_keys.len() < sampling.most_keys()
                && (size < sampling.cap() || (is_dropped && given.is_none()));
            if (may_stop && is_enough(&counted)) || !has_room {
                return Self { threshold: priority - 1, ..counted };
            }
            if is_dropped {
                counted.dropped_keys.push(priority);
            } else {
                if let Some(given) = given {
                    others.clear();
                    given.copy_others(basket, &mut others);
                    basket = others.basket();
                }
                Arc::make_mut(&mut counted.table).insert(basket);
            }
            counted.is_full = sampling.is_full(counted.table.size(), counted.dropped_keys.len());
        }
        // A sample that was cut at a threshold has nothing more to give.
        let is_full = counted.is_full || sample.threshold() < Priority::MAX;
        Self { threshold: sample.threshold(), is_full, ..counted }
    }
}

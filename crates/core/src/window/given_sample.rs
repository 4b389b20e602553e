//! Builds the sample of the transactions that hold the items of `--given`.
//!
//! A key's items may be spread over several panes, and most keys never get the given ones. So this
//! sample is not kept up to date, but is built from the panes for each snapshot.

use foldhash::HashSet;

use super::panes::Panes;
use crate::mine::TransactionTable;
use crate::model::{Basket, BasketBuf, GivenItems, ReportScope};
use crate::sample::Priority;

/// The sampled transactions of a window, and how they relate to the whole window.
#[derive(Debug)]
pub struct GivenSample {
    /// The transactions, without the given items.
    pub table: TransactionTable,
    /// The sample is all those up to this priority.
    pub threshold: Priority,
    /// How many keys up to the threshold had too many items.
    pub dropped_keys: u64,
}

impl GivenSample {
    /// Takes the `cap` lowest priorities in `scope` that hold the given items. It takes fewer if
    /// the panes hold no more, or if dropped keys would make them more than `most_keys`.
    pub fn of(
        panes: &Panes,
        scope: &ReportScope,
        given: &GivenItems,
        (cap, most_keys): (usize, usize),
    ) -> Self {
        let reservoirs = panes.within(scope).map(|(_, part)| &part.reservoir);
        let thresholds = reservoirs.clone().map(|it| it.threshold_for_held_keys());
        let threshold = thresholds.min().unwrap_or(Priority::MAX);
        let entries = || reservoirs.clone().flat_map(|it| it.entries(0..=threshold));
        let may_count = |(_, basket): &(Priority, Basket<'_>)| {
            *basket == Basket::DROPPED || basket.contains(given.items[0].as_bytes())
        };
        let keys: HashSet<_> = entries().filter(may_count).map(|(key, _)| key).collect();
        let mut pieces: Vec<_> = entries().filter(|(key, _)| keys.contains(key)).collect();
        pieces.sort_unstable_by_key(|&(key, _)| key);

        let mut sample = Self { table: TransactionTable::default(), threshold, dropped_keys: 0 };
        let (max_items, mut whole, mut others) =
            (panes.limits().max_items, BasketBuf::default(), BasketBuf::default());
        for pieces in pieces.chunk_by(|one, other| one.0 == other.0) {
            whole.clear();
            pieces.iter().for_each(|(_, piece)| whole.packed_mut().extend(piece.packed()));
            let has_dropped_piece = pieces.iter().any(|(_, piece)| *piece == Basket::DROPPED);
            if !has_dropped_piece && !given.are_in(whole.basket()) {
                continue;
            }
            let size = sample.table.size();
            if size == cap || size + sample.dropped_keys as usize == most_keys {
                sample.threshold = pieces[0].0 - 1;
                break;
            }
            if has_dropped_piece || whole.basket().exceeds(max_items) {
                sample.dropped_keys += 1;
            } else {
                others.clear();
                given.copy_others(whole.basket(), &mut others);
                sample.table.insert(others.basket());
            }
        }
        sample
    }
}

//! The panes that no report needs any more, and the interface to a store that keeps them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::panes::PanePart;
use crate::model::{PaneId, PartId, RecordTotals, Windowing};
use crate::sample::{BasketList, Sample, StoredSample, threshold_for};
use crate::util::{DAY, Millis};

/// A pane or a window still counts as seen whole if the run missed this fraction of it at either end.
pub(super) const TOLERATED_GAP_ONE_IN: i64 = 50;

/// A pane whose windows have all had their last report. `S` holds the sample of one of its parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PastPane<S = StoredSample> {
    /// Where the pane starts and ends.
    pub extent: Range<Millis>,
    /// The times for which the run was reading. They are fewer than the pane's if the run began or
    /// ended within it, and they include any empty panes just before it.
    pub covered: Range<Millis>,
    /// Each part's [`missed`](crate::model::PartId::missed) deadline and sample.
    pub parts: Vec<(i64, S)>,
}

/// A store of past panes.
pub trait History {
    /// Adds a pane. It is given as the pipeline held it, so that another thread can do the copying.
    fn store(&mut self, pane: PastPane<PanePart>);

    /// The earliest time that the history covers.
    fn start(&self) -> Option<Millis>;

    /// The stored panes from the start of `range`, up to the first that reaches its end. Each is
    /// thinned to about `quota` transactions. Later panes may follow, with up to `spare`
    /// transactions in all.
    fn recall(&mut self, range: Range<Millis>, quota: usize, spare: usize) -> Vec<PastPane>;
}

impl<S> PastPane<S> {
    /// The same pane with another form of each part's sample.
    pub fn map<T>(&self, convert: impl Fn(&S) -> T) -> PastPane<T> {
        let parts = self.parts.iter().map(|(missed, sample)| (*missed, convert(sample))).collect();
        PastPane { extent: self.extent.clone(), covered: self.covered.clone(), parts }
    }

    /// The samples of the pane's parts.
    pub fn samples(&self) -> impl Iterator<Item = &S> + Clone {
        self.parts.iter().map(|(_, sample)| sample)
    }
}

impl PastPane<PanePart> {
    /// The pane's stored form, which does not depend on the order in which its records came. It is
    /// thinned to about `quota` transactions.
    pub fn to_stored(&self, quota: usize) -> PastPane {
        let thinned = |part: &PanePart| {
            threshold_for(quota as f64, part.reservoir.held(), part.reservoir.threshold())
        };
        self.map(|part @ PanePart { reservoir, totals, .. }| {
            let threshold = reservoir.threshold_for_held_keys().min(thinned(part));
            let baskets = BasketList::copy_of(&Vec::from_iter(reservoir.entries(0..=threshold)));
            StoredSample { threshold, totals: *totals, baskets }
        })
    }
}

impl PastPane {
    /// How many of the pane's records had each outcome.
    pub fn totals(&self) -> RecordTotals {
        self.samples().map(|sample| sample.totals).sum()
    }

    /// Takes in what another run stored of the same pane, so that no record counts twice. If the two
    /// runs read different times, give or take `slack`, their samples are joined. Otherwise the one
    /// with more records stays. Returns whether this pane has changed.
    pub fn absorb(&mut self, other: Self, slack: Millis) -> bool {
        let (own, others) = (self.covered.clone(), other.covered.clone());
        let hull = own.start.min(others.start)..own.end.max(others.end);
        let overlap = own.end.min(others.end) - own.start.max(others.start);
        self.covered = hull.clone();
        if overlap <= slack && hull != own && hull != others {
            let mut parts = BTreeMap::from_iter(std::mem::take(&mut self.parts));
            for (missed, sample) in other.parts {
                let joined = parts
                    .get(&missed)
                    .map(|own| Sample::union([own.sample(), sample.sample()]).to_stored());
                parts.insert(missed, joined.unwrap_or(sample));
            }
            self.parts.extend(parts);
        } else if other.totals().records() > self.totals().records() {
            self.parts = other.parts;
        } else {
            return hull != own;
        }
        true
    }
}

/// The panes that have just expired.
#[derive(Debug)]
pub struct ExpiredPanes {
    /// Their numbers.
    pub panes: Range<PaneId>,
    /// The parts of those that have records.
    pub parts: Vec<(PartId, PanePart)>,
}

impl ExpiredPanes {
    /// The panes as a history keeps them. The run has seen every record of the times in `known`.
    pub fn into_past(self, windowing: Windowing, known: Range<Millis>) -> Vec<PastPane<PanePart>> {
        let read = windowing.extent(self.panes);
        let (start, end) = (read.start.max(known.start), read.end.min(known.end));
        // Events seldom fall exactly on a pane's bounds, so an end that is near one moves out to it.
        let last = windowing.pane_at(end.saturating_sub(1));
        let bounds = windowing.extent(windowing.pane_at(start)..last + 1);
        let slack = (windowing.pane_width() / TOLERATED_GAP_ONE_IN) as u64;
        let widened =
            |time: Millis, bound: Millis| if time.abs_diff(bound) <= slack { bound } else { time };
        let read = widened(start, bounds.start)..widened(end, bounds.end);

        let mut panes = BTreeMap::<PaneId, Vec<_>>::new();
        for (id, part) in self.parts {
            panes.entry(id.pane).or_default().push((id.missed, part));
        }
        // An empty pane at the end records that the run saw the silence before it.
        if start < end {
            panes.entry(last).or_default();
        }
        let mut from = read.start;
        let past = panes.into_iter().map(|(pane, parts)| {
            let extent = windowing.extent(pane..pane + 1);
            // A whole day without records is more likely missing than quiet.
            let start = if extent.start.saturating_sub(from) >= DAY { extent.start } else { from };
            let start = start.min(extent.end);
            let covered = start..extent.end.min(read.end).max(start);
            from = from.max(extent.end);
            PastPane { extent, covered, parts }
        });
        past.collect()
    }
}

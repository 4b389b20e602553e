//! The panes that no report needs any more, and the interface to a store that keeps them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::panes::PanePart;
use crate::model::{PaneId, PartId, RecordTotals, Windowing};
use crate::sample::{BasketList, Sample, StoredSample, threshold_for};
use crate::util::{DAY, Millis, TimeSet};

/// A pane or a window still counts as seen whole if the run missed this fraction of it at either
/// end.
pub const TOLERATED_GAP_ONE_IN: i64 = 50;

/// A pane whose windows have all had their last report. `S` holds the sample of one of its parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PastPane<S = StoredSample> {
    /// Where the pane starts and ends.
    pub extent: Range<Millis>,
    /// The times whose records were read. They are fewer than the pane's if a run began or
    /// ended within it, and they include any empty panes just before it.
    pub covered: TimeSet,
    /// Each part's [`missed`](crate::model::PartId::missed) deadline and sample.
    pub parts: Vec<(i64, S)>,
}

/// A store of past panes.
pub trait History {
    /// Adds a pane, as the pipeline held it.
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

    /// Takes in what another run stored of the same pane. If the two runs read different times,
    /// give or take `slack`, their samples are joined. Otherwise the one with more records stays,
    /// so that none counts twice. Returns whether this pane has changed.
    pub fn absorb(&mut self, mut other: Self, slack: Millis) -> bool {
        let [own, others] = [&*self, &other].map(|pane| pane.covered.within(&pane.extent));
        let both = own.union(&others);
        let before = (self.covered.clone(), self.totals());
        if own.length() + others.length() - both.length() <= slack && both != own && both != others
        {
            let mut parts = BTreeMap::from_iter(std::mem::take(&mut self.parts));
            for (missed, sample) in other.parts {
                let joined = parts
                    .get(&missed)
                    .map(|own| Sample::union([own.sample(), sample.sample()]).to_stored());
                parts.insert(missed, joined.unwrap_or(sample));
            }
            self.parts.extend(parts);
            self.covered = self.covered.union(&other.covered);
        } else {
            if (other.totals().records(), others.length()) > (self.totals().records(), own.length())
            {
                std::mem::swap(self, &mut other);
            }
            self.covered =
                self.covered.union(&other.covered.within(&(Millis::MIN..self.extent.start)));
        }
        before != (self.covered.clone(), self.totals())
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
        let read = read.start.max(known.start)..read.end.min(known.end);
        let mut panes = BTreeMap::<PaneId, Vec<_>>::new();
        for (id, part) in self.parts {
            panes.entry(id.pane).or_default().push((id.missed, part));
        }
        // An empty pane at the end records that the run saw the silence before it.
        if !read.is_empty() {
            panes.entry(windowing.pane_at(read.end - 1)).or_default();
        }
        let mut from = read.start;
        let past = panes.into_iter().map(|(pane, parts)| {
            let extent = windowing.extent(pane..pane + 1);
            // A whole day without records is more likely missing than quiet.
            let start = if extent.start.saturating_sub(from) >= DAY { extent.start } else { from };
            let covered = TimeSet::from_iter(Some(start..extent.end.min(read.end)));
            from = from.max(extent.end);
            PastPane { extent, covered, parts }
        });
        past.collect()
    }
}

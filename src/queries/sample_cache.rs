//! Keeps the samples that questions have read from the history, and those of paused pages.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use anyhow::Result;
use topsets_core::model::Settings;
use topsets_core::util::{Millis, StopFlag, fitting};
use topsets_core::window::SampleSnapshot;
use topsets_history::HistoryReader;

use crate::status::KeptSample;

/// What an entry is taken to cost apart from its transactions.
const ENTRY_BYTES: usize = 1024;

/// This many ranges are read together. They are kept even if the question then runs out of time.
const RANGES_PER_READ: usize = 128;

const MAX_PAUSED: usize = 4;

/// A range, and the size of its sample unless that is a full one.
type RangeKey = (Range<Millis>, Option<usize>);

#[derive(Default)]
pub struct SampleCache {
    ranges: HashMap<RangeKey, CachedRange>,
    /// How many lookups there have been.
    lookups: u64,
    paused: VecDeque<KeptSample>,
}

struct CachedRange {
    /// See [`HistoryReader::versions`].
    version: u64,
    last_lookup: u64,
    snapshot: Option<SampleSnapshot>,
}

impl SampleCache {
    /// The sample of each of `ranges`, which are in order and apart. It is a full one unless `size`
    /// is given. If `cancel` is requested, the result must be discarded.
    pub fn samples(
        &mut self,
        history: &HistoryReader,
        (ranges, size): (&[Range<Millis>], Option<usize>),
        settings: &Settings,
        cancel: &StopFlag,
    ) -> Result<Vec<Option<SampleSnapshot>>> {
        self.lookups += 1;
        let is_missing = |(range, version): &(Range<Millis>, u64)| {
            self.ranges.get(&(range.clone(), size)).is_none_or(|it| it.version != *version)
        };
        let versioned = ranges.iter().cloned().zip(history.versions(ranges)?);
        let missing = Vec::from_iter(versioned.filter(is_missing));
        for chunk in missing.chunks(size.map_or(1, |_| RANGES_PER_READ)) {
            let ranges = Vec::from_iter(chunk.iter().map(|(range, _)| range.clone()));
            let snapshots = match size {
                Some(size) => history.samples(&ranges, size, settings, cancel)?,
                None => vec![history.sample(&ranges[0], settings, cancel)?],
            };
            if cancel.is_requested() {
                break;
            }
            for ((range, version), snapshot) in chunk.iter().cloned().zip(snapshots) {
                let cached = CachedRange { version, last_lookup: self.lookups, snapshot };
                self.ranges.insert((range, size), cached);
            }
        }
        let look_up = |range: &Range<Millis>| {
            let cached = self.ranges.get_mut(&(range.clone(), size))?;
            cached.last_lookup = self.lookups;
            cached.snapshot.clone()
        };
        let samples = ranges.iter().map(look_up).collect();
        self.evict(settings.limits.cache_bytes() as usize);
        Ok(samples)
    }

    /// Drops the samples that were used longest ago, until the rest fit.
    fn evict(&mut self, room: usize) {
        let mut entries = Vec::from_iter(self.ranges.drain());
        entries.sort_unstable_by_key(|(_, cached)| Reverse(cached.last_lookup));
        let bytes = entries.iter().map(|(_, cached)| {
            ENTRY_BYTES + cached.snapshot.as_ref().map_or(0, |it| it.transactions().footprint())
        });
        entries.truncate(fitting(bytes, room));
        self.ranges.extend(entries);
    }

    /// Keeps `sample` until several later ones have been paused at.
    pub fn pause_at(&mut self, sample: &KeptSample) {
        self.paused.retain(|it| it.report != sample.report);
        self.paused.push_front(sample.clone());
        self.paused.truncate(MAX_PAUSED);
    }

    pub fn paused_at(&self, report: &str) -> Option<SampleSnapshot> {
        self.paused.iter().find(|it| it.report == report).map(|it| it.snapshot.clone())
    }
}

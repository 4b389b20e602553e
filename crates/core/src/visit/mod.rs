//! Divides the records of each key into visits, for `--session-gap`.
//!
//! A visit gets a key of its own, so it is sampled independently of its visitor's other visits.
//! Start at [`Visits::divide`]. `table` finds the visit of a record, mostly among the `latest` ones,
//! and `batch` gives the visits' keys to the pipeline.
//!
//! One pass is exact unless a record joins two visits that have already been counted apart, or
//! belongs to one that has been forgotten. Such records are counted. An input that can be read again
//! is then surveyed first, which makes it exact in any order.

mod batch;
mod latest;
mod table;

use std::collections::BTreeMap;

use crate::model::{Batch, KeyDigest, PartitionId, PartitionStatus, Sampling, Windowing};
use crate::util::{Millis, Zone};
use crate::window::RecentTimes;
use batch::VisitBatch;
use latest::BYTES_PER_VISIT;
use table::VisitTable;

pub use latest::Visit;

/// No visit is forgotten while there are fewer than this, since they take little memory.
const ALWAYS_KEPT: usize = 100_000;
/// The number of records between two decisions on what may be forgotten.
const HORIZON_STEP: usize = 4096;
/// How many records ahead a key's slot is loaded into the cache.
const LOOK_AHEAD: usize = 16;

/// The visits of one run.
#[derive(Clone, Debug)]
pub struct Visits {
    table: VisitTable,
    zone: Zone,
    /// How long a visit is remembered after the input has passed its last record, or `None` if all
    /// visits are known from a survey.
    memory_span: Option<Millis>,
    /// The recent times of each partition, and whether it has records waiting.
    partitions: BTreeMap<PartitionId, (RecentTimes, bool)>,
    records_since_horizon: usize,
    last_progress: Millis,
}

impl Visits {
    /// The visits of a stream, if `sampling` has a session gap.
    pub fn of(sampling: &Sampling) -> Option<Self> {
        sampling.session_gap.map(|gap| Self::new(gap, sampling.windowing))
    }

    pub fn new(gap: Millis, windowing: Windowing) -> Self {
        let tolerance = windowing.tolerance();
        let span = [gap / 4, tolerance.lateness, tolerance.revise];
        Self {
            table: VisitTable::new(gap),
            zone: windowing.zone(),
            memory_span: Some(span.into_iter().fold(gap, Millis::saturating_add)),
            partitions: BTreeMap::new(),
            records_since_horizon: 0,
            last_progress: Millis::MIN,
        }
    }

    /// Notes the records of `batch`, in a pass that comes before the one that samples them.
    pub fn survey(&mut self, batch: &mut dyn Batch) {
        self.memory_span = None;
        self.divide(batch, Millis::MAX);
    }

    /// Ends a survey. The visits' keys then do not depend on the order of the records.
    pub fn end_survey(&mut self) {
        self.memory_span = None;
        self.table.renumber();
    }

    /// The records of `batch`, each with the key of its visit. The clock reads `now`.
    pub fn divide<'a>(&mut self, batch: &'a mut dyn Batch, now: Millis) -> impl Batch + use<'a> {
        let mut records = batch.known_keys_and_times(0).to_vec();
        records.resize(batch.count(), None);
        for (index, record) in records.iter_mut().enumerate().filter(|(_, it)| it.is_none()) {
            *record = batch.key_and_time(index).ok().flatten();
        }
        let (recent, _) = self.partitions.entry(batch.partition()).or_default();
        for index in 0..records.len() {
            let ahead = records.get(index + LOOK_AHEAD).and_then(|it| it.as_ref()?.key);
            ahead.inspect(|key| self.table.prefetch(key.get()));
            let Some(record) = &mut records[index] else { continue };
            if let Some(key) = record.key {
                let time =
                    record.time.map_or(now, |it| it.nearest_to(|| recent.median(), self.zone));
                recent.add(Some(key), time);
                let number = self.table.number_of(key.get(), time);
                record.key = Some(KeyDigest::of(Some(key), &number.to_le_bytes()));
            } else {
                // This record was filtered out, and has no items. A batch needs a key for all records or for none.
                record.key = Some(KeyDigest::of(None, &batch.ordinal(index).to_le_bytes()));
            }
        }
        self.records_since_horizon += records.len();
        if self.records_since_horizon >= HORIZON_STEP {
            self.move_horizon(now);
        }
        VisitBatch { inner: batch, records }
    }

    pub fn note_statuses(&mut self, statuses: &[(PartitionId, PartitionStatus)]) {
        for &(id, status) in statuses {
            if status == PartitionStatus::Deleted {
                self.partitions.remove(&id);
            } else {
                self.partitions.entry(id).or_default().1 = status == PartitionStatus::Behind;
            }
        }
    }

    /// Lets the table forget the visits that the input has left behind. Its progress is that of the
    /// middle partition, or of a slower one that has records waiting.
    fn move_horizon(&mut self, now: Millis) {
        let partitions = self.partitions.values();
        let mut times =
            Vec::from_iter(partitions.clone().filter_map(|(recent, _)| recent.median()));
        times.sort_unstable();
        let middle = times.get(times.len().saturating_sub(1) / 2).copied();
        let behind = partitions.filter(|(_, is_behind)| *is_behind).map(|(it, _)| it.median());
        let progress = behind.fold(middle, Option::min).unwrap_or(Millis::MIN).min(now);
        // A jump must last for two steps, so that a short burst from a fast clock does no harm.
        let progress = progress.min(std::mem::replace(&mut self.last_progress, progress));
        let span = self.memory_span.filter(|_| self.table.len() >= ALWAYS_KEPT);
        self.table.horizon = span.map_or(Millis::MIN, |span| progress.saturating_sub(span));
        self.records_since_horizon = 0;
    }

    /// The number of visits that have begun.
    pub fn begun(&self) -> u64 {
        self.table.begun
    }

    /// The number of those that are, or may be, only a piece of a visit.
    pub fn split(&self) -> u64 {
        self.table.split
    }

    pub fn footprint(&self) -> usize {
        self.table.footprint()
    }

    /// The footprint if this many keys have a record within each gap, and none of them returns.
    pub fn footprint_for(&self, active_keys: f64) -> f64 {
        let gaps = self.memory_span.unwrap_or(0) as f64 / self.table.gap as f64;
        active_keys * gaps * BYTES_PER_VISIT as f64
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> Vec<Visit> {
        self.table.save()
    }

    pub fn restore(&mut self, visits: Vec<Visit>) {
        self.table.restore(visits);
    }
}

//! Reads the records of a batch into the reservoirs of their panes.
//!
//! Start with [`Ingestor::read`]. `placement` finds a record's pane. `run` is the fast path for
//! many records of one pane, among which `records_to_offer` finds those that may be sampled.
//! `listener` passes the results to the
//! ingestor's owner, and `stats` counts the records and applies `--max-rejected`.

mod listener;
mod placement;
mod records_to_offer;
mod run;
mod stats;

use std::ops::Range;

use anyhow::{Result, bail};

use super::sinks::{Rejection, RejectionSink};
use crate::model::{
    Batch, ItemDemand, KeyAndTime, KeyDigest, PartId, PartitionId, RecordError, RecordOutcome,
    Settings, WindowAxis, Windowing,
};
use crate::sample::{Priority, PriorityHasher, Reservoir, ReservoirLimits, sampling_rate};
use crate::util::{Millis, byte_size, counted, thousands};
use crate::window::{Panes, Watermarks};
use records_to_offer::RecordsToOffer;

pub use listener::{IngestListener, offer};
pub use placement::MAX_OPEN_PANES;
pub use stats::IngestStats;

/// What one call of [`Ingestor::read`] works with.
pub struct IngestContext<'a, L> {
    pub batch: &'a mut dyn Batch,
    pub listener: &'a mut L,
    pub rejections: &'a mut dyn RejectionSink,
    pub now: Millis,
}

/// Assigns each record a pane and a priority, and offers it to that pane's reservoir. The items of
/// records outside the sample are not decoded, except under `--check-all`.
#[derive(Debug)]
pub struct Ingestor {
    pub panes: Panes,
    pub watermarks: Watermarks,
    /// The number of the next record, which is its position in windows by record count.
    pub position: u64,
    pub stats: IngestStats,
    pub windowing: Windowing,
    seed: u64,
    topic: String,
    grouped: bool,
    check_all: bool,
    /// Scratch space for [`Ingestor::read_run`].
    to_offer: RecordsToOffer,
}

/// A record's part of its pane, and its priority.
struct Placement {
    part: PartId,
    priority: Priority,
}

impl Ingestor {
    pub fn new(settings: &Settings, limits: ReservoirLimits, topic: &str) -> Self {
        let windowing = settings.sampling.windowing;
        Self {
            panes: Panes::new(windowing, limits),
            watermarks: Watermarks::new(windowing),
            position: 0,
            stats: IngestStats::new(settings),
            windowing,
            seed: settings.sampling.seed,
            topic: topic.to_owned(),
            grouped: settings.sampling.grouped,
            check_all: settings.limits.check_all,
            to_offer: RecordsToOffer::new(),
        }
    }

    /// Reads from record `from` until the batch ends, the listener is full, or a window may have
    /// ended. Returns the index to continue from.
    pub fn read(
        &mut self,
        from: usize,
        context: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<usize> {
        let (records, id, now) = (context.batch.count(), context.batch.partition(), context.now);
        let hasher = if self.grouped {
            PriorityHasher::for_keys(self.seed)
        } else {
            PriorityHasher::new(self.seed, &self.topic, id)
        };
        if !self.check_all && context.batch.is_plain() {
            let (pane, room) = self.pane_by_arrival(id, now);
            return self.read_run(
                from..records.min(from.saturating_add(room)),
                PartId::on_time(pane),
                hasher,
                context,
            );
        }
        let (open_parts, mut next) = (self.panes.parts.len(), from);
        let knows_keys = !self.check_all && !context.batch.known_keys_and_times(from).is_empty();
        loop {
            let known_run = || {
                // Events must be observed only once, so the listener must not cut their run short.
                let known = context.batch.known_keys_and_times(next);
                let most = known.len().min(context.listener.room().max(1));
                self.known_run_in_one_pane(&known[..most], id, now)
            };
            next = match knows_keys.then(known_run).flatten() {
                Some((pane, length)) => {
                    self.read_run(next..next + length, PartId::on_time(pane), hasher, context)?
                }
                None => self.read_one(next, hasher, context).map(|()| next + 1)?,
            };
            if next == records
                || context.listener.room() == 0
                || self.panes.parts.len() != open_parts
            {
                return Ok(next);
            }
        }
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(
        &mut self,
        id: PartitionId,
        first: u64,
        records: u64,
        listener: &mut impl IngestListener,
    ) {
        let part = self.part_without_time(id);
        self.panes.count(part, RecordOutcome::Missed, records);
        listener.counted(id, first, records, part, RecordOutcome::Missed);
    }

    /// Fails if `bytes` is more memory than `--max-memory` allows.
    pub fn check_memory(&self, settings: &Settings, bytes: usize) -> Result<()> {
        if bytes as u64 > settings.limits.max_memory {
            bail!(
                "the sample has outgrown --max-memory {} ({} open, of up to {} transactions each). \
                 Raise that, or try --epsilon {}, which keeps a quarter as many",
                byte_size(settings.limits.max_memory),
                counted(self.panes.parts.len() as u64, "pane"),
                thousands(settings.sampling.cap() as u64),
                settings.query().guarantee.epsilon * 2.0,
            );
        }
        Ok(())
    }

    /// The general path, which places, samples and counts a single record.
    #[inline]
    fn read_one(
        &mut self,
        index: usize,
        hasher: PriorityHasher,
        context: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<()> {
        let (part, outcome) = match self.placement(index, hasher, context) {
            Ok(Some(placement)) if !self.panes.will_report(placement.part) => {
                let error = self.too_late(placement.part);
                self.stats.note_bad_key_or_time(&error);
                (Some(placement.part), Err(error))
            }
            Ok(Some(placement)) => {
                let reservoir = &mut self.panes.entry(placement.part).reservoir;
                let threshold = if self.check_all { Priority::MAX } else { reservoir.threshold() };
                context.batch.note_demand(ItemDemand { seed: self.seed, threshold });
                let outcome = if placement.priority <= threshold {
                    let weight = sampling_rate(threshold).recip();
                    admit(reservoir, &mut self.stats, weight, index, &placement, context)?
                } else {
                    Ok(RecordOutcome::Accepted)
                };
                (Some(placement.part), outcome)
            }
            Ok(None) => {
                (self.part_without_time(context.batch.partition()), Ok(RecordOutcome::Skipped))
            }
            Err(error) => {
                self.stats.note_bad_key_or_time(&error);
                (self.part_without_time(context.batch.partition()), Err(error))
            }
        };
        self.count(index..index + 1, part, outcome, context)
    }

    /// Finds a record's part and priority from its key and time. Returns `None` if the record is
    /// not a transaction.
    #[inline]
    fn placement(
        &mut self,
        index: usize,
        hasher: PriorityHasher,
        context: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<Option<Placement>, RecordError> {
        let (batch, now) = (&mut *context.batch, context.now);
        let Some(KeyAndTime { key, time }) = batch.key_and_time(index)? else {
            return Ok(None);
        };
        let priority = hasher.priority(key.map_or_else(|| batch.ordinal(index), KeyDigest::get));
        let part = match (self.windowing.axis(), time) {
            (WindowAxis::Time(_), Some(time)) => {
                self.part_of_event(batch.partition(), key, time, now)?
            }
            _ => PartId::on_time(self.pane_by_arrival(batch.partition(), now).0),
        };
        Ok(Some(Placement { part, priority }))
    }

    /// Counts consecutive records that had the same `result`.
    #[inline]
    fn count(
        &mut self,
        indices: Range<usize>,
        part: Option<PartId>,
        result: Result<RecordOutcome, RecordError>,
        context: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<()> {
        if indices.is_empty() {
            return Ok(());
        }
        let (batch, records) = (&*context.batch, indices.len() as u64);
        let outcome = *result.as_ref().unwrap_or(&RecordOutcome::Rejected);
        self.stats.late = self.stats.late.plus(self.panes.count(part, outcome, records));
        context.listener.counted(
            batch.partition(),
            batch.ordinal(indices.start),
            records,
            part,
            outcome,
        );
        self.position += records;
        self.stats.read += records;
        self.stats.skipped += u64::from(outcome == RecordOutcome::Skipped);
        if let Err(error) = result {
            reject(&error, indices.start, batch, context.rejections)?;
        }
        Ok(())
    }
}

/// Decodes a record's items and offers them to the reservoir. The outer error stops the run, and
/// the inner error only rejects the record. `weight` is the inverse of the probability with which the
/// record was chosen to be decoded.
#[inline(always)]
fn admit(
    reservoir: &mut Reservoir,
    stats: &mut IngestStats,
    weight: f64,
    index: usize,
    placement: &Placement,
    context: &mut IngestContext<'_, impl IngestListener>,
) -> Result<Result<RecordOutcome, RecordError>> {
    let items = context.batch.items(index);
    stats.note_decoded(weight, items.as_ref().err());
    let basket = match items {
        Ok(basket) if basket.is_empty() => return Ok(Ok(RecordOutcome::Skipped)),
        Ok(basket) => basket,
        Err(error) => return Ok(Err(error)),
    };
    if let Err(error) =
        offer(reservoir, placement.part, placement.priority, basket, context.listener)
    {
        reject(&error, index, context.batch, context.rejections)?;
    }
    Ok(Ok(RecordOutcome::Accepted))
}

#[cold]
fn reject(
    error: &RecordError,
    index: usize,
    batch: &dyn Batch,
    rejections: &mut dyn RejectionSink,
) -> Result<()> {
    let payload = batch.payload(index);
    rejections.reject(Rejection { error, records: 1, payload, location: &|| batch.location(index) })
}

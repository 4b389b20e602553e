//! The ingestor's loop over a batch, and its general path for a single record.

use std::ops::Range;

use anyhow::Result;

use super::Ingestor;
use super::listener::{IngestContext, IngestListener, offer};
use super::stats::IngestStats;
use crate::model::{
    Batch, EventTime, ItemDemand, KeyAndTime, KeyDigest, PartId, PartitionId, RecordError,
    RecordOutcome, RejectReason,
};
use crate::pipeline::{Rejection, RejectionSink};
use crate::sample::{Priority, PriorityHasher, Reservoir, sampling_rate};
use crate::util::{Millis, thousands};
use crate::window::EventOrigin;

/// The most panes that may be open at once, with each late part counted as one. Only wrong dates,
/// or a `--lateness` or `--revise` of very many slides, come near this limit.
pub const MAX_OPEN_PANES: usize = 100_000;

/// A record's part of its pane, and its priority.
pub(super) struct Placement {
    pub part: PartId,
    pub priority: Priority,
}

impl Ingestor {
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
            let (part, room) = self.place_arrivals(id, now);
            return self.read_run(
                from..records.min(from.saturating_add(room)),
                part,
                hasher,
                context,
            );
        }
        let (open_parts, mut next) = (self.panes.open_parts(), from);
        let knows_keys = !self.check_all && !context.batch.known_keys_and_times(from).is_empty();
        loop {
            let known_run = || {
                // Placing an event moves the watermark, so all that are placed must be read. A run
                // is therefore no longer than the listener has room for.
                let known = context.batch.known_keys_and_times(next);
                let most = known.len().min(context.listener.room().max(1));
                self.place_run(&known[..most], EventOrigin::new(context.batch, next), now)
            };
            next = match knows_keys.then(known_run).flatten() {
                Some((part, length)) => {
                    self.read_run(next..next + length, part, hasher, context)?
                }
                None => self.read_one(next, hasher, context).map(|()| next + 1)?,
            };
            if next == records
                || context.listener.room() == 0
                || self.panes.open_parts() != open_parts
            {
                return Ok(next);
            }
        }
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
            Ok(Some(placement)) if !self.timeline.will_report(placement.part) => {
                let error = self.timeline.too_late(placement.part);
                self.stats.note_bad_key_or_time(&error);
                (Some(placement.part), Err(error))
            }
            Ok(Some(placement)) => {
                let reservoir = self.panes.reservoir(placement.part);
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
            Ok(None) => (
                self.timeline.part_without_time(context.batch.partition()),
                Ok(RecordOutcome::Skipped),
            ),
            Err(error) => {
                self.stats.note_bad_key_or_time(&error);
                (self.timeline.part_without_time(context.batch.partition()), Err(error))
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
        let part = match time.filter(|_| self.timeline.windowing().is_by_time()) {
            Some(time) => self.place_event(EventOrigin::new(batch, index), key, time, now)?,
            None => self.place_arrivals(batch.partition(), now).0,
        };
        Ok(Some(Placement { part, priority }))
    }

    fn place_arrivals(&mut self, id: PartitionId, now: Millis) -> (PartId, usize) {
        let (placed, room) = self.timeline.place_arrivals(id, now);
        (self.panes.note(placed), room)
    }

    fn place_event(
        &mut self,
        origin: EventOrigin<'_>,
        key: Option<KeyDigest>,
        time: EventTime,
        now: Millis,
    ) -> Result<PartId, RecordError> {
        let placed = self.timeline.place_event(origin, key, time, now, &mut self.stats.delays)?;
        if self.panes.open_parts() >= MAX_OPEN_PANES
            && self.timeline.will_report(placed.part)
            && !self.panes.has(placed.part)
        {
            let detail = format!(
                "its time {} would open more than {} panes; raise --slide, or lower --lateness or \
                 --revise",
                self.timeline.windowing().zone().format(time.instant),
                thousands(MAX_OPEN_PANES as u64),
            );
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        Ok(self.panes.note(placed))
    }

    /// Places the leading records that are on time for one open pane, and says how many they are.
    /// Returns `None` if the first record needs the general path.
    fn place_run(
        &mut self,
        records: &[Option<KeyAndTime>],
        origin: EventOrigin<'_>,
        now: Millis,
    ) -> Option<(PartId, usize)> {
        let (known, windowing) = (records.iter().map_while(|it| *it), self.timeline.windowing());
        let time_of = |record: &KeyAndTime| record.time.filter(|_| windowing.is_by_time());
        let Some(first_time) = time_of(records.first()?.as_ref()?) else {
            let length = known.take_while(|record| time_of(record).is_none()).count();
            let (part, room) = self.place_arrivals(origin.batch.partition(), now);
            return Some((part, length.min(room)));
        };
        let pane = windowing.pane_at(first_time.instant);
        if !self.panes.has(PartId::on_time(pane)) {
            return None;
        }
        let (placed, length) =
            self.timeline.place_events_in(pane, origin, known, now, &mut self.stats.delays);
        (length > 0).then(|| (self.panes.note(placed), length))
    }

    /// Counts consecutive records that had the same `result`.
    #[inline]
    pub(super) fn count(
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
        self.count_records(part, outcome, records);
        context.listener.counted(
            batch.partition(),
            batch.ordinal(indices.start),
            records,
            part,
            outcome,
        );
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
pub(super) fn admit(
    reservoir: &mut Reservoir,
    stats: &mut IngestStats,
    weight: f64,
    index: usize,
    placement: &Placement,
    context: &mut IngestContext<'_, impl IngestListener>,
) -> Result<Result<RecordOutcome, RecordError>> {
    let items = context.batch.items(index);
    stats.note_decoded(1, weight, items.as_ref().err());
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
pub(super) fn reject(
    error: &RecordError,
    index: usize,
    batch: &dyn Batch,
    rejections: &mut dyn RejectionSink,
) -> Result<()> {
    let payload = batch.payload(index);
    let payload = payload.as_deref();
    rejections.reject(Rejection { error, records: 1, payload, location: &|| batch.location(index) })
}

mod placement;
mod stats;

use std::ops::Range;

use anyhow::{Result, bail};
use smallvec::SmallVec;

use super::sinks::{Rejection, RejectionSink};
use crate::decode::Decoder;
use crate::model::{
    Basket, Batch, KeyAndTime, KeyDigest, PaneId, PartitionId, RecordError, RecordOutcome,
    Settings, WindowAxis, Windowing,
};
use crate::sample::{Admission, Priority, PriorityHasher, Reservoir, ReservoirLimits};
use crate::util::{Isa, Millis, byte_size, counted, thousands};
use crate::window::{Panes, Watermarks};

pub use stats::IngestStats;

/// Hears what the intake does with records.
pub trait IngestListener {
    /// A basket, or more items for one, went into a pane.
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>);

    /// Consecutive records met one fate.
    fn counted(
        &mut self,
        _: PartitionId,
        _ordinal: u64,
        _records: u64,
        _: Option<PaneId>,
        _: RecordOutcome,
    ) {
    }

    /// Whether reading should pause so that the journal can be dealt with.
    fn is_full(&self) -> bool;
}

/// What one call of [`Ingestor::read`] works with.
pub struct IngestContext<'a, J> {
    pub batch: &'a dyn Batch,
    pub decoder: &'a mut Decoder,
    pub listener: &'a mut J,
    pub rejections: &'a mut dyn RejectionSink,
    pub now: Millis,
}

/// Sends each record to its pane and through the draw, decoding no more of it than that takes.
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
}

/// A record's pane and its entry in the draw.
struct Placement {
    pane: PaneId,
    priority: Priority,
}

impl Ingestor {
    pub fn new(settings: &Settings, limits: ReservoirLimits, topic: &str) -> Self {
        let windowing = settings.windowing;
        let lateness =
            if let WindowAxis::Time { lateness } = windowing.axis() { lateness } else { 0 };
        Self {
            panes: Panes::new(windowing, limits),
            watermarks: Watermarks::new(lateness, windowing.length()),
            position: 0,
            stats: IngestStats::default(),
            windowing,
            seed: settings.seed,
            topic: topic.to_owned(),
            grouped: settings.grouped,
            check_all: settings.check_all,
        }
    }

    /// Reads from record `from` until the batch ends, the journal fills or a window may have ended.
    /// Returns the index to go on from.
    pub fn read(
        &mut self,
        from: usize,
        reading: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<usize> {
        let (batch, id, now) = (reading.batch, reading.batch.partition(), reading.now);
        let hasher = if self.grouped {
            PriorityHasher::for_keys(self.seed)
        } else {
            PriorityHasher::new(self.seed, &self.topic, id)
        };
        if !reading.decoder.reads_key_or_time() && !self.check_all && batch.is_uniform() {
            let (pane, room) = self.run_at_hand(id, now);
            return self.read_winners(
                from..batch.count().min(from.saturating_add(room)),
                pane,
                hasher,
                reading,
            );
        }
        let (open_panes, mut next) = (self.panes.all().len(), from);
        let is_foreseen = !self.check_all && !batch.keys_and_times(from).is_empty();
        loop {
            next = match is_foreseen
                .then(|| self.run_of(batch.keys_and_times(next), id, now))
                .flatten()
            {
                Some((pane, length)) => {
                    self.read_winners(next..next + length, pane, hasher, reading)?
                }
                None => self.read_one(next, hasher, reading).map(|()| next + 1)?,
            };
            if next == batch.count()
                || reading.listener.is_full()
                || self.panes.all().len() != open_panes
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
        let pane = self.pane_for_strays(id);
        self.panes.count(pane, RecordOutcome::Missed, records);
        listener.counted(id, first, records, pane, RecordOutcome::Missed);
    }

    /// Fails if the panes, with `other_bytes` beside them, have outgrown the limit.
    pub fn check_memory(&self, settings: &Settings, other_bytes: usize) -> Result<()> {
        if (self.panes.footprint() + other_bytes) as u64 > settings.max_memory {
            bail!(
                "the sample has outgrown --max-memory {} ({} open, of up to {} transactions each). \
                 Raise that, or try --epsilon {}, which keeps a quarter as many",
                byte_size(settings.max_memory),
                counted(self.panes.all().len() as u64, "pane"),
                thousands(settings.cap() as u64),
                settings.query.guarantee.epsilon * 2.0,
            );
        }
        Ok(())
    }

    /// The fast path, for a run of records in one pane: it draws 64 at a time, and touches only
    /// the winners. Returns the index to go on from.
    fn read_winners(
        &mut self,
        run: Range<usize>,
        pane: PaneId,
        hasher: PriorityHasher,
        reading: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<usize> {
        let (batch, isa, grouped) = (reading.batch, Isa::current(), self.grouped);
        let (first, keys_and_times) = (batch.ordinal(run.start), batch.keys_and_times(run.start));
        let priority_of = |index: usize| {
            let key = keys_and_times.get(index - run.start).and_then(|header| header.as_ref()?.key);
            hasher.priority(key.map_or(first + (index - run.start) as u64, KeyDigest::get))
        };
        let (mut drawn_until, mut counted_until, mut end) = (run.start, run.start, run.end);
        let mut reservoir = &mut self.panes.entry(pane).reservoir;
        let mut winners = SmallVec::<[usize; 2 * PriorityHasher::LANES]>::new();
        while drawn_until < end {
            winners.clear();
            while drawn_until < end && winners.len() < PriorityHasher::LANES {
                let (lanes, threshold) =
                    (PriorityHasher::LANES.min(end - drawn_until), reservoir.threshold());
                let mut mask = if grouped {
                    let wins =
                        |lane| u64::from(priority_of(drawn_until + lane) <= threshold) << lane;
                    (0..lanes).map(wins).sum()
                } else {
                    let ordinal = first + (drawn_until - run.start) as u64;
                    hasher.mask_at_most(isa, ordinal, threshold)
                        & u64::MAX >> (PriorityHasher::LANES - lanes)
                };
                while mask != 0 {
                    winners.push(drawn_until + mask.trailing_zeros() as usize);
                    mask &= mask - 1;
                }
                drawn_until += lanes;
            }
            batch.prefetch(&winners);
            reservoir.prefetch(winners.iter().map(|&index| priority_of(index)));
            for &index in &winners {
                let placement = Placement { pane, priority: priority_of(index) };
                if placement.priority > reservoir.threshold() {
                    continue;
                }
                let outcome = admit(reservoir, &mut self.stats, index, &placement, reading)?;
                if !matches!(outcome, Ok(RecordOutcome::Accepted)) {
                    self.count(
                        counted_until..index,
                        Some(pane),
                        Ok(RecordOutcome::Accepted),
                        reading,
                    )?;
                    self.count(index..index + 1, Some(pane), outcome, reading)?;
                    counted_until = index + 1;
                    reservoir = &mut self.panes.entry(pane).reservoir;
                } else if reading.listener.is_full() {
                    end = index + 1;
                    break;
                }
            }
        }
        self.count(counted_until..end, Some(pane), Ok(RecordOutcome::Accepted), reading)?;
        Ok(end)
    }

    #[inline]
    fn read_one(
        &mut self,
        index: usize,
        hasher: PriorityHasher,
        reading: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<()> {
        let (pane, outcome) = match self.placement(index, hasher, reading) {
            Ok(Some(placement)) => {
                let reservoir = &mut self.panes.entry(placement.pane).reservoir;
                let outcome = if placement.priority <= reservoir.threshold() || self.check_all {
                    admit(reservoir, &mut self.stats, index, &placement, reading)?
                } else {
                    Ok(RecordOutcome::Accepted)
                };
                (Some(placement.pane), outcome)
            }
            Ok(None) => {
                (self.pane_for_strays(reading.batch.partition()), Ok(RecordOutcome::Skipped))
            }
            Err(fault) => {
                self.stats.bad_before_draw += 1;
                self.stats.decoded += 1;
                (self.pane_for_strays(reading.batch.partition()), Err(fault))
            }
        };
        self.count(index..index + 1, pane, outcome, reading)
    }

    /// Reads a record's key and time. `None` if it is no transaction.
    #[inline]
    fn placement(
        &mut self,
        index: usize,
        hasher: PriorityHasher,
        reading: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<Option<Placement>, RecordError> {
        let (batch, now) = (reading.batch, reading.now);
        let Some(KeyAndTime { key, time }) = reading.decoder.key_and_time(&batch.record(index))?
        else {
            return Ok(None);
        };
        let priority = hasher.priority(key.map_or_else(|| batch.ordinal(index), KeyDigest::get));
        let pane = match (self.windowing.axis(), time) {
            (WindowAxis::Time { .. }, Some(time)) => {
                self.pane_of_event(batch.partition(), time, now)?
            }
            _ => self.run_at_hand(batch.partition(), now).0,
        };
        Ok(Some(Placement { pane, priority }))
    }

    /// Counts consecutive records that had the same `result`.
    #[inline]
    fn count(
        &mut self,
        indices: Range<usize>,
        pane: Option<PaneId>,
        result: Result<RecordOutcome, RecordError>,
        reading: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<()> {
        if indices.is_empty() {
            return Ok(());
        }
        let (batch, records) = (reading.batch, indices.len() as u64);
        let outcome = *result.as_ref().unwrap_or(&RecordOutcome::Rejected);
        match (outcome, pane) {
            (RecordOutcome::Accepted, Some(pane)) => {
                self.panes.entry(pane).totals.accepted += records
            }
            _ => self.panes.count(pane, outcome, records),
        }
        reading.listener.counted(
            batch.partition(),
            batch.ordinal(indices.start),
            records,
            pane,
            outcome,
        );
        self.position += records;
        self.stats.read += records;
        self.stats.skipped += u64::from(outcome == RecordOutcome::Skipped);
        if let Err(fault) = result {
            reject(&fault, indices.start, reading)?;
            self.stats.last_fault = Some(fault);
        }
        Ok(())
    }
}

/// Decodes a record's items and offers them. The outer error stops the run; the inner, the record.
#[inline]
fn admit(
    reservoir: &mut Reservoir,
    stats: &mut IngestStats,
    index: usize,
    placement: &Placement,
    reading: &mut IngestContext<'_, impl IngestListener>,
) -> Result<Result<RecordOutcome, RecordError>> {
    stats.decoded += 1;
    let basket = match reading.decoder.items(&reading.batch.record(index)) {
        Ok(basket) if basket.is_empty() => return Ok(Ok(RecordOutcome::Skipped)),
        Ok(basket) => basket,
        Err(fault) => {
            stats.bad_when_decoded += 1;
            return Ok(Err(fault));
        }
    };
    match reservoir.offer(placement.priority, basket) {
        Admission::Unchanged => {}
        Admission::Admitted => {
            reading.listener.admitted(placement.pane, placement.priority, basket)
        }
        Admission::Overflowed => {
            reading.listener.admitted(placement.pane, placement.priority, Basket::DROPPED);
            reject(&RecordError::key_with_too_many_items(), index, reading)?;
        }
    }
    Ok(Ok(RecordOutcome::Accepted))
}

#[cold]
fn reject(
    fault: &RecordError,
    index: usize,
    reading: &mut IngestContext<'_, impl IngestListener>,
) -> Result<()> {
    let batch = reading.batch;
    let payload = batch.record(index).payload;
    reading.rejections.reject(Rejection {
        fault,
        records: 1,
        payload,
        place: &|| batch.place(index),
    })
}

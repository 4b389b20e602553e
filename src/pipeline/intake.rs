use anyhow::{Result, bail};
use smallvec::SmallVec;

use super::{Batch, Rejection, Rejections, Settings, Standing};
use crate::cpu::Isa;
use crate::decode::{Decoder, Fault, Header, Reason};
use crate::sample::{
    Admission, Axis, Basket, Draw, Fate, Limits, Millis, PaneId, Panes, PartitionId, Priority,
    Reservoir, Watermarks, Windowing, key_priority,
};
use crate::text::{byte_size, thousands};
use crate::time::{format_span, format_time};

/// How far ahead of the clock an event may be dated.
const CLOCK_SKEW: Millis = 5 * 60 * 1000;
/// The most panes open at once. Only stray dates or a vast `--lateness` come near it.
const MAX_OPEN_PANES: usize = 100_000;

/// Hears what the intake does with records.
pub trait Journal {
    /// A basket, or more items for one, went into a pane.
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>);

    /// Consecutive records met one fate.
    fn counted(
        &mut self,
        _: PartitionId,
        _ordinal: u64,
        _records: u64,
        _: Option<PaneId>,
        _: Fate,
    ) {
    }

    /// Whether reading should pause so that the journal can be dealt with.
    fn is_full(&self) -> bool;
}

/// What one call of [`Intake::read`] works with.
pub struct Reading<'a, J> {
    pub batch: &'a dyn Batch,
    pub decoder: &'a mut Decoder,
    pub journal: &'a mut J,
    pub rejections: &'a mut dyn Rejections,
    pub now: Millis,
}

/// How many records this process has looked at, and how many were bad.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quality {
    /// All records read.
    pub read: u64,
    /// The tombstones and the blank or filtered records found.
    pub skipped: u64,
    /// The records that were found bad before the draw, or whose items were read.
    pub decoded: u64,
    bad_before_draw: u64,
    bad_when_decoded: u64,
}

impl Quality {
    /// The share of bad records, estimated from those that were looked at.
    fn bad_share(&self) -> f64 {
        let before = self.bad_before_draw as f64 / self.read.max(1) as f64;
        let winners = self.decoded - self.bad_before_draw;
        before + (1.0 - before) * self.bad_when_decoded as f64 / winners.max(1) as f64
    }
}

/// Sends each record to its pane and through the draw, decoding no more of it than that takes.
#[derive(Debug)]
pub struct Intake {
    pub panes: Panes,
    pub watermarks: Watermarks,
    /// The number of the next record, which is its position in windows by record count.
    pub position: u64,
    pub quality: Quality,
    windowing: Windowing,
    seed: u64,
    topic: String,
    check_all: bool,
    last_fault: Option<Fault>,
}

/// A record's pane and its entry in the draw.
struct Ticket {
    pane: PaneId,
    priority: Priority,
}

impl Intake {
    pub fn new(settings: &Settings, limits: Limits, topic: &str) -> Self {
        let windowing = settings.windowing;
        let lateness = if let Axis::Time { lateness } = windowing.axis() { lateness } else { 0 };
        Self {
            panes: Panes::new(windowing, limits),
            watermarks: Watermarks::new(lateness, windowing.length()),
            position: 0,
            quality: Quality::default(),
            windowing,
            seed: settings.seed,
            topic: topic.to_owned(),
            check_all: settings.check_all,
            last_fault: None,
        }
    }

    /// Reads from record `from` until the batch ends, the journal fills or a window may have ended.
    /// Returns the index to go on from.
    pub fn read(&mut self, from: usize, reading: &mut Reading<'_, impl Journal>) -> Result<usize> {
        let draw = Draw::new(self.seed, &self.topic, reading.batch.partition());
        if !reading.decoder.reads_header() && !self.check_all && reading.batch.is_uniform() {
            return self.read_winners(from, draw, reading);
        }
        let open_panes = self.panes.all().len();
        for index in from..reading.batch.count() {
            self.read_one(index, draw, reading)?;
            if reading.journal.is_full() || self.panes.all().len() != open_panes {
                return Ok(index + 1);
            }
        }
        Ok(reading.batch.count())
    }

    /// The position up to which windows are complete.
    pub fn horizon(&self) -> i64 {
        match self.windowing.axis() {
            Axis::Unbounded => i64::MIN,
            Axis::Records => self.position as i64,
            Axis::Time { .. } => self.watermarks.watermark(),
        }
    }

    /// Passes on what the source knows about its partitions.
    pub fn note_standings(&mut self, standings: &[(PartitionId, Standing)], now: Millis) {
        standings.iter().for_each(|&(partition, _)| self.watermarks.register(partition));
        for &(partition, standing) in standings {
            match standing {
                Standing::Behind => self.watermarks.expect(partition),
                Standing::CaughtUp => self.watermarks.caught_up(partition, now),
                Standing::Finished => self.watermarks.finish(partition),
            }
        }
    }

    /// The partitions that should wait for the others.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        match self.windowing.axis() {
            Axis::Time { .. } => self.watermarks.running_ahead(),
            Axis::Unbounded | Axis::Records => Vec::new(),
        }
    }

    /// Counts offsets that retention removed before they were read.
    pub fn miss(&mut self, id: PartitionId, first: u64, records: u64, journal: &mut impl Journal) {
        let pane = self.pane_for_strays(id);
        self.panes.count(pane, Fate::Missed, records);
        journal.counted(id, first, records, pane, Fate::Missed);
    }

    /// Fails if so many records are bad that the rest say little about the input.
    pub fn check_quality(&self, settings: &Settings, input_ended: bool) -> Result<()> {
        let share = self.quality.bad_share();
        if let Some(fault) = &self.last_fault
            && share > settings.max_rejected
            && (input_ended || self.quality.read >= 100)
        {
            bail!(
                "{:.0}% of the decoded records were rejected, so the rest are not ranked. The last: \
                 {fault}. Mend that, or pass --max-rejected 1 to rank the rest anyway",
                share * 100.0
            );
        }
        Ok(())
    }

    /// Fails if the panes, with `other_bytes` beside them, have outgrown the limit.
    pub fn check_memory(&self, settings: &Settings, other_bytes: usize) -> Result<()> {
        if (self.panes.footprint() + other_bytes) as u64 > settings.max_memory {
            bail!(
                "the sample has outgrown --max-memory {} ({} open, of up to {} transactions each). \
                 Raise that, or try --epsilon {}, which keeps a quarter as many",
                byte_size(settings.max_memory),
                crate::text::counted(self.panes.all().len() as u64, "pane"),
                thousands(settings.cap() as u64),
                settings.guarantee.epsilon * 2.0,
            );
        }
        Ok(())
    }

    /// The fast path: draws 64 records at a time, and touches only the winners.
    fn read_winners(
        &mut self,
        from: usize,
        draw: Draw,
        reading: &mut Reading<'_, impl Journal>,
    ) -> Result<usize> {
        let (batch, isa) = (reading.batch, Isa::current());
        let (pane, room) = self.run_at_hand(batch.partition(), reading.now);
        let mut end = batch.count().min(from.saturating_add(room));
        let first = batch.ordinal(from) - from as u64;
        let mut counted_until = from;
        let mut reservoir = &mut self.panes.entry(pane).reservoir;
        let mut drawn_until = from;
        let mut winners = SmallVec::<[usize; 2 * Draw::LANES]>::new();
        while drawn_until < end {
            winners.clear();
            while drawn_until < end && winners.len() < Draw::LANES {
                let lanes = Draw::LANES.min(end - drawn_until);
                let mut mask = draw.winners(isa, first + drawn_until as u64, reservoir.threshold());
                mask &= u64::MAX >> (Draw::LANES - lanes);
                while mask != 0 {
                    winners.push(drawn_until + mask.trailing_zeros() as usize);
                    mask &= mask - 1;
                }
                drawn_until += lanes;
            }
            batch.prefetch(&winners);
            for &index in &winners {
                let ticket = Ticket { pane, priority: draw.priority(first + index as u64) };
                if ticket.priority > reservoir.threshold() {
                    continue;
                }
                let outcome = admit(reservoir, &mut self.quality, index, &ticket, reading)?;
                if !matches!(outcome, Ok(Fate::Drawn)) {
                    self.count(counted_until..index, Some(pane), Ok(Fate::Drawn), reading)?;
                    self.count(index..index + 1, Some(pane), outcome, reading)?;
                    counted_until = index + 1;
                    reservoir = &mut self.panes.entry(pane).reservoir;
                } else if reading.journal.is_full() {
                    end = index + 1;
                    break;
                }
            }
        }
        self.count(counted_until..end, Some(pane), Ok(Fate::Drawn), reading)?;
        Ok(end)
    }

    /// The pane for records that carry no time, and how many more of them it takes.
    fn run_at_hand(&mut self, partition: PartitionId, now: Millis) -> (PaneId, usize) {
        match self.windowing.axis() {
            Axis::Unbounded => (0, usize::MAX),
            Axis::Records => {
                let pane = self.windowing.pane_at(self.position as i64);
                let end = self.windowing.extent(pane..pane + 1).end;
                (pane, (end as u64 - self.position) as usize)
            }
            Axis::Time { .. } => {
                self.watermarks.observe(partition, now, now);
                // Should the clock be set back, arrivals stay in the oldest window still open.
                let last = self.windowing.panes_of(self.panes.first_open()).end - 1;
                let pane = self.windowing.pane_at(now);
                (if self.panes.is_sealed(pane) { last } else { pane }, usize::MAX)
            }
        }
    }

    #[inline]
    fn read_one(
        &mut self,
        index: usize,
        draw: Draw,
        reading: &mut Reading<'_, impl Journal>,
    ) -> Result<()> {
        let (pane, outcome) = match self.ticket(index, draw, reading) {
            Ok(Some(ticket)) => {
                let reservoir = &mut self.panes.entry(ticket.pane).reservoir;
                let outcome = if ticket.priority <= reservoir.threshold() || self.check_all {
                    admit(reservoir, &mut self.quality, index, &ticket, reading)?
                } else {
                    Ok(Fate::Drawn)
                };
                (Some(ticket.pane), outcome)
            }
            Ok(None) => (self.pane_for_strays(reading.batch.partition()), Ok(Fate::Skipped)),
            Err(fault) => {
                self.quality.bad_before_draw += 1;
                self.quality.decoded += 1;
                (self.pane_for_strays(reading.batch.partition()), Err(fault))
            }
        };
        self.count(index..index + 1, pane, outcome, reading)
    }

    /// Reads a record's key and time. `None` if it is no transaction.
    #[inline]
    fn ticket(
        &mut self,
        index: usize,
        draw: Draw,
        reading: &mut Reading<'_, impl Journal>,
    ) -> Result<Option<Ticket>, Fault> {
        let (batch, now) = (reading.batch, reading.now);
        let Some(Header { key, time }) = reading.decoder.header(&batch.record(index))? else {
            return Ok(None);
        };
        let priority = match key {
            Some(key) => key_priority(self.seed, key),
            None => draw.priority(batch.ordinal(index)),
        };
        let pane = match (self.windowing.axis(), time) {
            (Axis::Time { .. }, Some(time)) => self.pane_of_event(batch.partition(), time, now)?,
            _ => self.run_at_hand(batch.partition(), now).0,
        };
        Ok(Some(Ticket { pane, priority }))
    }

    fn pane_of_event(
        &mut self,
        id: PartitionId,
        time: Millis,
        now: Millis,
    ) -> Result<PaneId, Fault> {
        if time > now.saturating_add(CLOCK_SKEW) {
            let detail =
                format!("its time {} is in the future; check that clock", format_time(time));
            return Err(Fault::new(Reason::Future, detail));
        }
        let watermark = self.watermarks.observe(id, time, now);
        let pane = self.windowing.pane_at(time);
        let window = self.windowing.first_window_of(pane);
        if self.windowing.end_of(window) <= watermark || window < self.panes.first_open() {
            let behind = self.watermarks.progress(id).map_or(0, |newest| newest - time);
            let detail = format!(
                "its time {} is in a window that has closed ({} behind the newest event); sort the \
                 input by time or raise --lateness",
                format_time(time),
                format_span(behind),
            );
            return Err(Fault::new(Reason::Late, detail));
        }
        if self.panes.all().len() >= MAX_OPEN_PANES && !self.panes.all().contains_key(&pane) {
            let detail = format!(
                "its time {} would open more than {} panes; lower --lateness or raise --slide",
                format_time(time),
                thousands(MAX_OPEN_PANES as u64),
            );
            return Err(Fault::new(Reason::Future, detail));
        }
        Ok(pane)
    }

    /// Where to count a record that has no usable time: beside its partition's newest.
    fn pane_for_strays(&self, partition: PartitionId) -> Option<PaneId> {
        let position = match self.windowing.axis() {
            Axis::Unbounded | Axis::Records => Some(self.position as i64),
            Axis::Time { .. } => self.watermarks.progress(partition),
        };
        position.map(|position| self.windowing.pane_at(position))
    }

    #[inline]
    fn count(
        &mut self,
        indices: std::ops::Range<usize>,
        pane: Option<PaneId>,
        outcome: Result<Fate, Fault>,
        reading: &mut Reading<'_, impl Journal>,
    ) -> Result<()> {
        if indices.is_empty() {
            return Ok(());
        }
        let (batch, records) = (reading.batch, indices.len() as u64);
        let fate = *outcome.as_ref().unwrap_or(&Fate::Rejected);
        match (fate, pane) {
            (Fate::Drawn, Some(pane)) => self.panes.entry(pane).totals.drawn += records,
            _ => self.panes.count(pane, fate, records),
        }
        reading.journal.counted(
            batch.partition(),
            batch.ordinal(indices.start),
            records,
            pane,
            fate,
        );
        self.position += records;
        self.quality.read += records;
        self.quality.skipped += u64::from(fate == Fate::Skipped);
        if let Err(fault) = outcome {
            reject(&fault, indices.start, reading)?;
            self.last_fault = Some(fault);
        }
        Ok(())
    }
}

/// Decodes a record's items and offers them. The outer error stops the run; the inner, the record.
#[inline]
fn admit(
    reservoir: &mut Reservoir,
    quality: &mut Quality,
    index: usize,
    ticket: &Ticket,
    reading: &mut Reading<'_, impl Journal>,
) -> Result<Result<Fate, Fault>> {
    quality.decoded += 1;
    let basket = match reading.decoder.items(&reading.batch.record(index)) {
        Ok(basket) if basket.is_empty() => return Ok(Ok(Fate::Skipped)),
        Ok(basket) => basket,
        Err(fault) => {
            quality.bad_when_decoded += 1;
            return Ok(Err(fault));
        }
    };
    match reservoir.offer(ticket.priority, basket) {
        Admission::Unchanged => {}
        Admission::Admitted => reading.journal.admitted(ticket.pane, ticket.priority, basket),
        Admission::Overflowed => {
            reading.journal.admitted(ticket.pane, ticket.priority, Basket::DROPPED);
            reject(&Fault::crawler(), index, reading)?;
        }
    }
    Ok(Ok(Fate::Drawn))
}

#[cold]
fn reject(fault: &Fault, index: usize, reading: &mut Reading<'_, impl Journal>) -> Result<()> {
    let batch = reading.batch;
    let payload = batch.record(index).payload;
    reading.rejections.reject(Rejection {
        fault,
        records: 1,
        payload,
        place: &|| batch.place(index),
    })
}

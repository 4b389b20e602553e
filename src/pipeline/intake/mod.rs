mod placement;
mod quality;

use std::ops::Range;

use anyhow::{Result, bail};
use smallvec::SmallVec;

use super::{Batch, Rejection, Rejections, Settings};
use crate::cpu::Isa;
use crate::decode::{Decoder, Fault, Header};
use crate::sample::{
    Admission, Axis, Basket, Draw, Fate, KeyDigest, Limits, Millis, PaneId, Panes, PartitionId,
    Priority, Reservoir, Watermarks, Windowing,
};
use crate::text::{byte_size, counted, thousands};
pub use quality::Quality;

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

/// Sends each record to its pane and through the draw, decoding no more of it than that takes.
#[derive(Debug)]
pub struct Intake {
    pub panes: Panes,
    pub watermarks: Watermarks,
    /// The number of the next record, which is its position in windows by record count.
    pub position: u64,
    pub quality: Quality,
    pub windowing: Windowing,
    seed: u64,
    topic: String,
    grouped: bool,
    check_all: bool,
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
            grouped: settings.grouped,
            check_all: settings.check_all,
        }
    }

    /// Reads from record `from` until the batch ends, the journal fills or a window may have ended.
    /// Returns the index to go on from.
    pub fn read(&mut self, from: usize, reading: &mut Reading<'_, impl Journal>) -> Result<usize> {
        let (batch, id, now) = (reading.batch, reading.batch.partition(), reading.now);
        let draw = if self.grouped {
            Draw::for_keys(self.seed)
        } else {
            Draw::new(self.seed, &self.topic, id)
        };
        if !reading.decoder.reads_header() && !self.check_all && batch.is_uniform() {
            let (pane, room) = self.run_at_hand(id, now);
            return self.read_winners(
                from..batch.count().min(from.saturating_add(room)),
                pane,
                draw,
                reading,
            );
        }
        let (open_panes, mut next) = (self.panes.all().len(), from);
        let is_foreseen = !self.check_all && !batch.headers(from).is_empty();
        loop {
            next = match is_foreseen.then(|| self.run_of(batch.headers(next), id, now)).flatten() {
                Some((pane, length)) => {
                    self.read_winners(next..next + length, pane, draw, reading)?
                }
                None => self.read_one(next, draw, reading).map(|()| next + 1)?,
            };
            if next == batch.count()
                || reading.journal.is_full()
                || self.panes.all().len() != open_panes
            {
                return Ok(next);
            }
        }
    }

    /// Counts offsets that retention removed before they were read.
    pub fn miss(&mut self, id: PartitionId, first: u64, records: u64, journal: &mut impl Journal) {
        let pane = self.pane_for_strays(id);
        self.panes.count(pane, Fate::Missed, records);
        journal.counted(id, first, records, pane, Fate::Missed);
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
                settings.guarantee.epsilon * 2.0,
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
        draw: Draw,
        reading: &mut Reading<'_, impl Journal>,
    ) -> Result<usize> {
        let (batch, isa, grouped) = (reading.batch, Isa::current(), self.grouped);
        let (first, headers) = (batch.ordinal(run.start), batch.headers(run.start));
        let priority_of = |index: usize| {
            let key = headers.get(index - run.start).and_then(|header| header.as_ref()?.key);
            draw.priority(key.map_or(first + (index - run.start) as u64, KeyDigest::get))
        };
        let (mut drawn_until, mut counted_until, mut end) = (run.start, run.start, run.end);
        let mut reservoir = &mut self.panes.entry(pane).reservoir;
        let mut winners = SmallVec::<[usize; 2 * Draw::LANES]>::new();
        while drawn_until < end {
            winners.clear();
            while drawn_until < end && winners.len() < Draw::LANES {
                let (lanes, threshold) =
                    (Draw::LANES.min(end - drawn_until), reservoir.threshold());
                let mut mask = if grouped {
                    let wins =
                        |lane| u64::from(priority_of(drawn_until + lane) <= threshold) << lane;
                    (0..lanes).map(wins).sum()
                } else {
                    let ordinal = first + (drawn_until - run.start) as u64;
                    draw.winners(isa, ordinal, threshold) & u64::MAX >> (Draw::LANES - lanes)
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
                let ticket = Ticket { pane, priority: priority_of(index) };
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
        let priority = draw.priority(key.map_or_else(|| batch.ordinal(index), KeyDigest::get));
        let pane = match (self.windowing.axis(), time) {
            (Axis::Time { .. }, Some(time)) => self.pane_of_event(batch.partition(), time, now)?,
            _ => self.run_at_hand(batch.partition(), now).0,
        };
        Ok(Some(Ticket { pane, priority }))
    }

    #[inline]
    fn count(
        &mut self,
        indices: Range<usize>,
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
            self.quality.last_fault = Some(fault);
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

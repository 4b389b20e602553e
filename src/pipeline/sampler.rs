use std::collections::BTreeMap;

use anyhow::Result;

use super::intake::{Intake, Journal, Reading};
use super::update::Run;
use super::{Batch, Clock, Quality, Rejections, Settings, Standing, Update};
use crate::decode::Decoder;
use crate::sample::{Axis, Basket, END_OF_ITEM, Fate, Mark, PaneId, PartitionId, Priority};

/// An update is cut here. With one more piece it stays well under Kafka's default limit of 1 MB.
const UPDATE_BYTES: usize = 512 * 1024;
/// A larger basket travels in pieces, which the merger joins by their priority.
const PIECE_BYTES: usize = 128 * 1024;
/// The most that an entry or a run adds to an update, beside its basket.
const OVERHEAD_BYTES: usize = 32;

/// The worker's half of the pipeline: it samples, and leaves the counting to a merger.
#[derive(Debug)]
pub struct Sampler {
    settings: Settings,
    topic: String,
    intake: Intake,
    outbox: Outbox,
}

#[derive(Debug, Default)]
struct Outbox {
    /// Updates that reached their size. Only the last of a flush carries marks.
    full: Vec<Update>,
    open: Update,
    open_bytes: usize,
}

impl Sampler {
    /// A sampler for the records of `topic`.
    pub fn new(settings: Settings, topic: &str) -> Self {
        let intake = Intake::new(&settings, settings.limits(), topic);
        Self { settings, topic: topic.to_owned(), intake, outbox: Outbox::default() }
    }

    /// Starts afresh on these partitions, from the marks committed with their offsets.
    ///
    /// Old reservoirs would suppress records whose first admission was never delivered.
    pub fn reassign(&mut self, marks: &BTreeMap<PartitionId, Option<Mark>>, clock: &dyn Clock) {
        let quality = std::mem::take(&mut self.intake.quality);
        *self = Self::new(self.settings.clone(), &self.topic);
        self.intake.quality = quality;
        for (&partition, mark) in marks {
            self.intake.watermarks.register(partition);
            if let Some(mark) = *mark {
                self.intake.watermarks.advance_to(partition, mark, clock.millis());
            }
        }
    }

    /// What this process has read.
    pub fn quality(&self) -> &Quality {
        &self.intake.quality
    }

    /// Each partition's mark, to commit with its offset.
    pub fn marks(&self) -> BTreeMap<PartitionId, Mark> {
        self.intake.watermarks.marks()
    }

    /// The partitions that the source should leave unread for now.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        self.intake.running_ahead()
    }

    /// Whether enough has gathered to flush now.
    pub fn is_full(&self) -> bool {
        self.outbox.full.len() >= 4
    }

    /// Reads a batch.
    pub fn ingest(
        &mut self,
        batch: &dyn Batch,
        decoder: &mut Decoder,
        clock: &dyn Clock,
        rejections: &mut dyn Rejections,
    ) -> Result<()> {
        let mut reading =
            Reading { batch, decoder, journal: &mut self.outbox, rejections, now: clock.millis() };
        let mut next = 0;
        while next < batch.count() {
            next = self.intake.read(next, &mut reading)?;
        }
        Ok(())
    }

    /// Counts offsets that retention removed before they were read.
    pub fn miss(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.intake.miss(partition, first, records, &mut self.outbox);
    }

    /// The updates to send, in order, for everything read since the last flush.
    pub fn flush(
        &mut self,
        standings: &[(PartitionId, Standing)],
        partition_count: PartitionId,
        clock: &dyn Clock,
    ) -> Result<Vec<Update>> {
        self.intake.quality.check(self.settings.max_rejected, false)?;
        self.intake.check_memory(&self.settings, 0)?;
        let now = clock.millis();
        self.intake.note_standings(standings, now);
        let windowing = self.settings.windowing;
        if let Axis::Time { .. } = windowing.axis() {
            // Closing is the merger's call. Should a pane come back, an empty one serves as well.
            self.intake.panes.discard_before(windowing.pane_at(self.intake.horizon()));
        }

        let Outbox { full: mut updates, open: mut last, .. } = std::mem::take(&mut self.outbox);
        let marks = self.marks();
        for &(partition, standing) in standings {
            let was_read =
                updates.iter().chain([&last]).any(|u| u.partitions.contains_key(&partition));
            let progress = last.partitions.entry(partition).or_default();
            progress.mark = marks.get(&partition).copied().filter(|_| was_read);
            progress.caught_up = standing == Standing::CaughtUp;
        }
        updates.push(last);
        for update in &mut updates {
            (update.sent_at, update.partition_count) = (now, partition_count);
        }
        Ok(updates)
    }
}

impl Outbox {
    /// The update that has room for `bytes` more.
    fn with_room(&mut self, bytes: usize) -> &mut Update {
        if self.open_bytes >= UPDATE_BYTES {
            self.full.push(std::mem::take(&mut self.open));
            self.open_bytes = 0;
        }
        self.open_bytes += bytes + OVERHEAD_BYTES;
        &mut self.open
    }
}

impl Journal for Outbox {
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>) {
        let mut rest = basket.packed();
        loop {
            let overhang =
                rest.get(PIECE_BYTES..).and_then(|tail| memchr::memchr(END_OF_ITEM, tail));
            let (piece, later) =
                rest.split_at(overhang.map_or(rest.len(), |at| PIECE_BYTES + at + 1));
            let piece = Basket::from_packed(piece);
            // A piece of nothing but separators would read as a dropped key.
            if !piece.is_empty() || basket == Basket::DROPPED {
                let update = self.with_room(piece.packed().len());
                update.admissions.entry(pane).or_default().push(priority, piece);
            }
            rest = later;
            if rest.is_empty() {
                return;
            }
        }
    }

    fn counted(
        &mut self,
        partition: PartitionId,
        first: u64,
        records: u64,
        pane: Option<PaneId>,
        fate: Fate,
    ) {
        let last = self.open.partitions.get_mut(&partition).and_then(|part| part.runs.last_mut());
        match last
            .filter(|run| (run.first + run.records, run.pane, run.fate) == (first, pane, fate))
        {
            Some(run) => run.records += records,
            None => {
                let runs = &mut self.with_room(0).partitions.entry(partition).or_default().runs;
                runs.push(Run { first, records, pane, fate });
            }
        }
    }

    fn is_full(&self) -> bool {
        false
    }
}

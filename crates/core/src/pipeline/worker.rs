//! The pipeline of a worker, which samples its partitions and produces updates for a merger.

use std::collections::BTreeMap;

use anyhow::Result;

use super::clock::Clock;
use super::ingestor::{IngestContext, IngestListener, IngestStats, Ingestor};
use super::sinks::RejectionSink;
use super::update::{OffsetRun, SampleUpdate};
use crate::model::{
    Basket, Batch, END_OF_ITEM, PartId, PartitionId, PartitionStatus, RecordOutcome, Settings,
};
use crate::sample::{Priority, ReservoirLimits};
use crate::window::EventTimeProgress;

/// A new update is started once the current one reaches this size. Even with one more piece of a
/// basket, an update stays well under Kafka's default message limit of 1 MB.
const UPDATE_BYTES: usize = 512 * 1024;
/// A basket larger than this is sent in pieces, which the merger joins by their priority.
const PIECE_BYTES: usize = 128 * 1024;
/// The most bytes that an entry or an offset run adds to an update, not counting the basket.
const OVERHEAD_BYTES: usize = 32;

/// The worker's half of the pipeline: it samples, and leaves the counting to a merger.
#[derive(Debug)]
pub struct WorkerPipeline {
    settings: Settings,
    ingestor: Ingestor,
    buffer: UpdateBuffer,
}

/// Collects admissions and record outcomes into updates until the next flush.
#[derive(Debug, Default)]
struct UpdateBuffer {
    /// The updates that have reached [`UPDATE_BYTES`]. Only the last update of a flush carries
    /// event-time progress.
    full: Vec<SampleUpdate>,
    open: SampleUpdate,
    open_bytes: usize,
}

impl WorkerPipeline {
    pub fn new(settings: Settings, topic: &str) -> Self {
        let ingestor = Ingestor::new(&settings, ReservoirLimits::of(&settings.sampling), topic);
        Self { settings, ingestor, buffer: UpdateBuffer::default() }
    }

    /// Restarts on these partitions, from the event-time progress that was committed with their
    /// offsets.
    ///
    /// The old reservoirs are discarded. They may hold admissions that were never delivered, and
    /// would then keep those records from being sent when they are read again.
    pub fn reassign(
        &mut self,
        event_times: &BTreeMap<PartitionId, Option<EventTimeProgress>>,
        clock: &dyn Clock,
    ) {
        self.ingestor.restart(ReservoirLimits::of(&self.settings.sampling));
        self.buffer = UpdateBuffer::default();
        for (&partition, event_time) in event_times {
            self.ingestor.watermarks_mut().register(partition);
            if let Some(event_time) = *event_time {
                self.ingestor.watermarks_mut().advance_to(partition, event_time, clock.millis());
            }
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Statistics on the records that this process has read.
    pub fn stats(&self) -> &IngestStats {
        self.ingestor.stats()
    }

    /// The event-time progress of each partition, to commit with its offset.
    pub fn event_times(&self) -> BTreeMap<PartitionId, EventTimeProgress> {
        self.ingestor.timeline().watermarks().event_times()
    }

    /// The partitions that the source should pause until the others catch up.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        self.ingestor.timeline().partitions_to_pause()
    }

    /// Whether enough updates are buffered that they should be flushed now.
    pub fn is_full(&self) -> bool {
        self.buffer.full.len() >= 4
    }

    /// Reads a batch.
    pub fn ingest(
        &mut self,
        batch: &mut dyn Batch,
        clock: &dyn Clock,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let mut context =
            IngestContext { batch, listener: &mut self.buffer, rejections, now: clock.millis() };
        let mut next = 0;
        while next < context.batch.count() {
            next = self.ingestor.read(next, &mut context)?;
        }
        Ok(())
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.ingestor.count_missed(partition, first, records, &mut self.buffer);
    }

    /// The updates to send, in order, for everything read since the last flush. `topics` has the
    /// number of partitions of each topic, under the name that its partitions' ids are made from.
    pub fn flush(
        &mut self,
        partition_statuses: &[(PartitionId, PartitionStatus)],
        topics: &BTreeMap<String, i32>,
        clock: &dyn Clock,
    ) -> Result<Vec<SampleUpdate>> {
        self.stats().check(false)?;
        let peak = self.settings.limits.peak_for(self.ingestor.panes().footprint() as f64, 0.0);
        self.ingestor.check_memory(&self.settings, peak)?;
        let now = clock.millis();
        self.ingestor.watermarks_mut().note_statuses(partition_statuses, now);
        let earliest_times: BTreeMap<_, _> = self.ingestor.panes().earliest_times().collect();
        self.ingestor.forget_passed_baskets();

        let UpdateBuffer { full: mut updates, open: mut last, .. } =
            std::mem::take(&mut self.buffer);
        let event_times = self.event_times();
        for &(partition, status) in partition_statuses {
            let was_read =
                updates.iter().chain([&last]).any(|u| u.partitions.contains_key(&partition));
            let progress = last.partitions.entry(partition).or_default();
            progress.event_time = event_times.get(&partition).copied().filter(|_| was_read);
            progress.caught_up = status == PartitionStatus::CaughtUp;
        }
        if last.partitions.values().any(|partition| partition.event_time.is_some()) {
            last.stream_time = self.ingestor.timeline().watermarks().estimated_stream_time(now);
        }
        updates.push(last);
        for update in &mut updates {
            (update.sent_at, update.topics) = (now, topics.clone());
            let known =
                update.admissions.keys().filter_map(|id| earliest_times.get_key_value(&id.pane));
            update.earliest_times = known.map(|(&pane, &time)| (pane, time)).collect();
        }
        Ok(updates)
    }
}

impl UpdateBuffer {
    /// Reserves room for `bytes` more, starting a new update if the current one is full, and
    /// returns the update to add them to.
    fn with_room(&mut self, bytes: usize) -> &mut SampleUpdate {
        if self.open_bytes >= UPDATE_BYTES {
            self.full.push(std::mem::take(&mut self.open));
            self.open_bytes = 0;
        }
        self.open_bytes += bytes + OVERHEAD_BYTES;
        &mut self.open
    }
}

impl IngestListener for UpdateBuffer {
    fn admitted(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) {
        let mut rest = basket.packed();
        loop {
            let overhang =
                rest.get(PIECE_BYTES..).and_then(|tail| memchr::memchr(END_OF_ITEM, tail));
            let (piece, later) =
                rest.split_at(overhang.map_or(rest.len(), |at| PIECE_BYTES + at + 1));
            let piece = Basket::from_packed(piece);
            // A piece with only separators would be mistaken for a dropped key.
            if !piece.is_empty() || basket == Basket::DROPPED {
                let update = self.with_room(piece.packed().len());
                update.admissions.entry(part).or_default().push(priority, piece);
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
        part: Option<PartId>,
        outcome: RecordOutcome,
    ) {
        let last = self.open.partitions.get_mut(&partition).and_then(|it| it.runs.last_mut());
        match last.filter(|run| {
            (run.first + run.records, run.part, run.outcome) == (first, part, outcome)
        }) {
            Some(run) => run.records += records,
            None => {
                let runs = &mut self.with_room(0).partitions.entry(partition).or_default().runs;
                runs.push(OffsetRun { first, records, part, outcome });
            }
        }
    }

    fn room(&self) -> usize {
        usize::MAX
    }
}

//! Turns the frozen structs of version 1 into those of version 2. Version 1 kept no late records,
//! no closed windows, no baseline and no fingerprints of messages, and read only one topic.

use std::collections::BTreeMap;

use super::format::*;
use crate::stored::v1::*;

impl From<CheckpointV1> for CheckpointV2 {
    fn from(CheckpointV1 { stored_settings, position, pipeline, outbox }: CheckpointV1) -> Self {
        let (pipeline, published) = (pipeline.into(), PublishedV2::default());
        Self { stored_settings, position: position.into(), pipeline, outbox, published }
    }
}

impl From<SampleMessageV1> for SampleMessageV2 {
    fn from(SampleMessageV1 { worker, stored_settings, update }: SampleMessageV1) -> Self {
        Self { worker, stored_settings, update: update.into(), positions: BTreeMap::new() }
    }
}

impl From<ProgressV1> for CommitMetadataV2 {
    fn from(progress: ProgressV1) -> Self {
        Self { event_time: Some(progress.into()), last: None, confirmed: None }
    }
}

impl From<PositionV1> for PositionV2 {
    fn from(old: PositionV1) -> Self {
        match old {
            PositionV1::Bytes(position) => Self::Bytes(position),
            PositionV1::Offsets(offsets) => Self::Offsets(by_partition(offsets, |next| {
                PartitionPositionV2 { next, last: None, confirmed: None }
            })),
        }
    }
}

impl From<MergeStateV1> for MergeStateV2 {
    fn from(MergeStateV1 { counted_until, clock, first_fully_seen_window }: MergeStateV1) -> Self {
        let counted_until = by_partition(counted_until, |until| until);
        Self { counted_until, clock, first_fully_seen_window, listed_at: BTreeMap::new() }
    }
}

impl From<PipelineV1> for PipelineV2 {
    fn from(old: PipelineV1) -> Self {
        let PipelineV1 { position, first_open, unplaced, panes, event_times, membership, merge } =
            old;
        let part = |(pane, PaneV1 { totals, threshold, entries })| {
            (on_time(pane), PartV2 { totals, threshold, entries, earliest_time: None })
        };
        Self {
            position,
            closed: ClosedWindowsV2 { first_open, first_kept: first_open, revised_until: i64::MIN },
            unplaced,
            parts: panes.into_iter().map(part).collect(),
            late_arrivals: BTreeMap::new(),
            event_times: by_partition(event_times, Into::into),
            membership,
            merge: merge.into(),
            baseline: BaselineV2::default(),
            episodes: EpisodesV2::default(),
        }
    }
}

impl From<ProgressV1> for ProgressV2 {
    fn from(ProgressV1 { progress, pending_jump }: ProgressV1) -> Self {
        let latest = pending_jump.unwrap_or(progress);
        Self { progress, latest, ages: [0; 32], written: 0, written_before: 0, events: 0 }
    }
}

impl From<UpdateV1> for UpdateV2 {
    fn from(UpdateV1 { sent_at, partition_count, admissions, partitions }: UpdateV1) -> Self {
        Self {
            sent_at,
            topics: [(String::new(), partition_count)].into(),
            admissions: admissions.into_iter().map(|(pane, it)| (on_time(pane), it)).collect(),
            partitions: by_partition(partitions, Into::into),
            earliest_times: BTreeMap::new(),
            stream_time: None,
        }
    }
}

impl From<PartitionUpdateV1> for PartitionUpdateV2 {
    fn from(PartitionUpdateV1 { runs, event_time, caught_up }: PartitionUpdateV1) -> Self {
        let run = |OffsetRunV1 { first, records, pane, outcome }| OffsetRunV2 {
            first,
            records,
            part: pane.map(on_time),
            outcome,
        };
        let event_time = event_time.map(Into::into);
        Self { runs: runs.into_iter().map(run).collect(), event_time, caught_up }
    }
}

fn by_partition<A, B>(old: BTreeMap<i32, A>, convert: impl Fn(A) -> B) -> BTreeMap<i64, B> {
    old.into_iter().map(|(number, it)| (number.into(), convert(it))).collect()
}

fn on_time(pane: i64) -> PartIdV2 {
    PartIdV2 { missed: None, pane }
}

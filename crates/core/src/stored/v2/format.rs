//! The frozen structs of format version 2. They import only those of version 1 that have not
//! changed, whose rules apply here too: never change them, but add a new version.
//!
//! A partition is an `i64`, with its number in the lower half and its topic's tag in the upper half.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::stored::v1::{
    BasketsV1, BytePositionV1, OutcomeV1, SettingsV1, TopKMembershipV1, TotalsV1,
};

/// The body of a checkpoint file.
#[derive(Serialize, Deserialize)]
pub struct CheckpointV2 {
    pub stored_settings: SettingsV1,
    pub position: PositionV2,
    pub pipeline: PipelineV2,
    /// The reports, as JSON, that may not have been delivered.
    pub outbox: Vec<String>,
    pub published: PublishedV2,
}

/// The body of a message in a sample topic.
#[derive(Serialize, Deserialize)]
pub struct SampleMessageV2 {
    pub worker: String,
    pub stored_settings: SettingsV1,
    pub update: UpdateV2,
    pub positions: BTreeMap<i64, PartitionPositionV2>,
}

/// What a worker commits with an offset. It is JSON, so the names of its fields, and of theirs, are
/// part of the format too.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommitMetadataV2 {
    pub event_time: Option<ProgressV2>,
    pub last: Option<MessageFingerprintV2>,
    pub confirmed: Option<MessageFingerprintV2>,
}

#[derive(Serialize, Deserialize)]
pub enum PositionV2 {
    Bytes(BytePositionV1),
    Offsets(BTreeMap<i64, PartitionPositionV2>),
}

#[derive(Serialize, Deserialize)]
pub struct PartitionPositionV2 {
    pub next: i64,
    pub last: Option<MessageFingerprintV2>,
    pub confirmed: Option<MessageFingerprintV2>,
}

#[derive(Serialize, Deserialize)]
pub struct MessageFingerprintV2 {
    pub offset: i64,
    pub hash: u64,
}

#[derive(Serialize, Deserialize)]
pub struct MergeStateV2 {
    pub counted_until: BTreeMap<i64, u64>,
    pub clock: Option<i64>,
    pub first_fully_seen_window: Option<i64>,
    /// When a worker last listed each partition, if the source has several topics.
    pub listed_at: BTreeMap<i64, i64>,
}

/// The last report and the recent alerts, as JSON, and when each was published.
#[derive(Default, Serialize, Deserialize)]
pub struct PublishedV2 {
    pub report: Option<(String, i64)>,
    pub alerts: Vec<(String, i64)>,
    pub last_record_at: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct PipelineV2 {
    pub position: u64,
    pub closed: ClosedWindowsV2,
    pub unplaced: TotalsV1,
    pub parts: BTreeMap<PartIdV2, PartV2>,
    pub late_arrivals: BTreeMap<i64, LateTotalsV2>,
    pub event_times: BTreeMap<i64, ProgressV2>,
    pub membership: TopKMembershipV1,
    pub merge: MergeStateV2,
    pub baseline: BaselineV2,
    pub episodes: EpisodesV2,
}

#[derive(Serialize, Deserialize)]
pub struct ClosedWindowsV2 {
    pub first_open: i64,
    pub first_kept: i64,
    pub revised_until: i64,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PartIdV2 {
    /// The last deadline that the records missed, if they came late.
    pub missed: Option<i64>,
    pub pane: i64,
}

#[derive(Serialize, Deserialize)]
pub struct PartV2 {
    pub totals: TotalsV1,
    pub threshold: u64,
    pub entries: BasketsV1,
    pub earliest_time: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct LateTotalsV2 {
    pub late: u64,
    pub left_out: u64,
}

/// A partition's event-time progress. Workers also commit this as JSON with their offsets, so here
/// the names of the fields are part of the format too.
#[derive(Serialize, Deserialize)]
pub struct ProgressV2 {
    pub progress: i64,
    pub latest: i64,
    /// For each slot of the recent times, `latest` minus its time, with wrapping.
    pub ages: [i64; 32],
    pub written: u32,
    pub written_before: u32,
    pub events: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct BaselineV2 {
    /// The first pane of the baseline's unbroken record.
    pub whole_from: Option<i64>,
    /// Each part's threshold and baskets.
    pub parts: BTreeMap<PartIdV2, (u64, BasketsV1)>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct EpisodesV2 {
    pub rises: EpisodeLogV2,
    pub falls: EpisodeLogV2,
}

/// Each map's key is an itemset.
#[derive(Default, Serialize, Deserialize)]
pub struct EpisodeLogV2 {
    pub episodes: BTreeMap<Vec<String>, EpisodeV2>,
    pub causes: BTreeMap<Vec<String>, CauseV2>,
    pub levels: BTreeMap<Vec<String>, LevelV2>,
}

#[derive(Serialize, Deserialize)]
pub struct EpisodeV2 {
    pub cause: Vec<String>,
    pub has_alerted: bool,
    pub last_listed: i64,
    pub place: u32,
    pub counts: CountPairV2,
    pub sizes: CountPairV2,
}

#[derive(Serialize, Deserialize)]
pub struct CountPairV2 {
    pub window: u64,
    pub baseline: u64,
}

/// The name under which a cause had its alert, and the window in which it was last seen.
#[derive(Serialize, Deserialize)]
pub struct CauseV2 {
    pub name: Vec<String>,
    pub last_seen: i64,
}

#[derive(Serialize, Deserialize)]
pub struct LevelV2 {
    pub count: u64,
    pub sample_size: u64,
    pub last_seen: i64,
}

#[derive(Serialize, Deserialize)]
pub struct UpdateV2 {
    pub sent_at: i64,
    /// The number of partitions of each topic. A single topic has the empty name.
    pub topics: BTreeMap<String, i32>,
    pub admissions: BTreeMap<PartIdV2, BasketsV1>,
    pub partitions: BTreeMap<i64, PartitionUpdateV2>,
    /// The earliest time that the worker has seen in each pane of the admissions.
    pub earliest_times: BTreeMap<i64, i64>,
    pub stream_time: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionUpdateV2 {
    pub runs: Vec<OffsetRunV2>,
    pub event_time: Option<ProgressV2>,
    pub caught_up: bool,
}

#[derive(Serialize, Deserialize)]
pub struct OffsetRunV2 {
    pub first: u64,
    pub records: u64,
    pub part: Option<PartIdV2>,
    pub outcome: OutcomeV1,
}

//! The frozen structs of format version 1. They import nothing from the rest of the crate.
//!
//! `postcard` stores neither names nor types, so the order and type of every field and the order of
//! every variant *are* the format. Never change them: add a new version instead.
//!
//! Times are milliseconds since the Unix epoch. Partitions are `i32`, and panes and windows `i64`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The body of a checkpoint file.
#[derive(Serialize, Deserialize)]
pub struct CheckpointV1 {
    pub stored_settings: SettingsV1,
    pub position: PositionV1,
    pub pipeline: PipelineV1,
    /// The reports, as JSON, that may not have been delivered.
    pub outbox: Vec<String>,
}

/// The body of a message in a sample topic.
#[derive(Serialize, Deserialize)]
pub struct SampleMessageV1 {
    pub worker: String,
    pub stored_settings: SettingsV1,
    pub update: UpdateV1,
}

/// Each setting's name and values.
pub type SettingsV1 = BTreeMap<String, Vec<String>>;

#[derive(Serialize, Deserialize)]
pub enum PositionV1 {
    Bytes(BytePositionV1),
    Offsets(BTreeMap<i32, i64>),
}

#[derive(Serialize, Deserialize)]
pub struct BytePositionV1 {
    pub first: u64,
    pub next: u64,
    pub head_length: u64,
    pub head_hash: u64,
}

#[derive(Serialize, Deserialize)]
pub struct PipelineV1 {
    pub position: u64,
    pub first_open: i64,
    pub unplaced: TotalsV1,
    pub panes: BTreeMap<i64, PaneV1>,
    pub event_times: BTreeMap<i32, ProgressV1>,
    pub membership: TopKMembershipV1,
    pub merge: MergeStateV1,
}

#[derive(Serialize, Deserialize)]
pub struct TotalsV1 {
    pub accepted: u64,
    pub skipped: u64,
    pub rejected: u64,
    pub missed: u64,
}

#[derive(Serialize, Deserialize)]
pub struct PaneV1 {
    pub totals: TotalsV1,
    pub threshold: u64,
    pub entries: BasketsV1,
}

#[derive(Serialize, Deserialize)]
pub struct BasketsV1 {
    /// Each basket's priority, and its length in `packed`.
    pub entries: Vec<(u64, u32)>,
    /// Each item as UTF-8, followed by the byte `0xff`. An empty basket marks a dropped key.
    #[serde(with = "serde_bytes")]
    pub packed: Vec<u8>,
}

/// A partition's event-time progress. Workers also commit this as JSON with their offsets, so here
/// the names of the fields are part of the format too.
#[derive(Serialize, Deserialize)]
pub struct ProgressV1 {
    pub progress: i64,
    #[serde(rename = "leap")]
    pub pending_jump: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct TopKMembershipV1 {
    pub exceptions: BTreeMap<Vec<String>, MembershipV1>,
    pub others: MembershipV1,
}

#[derive(Serialize, Deserialize)]
pub enum MembershipV1 {
    Unknown,
    Inside,
    Outside,
}

#[derive(Serialize, Deserialize)]
pub struct MergeStateV1 {
    pub counted_until: BTreeMap<i32, u64>,
    pub clock: Option<i64>,
    pub first_fully_seen_window: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct UpdateV1 {
    pub sent_at: i64,
    pub partition_count: i32,
    pub admissions: BTreeMap<i64, BasketsV1>,
    pub partitions: BTreeMap<i32, PartitionUpdateV1>,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionUpdateV1 {
    pub runs: Vec<OffsetRunV1>,
    pub event_time: Option<ProgressV1>,
    pub caught_up: bool,
}

#[derive(Serialize, Deserialize)]
pub struct OffsetRunV1 {
    pub first: u64,
    pub records: u64,
    pub pane: Option<i64>,
    pub outcome: OutcomeV1,
}

#[derive(Serialize, Deserialize)]
pub enum OutcomeV1 {
    Accepted,
    Skipped,
    Rejected,
    Missed,
}

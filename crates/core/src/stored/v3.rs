//! The frozen structs of checkpoint version 3, which adds incidents, the places of episodes,
//! the whole state of the watermarks, visits and trends to version 2.
//! Never change them, but add a new version.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::v1::SettingsV1;
use super::v2::{
    CheckpointV2, CommitMetadataV2, MessageFingerprintV2, PipelineV2, PositionV2, ProgressV2,
    PublishedV2,
};

/// The body of a checkpoint file.
#[derive(Serialize, Deserialize)]
pub struct CheckpointV3 {
    pub stored_settings: SettingsV1,
    pub position: PositionV2,
    pub pipeline: (PipelineV2, PipelineV3),
    /// The reports, as JSON, that may not have been delivered.
    pub outbox: Vec<String>,
    /// What was published, and the points of the trends as JSON.
    pub published: (PublishedV2, Vec<String>),
}

/// What version 3 adds to a pipeline.
#[derive(Default, Serialize, Deserialize)]
pub struct PipelineV3 {
    pub incidents: Option<IncidentLogV3>,
    /// The values that carry the change of each episode, by its direction and itemset.
    pub locations: BTreeMap<(DirectionV3, Vec<String>), Vec<String>>,
    pub pacing: Option<PacingV3>,
    pub visits: Vec<VisitV3>,
}

#[derive(Serialize, Deserialize)]
pub struct VisitV3 {
    pub key: u64,
    pub first: i64,
    pub last: i64,
    pub number: u32,
}

/// The state of the watermarks beside the progress of the partitions.
#[derive(Serialize, Deserialize)]
pub struct PacingV3 {
    pub partitions: BTreeMap<i64, (PartitionPacingV3, JumpGuardV3)>,
    pub stream: StreamTimeV3,
    pub last_event_at: i64,
    pub time_by_clock: i64,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionPacingV3 {
    pub assumed: i64,
    pub silent_for: i64,
    pub caught_up_at: Option<i64>,
    pub has_new_events: bool,
    pub lagged_at: i64,
}

#[derive(Serialize, Deserialize)]
pub struct JumpGuardV3 {
    pub accepted: i64,
    pub first: i64,
    pub last_median: i64,
    pub usual_step: i64,
    pub probation: Option<ProbationV3>,
}

#[derive(Serialize, Deserialize)]
pub struct ProbationV3 {
    pub limit: i64,
    pub level: i64,
    pub began: (u64, i64),
    pub length: u64,
    pub low: i64,
}

#[derive(Serialize, Deserialize)]
pub struct StreamTimeV3 {
    pub offsets: RecentTimesV3,
    pub first_arrival: i64,
    pub last_event: (i64, i64),
    pub skipped: (i64, i64),
    pub backlog: (i64, i64),
    pub backlog_seen_at: i64,
    pub workers_estimate: i64,
    pub current: i64,
    pub past: Vec<(i64, i64)>,
}

#[derive(Serialize, Deserialize)]
pub struct RecentTimesV3 {
    pub times: [i64; 32],
    pub written: u32,
    pub written_before: u32,
    pub events: u64,
}

#[derive(Serialize, Deserialize)]
pub struct IncidentLogV3 {
    pub incidents: Vec<IncidentV3>,
    /// The last window that was looked at, and the last of those that had records.
    pub reached: Option<(i64, i64)>,
}

/// In an itemset, a value of a dimension starts with a NUL.
#[derive(Serialize, Deserialize)]
pub struct IncidentV3 {
    pub direction: DirectionV3,
    pub name: Vec<String>,
    pub causes: Vec<Vec<String>>,
    pub subjects: Vec<SubjectV3>,
    pub location: Vec<String>,
    pub carriers: Vec<String>,
    pub against: String,
    pub stage: StageV3,
    pub opened: i64,
    pub alerted_in: i64,
    pub times_worse: u32,
    pub peak: MeasurementV3,
    pub calm: Option<(i64, MeasurementV3)>,
}

#[derive(Serialize, Deserialize)]
pub struct SubjectV3 {
    pub items: Vec<String>,
    pub is_member: bool,
    pub now: MeasurementV3,
    pub normal: MeasurementV3,
    pub alerted: MeasurementV3,
    pub alerted_normal: MeasurementV3,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum DirectionV3 {
    Rose,
    Fell,
}

#[derive(Serialize, Deserialize)]
pub enum StageV3 {
    Open,
    Recovered(i64),
    Accepted(i64),
}

/// An exposure of 2³⁶ is one window that was counted in full.
#[derive(Serialize, Deserialize)]
pub struct MeasurementV3 {
    pub count: u64,
    pub size: u64,
    pub exposure: u64,
}

impl From<CheckpointV2> for CheckpointV3 {
    fn from(
        CheckpointV2 { stored_settings, position, pipeline, outbox, published }: CheckpointV2,
    ) -> Self {
        let (pipeline, published) = ((pipeline, PipelineV3::default()), (published, Vec::new()));
        Self { stored_settings, position, pipeline, outbox, published }
    }
}

/// What a worker commits with an offset. It is JSON, so this reads version 2 as well.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommitMetadataV3 {
    pub event_time: Option<ProgressV2>,
    pub last: Option<MessageFingerprintV2>,
    pub confirmed: Option<MessageFingerprintV2>,
    pub jumps: Option<JumpGuardV3>,
}

impl From<CommitMetadataV2> for CommitMetadataV3 {
    fn from(CommitMetadataV2 { event_time, last, confirmed }: CommitMetadataV2) -> Self {
        Self { event_time, last, confirmed, jumps: None }
    }
}

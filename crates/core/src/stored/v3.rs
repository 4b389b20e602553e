//! The frozen structs of checkpoint version 3, which adds incidents, the places of episodes and
//! trends to version 2. Never change them, but add a new version.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::v1::SettingsV1;
use super::v2::{CheckpointV2, PipelineV2, PositionV2, PublishedV2};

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

//! The types that every stage shares.
//!
//! Input is described by `batch`, `record`, `record_error`, `basket`, `dimension` and `normalise`,
//! and output by `report`, `rule`, `change`, `incident` and `alert`, with its `alert_kind` and
//! `alert_text`. `memory_batch` is the batch for records in memory. `settings` joins a `query` with
//! the `sampling` and the `schedule` of a run, and `memory` estimates what they need. `windowing`,
//! `grid` and `season` divide time, and `deadlines` and `delays` describe late records. Start with
//! [`Batch`], [`Settings`] and [`Report`].

mod alert;
#[warn(missing_docs)]
mod alert_kind;
mod alert_text;
mod basket;
mod batch;
#[warn(missing_docs)]
mod change;
mod deadlines;
pub mod defaults;
mod delays;
mod dimension;
mod given;
mod grid;
#[warn(missing_docs)]
mod incident;
mod itemset;
mod memory;
mod memory_batch;
mod normalise;
mod query;
mod record;
mod record_error;
#[warn(missing_docs)]
mod report;
#[warn(missing_docs)]
mod rule;
mod sampling;
mod schedule;
mod season;
mod settings;
mod windowing;

pub use alert::{Alert, AlertChoice};
pub use alert_kind::AlertKind;
pub use basket::{Basket, BasketBuf, END_OF_ITEM, MAX_ITEM_BYTES};
pub use batch::{Batch, ItemDemand, KnownBaskets, PartitionStatus};
pub use change::{
    BaselineSummary, ChangedItemset, Changes, Comparison, DiffSides, MAX_BASELINE, Sensitivity,
    describe_change, group_by_cause, windows_before,
};
pub use deadlines::{LateTotals, PartId, ReportScope};
pub use delays::DelayHistogram;
pub use dimension::{MAX_DIMENSIONS, MAX_VALUES, VALUE_MARK, dimension_of, marked, value_in};
pub use given::GivenItems;
pub use grid::PaneGrid;
pub use incident::{Incident, ItemLabel};
pub use itemset::{Candidates, ItemsetKind, MAX_SIZE, SizeRange};
pub use memory::{BasketShape, table_bytes};
pub use memory_batch::MemoryBatch;
pub use normalise::{clean, clean_ascii, distinct_items, fold, normalise, text_of};
pub use query::{MAX_K, MAX_SEGMENTS, Query, RankBy, Segmentation};
pub use record::{
    EventTime, KeyAndTime, KeyDigest, MAX_RECORD_BYTES, PartitionId, RecordOutcome, RecordTotals,
    partition_id, partition_number, topic_tag,
};
pub use record_error::{RecordError, RejectReason};
pub use report::{Ranked, Report, SegmentRanking, Status};
pub use rule::Rule;
pub use sampling::{MAX_CAP, Sampling};
pub use schedule::{EmitMode, RunMode, Schedule, StopRule};
pub use season::Season;
pub use settings::{RunLimits, Settings};
pub use windowing::{MAX_PANES, PaneId, Tolerance, Window, WindowAxis, WindowId, Windowing};

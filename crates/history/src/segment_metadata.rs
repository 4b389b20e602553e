//! What a segment's footer says of its panes and row groups.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use topsets_core::model::{PartId, RecordTotals};
use topsets_core::sample::{Priority, StoredSample};
use topsets_core::util::Millis;
use topsets_core::window::PastPane;

/// The frozen form of a segment's metadata in version 1. Never change it, but add a new version.
#[derive(Serialize, Deserialize)]
pub struct SegmentV1 {
    pub version: u32,
    pub panes: Vec<PastPaneV1>,
    pub row_groups: Vec<RowGroupV1>,
}

/// Where a row group lies, which is from the end of the one before it.
#[derive(Serialize, Deserialize)]
pub struct RowGroupV1 {
    /// The priority of its first row.
    pub priority: u64,
    /// The offset in the file at which it ends.
    pub end: u64,
    /// The XXH3 hash of its bytes.
    pub hash: u64,
}

#[derive(Serialize, Deserialize)]
pub struct PastPaneV1 {
    extent: (i64, i64),
    covered: Vec<(i64, i64)>,
    parts: Vec<PanePartV1>,
}

#[derive(Serialize, Deserialize)]
struct PanePartV1 {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    late_for: Option<i64>,
    threshold: u64,
    rows: u64,
    accepted: u64,
    skipped: u64,
    rejected: u64,
    missed: u64,
}

/// What a segment says of a part's sample without its rows being read.
#[derive(Clone, Copy, Debug)]
pub struct PartSummary {
    pub threshold: Priority,
    pub totals: RecordTotals,
    pub rows: usize,
}

pub fn late_for(missed: i64) -> Option<i64> {
    (missed != PartId::ON_TIME).then_some(missed)
}

pub fn freeze(pane: &PastPane) -> PastPaneV1 {
    let part = |&(missed, ref sample): &(i64, StoredSample)| {
        let RecordTotals { accepted, skipped, rejected, missed: offsets } = sample.totals;
        let (threshold, rows) = (sample.threshold, sample.baskets.count() as u64);
        PanePartV1 {
            late_for: late_for(missed),
            threshold,
            rows,
            accepted,
            skipped,
            rejected,
            missed: offsets,
        }
    };
    let ends = |range: &Range<Millis>| (range.start, range.end);
    PastPaneV1 {
        extent: ends(&pane.extent),
        covered: pane.covered.ranges().iter().map(ends).collect(),
        parts: pane.parts.iter().map(part).collect(),
    }
}

pub fn thaw(PastPaneV1 { extent, covered, parts }: PastPaneV1) -> PastPane<PartSummary> {
    let part = |PanePartV1 { late_for, threshold, rows, accepted, skipped, rejected, missed }| {
        let totals = RecordTotals { accepted, skipped, rejected, missed };
        (
            late_for.unwrap_or(PartId::ON_TIME),
            PartSummary { threshold, totals, rows: rows as usize },
        )
    };
    PastPane {
        extent: extent.0..extent.1,
        covered: covered.into_iter().map(|(start, end)| start..end).collect(),
        parts: parts.into_iter().map(part).collect(),
    }
}

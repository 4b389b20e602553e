//! The recent ranks and frequencies of the top itemsets, for trend charts and movement arrows.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use topsets_core::model::{Ranked, Report, Window};
use xxhash_rust::xxh3::xxh3_64;

use super::wording::scope;

/// The most rows that the live views show and keep trends for, however large k is.
pub const MAX_ROWS: usize = 200;
/// The most points that are kept.
pub const MAX_POINTS: usize = 60;
/// Without windows, a rank is compared with the one this many points before.
const LOOK_BACK: usize = 10;

/// One point for each recent closed window, oldest first. A run without windows has one point for
/// each recent evaluation.
#[derive(Clone, Debug, Default)]
pub struct Trends(VecDeque<Arc<TrendPoint>>);

/// The top rows of one report. Itemsets are stored as hashes, so long items take no extra memory.
///
/// Checkpoints hold points as JSON, so the names of the fields must not change.
#[derive(Debug, Serialize, Deserialize)]
pub struct TrendPoint {
    pub report: String,
    /// The part of the stream that the report covers, in words.
    pub scope: String,
    /// The positions of the report's window. Without windows, it is empty and at the last record.
    pub extent: Range<i64>,
    rows_by_key: BTreeMap<u64, RankAndFrequency>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RankAndFrequency {
    pub rank: usize,
    pub frequency: f64,
    pub lower: f64,
    pub upper: f64,
}

/// The points that came before one report.
pub struct EarlierPoints<'a> {
    points: Vec<&'a TrendPoint>,
    /// The point against which a change of rank is measured.
    reference: Option<&'a TrendPoint>,
}

/// Returns a hash that identifies an itemset. Checkpoints hold it, so it must not change.
pub fn key_of(items: &[String]) -> u64 {
    xxh3_64(items.join("\0").as_bytes())
}

impl TrendPoint {
    /// Returns `None` for an open window, which gets a point only when it closes.
    fn of(report: &Report) -> Option<Self> {
        let rows = report.itemsets.iter().take(MAX_ROWS);
        (report.complete || report.window.is_none()).then(|| Self {
            report: report.id.clone(),
            scope: scope(report),
            extent: (report.window.as_ref().and_then(Window::positions))
                .unwrap_or(report.records as i64..report.records as i64),
            rows_by_key: rows.map(|row| (key_of(&row.items), row.into())).collect(),
        })
    }

    /// An itemset's figures, if it was among the top rows.
    pub fn row_of(&self, items: &[String]) -> Option<RankAndFrequency> {
        self.rows_by_key.get(&key_of(items)).copied()
    }
}

impl From<&Ranked> for RankAndFrequency {
    fn from(&Ranked { rank, frequency, lower, upper, .. }: &Ranked) -> Self {
        Self { rank, frequency, lower, upper }
    }
}

impl Trends {
    /// The points, oldest first.
    pub fn points(&self) -> impl DoubleEndedIterator<Item = &TrendPoint> {
        self.0.iter().map(Arc::as_ref)
    }

    /// Adds the point of `report`, if it has one. It replaces those that do not end before it, as
    /// after a revision or a restart.
    pub fn add(&mut self, report: &Report) {
        let Some(point) = TrendPoint::of(report) else { return };
        self.0.retain(|it| it.extent.end < point.extent.end);
        self.0.push_back(Arc::new(point));
        self.0.drain(..self.0.len().saturating_sub(MAX_POINTS));
    }

    pub(super) fn to_stored(&self) -> Vec<String> {
        self.points().filter_map(|point| serde_json::to_string(point).ok()).collect()
    }

    pub(super) fn from_stored(points: &[String]) -> serde_json::Result<Self> {
        points.iter().map(|json| serde_json::from_str(json)).collect::<Result<_, _>>().map(Self)
    }

    pub fn before(&self, report: &Report) -> EarlierPoints<'_> {
        let points: Vec<_> = self.points().filter(|point| point.report != report.id).collect();
        let steps = if report.window.is_some() { 1 } else { LOOK_BACK };
        EarlierPoints { reference: points.get(points.len().saturating_sub(steps)).copied(), points }
    }
}

impl EarlierPoints<'_> {
    /// An itemset's frequency at each point, or `None` where it was not among the top rows.
    pub fn frequencies(&self, key: u64) -> impl Iterator<Item = Option<f64>> {
        self.points.iter().map(move |point| Some(point.rows_by_key.get(&key)?.frequency))
    }

    /// Whether there is anything to measure movement against.
    pub fn has_reference(&self) -> bool {
        self.reference.is_some()
    }

    /// An itemset's rank in the report that movement is measured against.
    pub fn former_rank(&self, key: u64) -> Option<usize> {
        Some(self.reference?.rows_by_key.get(&key)?.rank)
    }
}

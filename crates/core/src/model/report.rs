//! The report, which lists the top k of a window and what has changed in it.
//!
//! `docs/reports.md` describes each field. Other programs read the field names, so keep them
//! stable.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::change::{ChangedItemset, Changes};
use super::incident::Incident;
use super::query::RankBy;
use super::rule::Rule;
use super::windowing::Window;

/// The top k itemsets of one window, with their confidence intervals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of the report's JSON format.
    pub version: u32,
    /// A hash of the other fields, so a repeated report has the same one.
    pub id: String,
    /// How settled the ranking is.
    pub status: Status,
    /// Whether this is the last report that the run gives for the window, apart from revisions.
    #[serde(rename = "final")]
    pub is_final: bool,
    /// Whether the window or input had ended. A signal gives a final report that is not complete.
    pub complete: bool,
    /// The part of the stream that the report covers, or `None` for everything since the start.
    pub window: Option<Window>,
    /// The stretches of `window` for which nothing was read, as far as they are known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gaps: Vec<Window>,
    /// Under `--revise`, 0 until late records change the closed window, and then higher each time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revision: Option<u32>,
    /// How many itemsets were asked for.
    pub k: usize,
    /// If given, the rows are the itemsets at least this frequent, and `k` only limits them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_frequency: Option<f64>,
    /// Whether more than `k` itemsets reach `min_frequency`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub truncated: bool,
    /// The order of the rows.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rank: RankBy,
    /// Whether only closed itemsets are listed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub closed: bool,
    /// Whether only maximal itemsets are listed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub maximal: bool,
    /// If there are any, only the transactions that hold these items were counted, without them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub given: Vec<String>,
    /// If rules were asked for, the confidence that they must reach.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_confidence: Option<f64>,
    /// Whether the search reached its limit on work. The rows are right, but some may be missing.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cut_short: bool,
    /// How earlier passes chose the itemsets that were ranked, if they did: `apriori` or `son`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub candidates: Option<String>,
    /// How many records were read.
    pub records: u64,
    /// The number of bad records among those decoded, plus the number of sampled keys that were
    /// dropped for having too many items.
    pub rejected: u64,
    /// The number of tombstones, plus the number of blank or filtered records among those decoded.
    pub skipped: u64,
    /// The number of offsets that retention removed before they were read.
    pub missed: u64,
    /// The share of the records that came during the window and were too late for a report like
    /// this one. It estimates the share that this report lacks.
    #[serde(default, skip_serializing_if = "is_default")]
    pub late_share: f64,
    /// The share of the topic's visitors that were read, if only some partitions were. The counts
    /// of records are then those of that share, and `transactions` is scaled up to the whole topic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partition_share: Option<f64>,
    /// The number of valid transactions in the window. It is an estimate where it cannot be known.
    pub transactions: u64,
    /// How many transactions were counted.
    pub sample_size: u64,
    /// The size of each sample, if `sample_size` is the sum of several. The counts come from the
    /// last sample.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<u64>,
    /// The sample size at which every frequency is within the ε asked for.
    pub cap: u64,
    /// The error that this sample size guarantees: 0 when exact, `None` while above 0.25.
    pub epsilon: Option<f64>,
    /// The probability that the guarantee fails.
    pub delta: f64,
    /// The sampling seed.
    pub seed: u64,
    /// Halfway between the k-th and (k+1)-th frequencies, if there is such a boundary.
    pub midpoint: Option<f64>,
    /// The midpoint rule's sum, at most 1. Below `delta`, the top k are separated.
    pub risk: f64,
    /// The top k. Rows that `rank` does not tell apart are ordered by descending count, then by
    /// size, then by items.
    pub itemsets: Vec<Ranked>,
    /// If they were asked for, the rules of those itemsets, by descending `confidence_lower`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules: Option<Vec<Rule>>,
    /// The dimension whose values are ranked under `segments`, if one was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<String>,
    /// The ranking within each value of that dimension, the largest first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub segments: Option<Vec<SegmentRanking>>,
    /// How many more values the sample has, for which `segments` had no room.
    #[serde(default, skip_serializing_if = "is_default")]
    pub omitted_segments: usize,
    /// Itemsets that were certainly outside the top k and are now certainly inside.
    pub entered: Vec<Vec<String>>,
    /// Itemsets that were certainly inside the top k and are now certainly outside.
    pub left: Vec<Vec<String>>,
    /// How many rows were cut from the ends of the lists so that the report would fit in a topic.
    #[serde(default, skip_serializing_if = "is_default")]
    pub omitted_rows: usize,
    /// What rose and fell, if the run has a baseline.
    #[serde(flatten)]
    #[doc(hidden)]
    pub changes: Option<Changes>,
}

/// One row of a report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ranked {
    /// The itemset's rank, starting at 1.
    pub rank: usize,
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// The number of sampled transactions that contain the itemset.
    pub count: u64,
    /// `count` divided by the sample size.
    pub frequency: f64,
    /// The lowest true frequency that the sample allows.
    pub lower: f64,
    /// The highest true frequency that the sample allows.
    pub upper: f64,
    /// `frequency` divided by the product of the items' frequencies, or `None` if one of the items
    /// never occurs.
    pub lift: Option<f64>,
    /// In a ranking by lift, the lowest true lift that the sample allows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lift_lower: Option<f64>,
    /// Whether the intervals show that the itemset belongs in the top k or, if the report has a
    /// `min_frequency`, that it reaches it. In a ranking by lift, the first means a lift above 1.
    pub certain: bool,
}

/// The ranking of the transactions that have one value of a dimension.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SegmentRanking {
    /// The value, without the name of its dimension.
    pub value: String,
    /// The number of transactions that have it. It is an estimate unless the report is exact.
    pub transactions: u64,
    /// How many of those were counted.
    pub sample_size: u64,
    /// Their top k.
    pub itemsets: Vec<Ranked>,
}

/// How settled a ranking is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The window or input has ended, and every record that came in time was counted.
    Exact,
    /// The midpoint rule holds.
    Separated,
    /// The sample has reached the cap, or can grow no further. Itemsets near rank k may be tied.
    Capped,
    /// The ranking is not yet exact, separated or capped.
    Pending,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Report {
    pub(crate) const VERSION: u32 = 1;

    /// The report as one line of JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report has no map keys that could fail")
    }

    /// The itemsets that rose against the baseline, the strongest first.
    pub fn rose(&self) -> &[ChangedItemset] {
        self.changes.as_ref().map_or(&[], |changes| &changes.rose)
    }

    /// The itemsets that fell against the baseline, the strongest first.
    pub fn fell(&self) -> &[ChangedItemset] {
        self.changes.as_ref().map_or(&[], |changes| &changes.fell)
    }

    /// The incidents that are open, the oldest first.
    pub fn incidents(&self) -> &[Incident] {
        self.changes.as_ref().and_then(|changes| changes.incidents.as_deref()).unwrap_or_default()
    }

    /// The incidents that ended with this window.
    pub fn ended_incidents(&self) -> &[Incident] {
        self.changes.as_ref().map_or(&[], |changes| &changes.ended)
    }

    /// The incidents for which this report raises an alert, those that ended first.
    #[doc(hidden)]
    pub fn alerting_incidents(&self) -> impl Iterator<Item = &Incident> {
        self.ended_incidents().iter().chain(self.incidents()).filter(|it| it.alert.is_some())
    }

    /// Whether the rows end at rank k in the order of counts. It is `Query::can_separate` for a
    /// reader that has only the report.
    #[doc(hidden)]
    pub fn has_rank_boundary(&self) -> bool {
        self.rank == RankBy::Frequency && !self.closed && self.min_frequency.is_none()
    }

    /// Adds the given items, if there are any, to words for the transactions: `visits with /cart`.
    #[doc(hidden)]
    pub fn with_given(&self, words: &str, label: fn(&[String]) -> String) -> String {
        match self.given.as_slice() {
            [] => words.to_owned(),
            given => format!("{words} with {}", label(given)),
        }
    }

    /// A copy with at most `rows` rows in each list. It keeps the `id`, to which alerts refer.
    #[doc(hidden)]
    pub fn cut_to(&self, rows: usize) -> Self {
        fn cut<T>(list: &mut Vec<T>, rows: usize) -> usize {
            list.drain(rows.min(list.len())..).len()
        }
        let mut report = self.clone();
        let changes = report.changes.iter_mut().map(|it| {
            let incidents =
                it.incidents.as_mut().map_or(0, |open| cut(open, rows)) + cut(&mut it.ended, rows);
            cut(&mut it.rose, rows) + cut(&mut it.fell, rows) + incidents
        });
        let in_segments =
            report.segments.iter_mut().flatten().map(|it| cut(&mut it.itemsets, rows));
        report.omitted_rows += changes.sum::<usize>()
            + cut(&mut report.itemsets, rows)
            + in_segments.sum::<usize>()
            + report.rules.as_mut().map_or(0, |rules| cut(rules, rows))
            + cut(&mut report.entered, rows)
            + cut(&mut report.left, rows);
        report
    }

    /// Whether late records gave this report, on an earlier window than that of `other`.
    #[doc(hidden)]
    pub fn revises_window_before(&self, other: &Self) -> bool {
        let end = |report: &Self| report.window.as_ref()?.end_position();
        self.is_final
            && self.revision.is_some()
            && end(self).zip(end(other)).is_some_and(|(own, others)| own < others)
    }

    /// Whether an earlier report on this closed window is replaced by this one.
    #[doc(hidden)]
    pub fn is_revised(&self) -> bool {
        self.revision > Some(0)
    }

    /// Sets `id` from the other fields.
    #[doc(hidden)]
    pub fn with_id(mut self) -> Self {
        self.id.clear();
        self.id = format!("{:016x}", xxhash_rust::xxh3::xxh3_64(self.to_json().as_bytes()));
        self
    }
}

impl Status {
    /// Whether the ranking is ready to act on.
    pub fn is_settled(self) -> bool {
        self != Self::Pending
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Separated => "separated",
            Self::Capped => "capped",
            Self::Pending => "pending",
        })
    }
}

//! The report, and the judgement of which itemsets have entered or left the top k.
//!
//! `docs/reports.md` describes each field. Field names are a promise to programs that read them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The top k of one window, and how sure it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this layout.
    pub version: u32,
    /// A hash of the other fields, so a repeated report has the same one.
    pub id: String,
    /// How settled the ranking is.
    pub status: Status,
    /// Whether this is the run's last word on the window.
    #[serde(rename = "final")]
    pub is_final: bool,
    /// Whether the window or input had ended. A signal gives a final report that is not complete.
    pub complete: bool,
    /// The part of the stream covered; `None` for everything since the start.
    pub window: Option<Window>,
    /// How many itemsets were asked for.
    pub k: usize,
    /// If given, the rows are the itemsets at least this frequent, and `k` only limits them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_frequency: Option<f64>,
    /// Whether more than `k` itemsets reach `min_frequency`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub truncated: bool,
    /// How earlier passes chose the itemsets that were ranked, if they did: `apriori` or `son`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub candidates: Option<String>,
    /// How many records were read.
    pub records: u64,
    /// The bad records among those decoded, and the sampled keys dropped for too many items.
    pub rejected: u64,
    /// Tombstones, and the blank or filtered records among those decoded.
    pub skipped: u64,
    /// Offsets that retention removed before they were read.
    pub missed: u64,
    /// The size of the population; an estimate where it cannot be known.
    pub transactions: u64,
    /// How many transactions were counted.
    pub sample_size: u64,
    /// If `sample_size` adds up several samples, their sizes. Counts are of the last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<u64>,
    /// The sample size at which every frequency is within the ε asked for.
    pub cap: u64,
    /// The error that this sample size guarantees: 0 when exact, `None` while above 0.25.
    pub epsilon: Option<f64>,
    /// The probability that the guarantee fails.
    pub delta: f64,
    /// The seed of the draw.
    pub seed: u64,
    /// Halfway between the k-th and (k+1)-th frequencies, if there is such a boundary.
    pub midpoint: Option<f64>,
    /// The midpoint rule's sum, at most 1. Below `delta`, the top k are separated.
    pub risk: f64,
    /// The top k, by falling count, then size, then items.
    pub itemsets: Vec<Ranked>,
    /// Itemsets that were certainly outside the top k and are now certainly inside.
    pub entered: Vec<Vec<String>>,
    /// Itemsets that were certainly inside the top k and are now certainly outside.
    pub left: Vec<Vec<String>>,
}

/// One row of a report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ranked {
    /// Its place, from 1.
    pub rank: usize,
    /// Its items, sorted bytewise.
    pub items: Vec<String>,
    /// How many transactions of the sample hold it.
    pub count: u64,
    /// `count` over the sample size.
    pub frequency: f64,
    /// The lowest true frequency that the sample allows.
    pub lower: f64,
    /// The highest.
    pub upper: f64,
    /// `frequency` over the product of its items' frequencies; `None` if one never occurs.
    pub lift: Option<f64>,
    /// Whether it surely belongs in the top k, or surely reaches the report's `min_frequency`.
    pub certain: bool,
}

/// How settled a ranking is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The window or input has ended, and all of it was counted.
    Exact,
    /// The midpoint rule holds.
    Separated,
    /// The reservoir is full; ranks near k may be ties.
    Capped,
    /// None of these yet.
    Pending,
}

/// The bounds of a window; `end` is excluded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Window {
    /// Record numbers, from 0.
    Records {
        /// The first record.
        start: u64,
        /// The record after the last.
        end: u64,
    },
    /// RFC 3339 times in UTC.
    Time {
        /// The first instant.
        start: String,
        /// The instant after the last.
        end: String,
    },
}

/// The way in which an itemset crossed the edge of the top k.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AlertKind {
    /// It was certainly outside, and is now certainly inside.
    Entered,
    /// It was certainly inside, and is now certainly outside.
    Left,
}

impl Report {
    pub(crate) const VERSION: u32 = 1;

    /// The report as one line of JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report has no map keys that could fail")
    }

    /// Sets `id` from the other fields.
    pub(crate) fn with_id(mut self) -> Self {
        self.id.clear();
        self.id = format!("{:016x}", xxhash_rust::xxh3::xxh3_64(self.to_json().as_bytes()));
        self
    }

    /// The itemsets that entered, then those that left.
    pub(crate) fn changes(&self) -> impl Iterator<Item = (AlertKind, &[String])> {
        let entered = self.entered.iter().map(|items| (AlertKind::Entered, items.as_slice()));
        entered.chain(self.left.iter().map(|items| (AlertKind::Left, items.as_slice())))
    }
}

impl Status {
    /// Whether the ranking is ready to act on.
    pub fn is_settled(self) -> bool {
        self != Self::Pending
    }
}

impl AlertKind {
    /// The word for it in reports, alerts and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Entered => "entered",
            Self::Left => "left",
        }
    }
}

impl Window {
    /// Its start and end, as a report writes them.
    pub fn bounds(&self) -> (String, String) {
        match self {
            Self::Records { start, end } => (start.to_string(), end.to_string()),
            Self::Time { start, end } => (start.clone(), end.clone()),
        }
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

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Records { start, end } => write!(f, "records {start} to {end}"),
            Self::Time { start, end } => write!(f, "{start} to {end}"),
        }
    }
}

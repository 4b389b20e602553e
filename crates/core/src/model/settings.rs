//! The checked settings of a run, in parts that each stage can take by themselves.

use super::change::Comparison;
use super::defaults;
use super::query::Query;
use super::sampling::Sampling;
use super::schedule::Schedule;
use super::windowing::Windowing;
use crate::stats::Guarantee;

/// A query, and the run that answers it. The sample is always as large as the query's guarantee
/// needs.
#[derive(Clone, Debug)]
pub struct Settings {
    query: Query,
    /// What shapes the sample.
    pub sampling: Sampling,
    /// How each window is compared with its baseline, if it has one.
    pub comparison: Option<Comparison>,
    /// When to evaluate, publish and stop.
    pub schedule: Schedule,
    /// What makes the run fail.
    pub limits: RunLimits,
}

/// The limits on bad records and on memory, beyond which a run fails.
#[derive(Clone, Copy, Debug)]
pub struct RunLimits {
    /// Whether to decode the records outside the sample too, so that every bad record is found.
    pub check_all: bool,
    /// The share of bad records above which no ranking is given.
    pub max_rejected: f64,
    /// Whether late records are left out of that share. On a stream they say nothing about the
    /// flags, and stopping would only make more records late.
    pub excuses_late: bool,
    /// Whether the run will read its input to a known end. `max_rejected` is then applied only
    /// there, so that the order of the records does not matter.
    pub is_input_bounded: bool,
    /// The most bytes that samples may take, with the work on them and their copies.
    pub max_memory: u64,
    /// Whether the samples are copied for checkpoints, and for the questions of views and the API.
    pub has_checkpoints: bool,
    pub has_questions: bool,
}

impl Default for RunLimits {
    fn default() -> Self {
        Self {
            check_all: false,
            max_rejected: defaults::MAX_REJECTED,
            excuses_late: false,
            is_input_bounded: true,
            max_memory: u64::MAX,
            has_checkpoints: false,
            has_questions: false,
        }
    }
}

impl Settings {
    /// Settings that answer `query` over the whole input, with every other setting at its default.
    pub fn new(query: Query) -> Self {
        Self {
            sampling: Sampling::new(query.guarantee.cap() as usize),
            query,
            comparison: None,
            schedule: Schedule::default(),
            limits: RunLimits::default(),
        }
    }

    /// What to rank.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The same settings with another query, and a sample that is sized for that.
    pub fn with_query(&self, query: Query) -> Self {
        let sampling = Sampling { cap: query.guarantee.cap() as usize, ..self.sampling.clone() };
        Self { query, sampling, ..*self }
    }

    /// The same settings with another guarantee.
    pub fn with_guarantee(&self, guarantee: Guarantee) -> Self {
        self.with_query(Query { guarantee, ..self.query.clone() })
    }

    /// The same settings with another ε.
    pub fn with_epsilon(&self, epsilon: f64) -> Self {
        self.with_guarantee(Guarantee { epsilon, ..self.query.guarantee })
    }

    /// The same settings for a single window over everything.
    pub fn without_windows(&self) -> Self {
        let mut settings = Self { comparison: None, ..self.clone() };
        settings.sampling.windowing =
            Windowing::UNBOUNDED.in_zone(self.sampling.windowing.zone(), false);
        settings
    }

    /// Whether a report can be updated from the last one. If not, each takes a pass over the whole
    /// sample, which is too slow to repeat after every Δn admissions.
    pub fn is_incremental(&self) -> bool {
        let Self { query, sampling, .. } = self;
        query.can_separate()
            && query.min_confidence.is_none()
            && sampling.given.is_none()
            && query.by.is_none()
    }
}

//! The checked settings that a pipeline runs with, and an estimate of the memory that they need.

use super::change::Comparison;
use super::defaults;
use super::given::GivenItems;
use super::query::Query;
use super::windowing::{Tolerance, WindowAxis, Windowing};
use crate::util::Millis;

/// The largest cap that is allowed. It keeps counts and indices well within 32 bits.
pub const MAX_CAP: u64 = 1_000_000_000;

/// The settings of a pipeline, after they have been checked.
#[derive(Clone, Debug)]
pub struct Settings {
    /// What to rank.
    pub query: Query,
    /// Δn: the number of admissions between two evaluations.
    pub admissions_per_evaluation: usize,
    /// The sampling seed.
    pub seed: u64,
    /// The most distinct items in a transaction.
    pub max_items: usize,
    /// Whether the records of one key are grouped into one transaction.
    pub grouped: bool,
    /// The share of all keys that the source gives, if it reads only some partitions.
    pub partition_share: Option<f64>,
    /// The items that a transaction must hold to be counted, if there are any.
    pub given: Option<GivenItems>,
    /// How the stream is divided into windows.
    pub windowing: Windowing,
    /// How each window is compared with its baseline, if it has one.
    pub comparison: Option<Comparison>,
    /// Whether to decode the records outside the sample too, so that every bad record is found.
    pub check_all: bool,
    /// The share of bad records above which no ranking is given.
    pub max_rejected: f64,
    /// Whether the run will read its input to a known end. `max_rejected` is then applied only
    /// there, so that the order of the records does not matter.
    pub is_input_bounded: bool,
    /// The most bytes that samples and counters may take.
    pub max_memory: u64,
    /// When to evaluate and publish.
    pub mode: RunMode,
    /// What `--progressive` and `--once` wait for.
    pub stop: StopRule,
}

/// What lets a run stop before its sample is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StopRule {
    /// The midpoint rule holds.
    #[default]
    Midpoint,
    /// The midpoint rule holds, and the intervals of the top k lie above those of all the rest.
    Proven,
}

/// When to evaluate and publish.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunMode {
    /// Evaluate and publish once for each window, when it ends.
    Top {
        /// Whether to count Δn transactions at a time in priority order, and stop as soon as the
        /// top k are separated.
        progressive: bool,
    },
    /// Evaluate and publish continuously, while windows are still open.
    Watch {
        /// Which evaluations are published.
        emit: EmitMode,
        /// The minimum time between two interim reports, and the maximum between two evaluations.
        every: Millis,
        /// Whether to stop after the first settled report.
        once: bool,
    },
}

/// Which evaluations are published.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EmitMode {
    /// Publish when a window settles, when the itemsets of its top k change, and when it ends.
    Settled,
    /// Also publish pending and unchanged rankings, once per `--every`.
    All,
}

impl Settings {
    /// Settings that answer `query` over the whole input, with every other setting at its default.
    pub fn new(query: Query) -> Self {
        Self {
            query,
            admissions_per_evaluation: defaults::BATCH,
            seed: defaults::SEED,
            max_items: defaults::MAX_ITEMS,
            grouped: false,
            partition_share: None,
            given: None,
            windowing: Windowing::UNBOUNDED,
            comparison: None,
            check_all: false,
            max_rejected: defaults::MAX_REJECTED,
            is_input_bounded: true,
            max_memory: u64::MAX,
            mode: RunMode::Top { progressive: false },
            stop: StopRule::default(),
        }
    }

    /// The cap `N`.
    pub fn cap(&self) -> usize {
        self.query.guarantee.cap() as usize
    }

    /// If the run stops when its sample says so, the number of transactions by which the sample
    /// grows between two looks at it.
    pub fn look_spacing(&self) -> Option<u64> {
        match self.mode {
            RunMode::Top { progressive: true } => Some(self.admissions_per_evaluation as u64),
            // A timer triggers evaluations too, so the sample can have any size at a look.
            RunMode::Watch { once: true, .. } => Some(1),
            RunMode::Top { .. } | RunMode::Watch { .. } => None,
        }
    }

    /// The most distinct items in one record. Under `--group-by` the reservoir applies the limit
    /// instead, because it drops the whole key.
    pub fn max_items_per_record(&self) -> Option<usize> {
        (!self.grouped).then_some(self.max_items)
    }

    /// The items of `--given`.
    pub fn given_items(&self) -> &[String] {
        self.given.as_ref().map_or(&[], |given| &given.items)
    }

    /// Whether a report can be updated from the last one. If not, each takes a pass over the whole
    /// sample, which is too slow to repeat after every Δn admissions.
    pub fn is_incremental(&self) -> bool {
        self.query.can_separate() && self.query.min_confidence.is_none() && self.given.is_none()
    }

    /// The lowest of a few round values for [`GivenItems::least_share`] with which typical baskets
    /// take at most half of `bytes`.
    pub fn least_given_share_within(&self, bytes: u64) -> f64 {
        let fits = |&least_share: &f64| {
            let given = Some(GivenItems { items: Vec::new(), least_share });
            let (items, bytes_per_item) = defaults::TYPICAL_BASKET;
            Self { given, ..self.clone() }.memory_for(items, bytes_per_item) <= bytes / 2
        };
        let shares = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
        shares.into_iter().find(fits).filter(|_| self.grouped).unwrap_or(1.0)
    }

    /// The same settings with another query.
    pub fn with_query(&self, query: Query) -> Self {
        Self { query, ..self.clone() }
    }

    /// The most keys that a sample may hold. Under `--group-by` this is more than the cap, so that
    /// spare keys can replace those that are dropped for having too many items.
    pub fn most_keys(&self) -> usize {
        self.cap().saturating_add(if self.grouped { self.cap() / 16 + 16 } else { 0 })
    }

    /// Estimates the bytes that full samples and their counters take, for baskets of `items` items.
    pub fn memory_for(&self, items: f64, bytes_per_item: f64) -> u64 {
        let pane_width = (self.windowing.length() / self.windowing.panes_per_window()) as f64;
        let (most, panes) = match self.windowing.axis() {
            WindowAxis::Unbounded => (f64::MAX, 1.0),
            WindowAxis::Records => (pane_width, self.windowing.panes_per_window() as f64),
            // Panes stay past a window's end, for late events.
            WindowAxis::Time(Tolerance { lateness, revise, .. }) => (
                f64::MAX,
                self.windowing.panes_per_window() as f64
                    + (lateness as f64 / pane_width).ceil().min(8.0)
                    + (revise as f64 / pane_width).ceil(),
            ),
        };
        // A pane holds up to a quarter over the cap, and its arena holds up to half as much again
        // in garbage.
        let share = self.given.as_ref().map_or(1.0, |given| given.least_share);
        let held = (self.most_keys() as f64 * 1.25 / share).min(most);
        let packed = items * (bytes_per_item + 1.0) * 1.5;
        // A key gets 64 bytes at once, so that its basket can grow.
        let in_pane = if self.grouped { packed.max(64.0) + 56.0 } else { packed + 24.0 };
        let counted = (self.cap() as f64).min(most * panes);
        // A revision has a sample and counters of its own. Late records have reservoirs of their
        // own, which hold half as much as the pane's if a third of the records are late.
        let (samples, with_late) =
            if self.windowing.tolerance().revise > 0 { (2.0, 1.5) } else { (1.0, 1.0) };
        let in_counter = (items * 4.0 * 3.0 + 96.0) * samples;
        // A baseline and the window's sample are both copied while they are searched.
        let in_baseline = self.comparison.map_or(0.0, |comparison| {
            let held = comparison.sample_size(self.cap()).min(comparison.windows as f64 * counted);
            held / share * (items * 4.0 * 2.5 + 64.0) + (held + counted) * (items * 4.0 + 52.0)
        });
        (panes * with_late * held * in_pane + counted * in_counter + in_baseline) as u64
    }
}

//! When a run evaluates its sample, publishes a report and stops.

use super::defaults;
use crate::util::Millis;

/// When a run evaluates, publishes and stops. None of it changes which transactions are sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// When to evaluate and publish.
    pub mode: RunMode,
    /// Δn: the number of admissions between two evaluations.
    pub admissions_per_evaluation: usize,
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

impl RunMode {
    pub fn is_watching(self) -> bool {
        matches!(self, Self::Watch { .. })
    }
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            mode: RunMode::Top { progressive: false },
            admissions_per_evaluation: defaults::BATCH,
            stop: StopRule::default(),
        }
    }
}

impl Schedule {
    /// If the run may stop before its sample is full, the number of transactions by which the
    /// sample grows between two chances to stop.
    pub fn stopping_step(self) -> Option<u64> {
        match self.mode {
            RunMode::Top { progressive: true } => Some(self.admissions_per_evaluation as u64),
            // A timer triggers evaluations too, so the run can stop at any size.
            RunMode::Watch { once: true, .. } => Some(1),
            RunMode::Top { .. } | RunMode::Watch { .. } => None,
        }
    }
}

//! Applies the stopping rules to a snapshot: the midpoint rule and the cap.

use crate::mine::TableCounts;
use crate::model::{Query, Status};
use crate::stats::Separation;
use crate::window::SampleSnapshot;

/// The result of applying the stopping rules to a snapshot. It needs the leading counts, which may
/// take mining, but not the rows of a report.
#[derive(Clone, Copy, Debug)]
pub struct Evaluation {
    pub status: Status,
    pub separation: Separation,
    /// The count of the best itemset outside the top k, if the midpoint rule applies and there
    /// can be one.
    pub runner_up: Option<u32>,
}

impl Evaluation {
    /// Evaluates `snapshot`, given the `counts` of the query's candidates in it.
    pub fn of(snapshot: &SampleSnapshot, query: &Query, counts: &mut TableCounts<'_>) -> Self {
        let Query { k, guarantee, bound, .. } = query;
        let (separation, runner_up) = if !query.can_separate() {
            (Separation::NONE, None)
        } else {
            let counts = counts.leading_counts();
            let separation = bound.separation(guarantee.family, &counts, *k, snapshot.size());
            (separation, counts.get(*k).copied())
        };
        let status = if snapshot.is_exact() {
            Status::Exact
        } else if separation.risk < guarantee.delta {
            Status::Separated
        } else if snapshot.has_reached(guarantee.cap()) {
            Status::Capped
        } else {
            Status::Pending
        };
        Self { status, separation, runner_up }
    }
}

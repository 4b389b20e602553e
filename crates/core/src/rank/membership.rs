//! Finds the itemsets that have entered or left the top k, which is what raises alerts.

use std::collections::BTreeMap;

use super::ranker::Ranker;
use crate::model::Report;
use crate::stats::least_where;
use crate::window::SampleSnapshot;

/// The most itemsets, beyond k, that may be in doubt when the remaining itemsets are first marked
/// as outside the top k. While more are in doubt, the remaining itemsets stay unknown.
const MAX_IN_DOUBT: usize = 16_384;

/// Records, for every itemset, whether it was last certainly inside or certainly outside the top k.
///
/// In one report, an itemset is certainly inside if its interval lies wholly above the interval at
/// rank k + 1. It is certainly outside if its interval lies wholly below the interval at rank k.
/// Otherwise it is in doubt, and keeps the membership that it had. If the report lists everything
/// above a frequency, that frequency takes the place of both intervals.
///
/// Only a move from outside to inside, or the reverse, is a change. Near ties around rank k
/// therefore raise no alerts, and neither does an itemset's first move from
/// [`Membership::Unknown`].
///
/// There are too many itemsets to store one by one, so most share the membership in `others`. It
/// starts as unknown. It becomes outside at the first report in which the itemsets that are not
/// certainly outside are few enough to be stored in `exceptions`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TopKMembership {
    /// The itemsets whose membership differs from `others`.
    pub(crate) exceptions: BTreeMap<Vec<String>, Membership>,
    /// The membership of every itemset that is not in `exceptions`.
    pub(crate) others: Membership,
}

/// The side of the top k's boundary that an itemset was last certainly on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Membership {
    /// The itemset has been in doubt since the first report.
    #[default]
    Unknown,
    /// The itemset was last certainly in the top k.
    Inside,
    /// The itemset was last certainly outside the top k.
    Outside,
}

impl TopKMembership {
    /// Whether an entry into the top k can be detected. That needs the itemsets that are not stored
    /// one by one to be known to be outside it.
    pub fn can_detect_entries(&self) -> bool {
        self.others == Membership::Outside
    }

    /// Fills in `entered` and `left` of a report that `ranker` made from `snapshot`, and updates
    /// the stored memberships.
    ///
    /// This uses confidence intervals even if the report is exact, so that random variation between
    /// small windows raises no alerts.
    pub fn find_crossings(
        &mut self,
        report: &mut Report,
        snapshot: &SampleSnapshot,
        ranker: &mut Ranker,
    ) {
        let intervals = ranker.source_intervals(snapshot);
        let mut counter = ranker.counts(snapshot);
        let ends_at_rank_k = report.min_frequency.is_none() || report.truncated;
        let counts = if ends_at_rank_k { counter.leading_counts() } else { Vec::new() };
        let interval = |count: u64| intervals.of(count);
        let interval_at = |rank: usize| counts.get(rank).map(|&count| interval(count.into()));
        let least = report.min_frequency.unwrap_or(-1.0);
        let runner_up_upper = interval_at(report.k).map_or(least, |it| it.upper.max(least));
        let kth_lower = interval_at(report.k - 1).map_or(0.0, |it| it.lower).max(least);
        let least_contending =
            least_where(0..report.sample_size + 1, |count| interval(count).upper >= kth_lower);
        let outside_up_to = least_contending.checked_sub(1).map(|count| count as u32);

        if let Some(floor) = outside_up_to {
            let names: Vec<_> = self.exceptions.keys().map(Vec::as_slice).collect();
            let in_contention = counter.are_above(&names, floor);
            for ((items, side), contends) in self.exceptions.iter_mut().zip(in_contention) {
                if !contends && std::mem::replace(side, Membership::Outside) == Membership::Inside {
                    report.left.push(items.clone());
                }
            }
        }
        let inside =
            report.itemsets.partition_point(|row| interval(row.count).lower > runner_up_upper);
        for row in &report.itemsets[..inside] {
            let before = self.exceptions.insert(row.items.clone(), Membership::Inside);
            if before.unwrap_or(self.others) == Membership::Outside {
                report.entered.push(row.items.clone());
            }
        }
        let limit = MAX_IN_DOUBT + report.k;
        if self.others == Membership::Unknown
            && let Some(contenders) =
                outside_up_to.and_then(|floor| counter.all_above(floor, limit))
        {
            for contender in contenders {
                self.exceptions.entry(contender.items).or_default();
            }
            self.others = Membership::Outside;
        }
        self.exceptions.retain(|_, side| *side != self.others);
        if self.exceptions.len() > 2 * limit {
            // Too many itemsets have stayed in doubt. Starting again keeps the memory bounded.
            *self = Self::default();
        }
    }
}

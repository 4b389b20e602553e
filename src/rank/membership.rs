use std::collections::BTreeMap;

use super::ranker::Ranker;
use crate::model::Report;
use crate::window::SampleSnapshot;

/// The most itemsets that may be in doubt at once before none is taken to be outside.
const MAX_IN_DOUBT: usize = 16_384;

/// The side of the top k's edge on which each itemset was last seen for certain.
///
/// Only a certain crossing is a change, so near-ties around rank k never flap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TopKMembership {
    pub(crate) named: BTreeMap<Vec<String>, Membership>,
    /// The side of every itemset not named.
    pub(crate) others: Membership,
}

/// Where an itemset was last seen for certain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Membership {
    /// In doubt ever since the first report.
    #[default]
    Unknown,
    /// In the top k.
    Inside,
    /// Not in the top k.
    Outside,
}

impl TopKMembership {
    /// Fills in `entered` and `left` of a report that `ranker` made from `snapshot`, and remembers them.
    ///
    /// Intervals decide even when the report is exact, which keeps small windows' noise out.
    pub fn find_changes(
        &mut self,
        report: &mut Report,
        snapshot: &SampleSnapshot,
        ranker: &mut Ranker,
    ) {
        let guarantee = ranker.query().guarantee;
        let mut counter = ranker.counts(snapshot);
        let counts = counter.leading_counts();
        let interval = |count: u64| guarantee.interval(count, report.sample_size);
        let edge = |rank: usize| counts.get(rank).map(|&count| interval(count.into()));
        let best_outsider = edge(report.k).map_or(-1.0, |interval| interval.upper);
        let last_insider = edge(report.k - 1).map_or(0.0, |interval| interval.lower);
        let outside_up_to =
            highest(report.sample_size, |count| interval(count).upper < last_insider);

        if let Some(floor) = outside_up_to {
            let names: Vec<_> = self.named.keys().map(Vec::as_slice).collect();
            let in_contention = counter.are_above(&names, floor);
            for ((items, side), contends) in self.named.iter_mut().zip(in_contention) {
                if !contends && std::mem::replace(side, Membership::Outside) == Membership::Inside {
                    report.left.push(items.clone());
                }
            }
        }
        for row in
            report.itemsets.iter().take_while(|row| interval(row.count).lower > best_outsider)
        {
            let before = self.named.insert(row.items.clone(), Membership::Inside);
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
                self.named.entry(contender.items).or_default();
            }
            self.others = Membership::Outside;
        }
        self.named.retain(|_, side| *side != self.others);
        if self.named.len() > 2 * limit {
            // So long without certainty that remembering would grow without end.
            *self = Self::default();
        }
    }
}

/// The highest count up to `n` for which `holds`, given that it holds for all lower ones.
fn highest(n: u64, holds: impl Fn(u64) -> bool) -> Option<u32> {
    let (mut low, mut high) = (0, n + 1);
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    low.checked_sub(1).map(|count| count as u32)
}

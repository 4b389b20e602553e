//! Derives the association rules of a report's itemsets.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::model::{Ranked, Rule};
use crate::stats::{Interval, Intervals};

/// The counts of both sides of the rules that some itemsets give.
#[derive(Debug)]
pub struct RuleCounts {
    counts: HashMap<Vec<String>, u64>,
    transactions: u64,
}

impl RuleCounts {
    /// The antecedents and consequents that must be counted for the rules of `rows`.
    pub fn sides_of(rows: &[Ranked]) -> Vec<Vec<String>> {
        let sides: BTreeSet<_> = rows.iter().flat_map(splits).flatten().collect();
        sides.into_iter().collect()
    }

    /// Takes the count of each of [`RuleCounts::sides_of`], among this many transactions.
    pub fn new(counts: impl IntoIterator<Item = (Vec<String>, u64)>, transactions: u64) -> Self {
        Self { counts: counts.into_iter().collect(), transactions }
    }

    /// The rules of `rows` that reach `min_confidence`, in report order.
    ///
    /// `intervals` is `None` if every transaction was counted. Otherwise it comes with the size of
    /// the largest itemset that it covers.
    pub fn rules(
        &self,
        rows: &[Ranked],
        min_confidence: f64,
        intervals: Option<(Intervals, usize)>,
    ) -> Vec<Rule> {
        let mut rules = Vec::new();
        for row in rows {
            for [antecedent, consequent] in splits(row) {
                let (count, holders) = (row.count, self.counts[&antecedent]);
                let confidence = count as f64 / holders as f64;
                if confidence < min_confidence {
                    continue;
                }
                let Interval { lower, upper } = match intervals {
                    Some((it, most_items)) => it.of_confidence(count, holders, most_items),
                    None => Interval { lower: confidence, upper: confidence },
                };
                rules.push(Rule {
                    lift: confidence * self.transactions as f64 / self.counts[&consequent] as f64,
                    antecedent,
                    consequent,
                    count,
                    confidence,
                    confidence_lower: lower,
                    confidence_upper: upper,
                });
            }
        }
        rules.sort_by(|one, other| other.confidence_lower.total_cmp(&one.confidence_lower));
        rules
    }
}

/// Each way to split a row into an antecedent and one item. A single item gives no rule, and
/// neither does a listed itemset that never occurs.
fn splits(row: &Ranked) -> impl Iterator<Item = [Vec<String>; 2]> {
    let rules = if row.items.len() > 1 && row.count > 0 { row.items.len() } else { 0 };
    (0..rules).map(|at| {
        let mut antecedent = row.items.clone();
        let consequent = vec![antecedent.remove(at)];
        [antecedent, consequent]
    })
}

//! What the reader has chosen in the page or the terminal view, and the question that this asks.

use topsets_core::model::{ItemsetKind, Query, RankBy, SizeRange};
use topsets_core::rank::PartialQuery;

use super::service::{QueryContext, QueryResult};
use crate::status::{AnswerView, MAX_ROWS};

/// The ways in which a view may differ from the run's own ranking. The default differs in none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ViewChoice {
    pub order: Option<RankBy>,
    pub has_rules: Option<bool>,
    /// If there are any, the view shows what goes with these items.
    pub with: Vec<String>,
    pub k: Option<usize>,
    pub sizes: Option<SizeRange>,
}

impl ViewChoice {
    /// Whether the run's own report, which has this order and maybe rules, is what was chosen.
    pub fn is_met_by(&self, order: RankBy, has_rules: bool) -> bool {
        let own = Self {
            order: self.order.and(Some(order)),
            has_rules: self.has_rules.and(Some(has_rules)),
            ..Self::default()
        };
        *self == own
    }

    pub fn answer(&self, context: &QueryContext) -> QueryResult<AnswerView> {
        let question = self.question(context.settings()?.query());
        let whole = &context.newest()?.snapshot;
        let mut report = context.answer(&question, whole)?;
        if !question.given.is_empty() {
            // A single item has a lift of 1. The reader wants to know how much more frequent it is
            // with the chosen items than in all transactions.
            for row in &mut report.itemsets {
                let count = whole.transactions().counts_of(std::slice::from_ref(&row.items))[0];
                row.lift = Some(row.frequency * whole.size() as f64 / count as f64);
            }
        }
        Ok(AnswerView::of(&report))
    }

    fn question(&self, run: &Query) -> PartialQuery {
        let has_rules = self.has_rules.unwrap_or(run.min_confidence.is_some());
        let question = PartialQuery {
            k: Some(self.k.unwrap_or(run.k).min(MAX_ROWS)),
            order: self.order.unwrap_or(run.order),
            min_confidence: has_rules.then(|| run.min_confidence.unwrap_or(0.0)),
            ..PartialQuery::default()
        };
        if self.with.is_empty() {
            // Without this, a range of sizes is filled with the subsets of one pattern.
            let has_range = self.sizes.is_some_and(|sizes| sizes.min < sizes.max);
            let is_closed = has_range && run.kind == ItemsetKind::Any;
            return PartialQuery {
                sizes: self.sizes.map(|sizes| sizes.min..=sizes.max),
                kind: if is_closed { ItemsetKind::Closed } else { run.kind },
                min_frequency: run.min_frequency,
                contains: run.candidates.required_items().to_vec(),
                ..question
            };
        }
        let (with, size) = (self.with.clone(), self.with.len() + 1);
        if question.order == RankBy::Frequency && !has_rules {
            PartialQuery { given: with, sizes: Some(1..=1), ..question }
        } else {
            PartialQuery { contains: with, sizes: Some(size..=size), ..question }
        }
    }
}

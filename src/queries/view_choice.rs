//! What the reader has chosen in the page or the terminal view, and the question that this asks.

use topsets_core::model::{ItemsetKind, Query, RankBy, SizeRange};
use topsets_core::rank::PartialQuery;

use super::scope::QueryScope;
use super::service::{QueryContext, QueryResult};
use crate::status::{AnswerView, MAX_ROWS};

/// The ways in which a view may differ from the run's own ranking. The default differs in none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ViewChoice {
    pub order: Option<RankBy>,
    pub has_rules: Option<bool>,
    /// If there are any, the view shows what goes with these items.
    pub with: Vec<String>,
    /// The values of dimensions that a transaction must have to be counted.
    pub given: Vec<String>,
    /// The dimension within whose values itemsets are also ranked.
    pub by: Option<String>,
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

    pub fn answer(&self, scope: &QueryScope, context: &QueryContext) -> QueryResult<AnswerView> {
        let settings = context.settings()?;
        let (question, mut sample) = (self.question(settings.query()), scope.sample(context)?);
        if self.with.is_empty() {
            return Ok(AnswerView::of(&context.answer(&question, &sample)?));
        }
        // If the items have vanished, the reader wants to know what they used to go with.
        if sample.transactions().count_holding(&self.names()) == 0
            && let Some([_, old]) = scope.sides(context)?
        {
            sample = old.snapshot;
        }
        let partners = |cancel| question.partners(&self.with, &sample, settings, cancel);
        let mut answer = AnswerView::of(&context.within_time(partners)?);
        answer.ranking.title = match (answer.ranking.has_rules, question.order) {
            (true, _) => "Rules with it",
            (false, RankBy::Lift) => "What goes with it, by lift",
            (false, _) => "What goes with it most often",
        }
        .to_owned();
        Ok(answer)
    }

    /// All that a transaction must hold to count for the chosen items.
    pub fn names(&self) -> Vec<String> {
        [&self.with[..], &self.given].concat()
    }

    fn question(&self, run: &Query) -> PartialQuery {
        let has_rules = self.has_rules.unwrap_or(run.min_confidence.is_some());
        let order = self.order.unwrap_or(run.order);
        // Without this, a range of sizes is filled with the subsets of one pattern.
        let has_range = self.sizes.is_some_and(|sizes| sizes.min < sizes.max);
        let is_closed = has_range && run.kind == ItemsetKind::Any;
        let by_of_run = run.by.as_ref().filter(|_| self.given.is_empty());
        PartialQuery {
            k: Some(self.k.unwrap_or(run.k).min(MAX_ROWS)),
            sizes: self.sizes.map(|sizes| sizes.min..=sizes.max),
            order,
            kind: if is_closed { ItemsetKind::Closed } else { run.kind },
            contains: run.candidates.required_items().to_vec(),
            given: self.given.clone(),
            itemset: Vec::new(),
            min_frequency: run.min_frequency,
            min_confidence: has_rules.then(|| run.min_confidence.unwrap_or(0.0)),
            by: self.by.clone().or(by_of_run.map(|by| by.dimension.clone())),
            keeps_list: self.sizes.is_none() && order == RankBy::Frequency,
        }
    }
}

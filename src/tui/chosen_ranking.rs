//! Keeps the ranking that was chosen with the keys `f`, `l` and `r` up to date.

use std::time::{Duration, Instant};

use futures::FutureExt;
use topsets_core::model::RankBy;

use crate::queries::{PendingAnswer, QueryRefusal, QueryScope, QueryService, ViewChoice};
use crate::status::{AnswerView, ViewModel};

/// The least time between two questions about the same choice.
const ASK_EVERY: Duration = Duration::from_secs(1);

/// A choice, and the last answer to it.
pub struct ChosenRanking {
    service: QueryService,
    choice: ViewChoice,
    answer: Option<Result<AnswerView, QueryRefusal>>,
    pending: Option<PendingAnswer<AnswerView>>,
    /// When the last question was asked, and about which sample.
    asked: Option<(Instant, Option<String>)>,
}

impl ChosenRanking {
    /// Starts with the run's own ranking.
    pub fn new(service: QueryService) -> Self {
        Self { service, choice: ViewChoice::default(), answer: None, pending: None, asked: None }
    }

    pub fn choose_order(&mut self, order: RankBy) {
        self.choose(Some(order), false);
    }

    /// Chooses the rules of the itemsets that are shown.
    pub fn choose_rules(&mut self) {
        self.choose(self.choice.order, true);
    }

    fn choose(&mut self, order: Option<RankBy>, has_rules: bool) {
        let choice = ViewChoice { order, has_rules: Some(has_rules), ..ViewChoice::default() };
        *self = Self { choice, ..Self::new(self.service.clone()) };
    }

    /// Puts the answer in place of the run's own ranking, unless that is what was chosen.
    pub fn apply_to(&mut self, view_model: &mut ViewModel) {
        let own = view_model.ranking.as_ref();
        if own.is_none_or(|own| self.choice.is_met_by(own.order, own.has_rules)) {
            return;
        }
        self.update(&view_model.sample);
        let (headline, ranking) = match &self.answer {
            Some(Ok(answer)) => (answer.headline.clone(), Some(answer.ranking.clone())),
            Some(Err(refusal)) => (format!("No answer: {refusal}."), None),
            None => ("Asking the sample.".to_owned(), None),
        };
        view_model.ranking = ranking;
        if !view_model.is_stale {
            view_model.headline = headline;
        }
    }

    fn update(&mut self, sample: &Option<String>) {
        let is_due = self.asked.as_ref().is_none_or(|(at, asked_about)| {
            asked_about != sample && at.elapsed() >= ASK_EVERY && self.pending.is_none()
        });
        if is_due {
            let choice = self.choice.clone();
            self.pending = Some(
                self.service.submit(move |context| choice.answer(&QueryScope::of_view(), context)),
            );
            self.asked = Some((Instant::now(), sample.clone()));
        }
        let Some(answer) = self.pending.as_mut().and_then(FutureExt::now_or_never) else { return };
        self.pending = None;
        // A busy service is asked again, and the last answer stays until then.
        if matches!(answer, Err(QueryRefusal::Busy(_))) {
            self.asked = Some((Instant::now(), None));
            self.answer.get_or_insert(answer);
        } else {
            self.answer = Some(answer);
        }
    }
}

//! `/api/query`, and the routes through which the page asks its questions.

use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use serde::Serialize;
use topsets_core::model::Report;
use topsets_core::pipeline::Clock;

use super::budget::ResponseBudget;
use super::parameters::{MAX_QUERY_K, Parameters};
use super::responses::{JSON, error, refuse_if_worker, unavailable};
use crate::queries::{
    Breakdown, DiffView, QueryContext, QueryRefusal, QueryResult, QueryService, SearchResults,
    TimelineView,
};
use crate::status::{AnswerView, SharedStatus, ViewModel};
use crate::system_clock::SystemClock;

/// A refusal waits this long, so that a client that asks again at once cannot keep a core busy.
const REFUSAL_DELAY: Duration = Duration::from_millis(100);

/// Answers one kind of request. It runs on the thread of the [`QueryService`].
type Lookup<T> = fn(Parameters, &QueryContext) -> QueryResult<T>;

#[derive(Clone)]
struct QuestionRoutes {
    status: SharedStatus,
    service: QueryService,
    budget: ResponseBudget,
}

pub fn routes(status: SharedStatus, service: QueryService) -> Router {
    Router::new()
        .route("/api/query", route(query))
        .route("/api/page/ranking", route(ranking))
        .route("/api/page/timeline", route(timeline))
        .route("/api/page/breakdown", route(breakdown))
        .route("/api/page/diff", route(diff))
        .route("/api/page/pause", route(pause))
        .route("/api/page/items", route(items))
        .with_state(QuestionRoutes { status, service, budget: ResponseBudget::default() })
}

fn query(mut parameters: Parameters, context: &QueryContext) -> QueryResult<Report> {
    let scope = parameters.scope()?;
    let mut question = parameters.into_question()?;

    if question.itemset.is_empty() {
        let of_run = context.settings()?.query().k.min(MAX_QUERY_K);
        question.k.get_or_insert(question.min_frequency.map_or(of_run, |_| MAX_QUERY_K));
    }
    scope.answer(&question, context)
}

fn ranking(parameters: Parameters, context: &QueryContext) -> QueryResult<AnswerView> {
    let (choice, scope) = parameters.into_choice()?;
    choice.answer(&scope, context)
}

fn timeline(mut parameters: Parameters, context: &QueryContext) -> QueryResult<TimelineView> {
    let (span, (choice, scope)) = (parameters.text("span")?, parameters.into_choice()?);
    TimelineView::of(&choice, span.as_deref(), &scope, context)
}

fn breakdown(parameters: Parameters, context: &QueryContext) -> QueryResult<Breakdown> {
    let (choice, scope) = parameters.into_choice()?;
    Breakdown::of(&choice, &scope, context)
}

fn diff(parameters: Parameters, context: &QueryContext) -> QueryResult<DiffView> {
    let (choice, scope) = parameters.into_choice()?;
    DiffView::of(&choice, &scope, context)
}

fn items(mut parameters: Parameters, context: &QueryContext) -> QueryResult<SearchResults> {
    let (text, (_, scope)) = (parameters.text("text")?, parameters.into_choice()?);
    SearchResults::of(&text.unwrap_or_default(), &scope, context)
}

/// What a paused page shows. Its sample is kept for the page's further questions.
fn pause(_: Parameters, context: &QueryContext) -> QueryResult<ViewModel> {
    context.status.ranking.samples().newest().inspect(|sample| context.cache().pause_at(sample));
    Ok(ViewModel::at(&context.status, SystemClock.now()))
}

fn route<T: Serialize + 'static>(lookup: Lookup<T>) -> MethodRouter<QuestionRoutes> {
    get(move |State(routes): State<QuestionRoutes>, uri: Uri| routes.respond(lookup, uri))
}

impl QuestionRoutes {
    async fn respond<T: Serialize + 'static>(self, lookup: Lookup<T>, uri: Uri) -> Response {
        if let Some(response) = refuse_if_worker(&self.status) {
            return response;
        }
        let parameters = Parameters::parse(uri.query());
        let answer = self.service.submit(move |context| {
            serde_json::to_string(&lookup(parameters, context)?).map_err(|_| QueryRefusal::Failed)
        });
        let refusal = match answer.await.map(|it| self.budget.admit(it)) {
            Ok(Some(body)) => return ([JSON], body).into_response(),
            Ok(None) => return unavailable("earlier answers are still being read"),
            Err(refusal) => refusal,
        };
        let why = &refusal.to_string();
        match refusal {
            QueryRefusal::Invalid(_) => error(StatusCode::BAD_REQUEST, why),
            QueryRefusal::NoSample => unavailable(why),
            QueryRefusal::Busy(wait) => {
                tokio::time::sleep(REFUSAL_DELAY).await;
                let retry = [(header::RETRY_AFTER, wait.as_secs() + 1)];
                (retry, error(StatusCode::TOO_MANY_REQUESTS, why)).into_response()
            }
            QueryRefusal::TooSlow => error(StatusCode::UNPROCESSABLE_ENTITY, why),
            QueryRefusal::Failed => error(StatusCode::INTERNAL_SERVER_ERROR, why),
        }
    }
}

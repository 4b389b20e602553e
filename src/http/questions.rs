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
    ItemMatch, ItemsetView, QueryContext, QueryRefusal, QueryResult, QueryService,
};
use crate::status::{AnswerView, SharedStatus};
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
        .route("/api/page/itemset", route(itemset))
        .route("/api/page/items", route(items))
        .with_state(QuestionRoutes { status, service, budget: ResponseBudget::default() })
}

fn query(mut parameters: Parameters, context: &QueryContext) -> QueryResult<Report> {
    let scope = parameters.scope().map_err(QueryRefusal::Invalid)?;
    let mut question = parameters.into_question().map_err(QueryRefusal::Invalid)?;

    if question.itemset.is_empty() {
        let of_run = context.settings()?.query().k.min(MAX_QUERY_K);
        question.k.get_or_insert(question.min_frequency.map_or(of_run, |_| MAX_QUERY_K));
    }
    scope.answer(&question, context)
}

fn ranking(parameters: Parameters, context: &QueryContext) -> QueryResult<AnswerView> {
    parameters.into_choice().map_err(QueryRefusal::Invalid)?.answer(context)
}

fn itemset(mut parameters: Parameters, context: &QueryContext) -> QueryResult<ItemsetView> {
    ItemsetView::of(&parameters.all("with"), context, SystemClock.now())
}

fn items(mut parameters: Parameters, context: &QueryContext) -> QueryResult<Vec<ItemMatch>> {
    ItemMatch::search(&parameters.all("text").concat(), context)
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

//! The transactions that `/api/query` is asked about: a window, a range, or two sides to compare.

use topsets_core::model::{Report, normalise};
use topsets_core::pipeline::Clock;
use topsets_core::rank::{DiffSide, PartialQuery};
use topsets_core::util::{parse_range, printable};
use tracing::warn;

use super::service::{QueryContext, QueryRefusal, QueryResult};
use crate::system_clock::SystemClock;

/// The default asks about the sample of the last published report.
#[derive(Debug, Default)]
pub struct QueryScope {
    /// A range of the history.
    pub during: Option<String>,
    /// Another range, with which to compare.
    pub against: Option<String>,
    /// An item or a value of a dimension, whose transactions are compared with the rest.
    pub split: Option<String>,
    pub min_ratio: Option<f64>,
}

impl QueryScope {
    pub fn answer(&self, question: &PartialQuery, context: &QueryContext) -> QueryResult<Report> {
        let invalid = |why: &str| Err(QueryRefusal::Invalid(why.to_owned()));
        let sample = || side(self.during.as_deref(), context);
        let sides = match (&self.against, &self.split) {
            (Some(_), Some(_)) => return invalid("give against or split, but not both"),
            (None, None) if self.min_ratio.is_some() => {
                return invalid("min_ratio needs against or split");
            }
            (None, None) => return context.answer(question, &sample()?.snapshot),
            (Some(against), None) => [sample()?, side(Some(against), context)?],
            (None, Some(item)) => DiffSide::split(&sample()?.snapshot, &normalise(item)),
        };
        if self.against.is_some() {
            DiffSide::check_apart(&sides).map_err(QueryRefusal::Invalid)?;
        }
        let settings = context.settings()?;
        let unit = settings.comparison.map_or("transactions", |comparison| comparison.unit);
        let min_ratio = self.min_ratio.unwrap_or(1.0);
        context.within_time(|cancel| question.compare(sides, settings, min_ratio, unit, cancel))
    }
}

/// The sample of a range or, without one, of the last published report.
fn side(range: Option<&str>, context: &QueryContext) -> QueryResult<DiffSide> {
    let Some(text) = range else {
        let sample = context.status.ranking.samples().published().ok_or(QueryRefusal::NoSample)?;
        return Ok(DiffSide {
            name: "the last report".to_owned(),
            snapshot: sample.snapshot.clone(),
        });
    };
    let history = context.status.info.history.as_ref().ok_or_else(|| {
        QueryRefusal::Invalid(
            "a range needs a history; give the run --history, or explore a --window by time".into(),
        )
    })?;
    let (settings, name) = (context.settings()?, printable(text).into_owned());
    let zone = settings.sampling.windowing.zone();
    let range = parse_range(text, zone, SystemClock.millis()).map_err(QueryRefusal::Invalid)?;
    match context.within_time(|cancel| Ok(history.sample(&range, settings, &cancel)))? {
        Ok(Some(snapshot)) => Ok(DiffSide { name, snapshot }),
        Ok(None) => Err(QueryRefusal::Invalid(history.why_empty(&name, zone))),
        Err(error) => {
            warn!("{error:#}");
            Err(QueryRefusal::Failed)
        }
    }
}

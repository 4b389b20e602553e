//! The transactions that a question is about: a window, a range, or two sides to compare.

use std::ops::Range;

use topsets_core::model::{Report, Window, normalise};
use topsets_core::pipeline::Clock;
use topsets_core::rank::{DiffSide, PartialQuery};
use topsets_core::util::{Millis, parse_range, printable};
use topsets_core::window::SampleSnapshot;

use super::service::{QueryContext, QueryRefusal, QueryResult};
use crate::status::LAST_WINDOW;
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
    pub latest: LatestSample,
}

/// The sample that a question without a range is about.
#[derive(Debug, Default, PartialEq)]
pub enum LatestSample {
    #[default]
    Published,
    /// The sample behind the ranking that the views show.
    Shown,
    /// The sample of the report with this id, at which a page was paused.
    Paused(String),
}

impl QueryScope {
    pub fn of_view() -> Self {
        Self { latest: LatestSample::Shown, ..Self::default() }
    }

    pub fn answer(&self, question: &PartialQuery, context: &QueryContext) -> QueryResult<Report> {
        let Some(sides) = self.sides(context)? else {
            return context.answer(question, &self.sample(context)?);
        };
        let (settings, min_ratio) = (context.settings()?, self.min_ratio.unwrap_or(1.0));
        context.within_time(|cancel| {
            question.compare(sides, settings, min_ratio, context.unit(), cancel)
        })
    }

    /// The sample of `during`, or else the latest.
    pub fn sample(&self, context: &QueryContext) -> QueryResult<SampleSnapshot> {
        Ok(self.side(self.during.as_deref(), context)?.snapshot)
    }

    /// The new side and the old one, if there are two.
    pub fn sides(&self, context: &QueryContext) -> QueryResult<Option<[DiffSide; 2]>> {
        let invalid = |why: &str| Err(QueryRefusal::Invalid(why.to_owned()));
        match (&self.against, &self.split) {
            (Some(_), Some(_)) => invalid("give against or split, but not both"),
            (None, None) if self.min_ratio.is_some() => invalid("min_ratio needs against or split"),
            (None, None) => Ok(None),
            (Some(against), None) => {
                let sides = [
                    self.side(self.during.as_deref(), context)?,
                    self.side(Some(against), context)?,
                ];
                DiffSide::check_apart(&sides)?;
                Ok(Some(sides))
            }
            (None, Some(item)) => {
                Ok(Some(DiffSide::split(&self.sample(context)?, &normalise(item))))
            }
        }
    }

    /// Reads a range, which may also be the last closed window. For a paused page, it ends no later
    /// than what that shows.
    pub fn range(&self, text: &str, context: &QueryContext) -> QueryResult<Range<Millis>> {
        if text == LAST_WINDOW {
            let end = self.paused_end(context)?.unwrap_or(Millis::MAX);
            let mut closed = context.status.ranking.trends().points().map(|it| it.extent.clone());
            return closed.rfind(|it| it.end <= end).ok_or(QueryRefusal::NoSample);
        }
        let zone = context.settings()?.sampling.windowing.zone();
        let range = parse_range(text, zone, SystemClock.millis())?;
        let end = self.paused_end(context)?.filter(|end| range.contains(end));
        Ok(range.start..end.unwrap_or(range.end).max(range.start + 1))
    }

    /// For a paused page, the position up to which windows had closed.
    pub fn paused_end(&self, context: &QueryContext) -> QueryResult<Option<i64>> {
        let LatestSample::Paused(_) = self.latest else { return Ok(None) };
        let sample = self.latest(context)?;
        let windowing = sample.sampling().windowing;
        Ok(match windowing.has_windows() {
            true => Some(windowing.end_of(sample.window - i64::from(!sample.is_complete))),
            false => sample.coverage.is_none().then(|| sample.counted().totals.records() as i64),
        })
    }

    fn latest(&self, context: &QueryContext) -> QueryResult<SampleSnapshot> {
        let ranking = &context.status.ranking;
        let kept = match &self.latest {
            LatestSample::Published => ranking.samples().published(),
            LatestSample::Shown => ranking.samples().newest(),
            LatestSample::Paused(report) => {
                let why = "the sample at which the page was paused is no longer kept; resume";
                return context.cache().paused_at(report).ok_or(QueryRefusal::Invalid(why.into()));
            }
        };
        // After a restart, the views show a report whose sample only the history has.
        let shown = ranking.current().and_then(|it| it.window.as_ref()?.positions());
        match (kept, shown) {
            (Some(kept), _) => Some(kept.snapshot.clone()),
            (None, Some(range))
                if self.latest == LatestSample::Shown && context.history().is_ok() =>
            {
                context.samples(&[range], None)?.remove(0)
            }
            (None, _) => None,
        }
        .ok_or(QueryRefusal::NoSample)
    }

    fn side(&self, range: Option<&str>, context: &QueryContext) -> QueryResult<DiffSide> {
        let Some(text) = range else {
            return Ok(DiffSide {
                name: "the last report".to_owned(),
                snapshot: self.latest(context)?,
            });
        };
        let (history, name) = (context.history()?, printable(text).into_owned());
        let (range, zone) =
            (self.range(text, context)?, context.settings()?.sampling.windowing.zone());
        // The history gets a window's last pane only once later windows have closed too.
        let window = Some(Window::of(range.clone(), zone));
        let kept =
            context.status.ranking.samples().past().find(|it| it.snapshot.bounds() == window);
        let snapshot = match kept.filter(|_| self.latest != LatestSample::Published) {
            Some(kept) => Some(kept.snapshot.clone()),
            None => context.samples(&[range], None)?.remove(0),
        };
        let snapshot =
            snapshot.ok_or_else(|| QueryRefusal::Invalid(history.why_empty(&name, zone)))?;
        Ok(DiffSide { name, snapshot })
    }
}

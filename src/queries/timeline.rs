//! The page's chart: the volume and the frequency of the chosen items over time, with what was
//! expected and the incidents.
//!
//! A run with windows by time counts each step in a sample from its history. Any other run has only
//! its recent reports to show.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::Serialize;
use topsets_core::model::{Comparison, PaneId, Window, Windowing};
use topsets_core::pipeline::Clock;
use topsets_core::stats::{Guarantee, Interval, Intervals, ItemsetFamily};
use topsets_core::util::{
    ALL_TIME, DAY, Millis, format_range, format_range_end, format_span, parse_span, thousands,
};
use topsets_core::window::SampleSnapshot;

use super::scope::QueryScope;
use super::service::{QueryContext, QueryRefusal, QueryResult};
use super::time_axis::{AxisTick, steps_for, ticks_in};
use super::view_choice::ViewChoice;
use crate::status::{Abbreviator, AlertedPeriod, IncidentList, IncidentView, bounds};
use crate::system_clock::SystemClock;

/// How many windows a chart of a stream shows unless it is asked for a span.
const DEFAULT_WINDOWS: i64 = 120;

/// The steps of a chart share about this many sampled transactions, and none gets more than this.
const SAMPLED: usize = 1 << 19;
const SAMPLED_PER_STEP: usize = 1 << 14;

/// The spans that are offered, if they hold a dozen windows and are shorter than the history.
const SPANS: [&str; 6] = ["15m", "1h", "6h", "1d", "7d", "30d"];

#[derive(Debug, Default, Serialize)]
pub struct TimelineView {
    /// The positions at the two ends of the axis. They are times, or else numbers of records.
    extent: Range<i64>,
    ticks: Vec<AxisTick>,
    points: Vec<ChartPoint>,
    /// The incidents within the extent that are about the items, or all if none are chosen.
    marks: Vec<ChartMark>,
    /// What the volume counts, such as `visits per 5m`, if the points have one.
    volume_unit: Option<String>,
    /// Where the expected levels come from, if there are any.
    expected: Option<String>,
    /// The extent as a range that can be asked about, if it is of times.
    range: Option<String>,
    during: Option<Range<Millis>>,
    against: Option<Range<Millis>>,
    spans: Vec<&'static str>,
}

#[derive(Clone, Debug, Default, Serialize)]
struct ChartPoint {
    extent: Range<i64>,
    label: String,
    /// The ends of the extent, as they are written in a range.
    ends: Option<[String; 2]>,
    volume: Option<f64>,
    /// The frequency of the items, and the two ends of its own interval.
    frequency: Option<[f64; 3]>,
    expected_volume: Option<f64>,
    expected_frequency: Option<f64>,
    /// Whether the history begins or ends within the extent, so that the volume would seem to fall.
    is_cut: bool,
    /// Whether no part of the extent is missing.
    #[serde(skip)]
    is_whole: bool,
}

#[derive(Debug, Serialize)]
struct ChartMark {
    extent: Range<i64>,
    #[serde(flatten)]
    incident: IncidentView,
}

/// What a chart is asked to show.
struct ChartRequest<'a> {
    choice: &'a ViewChoice,
    context: &'a QueryContext,
    guarantee: Guarantee,
    /// No point ends later than this.
    end: i64,
}

impl TimelineView {
    /// `span` is `all`, a length of time up to the newest window, or a range.
    pub fn of(
        choice: &ViewChoice,
        span: Option<&str>,
        scope: &QueryScope,
        context: &QueryContext,
    ) -> QueryResult<Self> {
        let (status, settings) = (&context.status, context.settings()?);
        let request = ChartRequest {
            choice,
            context,
            guarantee: Guarantee {
                family: ItemsetFamily::listed(1.0),
                ..settings.query().guarantee
            },
            end: scope.paused_end(context)?.unwrap_or(i64::MAX),
        };
        let list = &IncidentList::of(status, SystemClock.now());
        let marked = list.entries.iter().filter(|it| it.is_about(&choice.with, &choice.given));
        let marked = Vec::from_iter(marked);
        let zone = settings.sampling.windowing.zone();
        let mut view = match status.info.history.as_ref().and_then(|it| it.windowing(zone)) {
            Some(windowing) => request.by_time(windowing, span, scope, &marked)?,
            None => request.by_report(),
        };

        let extent_of = |period: &AlertedPeriod<'_>| {
            let mut points = status.ranking.trends().points();
            let of_report =
                || Some(points.find(|it| it.report == period.alert.report)?.extent.clone());
            let is_shown =
                |it: &Range<i64>| it.start <= view.extent.end && view.extent.start <= it.end;
            period.extent.clone().or_else(of_report).filter(is_shown)
        };
        let shown = marked.into_iter().filter_map(|period| Some((extent_of(period)?, period)));
        let shown = Vec::from_iter(shown);
        let abbreviator = Abbreviator::of(shown.iter().map(|(_, period)| &period.alert.items));
        view.marks = Vec::from_iter(shown.into_iter().map(|(extent, period)| ChartMark {
            extent,
            incident: IncidentView::of(period, list, status.ranking.alerting(), &abbreviator),
        }));
        Ok(view)
    }
}

impl ChartRequest<'_> {
    fn by_report(&self) -> TimelineView {
        let (ranking, ViewChoice { with, given, .. }) = (&self.context.status.ranking, self.choice);
        let reports =
            ranking.trends().points().filter(|it| !with.is_empty() && it.extent.end <= self.end);
        let points = Vec::from_iter(reports.map(|report| {
            let sample = ranking.samples().past().find(|it| it.report == report.report);
            let row = report.row_of(with).filter(|_| given.is_empty());
            let frequency = (row.map(|row| [row.frequency, row.lower, row.upper]))
                .or_else(|| self.count_in(&sample?.snapshot).frequency);
            let label = match report.extent.is_empty() {
                true => format!("the first {} records", thousands(report.extent.end as u64)),
                false => report.scope.clone(),
            };
            ChartPoint { extent: report.extent.clone(), label, frequency, ..ChartPoint::default() }
        }));
        let ends = points.first().zip(points.last());
        let extent = ends.map_or(0..0, |(first, last)| first.extent.start..last.extent.end);
        let tick = |at| AxisTick { at, label: thousands(at as u64) };
        TimelineView {
            ticks: [extent.start, extent.end].map(tick).into(),
            extent,
            points,
            ..Default::default()
        }
    }

    fn by_time(
        &self,
        run: Windowing,
        span: Option<&str>,
        scope: &QueryScope,
        marked: &[&AlertedPeriod<'_>],
    ) -> QueryResult<TimelineView> {
        let (context, status) = (self.context, &self.context.status);
        // The newest windows are not yet in the history.
        let kept = status.ranking.samples().past().filter(|_| !status.has_input_ended());
        let kept = Vec::from_iter(
            kept.map(|it| (run.extent(run.panes_of(it.snapshot.window)), &it.snapshot)),
        );
        let known = status.history_span().into_iter().chain(kept.iter().map(|(it, _)| it.clone()));
        let Some(held) =
            known.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
        else {
            return Ok(TimelineView::default());
        };
        let held = held.start..held.end.min(self.end);
        let range =
            |text: &Option<String>| text.as_ref().map(|it| scope.range(it, context)).transpose();
        let (during, against) = (range(&scope.during)?, range(&scope.against)?);
        let wanted = match span.map(|text| (text, parse_span(text))) {
            None if status.has_input_ended() => ALL_TIME,
            None => {
                let start = held.end - DEFAULT_WINDOWS * run.length();
                start.min(during.as_ref().map_or(start, |it| it.start))..held.end
            }
            Some(("all", _)) => ALL_TIME,
            Some((_, Ok(length))) => held.end - length..held.end,
            Some((text, Err(_))) => scope.range(text, context)?,
        };
        let span = wanted.start.max(held.start)..wanted.end.min(held.end);
        if span.is_empty() {
            let why = context.history()?.why_empty("the times of the chart", run.zone());
            return Err(QueryRefusal::Invalid(why));
        }

        let steps = steps_for(&span, run);
        let shown = steps.pane_at(span.start)..steps.pane_at(span.end - 1) + 1;
        let baseline = context.settings()?.comparison.map(|comparison| ChartBaseline {
            comparison,
            steps,
            history_start: held.start,
            incidents: marked,
            is_of_items: !self.choice.with.is_empty(),
        });
        let earlier =
            shown.clone().flat_map(|it| baseline.iter().flat_map(move |of| of.steps_before(it)));
        let counted = self.count_steps(steps, earlier.chain(shown.clone()).collect(), &held)?;

        let mut points = Vec::from_iter(counted.range(shown).map(|(_, point)| point.clone()));
        if steps.length() == run.length() {
            let last = points.iter().rposition(|it| it.is_whole);
            let whole_until = last.map_or(span.start, |it| points[it].extent.end);
            let stored_until = status.history_span().map_or(held.start, |it| it.end);
            let newest = kept
                .iter()
                .filter(|(it, _)| it.end > whole_until.max(stored_until) && it.end <= span.end);
            let mut newest = newest.filter(|(it, _)| it.start >= span.start).peekable();
            if let Some((first, _)) = newest.peek() {
                points.retain(|it| it.is_whole || it.extent.end < first.end);
            }
            points.extend(newest.map(|(extent, sample)| self.point(extent, Some(sample), run)));
        }
        if let Some(baseline) = &baseline {
            points.iter_mut().for_each(|point| baseline.fill_in(point, &counted));
        }

        let is_offered = |text: &&str| {
            parse_span(text)
                .is_ok_and(|it| (12 * run.length()..held.end - held.start).contains(&it))
        };
        let ends = points.first().zip(points.last());
        let extent = ends.map_or(span, |(first, last)| first.extent.start..last.extent.end);
        let within = |it: Range<Millis>| it.start.max(extent.start)..it.end.min(extent.end);
        Ok(TimelineView {
            ticks: ticks_in(&extent, run.zone()),
            volume_unit: Some(format!("{} per {}", context.unit(), format_span(steps.length()))),
            expected: baseline.map(|it| it.describe(steps.pane_at(extent.end - 1))),
            range: Some(format_range(&extent, run.zone())),
            during: during.map(within).filter(|it| !it.is_empty()),
            against: against.map(within).filter(|it| !it.is_empty()),
            spans: SPANS.into_iter().filter(is_offered).collect(),
            marks: Vec::new(),
            extent,
            points,
        })
    }

    /// Counts the `wanted` steps in the history, which holds no times outside `held`.
    fn count_steps(
        &self,
        steps: Windowing,
        wanted: BTreeSet<PaneId>,
        held: &Range<Millis>,
    ) -> QueryResult<BTreeMap<PaneId, ChartPoint>> {
        let extents = Vec::from_iter(wanted.iter().map(|&step| steps.extent(step..step + 1)));
        let ranges = Vec::from_iter(extents.iter().map(|it| it.start..it.end.min(self.end)));
        // With a power of two, charts of similar spans find each other's samples in the cache.
        let size = (SAMPLED / wanted.len().next_power_of_two()).clamp(256, SAMPLED_PER_STEP);
        let samples = self.context.samples(&ranges, Some(size))?;
        let point = |(extent, sample): (&Range<Millis>, Option<SampleSnapshot>)| {
            let mut point = self.point(extent, sample.as_ref(), steps);
            point.is_cut =
                !point.is_whole && (extent.start <= held.start || extent.end >= held.end);
            point
        };
        Ok(wanted.into_iter().zip(extents.iter().zip(samples).map(point)).collect())
    }

    fn point(
        &self,
        extent: &Range<Millis>,
        sample: Option<&SampleSnapshot>,
        steps: Windowing,
    ) -> ChartPoint {
        let window = Window::of(extent.clone(), steps.zone());
        let is_whole =
            sample.is_some_and(|it| it.bounds().as_ref() == Some(&window) && it.gaps().is_empty());
        ChartPoint {
            extent: extent.clone(),
            label: bounds(&window) + if is_whole || sample.is_none() { "" } else { ", in part" },
            ends: Some([extent.start, extent.end].map(|end| format_range_end(end, steps.zone()))),
            is_whole,
            ..sample.map(|it| self.count_in(it)).unwrap_or_default()
        }
    }

    /// A point with only the volume and the frequency.
    fn count_in(&self, sample: &SampleSnapshot) -> ChartPoint {
        let size = sample.transactions().count_holding(&self.choice.given);
        let frequency = (size > 0 && !self.choice.with.is_empty()).then(|| {
            let count = sample.transactions().count_holding(&self.choice.names());
            let frequency = count as f64 / size as f64;
            let Interval { lower, upper } = match sample.is_exact() {
                true => Interval { lower: frequency, upper: frequency },
                false => Intervals::new(self.guarantee, size).of(count),
            };
            [frequency, lower, upper]
        });
        let volume = sample.population() as f64 * size as f64 / sample.size().max(1) as f64;
        ChartPoint { volume: Some(volume), frequency, ..ChartPoint::default() }
    }
}

/// Chooses the earlier steps that show what is normal, as the run's baseline does with windows.
struct ChartBaseline<'a> {
    comparison: Comparison,
    steps: Windowing,
    history_start: Millis,
    incidents: &'a [&'a AlertedPeriod<'a>],
    /// Whether the chart is of items. If not, only incidents of the volume concern it.
    is_of_items: bool,
}

impl ChartBaseline<'_> {
    /// The length of a season, if the history has all the seasons of `step`.
    fn season_of(&self, step: PaneId) -> Option<Millis> {
        let season = self.comparison.season?.length();
        let oldest = self.steps.extent(step..step + 1).end - self.comparison.windows * season;
        (season % self.steps.length() == 0 && oldest > self.history_start).then_some(season)
    }

    /// The same step in earlier seasons, or else the last steps that no incident has touched.
    fn steps_before(&self, step: PaneId) -> Vec<PaneId> {
        let windows = self.comparison.windows;
        if let Some(season) = self.season_of(step) {
            return (1..=windows)
                .filter_map(|ago| self.steps.pane_before(step, ago * season))
                .collect();
        }
        let incidents = self.incidents.iter().filter(|it| it.alert.incident.is_some());
        let incidents = incidents.filter(|it| self.is_of_items || it.is_of_volume());
        let (mut earlier, mut step) = (Vec::new(), step - 1);
        while earlier.len() < windows as usize && step >= self.steps.pane_at(self.history_start) {
            let Range { start, end } = self.steps.extent(step..step + 1);
            let mut extents = incidents.clone().filter_map(|it| it.extent.as_ref());
            match extents.find(|it| it.start < end && start < it.end) {
                Some(incident) => step = self.steps.pane_at(incident.start),
                None => earlier.push(step),
            }
            step -= 1;
        }
        earlier
    }

    /// Gives `point` the medians of its earlier steps.
    fn fill_in(&self, point: &mut ChartPoint, counted: &BTreeMap<PaneId, ChartPoint>) {
        let earlier = self.steps_before(self.steps.pane_at(point.extent.start));
        let earlier = earlier.iter().filter_map(|step| counted.get(step)).filter(|it| it.is_whole);
        let volumes = earlier.clone().filter_map(|it| it.volume).filter(|_| !point.is_cut);
        point.expected_volume = median(volumes.collect());
        point.expected_frequency =
            median(earlier.filter_map(|it| Some(it.frequency?[0])).collect());
    }

    /// Says where the expected level of `step` comes from.
    fn describe(&self, step: PaneId) -> String {
        let windows = self.comparison.windows;
        match self.season_of(step) {
            Some(season) => {
                format!("the same time in earlier {}", if season == DAY { "days" } else { "weeks" })
            }
            None => format!("the {} before", format_span(windows * self.steps.length())),
        }
    }
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

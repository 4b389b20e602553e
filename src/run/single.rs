//! The runs that need no streaming loop: they read one sample of a whole input or of a range of a
//! history, and publish a report on it.

use std::ops::Range;

use anyhow::{Result, anyhow, ensure};
use topsets_core::model::{Settings, Window};
use topsets_core::pipeline::{Clock, WholeInputPipeline};
use topsets_core::rank::Ranker;
use topsets_core::util::{ALL_TIME, Millis};
use topsets_core::window::SampleSnapshot;
use topsets_formats::{OffsetGap, SourceEvent, survey_visits};
use topsets_history::HistoryReader;

use super::runtime::Runtime;
use super::view_feed::ViewFeed;
use super::visits::Reopen;
use crate::sink::{Publisher, RejectLog};
use crate::system_clock::SystemClock;

const STOPPED: &str = "stopped before all the input was read, so there is no report";

/// Reads an input to its end, and returns its sample. It is opened twice under `--session-gap`.
pub fn sample_source(
    open: Reopen<'_>,
    settings: Settings,
    rejections: &mut RejectLog,
    runtime: &Runtime,
) -> Result<SampleSnapshot> {
    let mut visits = survey_visits(open, &settings, || runtime.stop.is_requested())?;
    let (mut source, mut pipeline) = (open()?, WholeInputPipeline::new(settings));
    loop {
        ensure!(!runtime.stop.is_requested(), STOPPED);
        match source.poll(&[])? {
            SourceEvent::Records(mut batch) => match &mut visits {
                Some(visits) => {
                    pipeline.ingest(&mut visits.divide(&mut *batch, Millis::MAX), rejections)?
                }
                None => pipeline.ingest(&mut *batch, rejections)?,
            },
            SourceEvent::Gap(OffsetGap { partition, first, records }) => {
                pipeline.count_missed(partition, first, records)
            }
            SourceEvent::Updates(_) | SourceEvent::Quiet => {}
            SourceEvent::End => return Ok(pipeline.into_snapshot(rejections)?.0),
        }
    }
}

/// The sample of `range` in `history`, or `None` if that covers none of it.
pub fn sample_history(
    history: &HistoryReader,
    range: &Range<Millis>,
    settings: &Settings,
    runtime: &Runtime,
) -> Result<Option<SampleSnapshot>> {
    let snapshot = history.sample(range, settings, &runtime.stop)?;
    ensure!(!runtime.stop.is_requested(), STOPPED);
    Ok(snapshot)
}

/// Publishes a report on `range`, or on each window in it if `settings` have windows. `name` is the
/// range in the user's words.
pub fn rank_history(
    history: HistoryReader,
    (name, range): (&str, Range<Millis>),
    settings: &Settings,
    mut publisher: Publisher,
    runtime: &Runtime,
) -> Result<()> {
    let windowing = settings.sampling.windowing;
    let nothing = || anyhow!(history.why_empty(name, windowing.zone()));
    let mut extents: Box<dyn Iterator<Item = _>> = Box::new([ALL_TIME].into_iter());
    if windowing.has_windows() {
        let span = history.span().ok_or_else(nothing)?;
        let Range { start, end } = span.start.max(range.start)..span.end.min(range.end);
        let windows = windowing.first_window_after(start)
            ..=windowing.last_window_of(windowing.pane_at(end - 1));
        extents = Box::new(windows.map(move |window| windowing.extent(windowing.panes_of(window))));
    }
    runtime.status.ranking().start(&settings.without_windows());
    runtime.status.info().history = Some(history.clone());
    let (mut views, mut has_reported) = (ViewFeed::new(runtime.status.clone()), false);
    for extent in extents {
        let range = extent.start.max(range.start)..extent.end.min(range.end);
        let started = SystemClock.now();
        let snapshot = sample_history(&history, &range, settings, runtime)?;
        // As in a stream, a window without records has no report.
        let is_reported =
            |it: &SampleSnapshot| !windowing.has_windows() || it.counted().totals.records() > 0;
        if let Some(snapshot) = snapshot.filter(is_reported) {
            let covered = snapshot.coverage.as_ref().map_or(extent.clone(), |it| it.range.clone());
            ensure!(
                extent.start <= covered.start && covered.end <= extent.end,
                "the window from {} cuts a pane of the history; give a --window and --slide that are made of whole panes, \
                 in its time zone. `topsets peek` shows its settings",
                Window::of(extent, windowing.zone())
            );
            let report = Ranker::new(settings).report(&snapshot).with_id();
            views.offer_sample(&snapshot);
            publisher.publish(views.show(report, true), started)?;
            has_reported = true;
        }
    }
    publisher.finish()?;
    if has_reported { Ok(()) } else { Err(nothing()) }
}

//! The streaming loop: polls a source, feeds the pipeline and takes checkpoints.

use std::time::{Duration, Instant};

use anyhow::{Error, Result};
use topsets_core::pipeline::{Pipeline, StopReason};
use topsets_formats::{OffsetGap, Source, SourceEvent, survey_visits};
use topsets_history::HistoryWriter;
use topsets_kafka::StartPosition;
use tracing::{info, warn};

use super::late_notices::LateNotices;
use super::notices::AlertingNotices;
use super::outputs::RunOutputs;
use super::runtime::Runtime;
use super::visits::{NeedsSurvey, Reopen, VisitNotices, check_whole};
use crate::system_clock::SystemClock;
use crate::tui::ProgressDisplay;

/// How often the loop advances the pipeline's clock and updates the shared status.
const TICK: Duration = Duration::from_millis(50);
/// How often the state of the alerts is rebuilt while no records come.
const IDLE_REFRESH: Duration = Duration::from_secs(1);

/// Ranks `source` until it ends or a stop is requested, and waits until all reports are delivered.
/// `from` is the value of `--from`, if there is one. With `reopen`, the input may be read again to
/// keep its visits whole.
pub fn rank_stream(
    source: &mut dyn Source,
    reopen: Option<Reopen<'_>>,
    from: Option<StartPosition>,
    mut pipeline: Pipeline,
    mut outputs: RunOutputs,
    runtime: &Runtime,
) -> Result<()> {
    runtime.status.set_health_probe(source.health_probe());
    runtime.status.ranking().start(pipeline.settings());

    // A pass cannot be taken back once it has written a dead letter or closed a window.
    let windowing = pipeline.settings().sampling.windowing;
    let writes_early = outputs.rejections.has_dead_letters()
        || (windowing.has_windows() && !windowing.tolerance().waits_for_end);
    let reopen = reopen.filter(|_| pipeline.visits().is_some());
    let mut ranked = match reopen.is_some() && writes_early {
        true => Err(NeedsSurvey.into()),
        false => read_all(source, reopen.is_some(), &mut pipeline, &mut outputs, from, runtime),
    };
    if let Some(reopen) = reopen.filter(|_| ranked.as_ref().is_err_and(Error::is::<NeedsSurvey>)) {
        ranked = read_after_survey(reopen, pipeline, &mut outputs, from, runtime);
    }
    // Reports made before a failure are still valid, so deliver them in either case.
    let rejections_written = outputs.rejections.finish();
    let delivered = outputs.outbox.finish();
    let stored = outputs.history.map_or(Ok(()), HistoryWriter::finish);
    ranked.and(delivered).and(rejections_written).and(stored)
}

fn read_after_survey(
    reopen: Reopen<'_>,
    mut pipeline: Pipeline,
    outputs: &mut RunOutputs,
    from: Option<StartPosition>,
    runtime: &Runtime,
) -> Result<()> {
    info!("listing all visits first, so that the order of the records does not matter");
    let settings = pipeline.settings().clone();
    pipeline.restart();
    outputs.rejections.restart();
    let visits = survey_visits(reopen, &settings, || runtime.stop.is_requested())?;
    let mut source = reopen()?;
    runtime.status.set_health_probe(source.health_probe());
    read_all(&mut *source, false, &mut pipeline.with_visits(visits), outputs, from, runtime)
}

/// If `may_survey` is set, it fails with [`NeedsSurvey`] as soon as a visit is split.
fn read_all(
    source: &mut dyn Source,
    may_survey: bool,
    pipeline: &mut Pipeline,
    outputs: &mut RunOutputs,
    from: Option<StartPosition>,
    runtime: &Runtime,
) -> Result<()> {
    let clock = &SystemClock;
    let is_watching = pipeline.settings().schedule.mode.is_watching();
    let progress = if is_watching { None } else { ProgressDisplay::start(runtime.status.clone())? };
    let mut notices = AlertingNotices::new(pipeline.settings(), from);
    let mut late_notices = LateNotices::new(pipeline.settings());
    let (mut next_tick, mut visit_notices) = (Instant::now(), VisitNotices::default());
    let stop_reason = loop {
        if Instant::now() >= next_tick {
            runtime.computing(|| pipeline.tick(&source.partition_statuses(), clock, outputs))?;
            outputs.views.update(pipeline, IDLE_REFRESH).inspect(|state| notices.update(state));
            late_notices.update(pipeline.stats());
            outputs.rejections.flush()?;
            outputs.outbox.check()?;
            next_tick = Instant::now() + TICK;
        }
        if outputs.outbox.is_save_due(pipeline.stats().read) {
            outputs.outbox.save(pipeline, source, &mut outputs.rejections)?;
        }
        if runtime.stop.is_requested() || pipeline.is_done() {
            break StopReason::Interrupted;
        }
        match source.poll(&pipeline.partitions_to_pause())? {
            SourceEvent::Records(mut batch) => {
                runtime.computing(|| pipeline.ingest(&mut *batch, clock, outputs))?
            }
            SourceEvent::Updates(updates) => runtime.computing(|| {
                updates.iter().try_for_each(|update| pipeline.merge_update(update, clock, outputs))
            })?,
            SourceEvent::Gap(OffsetGap { partition, first, records }) => {
                pipeline.count_missed(partition, first, records);
                runtime.status.input().add_missed(records);
            }
            SourceEvent::Quiet => {}
            SourceEvent::End => break StopReason::Input,
        }
        match pipeline.visits().filter(|visits| visits.split() > 0) {
            Some(_) if may_survey && pipeline.can_restart() => return Err(NeedsSurvey.into()),
            Some(visits) if is_watching => visit_notices.update(visits),
            _ => {}
        }
    };
    drop(progress);
    pipeline.visits().filter(|_| !is_watching).map_or(Ok(()), check_whole)?;
    outputs.views.update(pipeline, Duration::ZERO).inspect(|state| notices.update(state));
    late_notices.end_period(pipeline.stats());
    outputs.outbox.save_last(pipeline, source, &mut outputs.rejections)?;
    runtime.computing(|| pipeline.finish(stop_reason, clock, outputs))?;
    outputs.views.update(pipeline, Duration::ZERO);
    if stop_reason == StopReason::Input {
        let has_reported = runtime.status.ranking().current().is_some();
        match pipeline.stats().read {
            0 => warn!("there were no records to read"),
            _ if !has_reported => {
                warn!("every record is blank, filtered out or rejected, so no window has a report")
            }
            _ => notices.finish(&pipeline.alerting_state()),
        }
    }
    Ok(())
}

//! The streaming loop: polls a source, feeds the pipeline and takes checkpoints.

use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::RunMode;
use topsets_core::pipeline::{Pipeline, StopReason};
use topsets_formats::{OffsetGap, Source, SourceEvent};
use topsets_history::HistoryWriter;
use topsets_kafka::StartPosition;
use tracing::warn;

use super::late_notices::LateNotices;
use super::notices::AlertingNotices;
use super::outputs::RunOutputs;
use super::runtime::Runtime;
use crate::system_clock::SystemClock;
use crate::tui::ProgressDisplay;

/// How often the loop advances the pipeline's clock and updates the shared status.
const TICK: Duration = Duration::from_millis(50);
/// How often the state of the alerts is rebuilt while no records come.
const IDLE_REFRESH: Duration = Duration::from_secs(1);

/// Ranks `source` until it ends or a stop is requested, and waits until all reports are delivered.
/// `from` is the value of `--from`, if there is one.
pub fn rank_stream(
    source: &mut dyn Source,
    from: Option<StartPosition>,
    pipeline: Pipeline,
    mut outputs: RunOutputs,
    runtime: &Runtime,
) -> Result<()> {
    runtime.status.set_health_probe(source.health_probe());
    runtime.status.ranking().start(pipeline.settings());

    let ranked = read_all(source, pipeline, &mut outputs, from, runtime);
    // Reports made before a failure are still valid, so deliver them in either case.
    let rejections_written = outputs.rejections.finish();
    let delivered = outputs.outbox.finish();
    let stored = outputs.history.map_or(Ok(()), HistoryWriter::finish);
    ranked.and(delivered).and(rejections_written).and(stored)
}

fn read_all(
    source: &mut dyn Source,
    mut pipeline: Pipeline,
    outputs: &mut RunOutputs,
    from: Option<StartPosition>,
    runtime: &Runtime,
) -> Result<()> {
    let clock = &SystemClock;
    let progress = match pipeline.settings().schedule.mode {
        RunMode::Top { .. } => ProgressDisplay::start(runtime.status.clone())?,
        RunMode::Watch { .. } => None,
    };
    let mut notices = AlertingNotices::new(pipeline.settings(), from);
    let mut late_notices = LateNotices::new(pipeline.settings());
    let mut next_tick = Instant::now();
    let stop_reason = loop {
        if Instant::now() >= next_tick {
            runtime.computing(|| pipeline.tick(&source.partition_statuses(), clock, outputs))?;
            outputs.views.update(&pipeline, IDLE_REFRESH).inspect(|state| notices.update(state));
            late_notices.update(pipeline.stats());
            outputs.rejections.flush()?;
            outputs.outbox.check()?;
            next_tick = Instant::now() + TICK;
        }
        if outputs.outbox.is_save_due(pipeline.stats().read) {
            outputs.outbox.save(&pipeline, source, &mut outputs.rejections)?;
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
    };
    drop(progress);
    outputs.views.update(&pipeline, Duration::ZERO).inspect(|state| notices.update(state));
    late_notices.end_period(pipeline.stats());
    outputs.outbox.save_last(&pipeline, source, &mut outputs.rejections)?;
    runtime.computing(|| pipeline.finish(stop_reason, clock, outputs))?;
    outputs.views.update(&pipeline, Duration::ZERO);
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

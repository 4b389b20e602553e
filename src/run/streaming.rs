//! The streaming loop: polls a source, feeds the pipeline and takes checkpoints.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::RunMode;
use topsets_core::pipeline::{Pipeline, StopReason};
use topsets_formats::{OffsetGap, Source, SourceEvent};
use tracing::warn;

use super::TICK;
use super::late_notices::LateNotices;
use super::notices::AlertingNotices;
use super::outbox::Outbox;
use super::runtime::Runtime;
use crate::system_clock::SystemClock;
use crate::tui::ProgressDisplay;

/// Ranks `source` until it ends or a stop is requested, and waits until all reports are delivered.
pub fn rank_stream(
    source: &mut dyn Source,
    pipeline: Pipeline,
    mut outbox: Outbox,
    runtime: &Runtime,
) -> Result<()> {
    runtime.status.set_health_probe(source.health_probe());
    runtime.status.lock().cap = pipeline.settings().query().guarantee.cap();
    runtime.status.lock().samples.settings = Some(Arc::new(pipeline.settings().clone()));
    let lifetime = pipeline.settings().sampling.windowing.ranking_lifetime();
    runtime.status.lock().ranking_lifetime =
        lifetime.map(|millis| Duration::from_millis(millis as u64));
    let ranked = read_all(source, pipeline, &mut outbox, runtime);
    // Reports made before a failure are still valid, so deliver them in either case.
    let delivered = outbox.finish();
    ranked.and(delivered)
}

fn read_all(
    source: &mut dyn Source,
    mut pipeline: Pipeline,
    outbox: &mut Outbox,
    runtime: &Runtime,
) -> Result<()> {
    let clock = &SystemClock;
    let progress = match pipeline.settings().schedule.mode {
        RunMode::Top { .. } => ProgressDisplay::start(runtime.status.clone())?,
        RunMode::Watch { .. } => None,
    };
    let mut notices = AlertingNotices::new(pipeline.settings());
    let mut late_notices = LateNotices::new(pipeline.settings());
    let mut next_tick = Instant::now();
    let stop_reason = loop {
        if Instant::now() >= next_tick {
            pipeline.tick(&source.partition_statuses(), clock, outbox)?;
            share_status(&pipeline, &mut notices, runtime);
            late_notices.update(pipeline.stats());
            outbox.tick()?;
            next_tick = Instant::now() + TICK;
        }
        outbox.save_if_due(&pipeline, source)?;
        if runtime.stop.is_requested() || pipeline.is_done() {
            break StopReason::Interrupted;
        }
        match source.poll(&pipeline.partitions_to_pause())? {
            SourceEvent::Records(mut batch) => pipeline.ingest(&mut *batch, clock, outbox)?,
            SourceEvent::Updates(updates) => updates
                .iter()
                .try_for_each(|update| pipeline.merge_update(update, clock, outbox))?,
            SourceEvent::Gap(OffsetGap { partition, first, records }) => {
                pipeline.count_missed(partition, first, records);
                runtime.status.lock().add_missed(records);
            }
            SourceEvent::Quiet => {}
            SourceEvent::End => break StopReason::Input,
        }
    };
    drop(progress);
    share_status(&pipeline, &mut notices, runtime);
    late_notices.end_period(pipeline.stats());
    outbox.stop_saving(&pipeline, source)?;
    pipeline.finish(stop_reason, clock, outbox)?;
    if stop_reason == StopReason::Input {
        let has_reported = runtime.status.lock().current.is_some();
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

/// Passes the pipeline's counts and the state of its alerts on to the status and the log.
fn share_status(pipeline: &Pipeline, notices: &mut AlertingNotices, runtime: &Runtime) {
    let alerting = Arc::new(pipeline.alerting_state());
    notices.update(&alerting);
    runtime.status.set_ingest_stats(pipeline.stats());
    runtime.status.lock().alerting = alerting;
}

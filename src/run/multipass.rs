//! Runs a method that reads its input several times, shows its progress and publishes its report.

use std::sync::Arc;

use anyhow::Result;
use topsets_core::model::Settings;
use topsets_core::pipeline::Clock;
use topsets_formats::HealthProbe;
use topsets_multipass::{InputFiles, MultipassMethod, PassObserver};

use super::runtime::Runtime;
use crate::sink::{Publisher, RejectLog};
use crate::system_clock::SystemClock;
use crate::tui::ProgressDisplay;

/// Ranks `files` with a multipass method, and waits until the report is delivered.
pub fn rank_in_passes(
    method: MultipassMethod,
    files: &InputFiles<'_>,
    settings: &Settings,
    mut publisher: Publisher,
    mut rejections: RejectLog,
    runtime: &Runtime,
) -> Result<()> {
    let progress = ProgressDisplay::start(runtime.status.clone())?;
    let ranked = method.rank(files, settings, &mut rejections);
    drop(progress);
    let published = ranked.map(Arc::new).and_then(|report| {
        let mut status = runtime.status.lock();
        (status.cap, status.skipped) = (report.cap, report.skipped);
        status.current = Some(Arc::clone(&report));
        drop(status);
        publisher.publish(report, SystemClock.now())
    });
    let rejections_written = rejections.finish();
    published.and(publisher.finish()).and(rejections_written)
}

impl PassObserver for Runtime {
    fn is_stopped(&self) -> bool {
        self.stop.is_requested()
    }

    fn begin_pass(&self, source: HealthProbe) {
        self.status.set_health_probe(source);
        self.status.lock().begin_pass();
    }

    fn set_records(&self, records: u64) {
        self.status.lock().set_records(records);
    }
}

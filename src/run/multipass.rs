//! Runs a method that reads its input several times, shows its progress and publishes its report.

use std::sync::Arc;
use std::time::Instant;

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
        runtime.status.input().ingest.skipped = report.skipped;
        runtime.status.ranking().show_result(&report);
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
        self.status.input().begin_pass();
    }

    fn set_records(&self, records: u64) {
        self.status.input().note_read(records, Instant::now());
    }
}

use std::sync::Arc;

use anyhow::Result;

use super::runtime::Runtime;
use crate::model::Settings;
use crate::multipass::{InputFiles, MultipassMethod, PassObserver};
use crate::pipeline::Clock;
use crate::sink::{Publisher, RejectLog};
use crate::source::HealthProbe;
use crate::system_clock::SystemClock;
use crate::tui::ProgressDisplay;

/// Ranks `files` by a method of several passes, and waits until the report is delivered.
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
        let mut status = runtime.status.edit();
        (status.cap, status.skipped) = (report.cap, report.skipped);
        status.current = Some(Arc::clone(&report));
        drop(status);
        publisher.publish(report, SystemClock.now())
    });
    let kept = rejections.finish();
    published.and(publisher.finish()).and(kept)
}

impl PassObserver for Runtime {
    fn is_stopped(&self) -> bool {
        self.stop.is_requested()
    }

    fn begin(&self, source: HealthProbe) {
        self.status.follow(source);
        self.status.edit().begin_pass();
    }

    fn note(&self, records: u64) {
        self.status.edit().note_records(records);
    }
}

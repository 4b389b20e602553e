use std::sync::Arc;

use anyhow::Result;

use super::Edge;
use crate::passes::{Files, Method, Overseer};
use crate::pipeline::{Clock, Settings, SystemClock};
use crate::sink::{Progress, Publisher, RejectLog};
use crate::source::Vitals;

/// Ranks `files` by a method of several passes, and waits until the report is delivered.
pub fn rank_in_passes(
    method: Method,
    files: &Files<'_>,
    settings: &Settings,
    mut publisher: Publisher,
    mut rejections: RejectLog,
    edge: &Edge,
) -> Result<()> {
    let progress = Progress::start(edge.board.clone())?;
    let ranked = method.rank(files, settings, &mut rejections);
    drop(progress);
    let published = ranked.map(Arc::new).and_then(|report| {
        let mut board = edge.board.edit();
        (board.cap, board.skipped) = (report.cap, report.skipped);
        board.current = Some(Arc::clone(&report));
        drop(board);
        publisher.publish(report, SystemClock.now())
    });
    let kept = rejections.finish();
    published.and(publisher.finish()).and(kept)
}

impl Overseer for Edge {
    fn is_stopped(&self) -> bool {
        self.stop.is_requested()
    }

    fn begin(&self, source: Vitals) {
        self.board.follow(source);
        self.board.edit().begin_pass();
    }

    fn note(&self, records: u64) {
        self.board.edit().note_records(records);
    }
}

use std::sync::Arc;

use anyhow::Result;

use super::Edge;
use crate::passes::{Files, Method};
use crate::pipeline::{Clock, Settings, SystemClock};
use crate::sink::{Publisher, RejectLog};
use crate::source::Health;

/// Ranks `files` by a method of several passes, and waits until the report is delivered.
pub fn rank_in_passes(
    method: Method,
    files: &Files<'_>,
    settings: &Settings,
    mut publisher: Publisher,
    mut rejections: RejectLog,
    edge: &Edge,
) -> Result<()> {
    edge.board.follow(Arc::new(Health::default));
    let published = method.rank(files, settings, &mut rejections).and_then(|report| {
        let report = Arc::new(report);
        let mut board = edge.board.edit();
        (board.cap, board.records, board.skipped) = (report.cap, report.records, report.skipped);
        board.current = Some(Arc::clone(&report));
        drop(board);
        publisher.publish(report, SystemClock.now())
    });
    let kept = rejections.finish();
    published.and(publisher.finish()).and(kept)
}

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use super::Edge;
use crate::passes::{Files, Method, Overseer};
use crate::pipeline::{Clock, Settings, SystemClock};
use crate::sink::{Progress, Publisher, RejectLog};
use crate::source::Health;

/// A run that reads its files several times. The board shows the pass at hand.
pub struct Passes<'a> {
    edge: &'a Edge,
    source: Arc<Mutex<Health>>,
}

impl<'a> Passes<'a> {
    /// A run within `edge`.
    pub fn new(edge: &'a Edge) -> Self {
        let source = Arc::<Mutex<Health>>::default();
        let shown = Arc::clone(&source);
        edge.board
            .follow(Arc::new(move || shown.lock().unwrap_or_else(PoisonError::into_inner).clone()));
        Self { edge, source }
    }

    /// Ranks `files` by `method`, and waits until the report is delivered.
    pub fn rank(
        &self,
        method: Method,
        files: &Files<'_>,
        settings: &Settings,
        mut publisher: Publisher,
        mut rejections: RejectLog,
    ) -> Result<()> {
        let progress = Progress::start(self.edge.board.clone())?;
        let ranked = method.rank(files, settings, &mut rejections);
        drop(progress);
        let published = ranked.map(Arc::new).and_then(|report| {
            let mut board = self.edge.board.edit();
            (board.cap, board.skipped) = (report.cap, report.skipped);
            board.current = Some(Arc::clone(&report));
            drop(board);
            publisher.publish(report, SystemClock.now())
        });
        let kept = rejections.finish();
        published.and(publisher.finish()).and(kept)
    }
}

impl Overseer for Passes<'_> {
    fn is_stopped(&self) -> bool {
        self.edge.stop.is_requested()
    }

    fn note(&self, records: u64, source: Health) {
        *self.source.lock().unwrap_or_else(PoisonError::into_inner) = source;
        self.edge.board.note_records(records);
    }
}

//! Passes everything that a pipeline produces to the part of the run that handles it.

use std::time::Duration;

use anyhow::Result;
use topsets_core::model::Report;
use topsets_core::pipeline::{Rejection, RejectionSink, ReportSink};
use topsets_core::rank::MisreadSign;
use topsets_core::window::{History, SampleSnapshot};
use topsets_history::HistoryWriter;

use super::outbox::Outbox;
use super::view_feed::ViewFeed;
use crate::sink::RejectLog;

/// The receivers of a pipeline's reports, samples and rejections. It has no state of its own.
pub struct RunOutputs {
    pub(super) views: ViewFeed,
    pub(super) outbox: Outbox,
    pub(super) rejections: RejectLog,
    pub(super) history: Option<HistoryWriter>,
}

impl RejectionSink for RunOutputs {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejections.reject(rejection)
    }

    fn suspect(&mut self, sign: MisreadSign) {
        self.rejections.suspect(sign);
    }
}

impl ReportSink for RunOutputs {
    fn publish(&mut self, report: Report, started: Duration) -> Result<()> {
        self.outbox.send(self.views.show(report, true), started)
    }

    fn preview(&mut self, report: Report) {
        self.views.show(report, false);
    }

    fn keep_sample(&mut self, snapshot: &SampleSnapshot) {
        self.views.offer_sample(snapshot);
    }

    fn history(&mut self) -> Option<&mut dyn History> {
        self.history.as_mut().map(|it| it as _)
    }
}

//! Running a pipeline for its one report.

use std::time::Duration;

use anyhow::{Context, Result};

use super::clock::Clock;
use super::sinks::{Rejection, RejectionSink, ReportSink};
use super::{Pipeline, StopReason};
use crate::model::Report;

/// Keeps the last report, and passes rejections on.
pub struct LastReportSink<'a> {
    report: Option<Report>,
    rejections: &'a mut dyn RejectionSink,
}

/// Drops the rejections of a pass that another will repeat.
pub struct Discard;

impl Pipeline {
    /// Ends the input of a run without windows, and gives its report.
    pub fn into_report(
        self,
        clock: &dyn Clock,
        rejections: &mut dyn RejectionSink,
    ) -> Result<Report> {
        let mut sink = LastReportSink::new(rejections);
        self.finish(StopReason::Input, clock, &mut sink)?;
        sink.report.context("the pipeline gave no report")
    }
}

impl<'a> LastReportSink<'a> {
    /// An outlet that has no report yet.
    pub fn new(rejections: &'a mut dyn RejectionSink) -> Self {
        Self { report: None, rejections }
    }
}

impl RejectionSink for LastReportSink<'_> {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejections.reject(rejection)
    }
}

impl ReportSink for LastReportSink<'_> {
    fn publish(&mut self, report: Report, _: Duration) -> Result<()> {
        self.report = Some(report);
        Ok(())
    }

    fn preview(&mut self, _: Report) {}
}

impl RejectionSink for Discard {
    fn reject(&mut self, _: Rejection<'_>) -> Result<()> {
        Ok(())
    }
}

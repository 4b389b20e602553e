//! Running a pipeline for its one report.

use std::time::Duration;

use anyhow::{Context, Result};

use super::{Ending, Outlet, Pipeline, Rejection, Rejections, SystemClock};
use crate::report::Report;

/// Keeps the last report, and passes rejections on.
pub struct LastReport<'a> {
    report: Option<Report>,
    rejections: &'a mut dyn Rejections,
}

/// Drops the rejections of a pass that another will repeat.
pub struct Unheard;

impl Pipeline {
    /// Ends the input of a run without windows, and gives its report.
    pub fn into_report(self, rejections: &mut dyn Rejections) -> Result<Report> {
        let mut outlet = LastReport::new(rejections);
        self.finish(Ending::Input, &SystemClock, &mut outlet)?;
        outlet.report.context("the pipeline gave no report")
    }
}

impl<'a> LastReport<'a> {
    /// An outlet that has no report yet.
    pub fn new(rejections: &'a mut dyn Rejections) -> Self {
        Self { report: None, rejections }
    }
}

impl Rejections for LastReport<'_> {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejections.reject(rejection)
    }
}

impl Outlet for LastReport<'_> {
    fn publish(&mut self, report: Report, _: Duration) -> Result<()> {
        self.report = Some(report);
        Ok(())
    }

    fn preview(&mut self, _: Report) {}
}

impl Rejections for Unheard {
    fn reject(&mut self, _: Rejection<'_>) -> Result<()> {
        Ok(())
    }
}

use std::time::Duration;

use anyhow::Result;

use crate::model::{RecordError, Report};

/// Something that was dropped, and why.
pub struct Rejection<'a> {
    /// The cause.
    pub error: &'a RecordError,
    /// How many records it stands for.
    pub records: u64,
    /// The record's bytes, where they are still at hand.
    pub payload: Option<&'a [u8]>,
    /// Works out where it was, which costs too much to do for those never shown.
    pub place: &'a dyn Fn() -> String,
}

/// Takes what the pipeline drops. An error stops the run.
pub trait RejectionSink {
    /// Notes one rejection.
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()>;
}

/// Takes all that the pipeline gives. An error stops the run.
pub trait ReportSink: RejectionSink {
    /// Publishes a report whose evaluation began when the clock read `started`.
    fn publish(&mut self, report: Report, started: Duration) -> Result<()>;

    /// Shows the ranking as it stands, settled or not, to live views.
    fn preview(&mut self, report: Report);
}

/// Drops the rejections of a pass that another will repeat.
pub struct Discard;

impl RejectionSink for Discard {
    fn reject(&mut self, _: Rejection<'_>) -> Result<()> {
        Ok(())
    }
}

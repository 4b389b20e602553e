//! The traits through which the pipeline outputs its reports and rejections.

use std::time::Duration;

use anyhow::Result;

use crate::model::{RecordError, Report};
use crate::rank::MisreadSign;
use crate::window::{History, SampleSnapshot};

/// A rejected record or key, or several that have the same cause.
pub struct Rejection<'a> {
    pub error: &'a RecordError,
    /// The number of records or keys that were rejected.
    pub records: u64,
    /// The record's bytes, if they are still available.
    pub payload: Option<&'a [u8]>,
    /// Describes where the record is in the input. It is a closure because most rejections are
    /// never shown, and the description is costly to build.
    pub location: &'a dyn Fn() -> String,
}

/// Receives the pipeline's rejections. An error stops the run.
pub trait RejectionSink {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()>;

    /// Notes that records which were accepted earlier have turned out to be bad.
    fn reject_earlier(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.reject(rejection)
    }

    /// Notes a sign that the records that were accepted have been misread.
    fn suspect(&mut self, _sign: MisreadSign) {}
}

/// Receives the pipeline's reports as well as its rejections. An error stops the run.
pub trait ReportSink: RejectionSink {
    /// Publishes a report whose evaluation began when the clock read `started`.
    fn publish(&mut self, report: Report, started: Duration) -> Result<()>;

    /// Sends the current ranking, whether or not it is settled, to the live views.
    fn preview(&mut self, report: Report);

    /// Offers the sample behind the next report or preview, for follow-up questions. Keeping it
    /// costs the sampler a copy of its transactions.
    fn keep_sample(&mut self, _snapshot: &SampleSnapshot) {}

    /// The store for the panes that have expired, if the run has one.
    fn history(&mut self) -> Option<&mut dyn History> {
        None
    }
}

/// Ignores rejections. It is used where they are reported in some other way, such as by another
/// pass over the same input.
pub struct Discard;

impl RejectionSink for Discard {
    fn reject(&mut self, _: Rejection<'_>) -> Result<()> {
        Ok(())
    }
}

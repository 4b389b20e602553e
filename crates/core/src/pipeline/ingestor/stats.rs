//! Counts the records that a process has read, and estimates the share of them that is bad.

use anyhow::{Result, bail};

use crate::model::{DelayHistogram, LateTotals, RecordError, RejectReason, RunLimits};

/// Until the input ends, `--max-rejected` is applied only after this many records have been read.
const MIN_RECORDS_TO_CHECK: u64 = 100;
/// The most records of earlier runs that count. With more, a restart with the wrong format could
/// reject a great many records before it failed.
const MAX_INHERITED: u64 = 10_000;

/// How many records this process has read, and what it found in them.
#[derive(Clone, Debug, Default)]
pub struct IngestStats {
    /// All records read.
    pub read: u64,
    /// The tombstones, and the blank or filtered records that were found.
    pub skipped: u64,
    /// The records whose items were read, or whose key or time was bad.
    pub decoded: u64,
    /// The records that came late.
    pub late: LateTotals,
    /// The delays of the events that have a time of their own.
    pub delays: DelayHistogram,
    /// The records whose key or time was bad. Every record's key and time are read.
    bad_before_sampling: u64,
    /// The late records that are left out of the bad share.
    excused: u64,
    /// Some of the records that earlier runs read, which count as good, so that a restart in the
    /// middle of a few bad records does not end the run.
    inherited: u64,
    /// The weighted number of records whose items were decoded. It estimates how many records they
    /// represent.
    ///
    /// An early record is far more likely to be decoded than a late one, because the reservoir's
    /// threshold falls. Each record is weighted by the inverse of that probability, as in the
    /// Horvitz-Thompson estimator, so the estimate does not depend on where the bad records are.
    weight_decoded: f64,
    /// The part of `weight_decoded` that comes from bad records.
    weight_bad: f64,
    last_error: Option<RecordError>,
    limits: RunLimits,
}

impl IngestStats {
    pub(super) fn new(limits: RunLimits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Notes that earlier runs read this many records. A bounded input is judged without them.
    pub(super) fn inherit(&mut self, records: u64) {
        self.inherited = if self.limits.is_input_bounded { 0 } else { records.min(MAX_INHERITED) };
    }

    /// Counts a record whose key or time was bad.
    pub(super) fn note_bad_key_or_time(&mut self, error: &RecordError) {
        self.decoded += 1;
        if self.limits.excuses_late && error.reason() == RejectReason::Late {
            self.excused += 1;
            return;
        }
        self.bad_before_sampling += 1;
        self.last_error = Some(error.clone());
    }

    /// Counts records whose items were decoded. `weight` is the inverse of the probability that each
    /// had of being decoded.
    #[inline(always)]
    pub(super) fn note_decoded(&mut self, records: u32, weight: f64, error: Option<&RecordError>) {
        let weight = f64::from(records) * weight;
        self.decoded += u64::from(records);
        self.weight_decoded += weight;
        if let Some(error) = error {
            self.weight_bad += weight;
            self.last_error = Some(error.clone());
        }
    }

    /// Whether the share of bad records is above `--max-rejected`.
    pub(in crate::pipeline) fn is_over_limit(&self) -> bool {
        self.bad_share() > self.limits.max_rejected
    }

    /// Fails if too many records are bad, because a ranking of the others could then mislead.
    pub(in crate::pipeline) fn check(&self, has_input_ended: bool) -> Result<()> {
        if let Some(error) = &self.last_error
            && self.is_over_limit()
            && (has_input_ended || self.read - self.excused >= MIN_RECORDS_TO_CHECK)
        {
            let share = self.bad_share();
            // A small share gets decimals, so that it does not show as 0%.
            let decimals = (-1.0 - share.log10().floor()).clamp(0.0, 9.0) as usize;
            bail!(
                "{:.decimals$}% of the records are bad, which is more than --max-rejected allows. The \
                 last was rejected because {error}. Fix the input or the flags, or pass --max-rejected 1 \
                 to rank the other records anyway",
                share * 100.0
            );
        }
        Ok(())
    }

    /// The share of bad records. It is exact if all records were decoded, and an estimate
    /// otherwise.
    fn bad_share(&self) -> f64 {
        let judged = (self.read - self.excused) as f64;
        let before = self.bad_before_sampling as f64 / judged.max(1.0);
        let share = before + (1.0 - before) * (self.weight_bad / self.weight_decoded.max(1.0));
        share * (judged / (judged + self.inherited as f64).max(1.0))
    }
}

//! Counts and logs rejected records, and passes them to the dead letters.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use topsets_core::model::RejectReason;
use topsets_core::pipeline::{Rejection, RejectionSink};
use topsets_core::rank::MisreadSign;
use topsets_core::util::{counted, thousands};
use topsets_formats::decode::InputOptions;
use tracing::warn;

use super::dead_letters::DeadLetters;
use super::misread_log::MisreadLog;
use crate::status::SharedStatus;

/// The first few rejections for each reason are always logged.
const ALWAYS_LOGGED: u64 = 3;
/// After those, each reason is logged at most once in this interval.
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// Counts, logs and stores every rejection of a run.
pub struct RejectLog {
    status: SharedStatus,
    dead_letters: Option<DeadLetters>,
    misreads: MisreadLog,
    is_strict: bool,
    by_reason: [ReasonCounts; RejectReason::ALL.len()],
}

#[derive(Clone, Copy)]
struct ReasonCounts {
    records: u64,
    logged: u64,
    logged_at: Instant,
}

impl RejectLog {
    /// Creates a log. If `is_strict` is set, the first rejection fails the run.
    pub fn new(status: SharedStatus, dead_letters: Option<DeadLetters>, is_strict: bool) -> Self {
        let by_reason = [ReasonCounts { records: 0, logged: 0, logged_at: Instant::now() };
            RejectReason::ALL.len()];
        Self { status, dead_letters, misreads: MisreadLog::default(), is_strict, by_reason }
    }

    /// Also warns of the filters and cleaning rules in `options` that match nothing.
    pub fn checking(self, options: &InputOptions) -> Self {
        Self { misreads: MisreadLog::new(options), ..self }
    }

    pub fn has_dead_letters(&self) -> bool {
        self.dead_letters.is_some()
    }

    /// Forgets the counts, for an input that is read again.
    pub fn restart(&mut self) {
        self.by_reason.iter_mut().for_each(|counts| counts.records = 0);
    }

    /// Updates the rejection metrics and flushes the dead letters.
    pub fn flush(&mut self) -> Result<()> {
        self.status.input().rejected = self.by_reason.map(|counts| counts.records);
        let decoded = self.status.input().ingest.decoded;
        self.misreads.check_flags(decoded, false);
        self.dead_letters.as_mut().map_or(Ok(()), |it| it.flush(&self.status))
    }

    /// Logs a warning with the totals, if there were rejections, and flushes.
    pub fn finish(mut self) -> Result<()> {
        // Flags that never met a record, as in a run that failed at its start, are not at fault.
        let has_read = self.status.input().ingest.read > 0;
        self.misreads.check_flags(0, has_read);
        let by_reason =
            RejectReason::ALL.iter().zip(self.by_reason).filter(|(_, counts)| counts.records > 0);
        let totals: Vec<_> = by_reason
            .map(|(reason, counts)| format!("{} {}", thousands(counts.records), reason.name()))
            .collect();
        if !totals.is_empty() && !self.is_strict {
            let all = counted(self.by_reason.iter().map(|counts| counts.records).sum(), "record");
            let hint =
                if self.dead_letters.is_some() { "" } else { "; --dead-letter FILE keeps them" };
            warn!("rejected {all} of those decoded ({}){hint}", totals.join(", "));
        }
        self.flush()
    }
}

impl RejectionSink for RejectLog {
    fn suspect(&mut self, sign: MisreadSign) {
        self.misreads.log(sign);
    }

    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        if let Some(dead_letters) = &mut self.dead_letters {
            dead_letters.write(&rejection, &self.status)?;
        }
        let Rejection { error, records, location, .. } = rejection;
        let counts = &mut self.by_reason[error.reason() as usize];
        counts.records += records;
        if self.is_strict {
            bail!("{}: {error} (--strict stops at the first bad record)", location());
        }
        if counts.logged < ALWAYS_LOGGED || counts.logged_at.elapsed() > LOG_INTERVAL {
            (counts.logged, counts.logged_at) = (counts.logged + 1, Instant::now());
            let so_far = if counts.logged > ALWAYS_LOGGED {
                format!(", {} so far", thousands(counts.records))
            } else {
                String::new()
            };
            warn!("{}: rejected ({}{so_far}): {error}", location(), error.reason().name());
        }
        Ok(())
    }
}

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tracing::warn;

use super::dead_letters::DeadLetters;
use crate::model::RejectReason;
use crate::pipeline::{Rejection, RejectionSink};
use crate::status::SharedStatus;
use crate::util::{counted, thousands};

/// How many rejections of each kind are logged before the log is rationed.
const LOGGED_FREELY: u64 = 3;
const RATION: Duration = Duration::from_secs(60);

/// The one place where rejections are counted, logged and kept.
pub struct RejectLog {
    status: SharedStatus,
    dead_letters: Option<DeadLetters>,
    is_strict: bool,
    kinds: [ReasonCounts; RejectReason::ALL.len()],
}

#[derive(Clone, Copy)]
struct ReasonCounts {
    records: u64,
    logged: u64,
    logged_at: Instant,
}

impl RejectLog {
    /// A log that, if `is_strict`, fails the run at the first rejection.
    pub fn new(status: SharedStatus, dead_letters: Option<DeadLetters>, is_strict: bool) -> Self {
        let kinds = [ReasonCounts { records: 0, logged: 0, logged_at: Instant::now() };
            RejectReason::ALL.len()];
        Self { status, dead_letters, is_strict, kinds }
    }

    /// Brings the metrics and the dead letters up to date.
    pub fn flush(&mut self) -> Result<()> {
        self.status.edit().rejected = self.kinds.map(|kind| kind.records);
        self.dead_letters.as_mut().map_or(Ok(()), DeadLetters::flush)
    }

    /// Flushes, and warns of the totals.
    pub fn finish(mut self) -> Result<()> {
        let kinds = RejectReason::ALL.iter().zip(self.kinds).filter(|(_, kind)| kind.records > 0);
        let totals: Vec<_> = kinds
            .map(|(reason, kind)| format!("{} {}", thousands(kind.records), reason.name()))
            .collect();
        if !totals.is_empty() && !self.is_strict {
            let all = counted(self.kinds.iter().map(|kind| kind.records).sum(), "record");
            let hint =
                if self.dead_letters.is_some() { "" } else { "; --dead-letter FILE keeps them" };
            warn!("rejected {all} of those decoded ({}){hint}", totals.join(", "));
        }
        self.flush()
    }
}

impl RejectionSink for RejectLog {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        if let Some(dead_letters) = &mut self.dead_letters {
            dead_letters.keep(&rejection)?;
        }
        let Rejection { error, records, place, .. } = rejection;
        let kind = &mut self.kinds[error.reason() as usize];
        kind.records += records;
        if self.is_strict {
            bail!("{}: {error} (--strict stops at the first bad record)", place());
        }
        if kind.logged < LOGGED_FREELY || kind.logged_at.elapsed() > RATION {
            (kind.logged, kind.logged_at) = (kind.logged + 1, Instant::now());
            let so_far = if kind.logged > LOGGED_FREELY {
                format!(", {} so far", thousands(kind.records))
            } else {
                String::new()
            };
            warn!("{}: rejected ({}{so_far}): {error}", place(), error.reason().name());
        }
        Ok(())
    }
}

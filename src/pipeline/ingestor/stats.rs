use anyhow::{Result, bail};

use crate::model::RecordError;

/// How many records this process has looked at, and how many were bad.
#[derive(Clone, Debug, Default)]
pub struct IngestStats {
    /// All records read.
    pub read: u64,
    /// The tombstones and the blank or filtered records found.
    pub skipped: u64,
    /// The records that were found bad before the draw, or whose items were read.
    pub decoded: u64,
    pub(super) bad_before_draw: u64,
    pub(super) bad_when_decoded: u64,
    pub(super) last_fault: Option<RecordError>,
}

impl IngestStats {
    /// Fails if more than `max_share` of the records are bad, so that the rest say little.
    pub(in crate::pipeline) fn check(&self, max_share: f64, input_ended: bool) -> Result<()> {
        let share = self.bad_share();
        if let Some(fault) = &self.last_fault
            && share > max_share
            && (input_ended || self.read >= 100)
        {
            bail!(
                "{:.0}% of the decoded records were rejected, so the rest are not ranked. The last: \
                 {fault}. Mend that, or pass --max-rejected 1 to rank the rest anyway",
                share * 100.0
            );
        }
        Ok(())
    }

    /// The share of bad records, estimated from those that were looked at.
    fn bad_share(&self) -> f64 {
        let before = self.bad_before_draw as f64 / self.read.max(1) as f64;
        let winners = self.decoded - self.bad_before_draw;
        before + (1.0 - before) * self.bad_when_decoded as f64 / winners.max(1) as f64
    }
}

//! Warns, once for each cause, of reports that say less than was asked for.

use topsets_core::model::{Report, Status};
use topsets_core::util::{label, thousands};
use tracing::warn;

use crate::status::gaps;

/// Remembers which warnings have been given.
#[derive(Debug, Default)]
pub struct ReportLog {
    has_warned_of_cut: bool,
    has_warned_of_gaps: bool,
    has_warned_of_no_match: bool,
    has_warned_of_small_sample: bool,
    has_warned_of_few_partitions: bool,
}

impl ReportLog {
    pub fn check(&mut self, report: &Report) {
        let is_first = |has_warned: &mut bool| !std::mem::replace(has_warned, true);
        if report.cut_short && is_first(&mut self.has_warned_of_cut) {
            warn!(
                "the search was cut short, so rows may be missing; lower --size, or give or raise \
                 --min-frequency. Each report that this affects says so"
            );
        }
        if report.partition_share.is_some()
            && report.complete
            && report.sample_size < report.cap
            && is_first(&mut self.has_warned_of_few_partitions)
        {
            warn!(
                "the partitions that were read gave a sample of {}, and a full one has {}, so the \
                 intervals are wider than --epsilon; raise --sample-partitions",
                thousands(report.sample_size),
                thousands(report.cap)
            );
        }
        if let Some(gaps) = gaps(&report.gaps).filter(|_| is_first(&mut self.has_warned_of_gaps)) {
            warn!("the history lacks {gaps}");
        }
        if report.given.is_empty() || report.records == 0 {
            return;
        }
        let given = label(&report.given);
        if report.sample_size == 0 {
            if report.status.is_settled() && is_first(&mut self.has_warned_of_no_match) {
                warn!(
                    "no sampled transaction holds {given} of --given; check its spelling and case, and \
                     that any FIELD=VALUE is of a dimension"
                );
            }
        } else if report.status == Status::Capped
            && report.sample_size < report.cap / 2
            && is_first(&mut self.has_warned_of_small_sample)
        {
            warn!(
                "only {} sampled transactions hold {given}, so the intervals are wider than \
                 --epsilon; under --group-by, a lower --given-share holds more keys",
                thousands(report.sample_size)
            );
        }
    }
}

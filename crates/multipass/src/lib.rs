//! Algorithms that read their input more than once, and so need files (see `docs/exact.md`).
//!
//! Start at [`MultipassMethod::rank`]. `candidates` and `exact` implement the flags of those names.
//! Both make their passes through `files`, and count single items with `item_counts`.

mod candidates;
mod exact;
mod files;
mod item_counts;

use anyhow::Result;
use topsets_core::model::{Report, Settings};
use topsets_core::pipeline::RejectionSink;

use candidates::select_candidates;

pub use candidates::{CandidateMethod, MAX_APRIORI_K};
pub use files::{InputFiles, PassObserver};

/// The options that select how files are ranked in several passes.
#[derive(Clone, Copy, Debug, Default)]
pub struct MultipassMethod {
    /// How to choose the candidates. With `None`, the query's own candidates are used.
    pub candidate_method: Option<CandidateMethod>,
    /// An upper bound on the number of distinct items. Without one, they are counted when needed.
    pub universe: Option<u64>,
    /// Whether the candidates are counted in full, rather than in a sample.
    pub is_exact: bool,
}

impl MultipassMethod {
    /// Ranks `files`. Each bad record that the report counts goes to `rejections` once.
    pub fn rank(
        self,
        files: &InputFiles<'_>,
        settings: &Settings,
        rejections: &mut dyn RejectionSink,
    ) -> Result<Report> {
        let selection = self
            .candidate_method
            .map(|method| select_candidates(method, self.universe, files, settings));
        let selection = selection.transpose()?;
        let final_settings = selection.as_ref().map_or(settings, |selection| &selection.settings);
        let mut report = if self.is_exact {
            let report = exact::rank(files, final_settings, rejections)?;
            if report.rejected > 0 {
                // The counting threads saw the bad records out of order, and perhaps in several
                // passes. One more pass logs each of them once, in order.
                let mut checking = final_settings.clone();
                checking.limits.check_all = true;
                files.sample(&checking, rejections)?;
            }
            report
        } else {
            files.sample(final_settings, rejections)?
        };
        if let Some(selection) = selection {
            selection.finish_report(&mut report);
        }
        Ok(report.with_id())
    }
}

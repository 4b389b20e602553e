//! Algorithms that read their input more than once, and so need files.
//!
//! `docs/exact.md` describes them for users.

mod candidates;
mod exact;
mod files;
mod item_counts;

use anyhow::Result;

use crate::model::{Report, Settings};
use crate::pipeline::RejectionSink;
use candidates::select_candidates;

pub use candidates::{CandidateMethod, MAX_APRIORI_K};
pub use files::{InputFiles, PassObserver};

/// A way to rank files.
#[derive(Clone, Copy, Debug, Default)]
pub struct MultipassMethod {
    /// How the candidates are chosen, if not as the settings say.
    pub narrowing: Option<CandidateMethod>,
    /// How many distinct items there are at most. They are counted if that is needed and not known.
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
        let narrowed =
            self.narrowing.map(|how| select_candidates(how, self.universe, files, settings));
        let narrowed = narrowed.transpose()?;
        let last = narrowed.as_ref().map_or(settings, |narrowed| &narrowed.settings);
        let mut report = if self.is_exact {
            let report = exact::rank(files, last)?;
            if report.rejected > 0 {
                // The counting threads met them in no order, and perhaps in several passes.
                files.sample(&Settings { check_all: true, ..last.clone() }, rejections)?;
            }
            report
        } else {
            files.sample(last, rejections)?
        };
        if let Some(narrowed) = narrowed {
            narrowed.qualify(&mut report);
        }
        Ok(report.with_id())
    }
}

//! Algorithms that read their input more than once, and so need files.
//!
//! `docs/exact.md` describes them for users.

mod census;
mod exact;
mod files;
mod narrow;

use anyhow::Result;

pub use files::{Files, Overseer};
pub use narrow::MAX_APRIORI_K;

use crate::pipeline::{Rejections, Settings};
use crate::report::Report;

/// How passes over the input choose the itemsets to rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Narrowing {
    /// The pairs of the k items that lead a first sample
    Apriori,
    /// The itemsets as frequent as the k-th item of a first sample, found exactly
    Son,
    /// Every subset of the items
    #[value(skip)]
    Subsets,
}

/// A way to rank files.
#[derive(Clone, Copy, Debug, Default)]
pub struct Method {
    /// How the candidates are chosen, if not as the settings say.
    pub narrowing: Option<Narrowing>,
    /// How many distinct items there are at most. They are counted if that is needed and not known.
    pub universe: Option<u64>,
    /// Whether the candidates are counted in full, rather than in a sample.
    pub is_exact: bool,
}

impl Method {
    /// Ranks `files`. Each bad record that the report counts goes to `rejections` once.
    pub fn rank(
        self,
        files: &Files<'_>,
        settings: &Settings,
        rejections: &mut dyn Rejections,
    ) -> Result<Report> {
        let narrowed =
            self.narrowing.map(|how| narrow::narrow(how, self.universe, files, settings));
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
        Ok(report.sealed())
    }
}

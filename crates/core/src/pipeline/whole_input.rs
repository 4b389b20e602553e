//! The pipeline for one report on a whole input, as the multi-pass methods use it.

use anyhow::Result;

use super::sampler::SamplingStage;
use super::sinks::RejectionSink;
use crate::model::{Batch, PartitionId, Report, Settings, WindowId};
use crate::rank::Ranker;
use crate::window::SampleSnapshot;

/// Samples an input without windows, and ranks it once at the end. It needs no clock.
#[derive(Debug)]
pub struct WholeInputPipeline(SamplingStage);

/// The only window of a run without windows.
const WINDOW: WindowId = 0;

impl WholeInputPipeline {
    /// A pipeline for settings that have no windows and the mode [`RunMode::Top`].
    ///
    /// [`RunMode::Top`]: crate::model::RunMode::Top
    pub fn new(settings: Settings) -> Self {
        Self(SamplingStage::new(settings, ""))
    }

    /// Reads a batch.
    pub fn ingest(
        &mut self,
        batch: &mut dyn Batch,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let mut next = 0;
        while next < batch.count() {
            // Without windows, the time of arrival plays no part.
            next = self.0.read(batch, next, 0, rejections)?;
            if self.0.is_evaluation_due() {
                self.0.skip_snapshot();
            }
        }
        self.0.check_memory()
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.0.count_missed(partition, first, records);
    }

    /// Ends the input, and returns its sample and a ranker for the query in the settings.
    pub fn into_snapshot(
        mut self,
        rejections: &mut dyn RejectionSink,
    ) -> Result<(SampleSnapshot, Ranker)> {
        self.0.ingestor.stats().check(true)?;
        self.0.ingestor.open_unbounded_window();
        let mut ranker = Ranker::new(self.0.settings());
        Ok((self.0.final_snapshot(WINDOW, true, &mut ranker, rejections)?, ranker))
    }

    /// Ends the input, and returns its report.
    pub fn into_report(self, rejections: &mut dyn RejectionSink) -> Result<Report> {
        let (snapshot, mut ranker) = self.into_snapshot(rejections)?;
        Ok(ranker.report(&snapshot).with_id())
    }
}

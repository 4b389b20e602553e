//! Feeds admissions to the sample of the oldest open window, and counts them towards Δn.

use super::ingestor::IngestListener;
use crate::model::{Basket, PartId, RunMode, Settings};
use crate::sample::Priority;
use crate::window::WindowSample;

/// The most admissions that wait for the sample in a run that evaluates only when windows end.
const MAX_PENDING: usize = 1 << 16;

/// A window's sample, and how many more admissions it may queue before it must apply them.
#[derive(Debug)]
pub struct OpenWindow {
    sample: WindowSample,
    room: usize,
    batch_size: usize,
}

impl OpenWindow {
    pub fn new(settings: &Settings) -> Self {
        let batch_size = match settings.schedule.mode {
            RunMode::Watch { .. } => settings.schedule.admissions_per_evaluation,
            RunMode::Top { .. } => MAX_PENDING,
        };
        Self { sample: WindowSample::new(&settings.sampling), room: batch_size, batch_size }
    }

    pub fn sample(&self) -> &WindowSample {
        &self.sample
    }

    /// Starts counting the next Δn admissions, and returns the sample. The caller must make the
    /// sample apply the admissions that it has queued.
    pub fn end_batch(&mut self) -> &mut WindowSample {
        self.room = self.batch_size;
        &mut self.sample
    }
}

impl IngestListener for OpenWindow {
    #[inline(always)]
    fn admitted(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) {
        if self.sample.note_admission(part, priority, basket) {
            self.room = self.room.saturating_sub(1);
        }
    }

    fn highest_wanted(&self) -> Priority {
        self.sample.next_key()
    }

    #[inline]
    fn room(&self) -> usize {
        self.room
    }
}

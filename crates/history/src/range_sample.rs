//! Puts together the sample of any range from the segments of a history.

use std::ops::Range;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result};
use topsets_core::model::{RecordTotals, Sampling, Settings};
use topsets_core::sample::{Priority, Reservoir, ReservoirLimits, Sample};
use topsets_core::util::{Millis, StopFlag};
use topsets_core::window::{CountedSample, PastPane, SampleSnapshot};

use crate::coverage::CoveredTimes;
use crate::reader::HistoryReader;
use crate::segment::threshold_leaving;

/// A guess at the threshold aims at this many times the rows that a sample needs.
const MARGIN: f64 = 1.5;

/// With fewer segments than this, a guess saves less than it costs.
const LEAST_SEGMENTS_TO_GUESS: usize = 4;

impl HistoryReader {
    /// The sample that one window over the panes that overlap `range` would have, or `None` if the
    /// history covers none of it. If `cancel` is requested, the result must be discarded.
    pub fn sample(
        &self,
        range: &Range<Millis>,
        settings: &Settings,
        cancel: &StopFlag,
    ) -> Result<Option<SampleSnapshot>> {
        let sampling = settings.without_windows().sampling;
        // Most rows of the first segments would enter the sample, only to be pushed out by later
        // ones. A guess at the final threshold saves that, and is raised if it proves too low.
        let mut guess = self.guess_threshold(range, &sampling)?;
        loop {
            let snapshot = self.sample_up_to(guess, range, &sampling, cancel)?;
            match &snapshot {
                Some(it)
                    if it.counted().threshold == guess
                        && guess < Priority::MAX
                        && !cancel.is_requested() =>
                {
                    let shortfall = (sampling.cap() as f64 / it.size() as f64).max(1.0);
                    guess = (guess.max(1) as f64 * shortfall * MARGIN) as Priority;
                }
                _ => return Ok(snapshot),
            }
        }
    }

    /// A threshold that probably leaves enough rows, if the other segments are thinned as much as
    /// the one in the middle.
    fn guess_threshold(&self, range: &Range<Millis>, sampling: &Sampling) -> Result<Priority> {
        let mut names = self.list()?;
        names.retain(|name| range.start <= name.span.start && name.span.end <= range.end);
        let rows: u64 = names.iter().map(|name| name.rows).sum();
        let wanted = sampling.cap() as f64 * MARGIN;
        if names.len() < LEAST_SEGMENTS_TO_GUESS || rows as f64 <= wanted {
            return Ok(Priority::MAX);
        }
        let middle = &names[names.len() / 2];
        let Some(segment) = self.open_or_skip(middle)?.filter(|_| middle.rows > 0) else {
            return Ok(Priority::MAX);
        };
        let parts = segment.panes.iter().flat_map(PastPane::samples);
        Ok(threshold_leaving(wanted * middle.rows as f64 / rows as f64, parts))
    }

    /// The same as [`Self::sample`], without any transaction above `threshold`.
    fn sample_up_to(
        &self,
        mut threshold: Priority,
        range: &Range<Millis>,
        sampling: &Sampling,
        cancel: &StopFlag,
    ) -> Result<Option<SampleSnapshot>> {
        let mut reservoir = Reservoir::new(ReservoirLimits {
            expects_growth: false,
            ..ReservoirLimits::of(sampling)
        });
        let (mut totals, mut covered) = (RecordTotals::default(), CoveredTimes::default());
        std::thread::scope(|threads| {
            // Reading and checking a file takes as long as decoding the rows that are needed.
            let (sender, opened) = sync_channel(2);
            threads.spawn(move || {
                self.segments(range.clone()).try_for_each(|it| sender.send(it).ok())
            });
            for found in opened.into_iter().take_while(|_| !cancel.is_requested()) {
                let (segment, indices) = found?;
                let panes = &segment.panes[indices.clone()];
                panes.iter().for_each(|pane| covered.add(pane, range));
                let panes = &panes[..panes.partition_point(|pane| pane.extent.start < range.end)];
                for part in panes.iter().flat_map(PastPane::samples) {
                    (threshold, totals) = (threshold.min(part.threshold), totals.plus(part.totals));
                }
                let (counted, limit) = (
                    indices.start..indices.start + panes.len(),
                    threshold.min(reservoir.threshold()),
                );
                if !counted.is_empty() {
                    let scanned = segment.scan(
                        limit,
                        |row| counted.contains(&row.pane),
                        |row, basket| {
                            reservoir.offer(row.priority, basket);
                            reservoir.threshold()
                        },
                    );
                    scanned
                        .with_context(|| format!("cannot read the history in {}", self.folder()))?;
                }
            }
            anyhow::Ok(())
        })?;
        let Some(coverage) = covered.in_zone(sampling.windowing.zone()) else { return Ok(None) };
        let threshold = threshold.min(reservoir.threshold_for_held_keys());
        let sample = Sample::new(threshold, totals, reservoir.entries(0..=threshold));
        let mut snapshot =
            SampleSnapshot::new(CountedSample::of(&sample, sampling), sampling, 0, true);
        snapshot.coverage = Some(coverage);
        Ok(Some(snapshot))
    }
}

//! Puts together the samples of ranges from the segments of a history.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result};
use topsets_core::model::{RecordTotals, Sampling, Settings};
use topsets_core::sample::{Priority, Reservoir, ReservoirLimits, Sample};
use topsets_core::util::{Millis, StopFlag};
use topsets_core::window::{CountedSample, PastPane, SampleSnapshot};

use crate::coverage::CoveredTimes;
use crate::reader::HistoryReader;
use crate::segment::{Segment, threshold_leaving};
use crate::segment_metadata::PartSummary;

/// A guess at the threshold of a full sample aims at this many times the rows that it needs.
const MARGIN: f64 = 1.5;

/// The sample of one range, while its segments are being read.
///
/// Most rows of the first segments would enter the sample, only to be pushed out by later ones. A
/// guess at the final threshold saves that. A sample is uniform whatever the guess, but one that is
/// too low leaves it smaller than it could be.
struct RangeSampler {
    range: Range<Millis>,
    /// How many rows the guess aims at for each millisecond that the history has of the range.
    rows_per_milli: f64,
    guess: Priority,
    /// The lowest threshold of the panes so far.
    threshold: Priority,
    reservoir: Reservoir,
    totals: RecordTotals,
    covered: CoveredTimes,
}

/// A range's sample, if the history covers any of it, and whether the guess has limited that.
type GuessedSample = (Option<SampleSnapshot>, bool);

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
        let mut rows = sampling.cap() as f64 * MARGIN;
        loop {
            match self.read_adjacent(std::slice::from_ref(range), &sampling, rows, cancel)?.pop() {
                Some((Some(small), true)) if !cancel.is_requested() => {
                    rows *= (sampling.cap() as f64 / small.size().max(1) as f64).max(1.0) * MARGIN;
                }
                found => return Ok(found.and_then(|(snapshot, _)| snapshot)),
            }
        }
    }

    /// A uniform sample of up to about `size` transactions for each of `ranges`, which are in order
    /// and apart. If `cancel` is requested, the result must be discarded.
    pub fn samples(
        &self,
        ranges: &[Range<Millis>],
        size: usize,
        settings: &Settings,
        cancel: &StopFlag,
    ) -> Result<Vec<Option<SampleSnapshot>>> {
        let sampling = settings.without_windows().sampling.thinned_to(size);
        let mut samples = Vec::new();
        for adjacent in ranges.chunk_by(|one, next| one.end == next.start) {
            let found = self.read_adjacent(adjacent, &sampling, size as f64, cancel)?;
            samples.extend(found.into_iter().map(|(snapshot, _)| snapshot));
        }
        Ok(samples)
    }

    /// Samples `ranges` in one pass, from about `rows` rows each.
    fn read_adjacent(
        &self,
        ranges: &[Range<Millis>],
        sampling: &Sampling,
        rows: f64,
        cancel: &StopFlag,
    ) -> Result<Vec<GuessedSample>> {
        let (names, hull) = (self.list()?, ranges[0].start..ranges[ranges.len() - 1].end);
        let mut open = VecDeque::from_iter(ranges.iter().map(|range| {
            let held: Millis = names.iter().map(|name| overlap(&name.span, range)).sum();
            RangeSampler::new(range.clone(), rows / held as f64, sampling)
        }));
        let mut samples = Vec::new();
        std::thread::scope(|threads| {
            // Reading a footer takes about as long as decoding the rows that are needed.
            let (sender, opened) = sync_channel(2);
            let wanted = hull.clone();
            threads.spawn(move || self.segments(wanted).try_for_each(|it| sender.send(it).ok()));
            for found in opened.into_iter().take_while(|_| !cancel.is_requested()) {
                let (segment, indices) = found?;
                let end = segment.name.span.end;
                let reached = open.partition_point(|it| it.range.start < end);
                self.read_segment(&segment, indices, &mut open.make_contiguous()[..reached])
                    .with_context(|| format!("cannot read the history in {}", self.folder()))?;
                let ended = open.partition_point(|it| it.range.end <= end);
                samples.extend(open.drain(..ended).map(|it| it.finish(sampling)));
            }
            anyhow::Ok(())
        })?;
        samples.extend(open.into_iter().map(|it| it.finish(sampling)));
        Ok(samples)
    }

    /// Adds the panes with these indices to `samplers`. A pane counts only for the first range that
    /// it overlaps.
    fn read_segment(
        &self,
        segment: &Segment,
        indices: Range<usize>,
        samplers: &mut [RangeSampler],
    ) -> Result<()> {
        // For each pane, the index of its sampler and the highest priority that this can use.
        let (mut takers, mut first) = (vec![None; segment.panes.len()], indices.start);
        let mut counted = Vec::new();
        for (index, sampler) in samplers.iter_mut().enumerate() {
            let panes = &segment.panes[first..indices.end];
            let panes =
                &panes[..panes.partition_point(|pane| pane.extent.start < sampler.range.end)];
            let limit = sampler.limit_for(panes, &segment.name.span);
            takers[first..first + panes.len()].fill(Some((index, limit)));
            counted.push(first..first + panes.len());
            first += panes.len();
        }
        let limit = takers.iter().flatten().map(|&(_, limit)| limit).max().unwrap_or(0);
        let Some(rows) = self.load_or_skip(segment, limit)? else { return Ok(()) };
        for (sampler, own) in samplers.iter_mut().zip(counted) {
            // The next pane shows whether the end of the range was quiet, or is missing.
            let shown = &segment.panes[own.start..indices.end.min(own.end + 1)];
            shown.iter().for_each(|pane| sampler.covered.add(pane, &sampler.range));
            for part in segment.panes[own].iter().flat_map(PastPane::samples) {
                sampler.threshold = sampler.threshold.min(part.threshold);
                sampler.totals = sampler.totals.plus(part.totals);
            }
        }
        rows.scan(
            limit,
            |row| takers[row.pane].is_some_and(|(_, limit)| row.priority <= limit),
            |row, basket| {
                if let Some((index, _)) = takers[row.pane] {
                    samplers[index].reservoir.offer(row.priority, basket);
                }
            },
        )
    }
}

impl RangeSampler {
    fn new(range: Range<Millis>, rows_per_milli: f64, sampling: &Sampling) -> Self {
        let limits = ReservoirLimits { expects_growth: false, ..ReservoirLimits::of(sampling) };
        Self {
            range,
            rows_per_milli,
            guess: Priority::MAX,
            threshold: Priority::MAX,
            reservoir: Reservoir::new(limits),
            totals: RecordTotals::default(),
            covered: CoveredTimes::default(),
        }
    }

    /// The highest priority that the sample can use of `panes`, which are in a segment with this
    /// `span`. The first segment that has more than its share of the rows gives the guess.
    fn limit_for(&mut self, panes: &[PastPane<PartSummary>], span: &Range<Millis>) -> Priority {
        let parts = panes.iter().flat_map(PastPane::samples);
        if self.guess == Priority::MAX && !panes.is_empty() {
            let share = self.rows_per_milli * overlap(span, &self.range) as f64;
            self.guess = threshold_leaving(share, parts.clone());
        }
        let limit = self.guess.min(self.threshold).min(self.reservoir.threshold());
        parts.fold(limit, |limit, part| limit.min(part.threshold))
    }

    fn finish(self, sampling: &Sampling) -> GuessedSample {
        let Some(coverage) = self.covered.in_zone(sampling.windowing.zone()) else {
            return (None, false);
        };
        let threshold =
            self.guess.min(self.threshold).min(self.reservoir.threshold_for_held_keys());
        let sample = Sample::new(threshold, self.totals, self.reservoir.entries(0..=threshold));
        let counted = CountedSample::of(&sample, sampling);
        let is_limited = counted.threshold == self.guess && self.guess < self.threshold;
        let mut snapshot = SampleSnapshot::new(counted, sampling, 0, true);
        snapshot.coverage = Some(coverage);
        (Some(snapshot), is_limited)
    }
}

/// The length of the time that is in both ranges.
fn overlap(one: &Range<Millis>, other: &Range<Millis>) -> Millis {
    one.end.min(other.end).saturating_sub(one.start.max(other.start)).max(0)
}

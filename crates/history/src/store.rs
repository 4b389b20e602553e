//! Changes a history's folder: adds panes, joins small segments, and keeps the history in bounds.
//!
//! Every change writes one new segment and then removes those that it replaces. The new one has a
//! higher generation, so after a crash in between, readers ignore the old ones.

use std::ops::Range;

use anyhow::{Context, Result};
use topsets_core::model::{PaneGrid, Windowing, defaults};
use topsets_core::sample::Priority;
use topsets_core::util::{DAY, HOUR, Millis, byte_size, format_span};
use topsets_core::window::PastPane;
use tracing::info;

use crate::folder::HistoryFolder;
use crate::manifest::Retention;
use crate::reader::HistoryReader;
use crate::segment::{self, Segment};
use crate::segment_name::SegmentName;

/// A segment takes no more panes once they need this much memory, since it is rewritten whole.
pub const SEGMENT_BYTES: usize = 8 << 20;

/// About the least that a row takes in a file.
const LEAST_ROW_BYTES: u64 = 8;

/// The segments of a locked folder, which only this changes.
pub struct SegmentStore {
    reader: HistoryReader,
    folder: HistoryFolder,
    retention: Retention,
    windowing: Windowing,
    /// The segments in order of time, each with the size of its file.
    segments: Vec<(SegmentName, u64)>,
    generation: u64,
    /// Whether the log has said that panes were dropped for their age, and that some were thinned.
    pub has_expired: bool,
    has_thinned: bool,
    /// How many of the added panes had records, and were not stored because the history had them.
    pub repeated: u64,
}

impl SegmentStore {
    /// Lists the segments, and removes what a writer that was killed has left behind.
    pub fn open(reader: HistoryReader, windowing: Windowing) -> Result<Self> {
        let folder = reader.folder().clone();
        let files = folder.list()?;
        let current = SegmentName::current_among(&files);
        for file in &files {
            let is_replaced = SegmentName::parse(file).is_some_and(|name| !current.contains(&name));
            if is_replaced || file.ends_with(".partial") {
                folder.remove(file)?;
            }
        }
        Ok(Self {
            generation: current.iter().map(|name| name.generation).max().unwrap_or(0),
            segments: current
                .into_iter()
                .map(|it| (it.clone(), folder.size(&it.to_string())))
                .collect(),
            retention: reader.retention(),
            reader,
            folder,
            windowing,
            has_expired: false,
            has_thinned: false,
            repeated: 0,
        })
    }

    pub fn bytes(&self) -> u64 {
        self.segments.iter().map(|(_, bytes)| bytes).sum()
    }

    /// The times from the oldest pane to the newest.
    pub fn span(&self) -> Option<Range<Millis>> {
        Some(self.segments.first()?.0.span.start..self.segments.last()?.0.span.end)
    }

    /// Stores `panes`, which are in order, and removes each from the list once that is done. Unless
    /// `all`, it leaves the last ones while their segment has room for more.
    pub fn add(&mut self, panes: &mut Vec<PastPane>, all: bool) -> Result<()> {
        while let Some(first) = panes.first() {
            // A segment takes the panes of one day that fall into one existing segment, or between
            // the same two.
            let place_of = |pane: &PastPane| {
                (self.overlapping(&pane.extent), self.period(DAY, pane.extent.start))
            };
            let (place, mut bytes) = (place_of(first), 0);
            let fits = |pane: &&PastPane| {
                let before = bytes;
                bytes += segment::footprint(pane);
                before < SEGMENT_BYTES && place_of(pane) == place
            };
            let count = panes.iter().take_while(fits).count();
            if count == panes.len() && bytes < SEGMENT_BYTES && !all {
                break;
            }
            match place.0 {
                between if between.is_empty() => self.replace(between, &panes[..count])?,
                within => self.merge_into(within.start, &panes[..count])?,
            }
            panes.drain(..count);
            self.keep_in_bounds()?;
        }
        Ok(())
    }

    /// Joins the segments of each past hour, and then those of each past day, as far as they fit.
    pub fn join_small(&mut self) -> Result<()> {
        let Some(newest) = self.span().map(|span| span.end - 1) else { return Ok(()) };
        let mut first = 0;
        while let Some((name, _)) = self.segments.get(first) {
            let is_past =
                |length| self.period(length, name.span.start) < self.period(length, newest);
            let Some(length) = [DAY, HOUR].into_iter().find(|&length| is_past(length)) else {
                break;
            };
            let (period, mut bytes) = (self.period(length, name.span.start), 0);
            let fitting = self.segments[first..].iter().take_while(|(other, _)| {
                bytes += other.kibibytes << 10;
                bytes <= SEGMENT_BYTES as u64 && self.period(length, other.span.start) == period
            });
            if let count @ 2.. = fitting.count() {
                let mut panes = Vec::new();
                for index in first..first + count {
                    panes.extend(self.panes_of(index, |_| Priority::MAX)?);
                }
                self.replace(first..first + count, &panes)?;
            }
            first += 1;
        }
        Ok(())
    }

    /// Removes the segments that are too old, and thins others until the rest fit the size.
    pub fn keep_in_bounds(&mut self) -> Result<()> {
        let Some(Range { end: newest, .. }) = self.span() else { return Ok(()) };
        let Retention { size, keep } = self.retention;
        let expired =
            self.segments.partition_point(|(it, _)| it.span.end <= newest.saturating_sub(keep));
        if expired > 0 && !std::mem::replace(&mut self.has_expired, true) {
            info!("the history drops what is older than --history-keep {}", format_span(keep));
        }
        self.replace(0..expired, &[])?;

        // The rest is room for the segment that is written next.
        while self.bytes() > size - size / 16 {
            if !std::mem::replace(&mut self.has_thinned, true) {
                info!(
                    "the history has reached --history-size {}, so it thins older samples, which widens their intervals",
                    byte_size(size)
                );
            }
            // If the files are mostly their panes' totals, thinning would ruin them for little gain.
            let rows: u64 = self.segments.iter().map(|(name, _)| name.rows).sum();
            if rows * LEAST_ROW_BYTES < size / 4 {
                self.replace(0..1, &[])?;
                continue;
            }
            // All days get the same room, except that the last gets more, the more recent it is.
            let excess = |&index: &usize| {
                let SegmentName { span, rows, .. } = &self.segments[index].0;
                let age = (newest - span.end).min(DAY) + HOUR;
                (*rows as f64 * age as f64 / (span.end - span.start) as f64).to_bits()
            };
            let densest = (0..self.segments.len()).max_by_key(excess).unwrap_or(0);
            let panes = self.panes_of(densest, halving_threshold)?;
            self.replace(densest..densest + 1, &panes)?;
        }
        Ok(())
    }

    /// Adds `added` to the segment at `index`, whose span holds them.
    fn merge_into(&mut self, index: usize, added: &[PastPane]) -> Result<()> {
        // Filling the gaps of a segment again and again must not make it too large to rewrite.
        let is_large = self.segments[index].0.kibibytes << 10 > 8 * SEGMENT_BYTES as u64;
        let threshold = |it: &Segment| {
            if is_large && it.panes.len() > 1 { halving_threshold(it) } else { Priority::MAX }
        };
        let (mut panes, mut has_changed) = (self.panes_of(index, threshold)?, false);
        for pane in added {
            match panes.binary_search_by_key(&pane.extent.start, |it| it.extent.start) {
                Ok(at) if !panes[at].absorb(pane.clone(), defaults::LATENESS) => {
                    self.repeated += u64::from(!pane.parts.is_empty());
                    continue;
                }
                Ok(_) => {}
                Err(at) => panes.insert(at, pane.clone()),
            }
            has_changed = true;
        }
        if has_changed { self.replace(index..index + 1, &panes) } else { Ok(()) }
    }

    /// The panes of a segment, thinned to the threshold that `threshold_of` gives. A damaged segment
    /// has none.
    fn panes_of(
        &self,
        index: usize,
        threshold_of: impl Fn(&Segment) -> Priority,
    ) -> Result<Vec<PastPane>> {
        let segment = self.reader.open_or_skip(&self.segments[index].0)?;
        segment.map_or(Ok(Vec::new()), |segment| segment.read_all(threshold_of(&segment)))
    }

    /// Replaces the segments at `indices` with one for `panes`, or with none if there are none.
    fn replace(&mut self, indices: Range<usize>, panes: &[PastPane]) -> Result<()> {
        let mut written = None;
        if !panes.is_empty() {
            self.generation += 1;
            let (name, bytes) = segment::encode(panes, self.generation)?;
            let size = bytes.len() as u64;
            self.folder.write(&name.to_string(), bytes)?;
            written = Some((name, size));
        }
        for (name, _) in Vec::from_iter(self.segments.splice(indices, written)) {
            self.folder
                .remove(&name.to_string())
                .with_context(|| format!("cannot remove {name}"))?;
        }
        Ok(())
    }

    /// The indices of the segments that overlap `range`.
    fn overlapping(&self, range: &Range<Millis>) -> Range<usize> {
        self.segments.partition_point(|(name, _)| name.span.end <= range.start)
            ..self.segments.partition_point(|(name, _)| name.span.start < range.end)
    }

    /// The number of the local day or hour that holds `time`.
    fn period(&self, length: Millis, time: Millis) -> i64 {
        PaneGrid::local(length, 0, self.windowing.zone()).pane_at(time)
    }
}

/// The threshold that leaves about half of a segment's rows.
fn halving_threshold(segment: &Segment) -> Priority {
    let parts = segment.panes.iter().flat_map(PastPane::samples);
    segment::threshold_leaving(parts.clone().map(|part| part.rows as f64).sum::<f64>() / 2.0, parts)
}

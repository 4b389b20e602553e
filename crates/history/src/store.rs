//! Changes a history's folder: adds panes, joins small segments, and keeps the history in bounds.
//!
//! Every change writes one new segment and then removes those that it replaces. The new one has a
//! higher generation, so after a crash in between, readers ignore the old ones.

use std::ops::Range;

use anyhow::{Context, Result};
use topsets_core::model::{PaneGrid, Window, Windowing, defaults};
use topsets_core::sample::Priority;
use topsets_core::util::{DAY, HOUR, Millis, byte_size, format_span};
use topsets_core::window::PastPane;
use tracing::{info, warn};

use crate::folder::HistoryFolder;
use crate::manifest::Retention;
use crate::reader::HistoryReader;
use crate::segment::{self, Segment};
use crate::segment_name::SegmentName;

/// A segment takes no more panes once they need this much memory, since it is rewritten whole.
pub const SEGMENT_BYTES: usize = 8 << 20;

/// With fewer rows than this in a mean pane, a segment is mostly its panes' totals.
const LEAST_ROWS_PER_PANE: u64 = 8;

/// Up to this fraction of the rows may have wrong dates.
const STRAYS_ONE_IN: u64 = 100;

/// Something that the log says once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum StoreNotice {
    Expired,
    Thinned,
    Dropped,
    Overlap,
}

/// The segments of a locked folder, which only this changes.
pub struct SegmentStore {
    reader: HistoryReader,
    folder: HistoryFolder,
    retention: Retention,
    windowing: Windowing,
    /// The segments in order of time, each with the size of its file.
    segments: Vec<(SegmentName, u64)>,
    /// The highest generation so far.
    pub generation: u64,
    /// What the log has said, or is not to say.
    logged: Vec<StoreNotice>,
    /// How many of the added panes had records, and were not stored because the history had them.
    pub repeated: u64,
}

impl SegmentStore {
    /// Lists the segments, and removes what a writer that was killed has left behind. A history
    /// that `is_own` was not asked for, so the log does not say that it drops and thins panes.
    pub fn open(reader: HistoryReader, windowing: Windowing, is_own: bool) -> Result<Self> {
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
            logged: if is_own {
                vec![StoreNotice::Expired, StoreNotice::Thinned]
            } else {
                Vec::new()
            },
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

    /// The time from which ages are counted. It is the end of the newest pane, except that a few
    /// records a day or more after all others may have wrong dates, and must not expire those.
    fn newest(&self) -> Option<Millis> {
        let all: u64 = self.segments.iter().map(|(name, _)| name.rows).sum();
        let (mut newest, mut later) = (self.span()?.end, 0);
        for [(before, _), (after, _)] in self.segments.array_windows().rev() {
            later += after.rows;
            if later * STRAYS_ONE_IN >= all {
                break;
            }
            if after.span.start - before.span.end >= DAY {
                newest = before.span.end;
            }
        }
        Some(newest)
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
        let Some(newest) = self.newest().map(|end| end - 1) else { return Ok(()) };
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
                bytes <= SEGMENT_BYTES as u64
                    && self.period(length, other.span.start) == period
                    && !self.reader.is_damaged(other)
            });
            if let count @ 2.. = fitting.count() {
                let mut panes = Vec::new();
                for index in first..first + count {
                    panes.extend(self.panes_of(index, |_| Priority::MAX)?);
                }
                // A damaged file stays, in case it can be restored.
                if !self.segments[first..first + count]
                    .iter()
                    .any(|it| self.reader.is_damaged(&it.0))
                {
                    self.replace(first..first + count, &panes)?;
                }
            }
            first += 1;
        }
        Ok(())
    }

    /// Removes the segments that are too old, and thins others until the rest fit the size.
    pub fn keep_in_bounds(&mut self) -> Result<()> {
        let Some(newest) = self.newest() else { return Ok(()) };
        let Retention { size, keep } = self.retention;
        let expired =
            self.segments.partition_point(|(it, _)| it.span.end <= newest.saturating_sub(keep));
        if expired > 0 && self.is_first(StoreNotice::Expired) {
            info!("the history drops what is older than --history-keep {}", format_span(keep));
        }
        self.replace(0..expired, &[])?;

        // The rest is room for the segment that is written next.
        while self.bytes() > size - size / 16 {
            if self.is_first(StoreNotice::Thinned) {
                info!(
                    "the history has reached --history-size {}, so it thins older samples, \
                     which widens their intervals",
                    byte_size(size)
                );
            }
            // All days get the same room, except that the last gets more, the more recent it is.
            let excess = |&index: &usize| {
                let SegmentName { span, rows, .. } = &self.segments[index].0;
                let age = (newest - span.end).clamp(0, DAY) + HOUR;
                (*rows as f64 * age as f64 / (span.end - span.start) as f64).to_bits()
            };
            let densest = (0..self.segments.len()).max_by_key(excess).unwrap_or(0);
            let panes = self.panes_of(densest, halving_threshold)?;
            let rows = self.segments[densest].0.rows;
            if panes.is_empty() || rows >= LEAST_ROWS_PER_PANE * panes.len() as u64 {
                self.replace(densest..densest + 1, &panes)?;
            } else if self.segments.len() > 1 {
                if self.is_first(StoreNotice::Dropped) {
                    warn!(
                        "--history-size {} is too small for so many panes, so the oldest are \
                         dropped; raise it or --slide",
                        byte_size(size)
                    );
                }
                self.replace(0..1, &[])?;
            } else {
                break;
            }
        }
        Ok(())
    }

    fn is_first(&mut self, notice: StoreNotice) -> bool {
        let is_first = !self.logged.contains(&notice);
        self.logged.extend(is_first.then_some(notice));
        is_first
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
            let at = panes.partition_point(|it| it.extent.start < pane.extent.start);
            let Some(stored) = panes.get_mut(at).filter(|it| it.extent == pane.extent) else {
                panes.insert(at, pane.clone());
                has_changed = true;
                continue;
            };
            let read = stored.covered.union(&pane.covered);
            let is_new = stored.absorb(pane.clone(), defaults::LATENESS);
            self.repeated += u64::from(!is_new && !pane.parts.is_empty());
            has_changed |= is_new;
            if read.length() - stored.covered.length() > defaults::LATENESS
                && self.is_first(StoreNotice::Overlap)
            {
                warn!(
                    "this run and an earlier one each read only part of the pane from {}, and some of it twice. The \
                     history keeps the larger part, and the rest is a gap until one run reads the whole pane",
                    Window::of(pane.extent.clone(), self.windowing.zone())
                );
            }
        }
        if has_changed { self.replace(index..index + 1, &panes) } else { Ok(()) }
    }

    /// The panes of a segment, thinned to the threshold that `threshold_of` gives. A damaged
    /// segment has none.
    fn panes_of(
        &self,
        index: usize,
        threshold_of: impl Fn(&Segment) -> Priority,
    ) -> Result<Vec<PastPane>> {
        let Some(segment) = self.reader.open_or_skip(&self.segments[index].0)? else {
            return Ok(Vec::new());
        };
        let threshold = threshold_of(&segment);
        self.reader
            .load_or_skip(&segment, threshold)?
            .map_or(Ok(Vec::new()), |rows| rows.read_all(threshold))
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

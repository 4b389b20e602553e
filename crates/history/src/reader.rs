//! Finds and opens the segments of a history, also while a writer changes it.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow, bail, ensure};
use topsets_core::model::{Tolerance, Window, WindowAxis, Windowing};
use topsets_core::sample::Priority;
use topsets_core::stored::{FormatError, StoredSettings};
use topsets_core::util::{ALL_TIME, Millis, Zone, lock, parse_span};
use topsets_core::window::{Coverage, PastPane};
use tracing::warn;

use crate::coverage::CoveredTimes;
use crate::folder::HistoryFolder;
use crate::manifest::{MANIFEST, Manifest, Retention};
use crate::segment::{Segment, SegmentError, SegmentRows, threshold_leaving};
use crate::segment_metadata::PartSummary;
use crate::segment_name::SegmentName;

/// The most damaged segments that are named in the log and counted.
const MAX_DAMAGED: usize = 1000;

/// The way to read a history. Clones share what they know of damaged segments.
#[derive(Clone, Debug)]
pub struct HistoryReader {
    folder: HistoryFolder,
    manifest: Arc<Manifest>,
    damaged: Arc<Mutex<BTreeSet<String>>>,
}

/// What a history holds.
#[derive(Debug, Default)]
pub struct HistorySummary {
    /// The times that it covers, unless it is empty.
    pub coverage: Option<Coverage>,
    pub segments: u64,
    pub bytes: u64,
    pub panes: u64,
    pub records: u64,
    /// The stored transactions. A key counts once in each pane.
    pub rows: u64,
    /// The time from which every transaction is stored, if that is not so from the start.
    pub sampled_until: Option<Millis>,
    /// The lowest threshold of any pane.
    pub threshold: Priority,
}

impl HistoryReader {
    pub(crate) fn new(folder: HistoryFolder, manifest: Manifest) -> Self {
        Self { folder, manifest: Arc::new(manifest), damaged: Arc::default() }
    }

    /// Opens the history at `path`, or returns `None` if that is no history.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        if !path.is_dir() {
            return Ok(None);
        }
        let folder = HistoryFolder::Disk(path.to_owned());
        let manifest = Manifest::read(&folder)?;
        if manifest.is_none() {
            ensure!(
                SegmentName::current_among(&folder.list().unwrap_or_default()).is_empty(),
                "{folder} holds a history's segments without its {MANIFEST}. Restore that, or copy it \
                 from a new history that has the same flags"
            );
        }
        Ok(manifest.map(|manifest| Self::new(folder, manifest)))
    }

    pub fn folder(&self) -> &HistoryFolder {
        &self.folder
    }

    /// The settings with which the samples were taken.
    pub fn settings(&self) -> &StoredSettings {
        &self.manifest.settings
    }

    /// The windows of the history's writers, on the clocks of `zone`.
    pub fn windowing(&self, zone: Zone) -> Option<Windowing> {
        let [window, slide] = ["window", "slide"].map(|name| self.settings().get(name).first());
        let [length, slide] =
            [window?, slide?].map(|span| parse_span(span).ok().filter(|&it| it > 0));
        let windowing = Windowing::new(WindowAxis::Time(Tolerance::default()), length?, slide?);
        Some(windowing.in_zone(zone, window?.ends_with('w')))
    }

    /// A number for each of `ranges`, which changes whenever its sample may have changed.
    pub fn versions(&self, ranges: &[Range<Millis>]) -> Result<Vec<u64>> {
        let names = self.list()?;
        let version = |range: &Range<Millis>| {
            let ending_by = |time| names.partition_point(|name| name.span.end <= time);
            let read = names.iter().take(ending_by(range.end - 1) + 1).skip(ending_by(range.start));
            read.fold(0, |version, name| version ^ name.checksum)
        };
        Ok(ranges.iter().map(version).collect())
    }

    pub fn retention(&self) -> Retention {
        self.manifest.retention
    }

    pub(crate) fn is_damaged(&self, name: &SegmentName) -> bool {
        let damaged = lock(&self.damaged);
        !damaged.is_empty() && damaged.contains(&name.to_string())
    }

    /// How many damaged segments this process has met.
    pub fn damaged(&self) -> usize {
        lock(&self.damaged).len()
    }

    /// The times from the oldest pane to the newest, unless there are none.
    pub fn span(&self) -> Option<Range<Millis>> {
        let segments = self.list().ok()?;
        Some(segments.first()?.span.start..segments.last()?.span.end)
    }

    /// Says that the history has nothing in the range that is called `name`, and what it does have.
    pub fn why_empty(&self, name: &str, zone: Zone) -> String {
        match self.span().map(|span| Window::of(span, zone)) {
            Some(held) => format!(
                "the history has nothing for {name}; it reaches from {held}, and `topsets peek` lists its gaps"
            ),
            None => "the history is empty; a pane is stored once its last window has closed".into(),
        }
    }

    /// See [`History::recall`](topsets_core::window::History::recall).
    pub(crate) fn recall(
        &self,
        range: &Range<Millis>,
        quota: usize,
        mut spare: usize,
    ) -> Result<Vec<PastPane>> {
        let mut panes = Vec::new();
        for found in self.segments(range.clone()) {
            let (segment, needed) = found?;
            let ahead = segment.panes[needed.end..].iter().take_while(|pane| {
                let rows = pane.samples().map(|part| part.rows).sum::<usize>().min(quota);
                spare.checked_sub(rows + 1).map(|rest| spare = rest).is_some()
            });
            let limit_of =
                |pane: &PastPane<PartSummary>| threshold_leaving(quota as f64, pane.samples());
            let indices = needed.start..needed.end + ahead.count();
            let limit = segment.panes[indices.clone()].iter().map(limit_of).max();
            if let Some(rows) = self.load_or_skip(&segment, limit.unwrap_or(0))? {
                panes.extend(rows.read(indices, limit_of)?);
            }
        }
        Ok(panes)
    }

    /// Checks every segment, and sums up what they hold.
    pub fn summary(&self, zone: Zone) -> Result<HistorySummary> {
        let mut summary = HistorySummary { threshold: Priority::MAX, ..HistorySummary::default() };
        let mut covered = CoveredTimes::default();
        for found in self.segments(ALL_TIME) {
            let (segment, indices) = found?;
            if self.load_or_skip(&segment, Priority::MAX)?.is_none() {
                continue;
            }
            (summary.segments, summary.bytes) =
                (summary.segments + 1, summary.bytes + segment.size());
            for pane in &segment.panes[indices] {
                covered.add(pane, &ALL_TIME);
                summary.panes += u64::from(!pane.parts.is_empty());
                for part in pane.samples() {
                    summary.records += part.totals.records();
                    summary.rows += part.rows as u64;
                    summary.threshold = summary.threshold.min(part.threshold);
                    if part.threshold < Priority::MAX {
                        summary.sampled_until = Some(pane.extent.end);
                    }
                }
            }
        }
        Ok(HistorySummary { coverage: covered.in_zone(zone), ..summary })
    }

    /// The names of the segments, in order of time.
    pub(crate) fn list(&self) -> Result<Vec<SegmentName>> {
        let files = self.folder.list().with_context(|| format!("cannot list {}", self.folder))?;
        Ok(SegmentName::current_among(&files))
    }

    /// Segments, each with the indices of some of its panes. The panes are those from the start of
    /// `range` up to the first that reaches its end, each once and in order.
    pub(crate) fn segments(
        &self,
        range: Range<Millis>,
    ) -> impl Iterator<Item = Result<(Segment, Range<usize>)>> {
        let (mut names, mut from) = (Vec::new(), range.start);
        let mut next = move || {
            if names.is_empty() {
                names = self.list()?;
            }
            while from < range.end
                && let Some(name) = names.iter().find(|name| name.span.end > from).cloned()
            {
                if let Some(segment) = self.open_or_skip(&name)? {
                    let ending_by =
                        |time| segment.panes.partition_point(|pane| pane.extent.end <= time);
                    let indices =
                        ending_by(from)..(ending_by(range.end - 1) + 1).min(segment.panes.len());
                    from = name.span.end;
                    return Ok(Some((segment, indices)));
                }
                // A writer may have replaced the segment since it was listed.
                if std::mem::replace(&mut names, self.list()?) == names {
                    from = name.span.end;
                }
            }
            Ok(None)
        };
        std::iter::from_fn(move || next().transpose())
    }

    /// Opens a segment, unless it has gone or its footer is damaged.
    pub(crate) fn open_or_skip(&self, name: &SegmentName) -> Result<Option<Segment>> {
        let file = self.folder.open(&name.to_string()).map_err(SegmentError::Io);
        self.unless_unusable(name, file.and_then(|file| Segment::open(name, file)))
    }

    /// Loads a segment's rows up to `limit`, unless they are damaged.
    pub(crate) fn load_or_skip<'a>(
        &self,
        segment: &'a Segment,
        limit: Priority,
    ) -> Result<Option<SegmentRows<'a>>> {
        self.unless_unusable(&segment.name, segment.load(limit))
    }

    /// Turns a segment that has gone into `None`, and also a damaged one, of which it warns once.
    fn unless_unusable<T>(
        &self,
        name: &SegmentName,
        outcome: Result<T, SegmentError>,
    ) -> Result<Option<T>> {
        let (folder, file) = (&self.folder, name);
        let error = match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(SegmentError::Format(error @ FormatError::Newer { .. })) => {
                bail!("cannot use {folder}/{file}: {error}")
            }
            Err(SegmentError::Format(error)) => error,
            Err(SegmentError::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(None);
            }
            Err(SegmentError::Io(error)) => {
                return Err(anyhow!(error).context(format!("cannot read {folder}/{file}")));
            }
        };
        let mut damaged = lock(&self.damaged);
        if damaged.len() < MAX_DAMAGED && damaged.insert(file.to_string()) {
            warn!(
                "cannot use {folder}/{file}: {error}. Its times are a gap; restore it, or \
                 fill them again with `top --history`"
            );
        }
        Ok(None)
    }
}

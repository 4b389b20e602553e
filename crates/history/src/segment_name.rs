//! The names of segments, from which a listing of the folder shows the whole history.

use std::cmp::Reverse;
use std::fmt;
use std::ops::Range;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use topsets_core::util::{Millis, Zone};

const TIME: &str = "%Y%m%dT%H%M%S%.fZ";

/// What a file's name says about the segment in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentName {
    /// From the start of the first pane to the end of the last.
    pub span: Range<Millis>,
    /// Of two segments that overlap, the one with the higher generation has replaced the other.
    pub generation: u64,
    pub rows: u64,
    /// About how many KiB the panes take in memory.
    pub kibibytes: u64,
    /// The XXH3 hash of the file's footer.
    pub checksum: u64,
}

impl SegmentName {
    /// Reads a file's name, or returns `None` if it is not that of a segment.
    pub fn parse(file: &str) -> Option<Self> {
        let parts = Vec::from_iter(file.strip_suffix(".parquet")?.split('_'));
        let &[start, end, generation, rows, kibibytes, checksum] = parts.as_slice() else {
            return None;
        };
        let time = |text| {
            Some(
                Offset::UTC
                    .to_timestamp(DateTime::strptime(TIME, text).ok()?)
                    .ok()?
                    .as_millisecond(),
            )
        };
        let name = Self {
            span: time(start)?..time(end)?,
            generation: generation.parse().ok()?,
            rows: rows.parse().ok()?,
            kibibytes: kibibytes.parse().ok()?,
            checksum: u64::from_str_radix(checksum, 16).ok()?,
        };
        (name.to_string() == file).then_some(name)
    }

    /// The segments among `files` that no other has replaced, in order of time. A writer that is
    /// killed can leave replaced ones behind.
    pub fn current_among(files: &[String]) -> Vec<Self> {
        let mut newest_first = Vec::from_iter(files.iter().filter_map(|file| Self::parse(file)));
        newest_first.sort_by_key(|name| Reverse(name.generation));
        let mut current: Vec<Self> = Vec::new();
        for name in newest_first {
            let next = current.partition_point(|other| other.span.end <= name.span.start);
            if current.get(next).is_none_or(|other| name.span.end <= other.span.start) {
                current.insert(next, name);
            }
        }
        current
    }
}

impl fmt::Display for SegmentName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { span, generation, rows, kibibytes, checksum } = self;
        let [start, end] = [span.start, span.end].map(|time| Zone::UTC.format_as(TIME, time));
        write!(f, "{start}_{end}_{generation}_{rows}_{kibibytes}_{checksum:016x}.parquet")
    }
}

//! A set of instants, kept as ranges.

use std::ops::Range;

use super::time::Millis;

/// Ranges of time that are in order, are not empty, and neither touch nor overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TimeSet(Vec<Range<Millis>>);

impl TimeSet {
    pub fn ranges(&self) -> &[Range<Millis>] {
        &self.0
    }

    /// The total length of the ranges.
    pub fn length(&self) -> Millis {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    /// The instants that are also in `range`.
    pub fn within(&self, range: &Range<Millis>) -> Self {
        let later = &self.0[self.0.partition_point(|it| it.end <= range.start)..];
        let overlapping = later.iter().take_while(|it| it.start < range.end);
        overlapping.map(|it| it.start.max(range.start)..it.end.min(range.end)).collect()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.0.iter().chain(&other.0).cloned().collect()
    }
}

impl FromIterator<Range<Millis>> for TimeSet {
    fn from_iter<I: IntoIterator<Item = Range<Millis>>>(ranges: I) -> Self {
        let mut ranges = Vec::from_iter(ranges.into_iter().filter(|range| !range.is_empty()));
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
        Self(ranges)
    }
}

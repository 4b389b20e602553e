//! Converts between instants and the clocks of a time zone.
//!
//! A *local time* is a reading of those clocks, counted in milliseconds from 1970-01-01T00:00 on
//! them. It skips or repeats an hour when the clocks change.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::time::{Millis, format_time};

/// The time zone of a run. The default is UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zone(Option<&'static TimeZone>);

/// When the clocks of a zone show some local time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occurrence {
    Once(Millis),
    /// The clocks were set back, so they show it at both these instants.
    Twice(Millis, Millis),
    /// The clocks jumped over it at this instant.
    Skipped(Millis),
}

impl Occurrence {
    /// The first instant at which the clocks have reached the local time. A later local time never
    /// gives an earlier instant.
    pub fn first(self) -> Millis {
        let (Self::Once(first) | Self::Twice(first, _) | Self::Skipped(first)) = self;
        first
    }
}

impl Zone {
    pub const UTC: Self = Self(None);

    /// The zone with these rules. They stay in memory until the process ends, so that a zone can be
    /// copied freely.
    pub fn new(rules: TimeZone) -> Self {
        Self((rules.iana_name() != Some("UTC")).then(|| &*Box::leak(Box::new(rules))))
    }

    /// The zone's IANA name, or `None` for UTC.
    pub fn name(self) -> Option<&'static str> {
        self.0?.iana_name()
    }

    #[inline]
    pub fn is_utc(self) -> bool {
        self.0.is_none()
    }

    /// The local time at an instant.
    pub fn local(self, instant: Millis) -> Millis {
        let offset = self.0.map_or(Offset::UTC, |rules| rules.to_offset(timestamp(instant)));
        instant.saturating_add(millis(offset))
    }

    /// When the clocks show `local`.
    pub fn occurrence(self, local: Millis) -> Occurrence {
        let Some(rules) = self.0 else { return Occurrence::Once(local) };
        let at = |offset| local.saturating_sub(millis(offset));
        match rules.to_ambiguous_timestamp(Offset::UTC.to_datetime(timestamp(local))).offset() {
            AmbiguousOffset::Unambiguous { offset } => Occurrence::Once(at(offset)),
            AmbiguousOffset::Fold { before, after } => Occurrence::Twice(at(before), at(after)),
            AmbiguousOffset::Gap { before, after } => {
                let jump = rules.following(timestamp(at(after))).next();
                Occurrence::Skipped(jump.map_or(at(before), |it| it.timestamp().as_millisecond()))
            }
        }
    }

    /// Formats an instant as RFC 3339, with the zone's offset.
    pub fn format(self, instant: Millis) -> String {
        match self.0.zip(Timestamp::from_millisecond(instant).ok()) {
            Some((rules, time)) => time.display_with_offset(rules.to_offset(time)).to_string(),
            None => format_time(instant),
        }
    }

    /// Formats the local time at an instant with a `strftime` pattern.
    pub fn format_as(self, pattern: &str, instant: Millis) -> String {
        Offset::UTC.to_datetime(timestamp(self.local(instant))).strftime(pattern).to_string()
    }
}

/// The nearest instant that the calendar has.
fn timestamp(instant: Millis) -> Timestamp {
    let nearest_end = if instant < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_millisecond(instant).unwrap_or(nearest_end)
}

fn millis(offset: Offset) -> Millis {
    Millis::from(offset.seconds()) * 1000
}

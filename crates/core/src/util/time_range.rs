//! A range of time as users write it, such as `2011-10` or `3h..1h`.

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::{Date, DateTime};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::text::excerpt;
use super::time::{Millis, parse_span};
use super::zone::Zone;

/// The range that holds every instant. An end that was left out has the value that it has here.
pub const ALL_TIME: Range<Millis> = Millis::MIN..Millis::MAX;

/// Reads `A..B`, which does not include `B`, or a single day, month or year. A time ago by itself
/// means the time since then.
pub fn parse_range(text: &str, zone: Zone, now: Millis) -> Result<Range<Millis>, String> {
    let invalid = |part: &str| {
        format!(
            "{} cannot be read; give a day or a month such as 2024-05-01 or 2024-05, or A..B, where \
             each end is a date, a time such as 2024-05-01T12:00, a time ago such as 3h, or left out",
            excerpt(part.as_bytes())
        )
    };
    let ago = |part: &str| parse_span(part).ok().map(|span| now - span);
    let end = |part: &str, left_out| match part.trim() {
        "" => Ok(left_out),
        "now" => Ok(now),
        part => (period(part, zone).map(|period| period.start))
            .or_else(|| ago(part))
            .or_else(|| instant(part, zone))
            .ok_or_else(|| invalid(part)),
    };
    let range = match text.split_once("..") {
        Some((from, to)) => end(from, ALL_TIME.start)?..end(to, ALL_TIME.end)?,
        None => (period(text.trim(), zone))
            .or_else(|| Some(ago(text)?..ALL_TIME.end))
            .ok_or_else(|| invalid(text))?,
    };
    if range.is_empty() {
        let shown = excerpt(text.as_bytes());
        return Err(format!(
            "{shown} is empty; the earlier end comes first, and the later is not included"
        ));
    }
    Ok(range)
}

/// Writes an end of a range as briefly as [`parse_range`] can read it.
pub fn format_range_end(instant: Millis, zone: Zone) -> String {
    let patterns = ["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S%.f"];
    let is_read_back = |text: &String| {
        parse_range(&format!("{text}.."), zone, 0).is_ok_and(|range| range.start == instant)
    };
    let brief = patterns.iter().map(|pattern| zone.format_as(pattern, instant)).find(is_read_back);
    brief.unwrap_or_else(|| zone.format(instant))
}

/// Writes a range as [`parse_range`] reads it.
pub fn format_range(range: &Range<Millis>, zone: Zone) -> String {
    [range.start, range.end].map(|end| format_range_end(end, zone)).join("..")
}

/// The instants of a day, a month or a year.
fn period(text: &str, zone: Zone) -> Option<Range<Millis>> {
    let (first, length) = match text.len() {
        4 => (format!("{text}-01-01"), 1.year()),
        7 => (format!("{text}-01"), 1.month()),
        10 => (text.to_owned(), 1.day()),
        _ => return None,
    };
    let first: Date = first.parse().ok()?;
    Some(in_zone(first.into(), zone)?..in_zone(first.checked_add(length).ok()?.into(), zone)?)
}

fn instant(text: &str, zone: Zone) -> Option<Millis> {
    let pieces = Pieces::parse(text).ok()?;
    let local = pieces.date().to_datetime(pieces.time()?);
    match pieces.to_numeric_offset() {
        Some(offset) => Some(offset.to_timestamp(local).ok()?.as_millisecond()),
        None => in_zone(local, zone),
    }
}

fn in_zone(local: DateTime, zone: Zone) -> Option<Millis> {
    Some(zone.occurrence(Offset::UTC.to_timestamp(local).ok()?.as_millisecond()).first())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, berlin};

    #[test]
    fn ranges_follow_the_clocks_of_the_zone() {
        let now = at("2024-05-01T12:00Z");
        let shown = |text| {
            let Range { start, end } = parse_range(text, berlin(), now).unwrap();
            let show = |end| {
                if ALL_TIME.start < end && end < ALL_TIME.end {
                    berlin().format(end)
                } else {
                    "open".into()
                }
            };
            format!("{} {}", show(start), show(end))
        };
        for (text, expected) in [
            ("2024", "2024-01-01T00:00:00+01:00 2025-01-01T00:00:00+01:00"),
            ("2024-03", "2024-03-01T00:00:00+01:00 2024-04-01T00:00:00+02:00"),
            (" 2024-10-27 ", "2024-10-27T00:00:00+02:00 2024-10-28T00:00:00+01:00"),
            ("2024-02..2024-03-02", "2024-02-01T00:00:00+01:00 2024-03-02T00:00:00+01:00"),
            ("2024-03-31 02:30..", "2024-03-31T03:00:00+02:00 open"),
            ("..2024-05-01T12:00:00.5Z", "open 2024-05-01T14:00:00.5+02:00"),
            ("1w .. 90m", "2024-04-24T14:00:00+02:00 2024-05-01T12:30:00+02:00"),
            ("3h..now", "2024-05-01T11:00:00+02:00 2024-05-01T14:00:00+02:00"),
            ("3h", "2024-05-01T11:00:00+02:00 open"),
        ] {
            assert_eq!(shown(text), expected, "{text}");
        }
        for text in ["", "2024-13", "2024-02-30", "2024-05-01T12:00", "12:00..13:00", "a..b"] {
            assert!(parse_range(text, berlin(), now).unwrap_err().contains("A..B"), "{text}");
        }
        assert!(parse_range("1h..3h", berlin(), now).unwrap_err().contains("is empty"));
    }
}

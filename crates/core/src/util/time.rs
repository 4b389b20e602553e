//! Parses and formats instants and lengths of time.

use std::fmt::Write;

use jiff::Timestamp;

/// Milliseconds since the Unix epoch, or a length of time in milliseconds.
pub type Millis = i64;

pub const HOUR: Millis = 3_600_000;
pub const DAY: Millis = 24 * HOUR;
pub const WEEK: Millis = 7 * DAY;

/// The units that are written. Weeks are only read, because stored settings spell a week as `7d`.
const UNITS: [(&str, Millis); 5] = [("d", DAY), ("h", HOUR), ("m", 60_000), ("s", 1000), ("ms", 1)];

/// The longest span that is accepted, which is a century. A longer one is almost certainly a
/// mistake, and the limit keeps sums of spans from overflowing.
const MAX_SPAN: f64 = 36_525.0 * 86_400_000.0;

/// Formats an instant as RFC 3339, in UTC.
pub fn format_time(time: Millis) -> String {
    Timestamp::from_millisecond(time).map_or_else(|_| time.to_string(), |time| time.to_string())
}

/// Formats a length of time in the form that [`parse_span`] reads, such as `1h30m`.
pub fn format_span(span: Millis) -> String {
    let (mut text, mut rest) = (String::new(), span);
    for (unit, length) in UNITS {
        if rest >= length {
            let _ = write!(text, "{}{unit}", rest / length);
            rest %= length;
        }
    }
    if text.is_empty() { "0s".to_owned() } else { text }
}

/// Reads a length of time such as `500ms`, `1.5s` or `1h30m`. Only 0 may go without a unit.
pub fn parse_span(text: &str) -> Result<Millis, String> {
    let invalid =
        || "give a length of time up to 100 years, such as 500ms, 30s, 5m, 1h30m or 7d".to_owned();
    let mut rest = text.trim();
    if rest == "0" {
        return Ok(0);
    }
    let mut total = 0.0;
    loop {
        let (number, after) = rest.split_at(rest.find(char::is_alphabetic).ok_or_else(invalid)?);
        let (unit, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0);
        let length = UNITS.iter().chain(&[("w", WEEK)]).find(|(name, _)| *name == unit);
        total +=
            number.zip(length).map(|(n, (_, length))| n * *length as f64).ok_or_else(invalid)?;
        rest = after;
        if rest.is_empty() {
            return (total <= MAX_SPAN).then(|| total.round() as Millis).ok_or_else(invalid);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_survive_formatting_and_parsing() {
        for (text, span) in [("0s", 0), ("500ms", 500), ("1h30m", 5_400_000), ("7d", 604_800_000)] {
            assert_eq!(parse_span(text), Ok(span));
            assert_eq!(format_span(span), text);
        }
        assert_eq!(parse_span("1.5s"), Ok(1500));
        for bad in ["", "5", "m", "-1s", "5x", "1s2", "99999999d"] {
            assert!(parse_span(bad).is_err(), "{bad}");
        }
    }
}

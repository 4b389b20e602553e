//! Parses event times, which may be epoch numbers or dates in the common formats.

use jiff::Timestamp;
use jiff::civil::{DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use topsets_core::model::{EventTime, RecordError, RejectReason};
use topsets_core::util::{Millis, Occurrence, Zone, excerpt};

/// Which comes first in a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

const UNAMBIGUOUS_DATES: [&str; 16] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d/%b/%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%B %d %Y",
    "%a, %d %b %Y",
    "%a %b %d %Y",
];
const DAY_FIRST: [&str; 4] = ["%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y", "%d-%m-%y"];
const MONTH_FIRST: [&str; 4] = ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"];
const TIMES: [&str; 10] = [
    " %H:%M:%S%.f",
    " %H:%M",
    "",
    "T%H:%M:%S%.f",
    " %I:%M:%S%.f %p",
    " %I:%M %p",
    ":%H:%M:%S",
    ":%H:%M:%S%.f",
    ", %H:%M:%S",
    ", %I:%M:%S %p",
];
const ZONES: [&str; 6] = ["", " %z", " %:z", " UTC", " GMT", "Z"];

/// The zone with this IANA name. The system's rules are used if it has any.
pub fn zone_named(name: &str) -> Result<Zone, String> {
    let rules = jiff::tz::db().get(name).ok().filter(|rules| rules.iana_name().is_some());
    rules.map(Zone::new).ok_or_else(|| "give an IANA name, such as Europe/Berlin or UTC".into())
}

/// Parses times in the common formats. A time without an offset is a local time of the zone.
#[derive(Clone, Debug)]
pub struct TimeReader {
    order: Option<DateOrder>,
    zone: Zone,
    /// The last pattern that matched. It nearly always matches the next record's time too.
    pattern: String,
    /// Whether `--time-format` gave that pattern, so that no other is tried.
    is_given: bool,
    /// The last RFC 3339 time up to its minute, which the next one nearly always shares.
    minute: ([u8; 16], Millis),
    /// The last local minute that occurred once, and how far it was ahead of UTC.
    local_minute: (i64, Millis),
}

/// A time as it is written.
#[derive(Clone, Copy, Debug)]
pub enum WrittenTime {
    /// An epoch time, or one with an offset.
    Instant(Millis),
    /// A reading of the zone's clocks.
    Local(Millis),
}

impl TimeReader {
    /// Creates a reader. It accepts dates such as `01/02/2024` only if `order` is given.
    pub fn new(order: Option<DateOrder>, zone: Zone) -> Self {
        let (minute, local_minute) = ((*b"1970-01-01T00:00", 0), (i64::MIN, 0));
        Self { order, zone, pattern: String::new(), is_given: false, minute, local_minute }
    }

    /// The reader for times in this format of `strftime`, if one is given and is not `epoch`.
    pub fn with_format(self, format: Option<&str>) -> Self {
        match format.filter(|&format| format != "epoch") {
            Some(format) => Self { pattern: format.to_owned(), is_given: true, ..self },
            None => self,
        }
    }

    /// Parses `text` as a time.
    #[inline(always)]
    pub fn read(&mut self, text: &[u8]) -> Result<EventTime, RecordError> {
        let text = text.trim_ascii();
        let usual = if self.is_given {
            None
        } else {
            self.read_rfc3339(text).or_else(|| read_number(text))
        };
        let written = match usual {
            Some(time) => time,
            None => self.read_by_pattern(text)?,
        };
        Ok(self.resolve(written))
    }

    /// The time that `written` stands for. A local time that the clocks skipped stands for the
    /// instant at which they did, so that it stays in order with the times after it.
    #[inline(always)]
    pub(super) fn resolve(&mut self, written: WrittenTime) -> EventTime {
        match written {
            WrittenTime::Local(local) if !self.zone.is_utc() => self.resolve_local(local),
            WrittenTime::Instant(instant) | WrittenTime::Local(instant) => instant.into(),
        }
    }

    fn resolve_local(&mut self, local: Millis) -> EventTime {
        let minute = local.div_euclid(60_000);
        if minute != self.local_minute.0 {
            match self.zone.occurrence(local) {
                Occurrence::Once(instant) => self.local_minute = (minute, local - instant),
                Occurrence::Twice(instant, _) => return EventTime { instant, is_ambiguous: true },
                Occurrence::Skipped(instant) => return instant.into(),
            }
        }
        (local - self.local_minute.1).into()
    }

    /// The fast path for times such as `2024-05-01T12:00:00.250Z`. The `T` may be a space, and the
    /// fraction and the `Z` are optional.
    #[inline(always)]
    fn read_rfc3339(&mut self, text: &[u8]) -> Option<WrittenTime> {
        let (minute, &[b':', tens, ones, ref rest @ ..]) = text.split_first_chunk()? else {
            return None;
        };
        let seconds = digits(&[tens, ones]).filter(|&seconds| seconds < 60)?;
        let millis = match *rest.strip_suffix(b"Z").unwrap_or(rest) {
            [] => 0,
            [b'.', hundreds, tens, ones] => digits(&[hundreds, tens, ones])?,
            [b'.', ref fraction @ ..] if fraction.len() <= 9 => {
                digits(fraction)? * 10_i64.pow(9 - fraction.len() as u32) / 1_000_000
            }
            _ => return None,
        };
        if *minute != self.minute.0 {
            self.minute = (*minute, read_minute(minute)?);
        }
        let time = self.minute.1 + seconds * 1000 + millis;
        Some(if rest.ends_with(b"Z") {
            WrittenTime::Instant(time)
        } else {
            WrittenTime::Local(time)
        })
    }

    fn read_by_pattern(&mut self, text: &[u8]) -> Result<WrittenTime, RecordError> {
        let time = read_pattern(&self.pattern, text).or_else(|| {
            let text = &respelled(text);
            read_pattern(&self.pattern, text)
                .or_else(|| if self.is_given { None } else { self.search(text) })
        });
        time.ok_or_else(|| self.unreadable(text))
    }

    /// Tries every known format, and remembers the pattern that matches.
    #[cold]
    fn search(&mut self, text: &[u8]) -> Option<WrittenTime> {
        let as_iso = || str::from_utf8(text).ok()?.parse::<Timestamp>().ok();
        if let Some(time) = as_iso() {
            return Some(WrittenTime::Instant(time.as_millisecond()));
        }
        let ordered: &[&str] = match self.order {
            Some(DateOrder::Dmy) => &DAY_FIRST,
            Some(DateOrder::Mdy) => &MONTH_FIRST,
            None => &[],
        };
        let fits = |date: &&&str| BrokenDownTime::parse_prefix(date, text).is_ok();
        for date in UNAMBIGUOUS_DATES.iter().chain(ordered).filter(fits) {
            let with_zones = |time| ZONES.map(|zone| format!("{date}{time}{zone}"));
            for pattern in TIMES.into_iter().flat_map(with_zones) {
                if let Some(time) = read_pattern(&pattern, text) {
                    self.pattern = pattern;
                    return Some(time);
                }
            }
        }
        None
    }

    fn unreadable(&self, text: &[u8]) -> RecordError {
        let readable_as =
            |order| Self::new(Some(order), self.zone).search(&respelled(text)).is_some();
        let needs_order = || readable_as(DateOrder::Dmy) || readable_as(DateOrder::Mdy);
        let advice = if self.is_given {
            "check --time-format"
        } else if self.order.is_none() && needs_order() {
            "say whether the day or the month comes first with --date-order dmy or --date-order mdy"
        } else {
            "use RFC 3339 or epoch time, or describe it as in --time-format '%d.%m.%Y %H:%M'"
        };
        let detail = format!("the time {} cannot be read; {advice}", excerpt(text));
        RecordError::new(RejectReason::BadTime, detail)
    }
}

/// The time with a point for a decimal comma, plain spaces for others, and nothing after its offset,
/// where Go and JavaScript write the zone's name.
fn respelled(text: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(text.strip_suffix(b".0").unwrap_or(text))
        .replace(['\u{a0}', '\u{202f}', '\u{2009}'], " ");
    let mut text = text.replacen(" GMT+", " +", 1).replacen(" GMT-", " -", 1).into_bytes();
    let is_comma = |it: &[u8]| matches!(it, [b':', _, _, b',', b'0'..=b'9']);
    if let Some(at) = text.windows(5).position(is_comma) {
        text[at + 3] = b'.';
    }
    let is_offset =
        |it: &[u8]| matches!(it, [b' ', b'+' | b'-', .., b' ']) && digits(&it[2..6]).is_some();
    text.truncate(text.windows(7).position(is_offset).map_or(text.len(), |at| at + 6));
    text
}

/// Parses a compact date such as `20240501`, or an epoch time. The magnitude of an epoch time
/// decides whether it is in seconds, milliseconds, microseconds or nanoseconds.
#[inline]
fn read_number(text: &[u8]) -> Option<WrittenTime> {
    let whole = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    // pandas writes a column of integers with `.0` once it has an empty cell.
    let compact = match (whole, text.strip_suffix(b".0").unwrap_or(text)) {
        (8, text @ ([b'1', b'9', ..] | [b'2', b'0', ..])) => read_pattern("%Y%m%d", text),
        (12, text @ ([b'1', b'9', ..] | [b'2', b'0', ..])) => read_pattern("%Y%m%d%H%M", text),
        (17, text @ [b'2', b'0', ..]) => read_pattern("%Y%m%d%H%M%S%f", text),
        (14, text @ ([b'1', b'9', ..] | [b'2', b'0', ..])) => read_pattern("%Y%m%d%H%M%S%.f", text),
        _ => None,
    };
    if compact.is_some() || whole == 0 {
        return compact;
    }
    if whole == text.len() {
        let number = digits(text)?;
        return Some(WrittenTime::Instant(match number {
            ..100_000_000_000 => number * 1000,
            100_000_000_000..100_000_000_000_000 => number,
            100_000_000_000_000..100_000_000_000_000_000 => number / 1000,
            _ => number / 1_000_000,
        }));
    }
    if !matches!(text[whole], b'.' | b'e' | b'E') {
        return None;
    }
    let number: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    let millis = if number < 1e11 { number * 1000.0 } else { number };
    // The added 0.001 keeps a rounding error from turning 0.29 s into 289 ms.
    (number < 1e14).then(|| WrittenTime::Instant((millis + 0.001).floor() as Millis))
}

#[inline]
fn digits(text: &[u8]) -> Option<i64> {
    text.iter().try_fold(0_i64, |number, byte| {
        let digit = byte.is_ascii_digit().then(|| i64::from(byte - b'0'))?;
        number.checked_mul(10)?.checked_add(digit)
    })
}

/// Parses a time such as `2024-05-01T12:00`.
fn read_minute(text: &[u8; 16]) -> Option<Millis> {
    let [b'-', b'-', b'T' | b' ', b':'] = [4, 7, 10, 13].map(|at| text[at]) else { return None };
    let part = |at: usize| digits(&text[at..at + 2]).map(|number| number as i8);
    let year = digits(&text[..4])? as i16;
    let civil = DateTime::new(year, part(5)?, part(8)?, part(11)?, part(14)?, 0, 0);
    Some(Offset::UTC.to_timestamp(civil.ok()?).ok()?.as_millisecond())
}

fn read_pattern(pattern: &str, text: &[u8]) -> Option<WrittenTime> {
    let mut parsed = BrokenDownTime::parse(pattern, text).ok()?;
    // A month or a year stands for its first day.
    if parsed.day().is_none() && parsed.day_of_year().is_none() {
        parsed.set_day(Some(1)).and_then(|()| parsed.set_month(parsed.month().or(Some(1)))).ok()?;
    }
    // `%Y` also matches a two-digit year, which must be left to the patterns with `%y`.
    let date = parsed.to_date().ok().filter(|date| date.year() >= 1000)?;
    let time = if parsed.hour().is_some() { parsed.to_time().ok()? } else { Time::midnight() };
    let time = parsed.offset().unwrap_or(Offset::UTC).to_timestamp(date.to_datetime(time));
    let time = time.ok()?.as_millisecond();
    let names_zone =
        parsed.offset().is_some() || ZONES[1..].iter().any(|zone| pattern.ends_with(zone));
    Some(if names_zone { WrittenTime::Instant(time) } else { WrittenTime::Local(time) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        let mut reader = TimeReader::new(Some(DateOrder::Mdy), Zone::UTC);
        for text in [
            "1291191960",
            "1291191960000",
            "1291191960000000",
            "1291191960000000000",
            "1291191960.0",
            "1.29119196e9",
            "20101201082600",
            "201012010826",
            "201012010826.0",
            "20101201082600.000",
            "20101201082600000",
            "2010-12-01 08:26:00,000",
            "12/1/2010, 8:26:00\u{202f}AM",
            "2010-12-01 09:26:00.000 +0100 CET m=+0.1",
            "01/Dec/2010:08:26:00.000",
            "Wed Dec 01 2010 09:26:00 GMT+0100 (Central European Time)",
            "2010-12-01T08:26:00Z",
            "2010-12-01 08:26:00.000",
            "2010-12-01T09:26:00+01:00",
            "2010-12-01 08:26",
            "2010/12/01 08:26:00",
            "01.12.2010 08:26",
            "12/1/2010 8:26",
            "12/1/10 8:26 AM",
            "1 Dec 2010 08:26",
            "December 1, 2010 8:26:00 am",
            "Wed, 01 Dec 2010 08:26:00 GMT",
            "01/Dec/2010:01:26:00 -0700",
            "2010-12-01 08:26:00 UTC",
        ] {
            assert_eq!(reader.read(text.as_bytes()), Ok(1_291_191_960_000.into()), "{text}");
        }
        assert_eq!(reader.read(b"0.29"), Ok(290.into()));
        assert_eq!(reader.read(b"1970-01-01T00:00:01.25Z"), Ok(1250.into()));
        assert_eq!(reader.read(b"1970-01-01T00:01:59.999999Z"), Ok(119_999.into()));
    }

    #[test]
    fn only_times_without_an_offset_are_local() {
        let mut reader = TimeReader::new(None, zone_named("asia/kolkata").unwrap());
        for text in [
            "1291191960",
            "2010-12-01T08:26:00Z",
            "2010-12-01 08:26:00 UTC",
            "Wed, 01 Dec 2010 08:26:00 GMT",
            "01/Dec/2010:01:26:00 -0700",
            "2010-12-01 13:56:00",
            "2010-12-01T13:56:00.000",
            "01.12.2010 13:56",
            "20101201135600",
        ] {
            assert_eq!(reader.read(text.as_bytes()), Ok(1_291_191_960_000.into()), "{text}");
        }
    }

    #[test]
    fn ambiguous_and_invalid_times_are_rejected() {
        let error = |text: &str| {
            TimeReader::new(None, Zone::UTC).read(text.as_bytes()).unwrap_err().to_string()
        };
        assert!(error("01/02/2024").contains("--date-order"));
        for text in ["2024-02-30 10:00:00", "yesterday", "-5", "99999999999999999999", "1e300", ""]
        {
            assert!(error(text).contains("RFC 3339"), "{text}");
        }
    }
}

//! Checks the times of the first records, and detects whether dates start with the day or month.

use anyhow::{Result, ensure};
use topsets_core::model::{RecordError, RejectReason};
use topsets_core::util::{Millis, Zone, format_time};

use super::head::InputHead;
use super::records::HeadRecords;
use crate::decode::field::Role;
use crate::decode::syntax::RecordSyntax;
use crate::decode::{DateOrder, Decoder, InputFormat, InputOptions, Layout, RawBatch, TimeReader};

/// The times that result when spreadsheet serial dates from 2000 to 2099 are read as epoch seconds.
const SERIAL_DATES: std::ops::Range<Millis> = 36_526_000..73_051_000;

/// The formats of dates without separators that would pass for epoch times, by their length.
const COMPACT_DATES: [(usize, &str); 13] = [
    (6, "%y%m%d"),
    (6, "%Y%m"),
    (6, "%d%m%y"),
    (6, "%m%d%y"),
    (8, "%d%m%Y"),
    (8, "%m%d%Y"),
    (10, "%Y%m%d%H"),
    (10, "%y%m%d%H%M"),
    (12, "%y%m%d%H%M%S"),
    (12, "%d%m%Y%H%M"),
    (12, "%m%d%Y%H%M"),
    (14, "%d%m%Y%H%M%S"),
    (14, "%m%d%Y%H%M%S"),
];
/// The times from 1990 to May 2033, after which epoch seconds start like a year.
const LIKELY_TIMES: std::ops::Range<Millis> = 631_152_000_000..2_000_000_000_000;

/// Fails if the times are unlikely as epoch times, and likely as dates without separators.
pub fn refuse_compact_dates(layout: &Layout, head: &InputHead<'_>) -> Result<()> {
    if layout.options.time.len() != 1 || layout.options.time_format.is_some() {
        return Ok(());
    }
    let (records, mut decoder) = (HeadRecords::new(layout, head), layout.decoder());
    let text_at = |index| decoder.field_text(&records.record(index), Role::Time).map(str::to_owned);
    let texts =
        Vec::from_iter((0..records.count()).filter_map(text_at).filter(|it| !it.is_empty()));
    let likely = |text: &String, format| {
        let mut reader = TimeReader::new(None, Zone::UTC).with_format(format);
        reader
            .read(text.as_bytes())
            .ok()
            .map(|it| it.instant)
            .filter(|it| LIKELY_TIMES.contains(it))
    };
    let Some(first) = texts.first().filter(|first| likely(first, None).is_none()) else {
        return Ok(());
    };
    let offers = COMPACT_DATES.iter().filter_map(|&(length, format)| {
        let fits = texts.iter().all(|text| {
            text.strip_suffix(".0").unwrap_or(text).len() == length
                && likely(text, Some(format)).is_some()
        });
        let time = format_time(likely(first, Some(format)).filter(|_| fits)?);
        Some(format!("\n  --time-format {format}\n      if {first} is {time}"))
    });
    let offers: String = offers.collect();
    ensure!(
        offers.is_empty(),
        "its times may be dates without separators. Pass one of these:{offers}\n  --time-format epoch\n      if they count from 1970"
    );
    Ok(())
}

/// Sets the date order to the one with which more records can be read. Fails if the order matters
/// and is ambiguous, or if the times look like spreadsheet serial dates.
pub fn resolve_date_order(layout: &mut Layout, head: &InputHead<'_>) -> Result<()> {
    if layout.options.time.is_empty() || layout.options.time_format.as_deref() == Some("epoch") {
        return Ok(());
    }
    let (times, errors) = read_times(layout, head, layout.options.date_order);
    let may_be_spreadsheet = matches!(layout.syntax, RecordSyntax::Table(_))
        && head.is_stream()
        && layout.options.format == InputFormat::Auto;
    let are_serials = !times.is_empty() && times.iter().all(|time| SERIAL_DATES.contains(time));
    ensure!(
        !(may_be_spreadsheet && are_serials),
        "its times look like a spreadsheet's day numbers, such as 45413 for 2024-05-01; format \
         that column as dates and save it again. If they are seconds, pass --time-format epoch"
    );
    if errors.is_empty() || layout.options.date_order.is_some() {
        return Ok(());
    }
    let errors_with = |order| read_times(layout, head, Some(order)).1.len();
    let (day_first, month_first) = (errors_with(DateOrder::Dmy), errors_with(DateOrder::Mdy));
    if day_first == month_first {
        let order_matters = day_first < errors.len();
        ensure!(!order_matters, "{}", errors[0]);
        return Ok(());
    }
    let (order, first) =
        if day_first < month_first { (DateOrder::Dmy, "day") } else { (DateOrder::Mdy, "month") };
    layout.options.date_order = Some(order);
    layout.description += &format!(", dates with the {first} first");
    Ok(())
}

/// Returns the times of the records in the head, and the errors for times that cannot be read.
fn read_times(
    layout: &Layout,
    head: &InputHead<'_>,
    date_order: Option<DateOrder>,
) -> (Vec<Millis>, Vec<RecordError>) {
    let records = HeadRecords::new(layout, head);
    let options = InputOptions { date_order, ..layout.options.clone() };
    let mut decoder = Decoder::new(layout.syntax.clone(), &options);
    let (mut times, mut errors) = (Vec::new(), Vec::new());
    for index in 0..records.count() {
        match decoder.key_and_time(&records.record(index)) {
            Ok(found) => times.extend(found.and_then(|found| Some(found.time?.instant))),
            Err(error) if error.reason() == RejectReason::BadTime => errors.push(error),
            Err(_) => {}
        }
    }
    (times, errors)
}

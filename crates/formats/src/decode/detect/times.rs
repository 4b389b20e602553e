//! Checks the times of the first records, and detects whether dates start with the day or month.

use anyhow::{Result, ensure};
use topsets_core::model::{RecordError, RejectReason};
use topsets_core::util::Millis;

use super::head::InputHead;
use super::records::HeadRecords;
use crate::decode::syntax::RecordSyntax;
use crate::decode::{DateOrder, Decoder, InputFormat, InputOptions, Layout, RawBatch};

/// The times that result when spreadsheet serial dates from 2000 to 2099 are read as epoch seconds.
const SERIAL_DATES: std::ops::Range<Millis> = 36_526_000..73_051_000;

/// Sets the date order to the one with which more records can be read. Fails if the order matters
/// and is ambiguous, or if the times look like spreadsheet serial dates.
pub fn resolve_date_order(layout: &mut Layout, head: &InputHead<'_>) -> Result<()> {
    if layout.options.time.is_empty() {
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
         that column as dates and save it again. If they are seconds, pass --format csv"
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

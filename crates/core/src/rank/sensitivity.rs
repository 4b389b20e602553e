//! Says how small a change the traffic can show, and which window would show smaller ones.

use crate::model::{Sensitivity, Windowing};
use crate::stats::ChangeTest;
use crate::util::{DAY, HOUR, Millis, WEEK, format_span};

/// A window is poor if an item must be more frequent than this for its disappearance to show.
const POOR: f64 = 0.05;
/// A window with this many transactions shows the disappearance of an item of about 2.5%, against a
/// baseline of 4 and with the default δ.
const ENOUGH_TRANSACTIONS: f64 = 700.0;
const MINUTE: Millis = HOUR / 60;

/// The shortest usual window, from five minutes, with enough transactions if one comes every
/// `interval` milliseconds.
pub fn window_for(interval: f64) -> Millis {
    let minutes = [5, 10, 15, 30].map(|it| it * MINUTE).into_iter();
    let mut usual = minutes.chain([1, 2, 3, 6, 12].map(|it| it * HOUR)).chain([DAY]);
    usual.find(|&length| length as f64 >= interval * ENOUGH_TRANSACTIONS).unwrap_or(WEEK)
}

/// What `test` can show in windows of which the baseline has `windows`. No window is named
/// that is longer than `longest`.
pub fn sensitivity(
    test: &ChangeTest,
    windowing: Windowing,
    windows: usize,
    longest: i64,
) -> Sensitivity {
    let rarest_visible = test.with_sizes(test.sizes).rarest_visible();
    let interval = windowing.length() as f64 * windows as f64 / test.sizes.baseline as f64;
    let records = ((interval * ENOUGH_TRANSACTIONS / 1e3).ceil() * 1e3) as i64;
    let (length, name) = match windowing.is_by_time() {
        true => {
            let length = window_for(interval).min(longest);
            (length, format_span(length))
        }
        false => (records, records.to_string()),
    };
    let better_window = (rarest_visible > POOR && length > windowing.length()).then_some(name);
    Sensitivity { rarest_visible, better_window }
}

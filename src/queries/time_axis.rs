//! Divides the times of a chart into steps, and labels its axis, by the clocks of the run's zone.

use std::ops::Range;

use serde::Serialize;
use topsets_core::model::{WindowAxis, Windowing};
use topsets_core::util::{DAY, HOUR, Millis, WEEK, Zone};

const MINUTE: Millis = 60_000;

/// The lengths that steps and ticks prefer. Those up to a day divide it.
#[rustfmt::skip]
const ROUND_LENGTHS: [Millis; 25] = [
    1000, 2000, 5000, 10_000, 15_000, 30_000,
    MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 15 * MINUTE, 30 * MINUTE,
    HOUR, 2 * HOUR, 3 * HOUR, 4 * HOUR, 6 * HOUR, 12 * HOUR,
    DAY, 2 * DAY, WEEK, 2 * WEEK, 4 * WEEK, 13 * WEEK, 52 * WEEK,
];

const MAX_STEPS: Millis = 256;
const MAX_TICKS: Millis = 8;

#[derive(Debug, Serialize)]
pub struct AxisTick {
    pub at: i64,
    pub label: String,
}

/// The steps of a chart of `span`, as the panes of a windowing. A step is a window of `run` if
/// there are few enough of those, and otherwise a round number of its panes.
pub fn steps_for(span: &Range<Millis>, run: Windowing) -> Windowing {
    let (pane, least) = (run.pane_width(), (span.end - span.start) / MAX_STEPS);
    let round =
        ROUND_LENGTHS.into_iter().find(|it| it % pane == 0 && (least..4 * least).contains(it));
    let length = if least <= run.length() {
        run.length()
    } else {
        round.unwrap_or((least / pane + 1) * pane)
    };
    // Steps must start where panes do. Those that divide a day also start on Mondays.
    let starts_on_monday = run.starts_on_monday() || (length % WEEK == 0 && DAY % pane == 0);
    panes_of(length, run.zone(), starts_on_monday)
}

/// A few round times within `span`.
pub fn ticks_in(span: &Range<Millis>, zone: Zone) -> Vec<AxisTick> {
    let least = (span.end - span.start) / MAX_TICKS;
    let length = ROUND_LENGTHS.into_iter().find(|&it| it > least).unwrap_or(least / DAY * DAY);
    let ticks = panes_of(length, zone, length % WEEK == 0);
    let tick = |pane| {
        let at = ticks.extent(pane..pane).start;
        let pattern = match length {
            _ if length > 4 * WEEK => "%Y-%m-%d",
            _ if zone.local(at) % DAY == 0 => "%b %-d",
            MINUTE.. => "%H:%M",
            _ => "%H:%M:%S",
        };
        AxisTick { at, label: zone.format_as(pattern, at) }
    };
    (ticks.pane_at(span.start - 1) + 1..=ticks.pane_at(span.end)).map(tick).collect()
}

fn panes_of(length: Millis, zone: Zone, starts_on_monday: bool) -> Windowing {
    Windowing::new(WindowAxis::Time(Default::default()), length, length)
        .in_zone(zone, starts_on_monday)
}

//! The flags that define windows, and their conversion to a `Windowing` and a `Comparison`.

use std::str::FromStr;

use anyhow::Result;
use clap::Args;
use topsets_core::model::{
    Comparison, MAX_BASELINE, MAX_PANES, Season, Tolerance, WindowAxis, Windowing, defaults,
};
use topsets_core::util::{Millis, WEEK, format_span, parse_span, thousands};
use topsets_formats::decode::Field;

use super::fields::FieldArgs;
use crate::cli::choices::Choice;
use crate::cli::usage::require;
use crate::cli::values;

/// Events that carry their own time can be delayed, as by a collector's outage, so windows wait
/// longer for them. Kafka timestamps and arrival times are given after any such delay.
/// The default for the former is two windows, within these limits.
const IDLE_TIMEOUTS_WITH_TIME: [Millis; 2] = [3 * 60 * 1000, 10 * 60 * 1000];
const DEFAULT_IDLE_TIMEOUT: Millis = 1000;

#[derive(Args)]
#[command(next_help_heading = "Windows")]
pub struct WindowArgs {
    /// Rank each window of this length: a time such as 5m, 1w for weeks from Monday, or a number
    /// of records
    /// [default: everything since the start]
    #[arg(long, value_name = "LENGTH")]
    window: Option<WindowLength>,

    /// Start a window this often [default: the window's length]
    #[arg(long, value_name = "LENGTH")]
    slide: Option<WindowLength>,

    #[arg(long, value_name = "TIME", value_parser = parse_span, help = format!(
        "How long a window stays open after most events have passed its end [default: {}; 0 for arrival time]",
        format_span(defaults::LATENESS)
    ))]
    lateness: Option<Millis>,

    /// Keep a closed window for this much event time, and report it again if late records change it
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    pub(super) revise: Option<Millis>,

    #[arg(long, value_name = "TIME", value_parser = parse_span, help = format!(
        "How long windows wait for a partition, or a whole stream, that falls silent [default: with --time, two windows, from {} to {}; otherwise {}]",
        format_span(IDLE_TIMEOUTS_WITH_TIME[0]),
        format_span(IDLE_TIMEOUTS_WITH_TIME[1]),
        format_span(DEFAULT_IDLE_TIMEOUT)
    ))]
    pub(super) idle_timeout: Option<Millis>,

    /// Report the itemsets that rose or fell in each window, against the N windows before it
    #[arg(long, value_name = "N", value_parser = values::whole::<i64>(1, MAX_BASELINE as u64))]
    baseline: Option<i64>,

    /// Take the baseline from the same local time on each of the N days or weeks before
    #[arg(long, value_parser = Season::parser(), hide_possible_values = true, value_name = "1d|1w")]
    season: Option<Season>,

    #[arg(long, value_name = "RATIO", value_parser = values::real("from 1 to 1,000,000", |r| (1.0..=1e6).contains(&r)), help = format!(
        "The least factor by which a frequency must change to have risen or fallen [default: {}]",
        defaults::MIN_RATIO
    ))]
    pub(super) min_ratio: Option<f64>,
    /// Turn changes into incidents that open, get worse and recover, and watch the volume too
    #[arg(long)]
    incidents: bool,
    #[arg(long, value_name = "TIME", value_parser = parse_span, help = format!(
        "How long an incident stays open before its level is taken as normal [default: {}]",
        format_span(defaults::HOLD)
    ))]
    hold: Option<Millis>,
}

/// A length in milliseconds if `is_time` is set, and otherwise in records.
#[derive(Clone, Copy, Debug)]
struct WindowLength {
    amount: i64,
    is_time: bool,
    /// Whether it was given as a whole number of weeks.
    is_weeks: bool,
}

impl FromStr for WindowLength {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let records = values::whole(1, 1 << 50)(text);
        let length =
            records.map(|amount| Self { amount, is_time: false, is_weeks: false }).or_else(|_| {
                let is_weeks = |amount| text.contains('w') && amount % WEEK == 0;
                parse_span(text).map(|amount| Self {
                    amount,
                    is_time: true,
                    is_weeks: is_weeks(amount),
                })
            });
        let positive = length.ok().filter(|length| length.amount > 0);
        positive.ok_or_else(|| {
            "give a time of at least 1ms, such as 30s, 5m or 1h, or a number of records from 1"
                .into()
        })
    }
}

impl WindowArgs {
    /// The windows of a run. One that `reads_to_end` has no late records unless a flag asks for that.
    pub fn windowing(
        &self,
        fields: &FieldArgs,
        has_timestamps: bool,
        reads_to_end: bool,
    ) -> Result<Windowing> {
        let has_time_field = !fields.time.is_empty();
        let has_event_time = has_time_field || has_timestamps;
        let is_timed = self.window.is_some_and(|window| window.is_time);
        for (flag, value) in [
            ("lateness", self.lateness),
            ("revise", self.revise),
            ("idle-timeout", self.idle_timeout),
        ] {
            require!(
                is_timed || value.is_none(),
                "--{flag} needs a --window by time, such as --window 5m"
            );
        }
        require!(
            has_event_time || self.revise.is_none(),
            "--revise needs --time, because a record is never late by the time of its arrival"
        );
        let Some(window) = self.window else {
            require!(self.slide.is_none(), "--slide needs a --window");
            return Ok(Windowing::UNBOUNDED.in_zone(fields.timezone, false));
        };
        let slide = self.slide.unwrap_or(window);
        require!(
            slide.is_time == window.is_time,
            "give --window and --slide both as times, or both as numbers of records"
        );
        require!(
            slide.amount <= window.amount,
            "give a --slide no longer than --window, or some records would be in no window"
        );
        let tolerance = Tolerance {
            lateness: self.lateness.unwrap_or(if has_event_time { defaults::LATENESS } else { 0 }),
            revise: self.revise.unwrap_or(0),
            idle_timeout: self.idle_timeout.unwrap_or(match has_time_field {
                true => (2 * window.amount)
                    .clamp(IDLE_TIMEOUTS_WITH_TIME[0], IDLE_TIMEOUTS_WITH_TIME[1]),
                false => DEFAULT_IDLE_TIMEOUT,
            }),
            waits_for_end: reads_to_end
                && has_event_time
                && self.lateness.or(self.revise).is_none(),
        };
        let axis = if is_timed { WindowAxis::Time(tolerance) } else { WindowAxis::Records };
        let windowing = Windowing::new(axis, window.amount, slide.amount)
            .in_zone(fields.timezone, window.is_weeks || slide.is_weeks);
        require!(
            windowing.panes_per_window() <= MAX_PANES,
            "this --window and --slide make {} panes per window, and the limit is {}; give a longer --slide that divides --window",
            thousands(windowing.panes_per_window() as u64),
            thousands(MAX_PANES as u64)
        );
        Ok(windowing)
    }

    /// How windows of transactions that are grouped by `group_by` are compared, if they are.
    pub fn comparison(
        &self,
        group_by: &[Field],
        windowing: Windowing,
    ) -> Result<Option<Comparison>> {
        require!(
            self.hold.is_none() || (self.incidents && windowing.is_by_time()),
            "--hold says how long an incident stays open; it needs --incidents and a --window by time"
        );
        let Some(windows) = self.baseline else {
            require!(!self.incidents, "--incidents needs a --baseline, such as --baseline 4");
            require!(
                self.min_ratio.is_none(),
                "--min-ratio needs a --baseline, such as --baseline 4"
            );
            require!(
                self.season.is_none(),
                "--season chooses the windows of a baseline; say how many, as in --baseline 4"
            );
            return Ok(None);
        };
        require!(
            self.window.is_some(),
            "--baseline compares each window with those before it; add a --window, such as --window 5m"
        );
        if let Some(season) = self.season {
            require!(
                windowing.is_by_time()
                    && windowing.length() <= season.length()
                    && season.length() % windowing.pane_width() == 0,
                "--season {0} needs a --window by time of at most {0}, and a --slide that divides {0}",
                season.name()
            );
        }
        let stored_after =
            windowing.length() - windowing.pane_width() + windowing.tolerance().revise;
        require!(
            self.season.is_none_or(|season| stored_after < season.length()),
            "a pane is stored {} after its end, which is too late for --season; lower --revise or --window",
            format_span(stored_after)
        );
        let min_ratio = self.min_ratio.unwrap_or(defaults::MIN_RATIO);
        let plain = Comparison {
            season: self.season,
            ..Comparison::new(windows, min_ratio, unit_of(group_by))
        };
        let hold = self.incidents.then(|| self.hold.unwrap_or(defaults::HOLD));
        Ok(Some(hold.map_or(plain, |hold| plain.with_incidents(windowing, hold))))
    }
}

/// What messages call the transactions. A key is taken for a visit unless its name says otherwise.
pub fn unit_of(group_by: &[Field]) -> &'static str {
    const UNITS: [&str; 5] = ["orders", "invoices", "receipts", "baskets", "transactions"];
    let names: Vec<_> = group_by.iter().map(|field| field.to_string().to_lowercase()).collect();
    let is_named = |unit: &&str| names.iter().any(|name| name.contains(unit.trim_end_matches('s')));
    let other = if names.is_empty() { "transactions" } else { "visits" };
    UNITS.into_iter().find(is_named).unwrap_or(other)
}

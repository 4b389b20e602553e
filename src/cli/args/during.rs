//! The flag `--during`, and the part of a topic that a range becomes.

use std::ops::Range;

use anyhow::Result;
use clap::Args;
use topsets_core::pipeline::Clock;
use topsets_core::util::{HOUR, Millis, format_span, parse_range};
use topsets_kafka::{StartPosition, TopicReader};
use tracing::info;

use super::fields::FieldArgs;
use super::input::SourceSpec;
use crate::cli::usage::{UsageError, require};
use crate::system_clock::SystemClock;

/// A message is taken to have a timestamp from this long before its event, since clocks differ,
/// to `MOST_DELAY` after it.
const CLOCK_SKEW: Millis = 5 * 60_000;
const MOST_DELAY: Millis = HOUR;

#[derive(Args)]
#[command(next_help_heading = "Windows")]
pub struct DuringArgs {
    /// Read only the records of this range: a day or month such as 2024-05, or A..B, where each end
    /// is a date, a time, a time ago such as 3h, or left out
    #[arg(long, value_name = "RANGE")]
    pub during: Option<String>,
}

impl DuringArgs {
    pub fn range(&self, fields: &FieldArgs, source: &SourceSpec) -> Result<Option<Range<Millis>>> {
        self.during.as_ref().map(|text| range_of("--during", text, fields, source)).transpose()
    }
}

/// Parses the range that was given for `flag`. Fails if the records of `source` have no times.
pub fn range_of(
    flag: &str,
    text: &str,
    fields: &FieldArgs,
    source: &SourceSpec,
) -> Result<Range<Millis>> {
    require!(
        !fields.time.is_empty() || source.has_timestamps(),
        "{flag} needs the time of each record; name its field with --time"
    );
    let range = parse_range(text, fields.timezone, SystemClock.millis());
    Ok(range.map_err(|advice| UsageError(format!("{flag}: {advice}")))?)
}

/// Where to start in a topic so as to get every record of `range`, if that has a start.
pub fn start_of(range: Option<&Range<Millis>>) -> Option<StartPosition> {
    let start = range.map(|range| range.start).filter(|&start| start > Millis::MIN)?;
    Some(StartPosition::At((start - CLOCK_SKEW).max(0)))
}

/// Makes `reader` read from `from` to the topic's present end or, without `from`, only the part
/// that can hold the records of `range`.
pub fn read_to_end(
    reader: TopicReader,
    from: Option<StartPosition>,
    range: Option<&Range<Millis>>,
) -> Result<TopicReader> {
    let (None, Some(range)) = (from, range) else {
        return reader.until_end_offsets(from.unwrap_or(StartPosition::Earliest));
    };
    info!(
        "reading the messages from {} before the range to {} after it; if events can reach Kafka \
         later than that, add --from",
        format_span(CLOCK_SKEW),
        format_span(MOST_DELAY)
    );
    reader.during(range.start.saturating_sub(CLOCK_SKEW)..range.end.saturating_add(MOST_DELAY))
}

//! `topsets generate`, which writes a synthetic clickstream to standard output or a topic.

use std::io::{BufWriter, Stdout, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use topsets_core::pipeline::Clock;
use topsets_core::util::Millis;
use topsets_kafka::{Producer, TopicAddress};

use crate::cli::args::{KafkaArgs, address};
use crate::cli::usage::require;
use crate::cli::values;
use crate::generate::{BROWSERS, ShopSimulator, Trend};
use crate::run::Runtime;
use crate::sink::ClosedPipe;
use crate::system_clock::SystemClock;

/// The first event time when neither `--start` nor `--rate` is given: 2025-01-01T00:00:00Z.
const DEFAULT_START: Millis = 1_735_689_600_000;
const DEFAULT_COUNT: u64 = 100_000;
const MAX_COUNT: u64 = 1_000_000_000_000;

const EXAMPLES: &str = "\
Examples:
  topsets generate -n 1000000 | topsets top
  topsets generate --events --trend-at 600000 -n 1200000 |
      topsets top --group-by session --items page --time time --window 1m -k 4
  topsets generate kafka://localhost:9092/clicks --events --rate 2000";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct GenerateCommand {
    /// Where to write: - for stdout (the default), or kafka://host:port/topic
    #[arg(value_name = "DEST")]
    destination: Option<String>,

    /// How many records to write [default: 100000, or no end with --rate]
    #[arg(short = 'n', long, value_name = "N", value_parser = values::whole::<u64>(0, MAX_COUNT))]
    count: Option<u64>,

    /// The random seed; the same seed gives the same stream
    #[arg(long, default_value = "0", value_parser = values::seed)]
    seed: u64,

    /// Write single page views as JSON with session, time, type and page, rather than baskets
    #[arg(long)]
    events: bool,

    /// Write baskets as JSON arrays rather than words
    #[arg(long)]
    json: bool,

    /// Write this many records a second, stamped with the current time [default: as fast as
    /// possible]
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>(1, 100_000_000))]
    rate: Option<u64>,

    /// The time of the first event [default: 2025-01-01T00:00:00Z, or now with --rate]
    #[arg(long, value_name = "TIME", value_parser = values::instant)]
    start: Option<Millis>,

    /// How many events fall in each second of event time [default: 1000, or --rate]
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>(1, 100_000_000))]
    density: Option<u64>,

    /// Start a trend at this record
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>(0, MAX_COUNT))]
    trend_at: Option<u64>,

    /// The pages of the trend
    #[arg(
        long,
        value_name = "PAGE",
        value_delimiter = ',',
        default_value = "/flash-sale,/product/umbrella"
    )]
    trend: Vec<String>,

    /// The share of visits that follow the trend
    #[arg(long, value_name = "SHARE", default_value = "0.25", value_parser = values::share)]
    trend_share: f64,

    /// Break the checkout page at this record, so that no later visit reaches it
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>(0, MAX_COUNT))]
    break_at: Option<u64>,

    #[command(flatten)]
    kafka: KafkaArgs,
}

enum Destination {
    Stdout(BufWriter<Stdout>),
    Topic(Producer),
}

impl GenerateCommand {
    pub fn run(self) -> Result<()> {
        let stop = &Runtime::start()?.stop;
        let is_word = |page: &String| !page.is_empty() && !page.contains(char::is_whitespace);
        require!(
            self.events || self.json || self.trend.iter().all(is_word),
            "a --trend page with spaces needs --json or --events"
        );
        let topic = self.destination.as_deref().filter(|text| *text != "-");
        require!(
            topic.is_none_or(TopicAddress::looks_like_address),
            "DEST is - or kafka://host:port/topic; for a file, redirect standard output with >"
        );
        let mut destination = match topic {
            None => Destination::Stdout(BufWriter::with_capacity(1 << 16, std::io::stdout())),
            Some(text) => {
                let topic = address("DEST", text)?;
                Destination::Topic(Producer::connect(&topic, &self.kafka.properties()?, drop)?)
            }
        };
        let trend =
            self.trend_at.map(|from| Trend { from, pages: self.trend, share: self.trend_share });
        let mut shop = ShopSimulator::new(self.seed, trend);
        let count =
            self.count.unwrap_or(if self.rate.is_some() { u64::MAX } else { DEFAULT_COUNT });
        let default_start = if self.rate.is_some() { SystemClock.millis() } else { DEFAULT_START };
        let start = self.start.unwrap_or(default_start);
        let density = self.density.or(self.rate).unwrap_or(1000);

        let (started, mut key, mut record) = (Instant::now(), String::new(), Vec::new());
        for number in (0..count).take_while(|_| !stop.is_requested()) {
            if let Some(rate) = self.rate {
                let due = Duration::from_secs_f64(number as f64 / rate as f64);
                if due > started.elapsed() {
                    destination.flush()?;
                    // The extra 10 ms lets records be written in batches.
                    let wait = due.saturating_sub(started.elapsed());
                    std::thread::sleep(wait + Duration::from_millis(10));
                }
            }
            let is_broken = self.break_at.is_some_and(|from| number >= from);
            shop.broken_browsers = if is_broken { &BROWSERS } else { &[] };
            record.clear();
            if self.events {
                let time = start + (number * 1000 / density) as Millis;
                shop.write_event(time, &mut key, &mut record)?;
            } else {
                key = number.to_string();
                shop.write_basket(self.json, &mut record)?;
            }
            destination.write(&key, &record)?;
        }
        destination.flush()
    }
}

impl Destination {
    fn write(&mut self, key: &str, record: &[u8]) -> Result<()> {
        match self {
            Self::Stdout(stdout) => {
                ClosedPipe::check(stdout.write_all(record).and_then(|()| stdout.write_all(b"\n")))
            }
            Self::Topic(topic) => topic.send(key.as_bytes(), record),
        }
    }

    fn flush(&mut self) -> Result<()> {
        match self {
            Self::Stdout(stdout) => ClosedPipe::check(stdout.flush()),
            Self::Topic(topic) => topic.flush(),
        }
    }
}

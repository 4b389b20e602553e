//! `topsets demo`, which runs `generate` and `watch` against a Kafka broker inside this process.

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use clap::{Args, FromArgMatches};
use rdkafka::mocking::MockCluster;
use tracing::info;

use super::generate::GenerateCommand;
use super::watch::{StdoutOwner, WatchCommand};
use crate::cli::values;
use crate::decode::RawBatch;
use crate::kafka::{KafkaProperties, TopicAddress};
use crate::model::{Alert, Report};
use crate::run::Runtime;
use crate::sink::{OutputFormat, Printer};
use crate::source::{Fetched, StartPosition, TopicReader};
use crate::util::{StopFlag, label};

const EVENTS_PER_SECOND: u64 = 40_000;
/// The window length, in records. The topic has one partition, and the demo ends after a fixed
/// number of windows. Nothing depends on the clock, so a slow machine gives the same reports and
/// alerts, only later.
const WINDOW: u64 = 2 * EVENTS_PER_SECOND;
/// The flash sale starts as soon as this many windows have filled the baseline.
const BASELINE: u64 = 3;
const TREND_AT: u64 = BASELINE * WINDOW;
const WINDOWS_SHOWN: u64 = 7;

#[derive(Debug, Args)]
#[command(after_help = "\
A generated shop clickstream goes into a Kafka broker inside this process. `watch` ranks it and
publishes to an output topic, from which the reports shown are read back. After a few seconds a
flash sale starts, which shows as a rise and enters the top 4.")]
pub struct DemoCommand {
    /// Keep going until interrupted
    #[arg(long)]
    forever: bool,

    /// Where to serve the metrics and the live page; port 0 picks a free port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = values::listen_address)]
    listen: SocketAddr,

    /// How to print reports [default: a live view on a terminal, else table]
    #[arg(short, long, value_enum)]
    output: Option<OutputFormat>,
}

impl DemoCommand {
    pub fn run(self) -> Result<()> {
        let cluster = MockCluster::new(1).context("cannot start the embedded broker")?;
        cluster.create_topic("clicks", 1, 1)?;
        cluster.create_topic("topsets", 1, 1)?;
        let topic = |name: &str| TopicAddress {
            brokers: cluster.bootstrap_servers(),
            topic: name.to_owned(),
        };
        let (clicks, reports) = (topic("clicks"), topic("topsets"));
        // The broker keeps only 5 MiB per partition. Compression lets `watch` fall far behind
        // without losing records.
        let generate = format!(
            "generate {clicks} --events --rate {EVENTS_PER_SECOND} --trend-at {TREND_AT} -X compression.type=zstd"
        );
        let watch = format!(
            "watch {clicks} --from earliest --group-by session --items page --max-items 32 --window {WINDOW} --baseline {BASELINE} --every 250ms -k 4 --publish {reports}"
        );
        info!(
            "started a Kafka broker in this process; running these commands against it:\n  topsets {generate}\n  topsets {watch}"
        );
        let (generate, watch): (GenerateCommand, WatchCommand) =
            (parse(&generate)?, parse(&watch)?);

        let runtime = Runtime::start()?;
        runtime.listen(self.listen)?;
        let view = if self.output.is_none() { runtime.open_view()? } else { None };
        let is_live = view.is_some();
        info!(
            "a flash sale starts after {} s; reports are read back from {reports}",
            TREND_AT / EVENTS_PER_SECOND
        );
        let (stop, watch_ended) = (&runtime.stop, &StopFlag::default());
        std::thread::scope(|threads| {
            // When any of the three parts ends, it stops the others.
            let generator = threads.spawn(|| then_stop(stop, generate.run_until(stop)));
            let reader =
                threads.spawn(|| then_stop(stop, self.read_back(&reports, is_live, watch_ended)));
            let watched = then_stop(
                watch_ended,
                then_stop(stop, watch.run_on(&runtime, StdoutOwner::Caller)),
            );
            [generator, reader].into_iter().fold(watched, |so_far, thread| {
                so_far.and(
                    thread.join().unwrap_or_else(|_| Err(anyhow!("a thread of the demo panicked"))),
                )
            })
        })?;
        drop(view);
        info!(
            "that is the demo; --forever keeps it going, and topsets --help shows how to run it on your data"
        );
        Ok(())
    }

    /// Reads the output topic and prints each window's last report. Returns after `WINDOWS_SHOWN`
    /// windows unless `--forever` was given, or when `watch` ends.
    fn read_back(
        &self,
        reports: &TopicAddress,
        is_live: bool,
        watch_ended: &StopFlag,
    ) -> Result<()> {
        let mut reader = TopicReader::connect(reports, &KafkaProperties::default(), None)?
            .tail(StartPosition::Earliest, None)?;
        let (mut printer, mut windows) =
            (Printer::new(self.output.unwrap_or(OutputFormat::Table)), 0);
        while !watch_ended.is_requested() {
            if let Fetched::Messages = reader.fetch(&[])? {
                for index in 0..reader.batch().count() {
                    let report: Report = serde_json::from_slice(
                        reader.batch().record(index).payload.unwrap_or_default(),
                    )?;
                    if !report.complete {
                        continue;
                    }
                    windows += 1;
                    printer.print(&report)?;
                    if is_live {
                        log_read_back(windows, &report);
                    }
                    if windows == WINDOWS_SHOWN && !self.forever {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }
}

/// Logs a report that was read back, because the live view hides the printed tables.
fn log_read_back(window: u64, report: &Report) {
    let changes =
        Alert::all_in(report).map(|it| format!("; {}: {}", it.kind.name(), label(&it.items)));
    info!("read back window {window} from the output topic{}", changes.collect::<String>());
}

/// Requests a stop, and returns `outcome` unchanged.
fn then_stop(stop: &StopFlag, outcome: Result<()>) -> Result<()> {
    stop.request();
    outcome
}

/// Parses a command without the layers, so that the user's variables and config file do not affect
/// it.
fn parse<A: Args + FromArgMatches>(line: &str) -> Result<A> {
    let matches =
        A::augment_args(clap::Command::new("topsets")).try_get_matches_from(line.split(' '))?;
    Ok(A::from_arg_matches(&matches)?)
}

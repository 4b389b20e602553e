use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::{Args, FromArgMatches};
use rdkafka::mocking::MockCluster;
use tracing::info;

use super::generate::Generate;
use super::watch::Watch;
use crate::cli::values;
use crate::kafka::{Address, Properties};
use crate::report::Report;
use crate::run::{Edge, Stop};
use crate::sink::{Output, Printer, Sinks};
use crate::source::{Fetched, Start, TopicReader};

const EVENTS_A_SECOND: u64 = 40_000;
const TREND_AFTER_SECONDS: u64 = 6;
const RUNS_FOR: Duration = Duration::from_secs(14);

#[derive(Debug, Args)]
#[command(after_help = "\
A generated shop clickstream goes into a Kafka broker inside this process. `watch` ranks it and
publishes to an output topic, from which the reports shown are read back. After a few seconds a
flash sale starts, and raises an alert.")]
pub struct Demo {
    /// Keep going until interrupted
    #[arg(long)]
    forever: bool,

    /// Where to serve the metrics and the live page; port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = values::listen_address)]
    listen: SocketAddr,

    /// How to print reports
    #[arg(short, long, value_enum, default_value = "table")]
    output: Output,
}

impl Demo {
    pub fn run(self) -> Result<()> {
        let cluster = MockCluster::new(1).context("cannot start the embedded broker")?;
        cluster.create_topic("clicks", 4, 1)?;
        cluster.create_topic("topsets", 1, 1)?;
        let topic =
            |name: &str| Address { brokers: cluster.bootstrap_servers(), topic: name.to_owned() };
        let (clicks, reports) = (topic("clicks"), topic("topsets"));
        let trend_at = EVENTS_A_SECOND * TREND_AFTER_SECONDS;
        let generate =
            format!("generate {clicks} --events --rate {EVENTS_A_SECOND} --trend-at {trend_at}");
        let watch = format!(
            "watch {clicks} --from earliest --group-by session --items page --time time --window 2s --lateness 300ms -k 4 --publish {reports}"
        );
        info!(
            "started a Kafka broker in this process, and on it:\n  topsets {generate}\n  topsets {watch}"
        );
        let (generate, watch): (Generate, Watch) = (parse(&generate)?, parse(&watch)?);

        let edge = Edge::start()?;
        edge.listen(self.listen)?;
        info!(
            "a flash sale starts in {TREND_AFTER_SECONDS} s; the reports below are read back from {reports}"
        );
        let (stop, watch_ended) = (&edge.stop, &Stop::default());
        std::thread::scope(|threads| {
            // Whichever part ends first, the others follow.
            let generator = threads.spawn(|| ending(stop, generate.run_until(stop)));
            let reader =
                threads.spawn(|| ending(stop, self.read_back(&reports, stop, watch_ended)));
            let watched = ending(
                watch_ended,
                ending(stop, watch.run_on(&edge, |sinks| Sinks { printer: None, ..sinks })),
            );
            [generator, reader].into_iter().fold(watched, |so_far, thread| {
                so_far.and(
                    thread.join().unwrap_or_else(|_| Err(anyhow!("a thread of the demo panicked"))),
                )
            })
        })?;
        info!(
            "that is the demo; --forever keeps it going, and topsets --help shows how to run it on your data"
        );
        Ok(())
    }

    /// Prints each window's last report from the output topic, and ends the demo on time.
    fn read_back(&self, reports: &Address, stop: &Stop, watch_ended: &Stop) -> Result<()> {
        let mut reader = TopicReader::connect(reports, &Properties::default(), None)?
            .tail(Start::Earliest, None)?;
        let (started, mut printer) = (Instant::now(), Printer::new(self.output));
        while !watch_ended.is_requested() {
            if !self.forever && started.elapsed() > RUNS_FOR {
                stop.request();
            }
            if let Fetched::Messages = reader.fetch(&[])? {
                for index in 0..reader.batch().count() {
                    let report: Report = serde_json::from_slice(
                        reader.batch().record(index).payload.unwrap_or_default(),
                    )?;
                    if report.complete {
                        printer.print(&report)?;
                    }
                }
            }
        }
        Ok(())
    }
}

fn ending(stop: &Stop, outcome: Result<()>) -> Result<()> {
    stop.request();
    outcome
}

/// Parses a command on its own, so that the user's variables and config file do not reach it.
fn parse<A: Args + FromArgMatches>(line: &str) -> Result<A> {
    let matches =
        A::augment_args(clap::Command::new("topsets")).try_get_matches_from(line.split(' '))?;
    Ok(A::from_arg_matches(&matches)?)
}

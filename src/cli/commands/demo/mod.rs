//! `topsets demo`, which runs `watch` on the traffic of `story`, through a Kafka broker inside this
//! process.

mod story;

use std::io::IsTerminal;
use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use clap::{Args, FromArgMatches};
use rdkafka::mocking::MockCluster;
use topsets_core::model::{Alert, Report, Window};
use topsets_core::util::{Millis, StopFlag, format_span};
use topsets_formats::decode::RawBatch;
use topsets_kafka::{Fetched, KafkaProperties, Producer, StartPosition, TopicAddress, TopicReader};
use tracing::info;

use super::watch::{StdoutOwner, WatchCommand};
use crate::cli::args::KafkaArgs;
use crate::cli::choices::Choice;
use crate::cli::values;
use crate::run::Runtime;
use crate::sink::{OutputFormat, Printer};
use story::{BASELINE, SLIDE, Story, WINDOW};

#[derive(Args)]
#[command(after_help = "\
A generated shop clickstream goes into a Kafka broker inside this process. `watch` ranks it and
publishes to an output topic, from which the reports are read back. After some normal traffic, a
flash sale opens an incident, and a broken checkout another, and then both recover. On a terminal
this repeats until it is stopped, and the page has two minutes of history with an earlier incident.
Otherwise it runs once, faster than real time.")]
pub struct DemoCommand {
    /// Keep going until interrupted, even if the output is not a terminal
    #[arg(long)]
    forever: bool,

    /// Where to serve the metrics and the live page; port 0 picks a free port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = values::listen_address)]
    listen: SocketAddr,

    /// How to print reports [default: a live view on a terminal, else table]
    #[arg(short, long, value_parser = OutputFormat::parser())]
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
        let watch = format!(
            "watch {clicks} --from earliest --group-by session --items page --time time \
             --window {} --slide {} --lateness 200ms --baseline {BASELINE} --season 1d --incidents \
             --dimensions browser,country --history-size 32MiB \
             --epsilon 0.04 --max-items 32 --every 250ms -k 4 --publish {reports}",
            format_span(WINDOW),
            format_span(SLIDE)
        );
        info!("started a Kafka broker in this process, and this against it:\n  topsets {watch}");
        let watch: WatchCommand = parse(&watch)?;
        // The broker keeps only 5 MiB per partition. Compression lets `watch` fall far behind
        // without losing records.
        let properties = parse::<KafkaArgs>("demo -X compression.type=zstd")?.properties()?;
        let producer = Producer::connect(&clicks, &properties, drop)?;

        let runtime = &Runtime::start()?;
        runtime.listen(self.listen, None)?;
        let view = if self.output.is_none() { runtime.open_view()? } else { None };
        let story = Story::new(self.forever || std::io::stdout().is_terminal());
        let output = self.output.unwrap_or(OutputFormat::Table);
        let reader = ReportReader { story, output, is_live: view.is_some(), runtime };
        let (stop, watch_ended) = (&runtime.stop, &StopFlag::default());
        std::thread::scope(|threads| {
            // When `watch` or the reader ends, or the writer fails, it stops the others.
            let read = || runtime.status.input().ingest.read;
            let writer = threads.spawn(move || {
                story.write_events(producer, read, stop).inspect_err(|_| stop.request())
            });
            let reader = threads.spawn(|| then_stop(stop, reader.read(&reports, watch_ended)));
            let watched =
                then_stop(watch_ended, then_stop(stop, watch.run_on(runtime, StdoutOwner::Caller)));
            let panicked = |_| Err(anyhow!("a thread of the demo panicked"));
            let [written, read] = [writer, reader].map(|it| it.join().unwrap_or_else(panicked));
            watched.and(written).and(read)
        })?;
        drop(view);
        info!("that is the demo; topsets --help shows how to run it on your data");
        Ok(())
    }
}

/// Reads the output topic, prints the reports on closed windows, and tells the story beside them.
struct ReportReader<'a> {
    story: Story,
    output: OutputFormat,
    /// Whether the live view is open, which shows the captions and hides what is printed.
    is_live: bool,
    runtime: &'a Runtime,
}

impl ReportReader<'_> {
    /// Returns when the story or `watch` ends.
    fn read(&self, reports: &TopicAddress, watch_ended: &StopFlag) -> Result<()> {
        let mut reader = TopicReader::connect(reports, &KafkaProperties::default(), None)?
            .tail(StartPosition::Earliest, None)?;
        let mut printer = Printer::new(self.output);
        while !watch_ended.is_requested() {
            let Fetched::Messages = reader.fetch(&[])? else { continue };
            for index in 0..reader.batch().count() {
                let payload = reader.batch().record(index).payload.unwrap_or_default();
                let report: Report = serde_json::from_slice(payload)?;
                let end = report.window.as_ref().and_then(Window::end_position);
                let Some(end) = end.filter(|_| report.complete) else { continue };
                self.show(&report, end, &mut printer)?;
                if self.story.has_ended_at(end) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn show(&self, report: &Report, end: Millis, printer: &mut Printer) -> Result<()> {
        let Some(chapter) = self.story.chapter_at(end - 1) else { return Ok(()) };
        let earlier = self.runtime.status.info().caption.replace(chapter.caption);
        if earlier != Some(chapter.caption) && !self.is_live {
            info!("{}", chapter.caption);
        }
        // A table for every window would bury the story.
        let is_news = earlier.is_none() || Alert::all_in(report).next().is_some();
        if is_news || self.is_live || self.output != OutputFormat::Table {
            printer.print(report)?;
        }
        Ok(())
    }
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

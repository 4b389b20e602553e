use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use clap::Args;

use crate::cli::args::{BadRecords, Fields, Kafka, Layout, Origin, Question, address};
use crate::cli::{Usage, require, values};
use crate::kafka::Producer;
use crate::pipeline::{Mode, Sampler};
use crate::run::{Edge, Worker};
use crate::sample::Axis;
use crate::source::{Start, TopicReader, TopicSource, latest_sample};
use crate::text::printable;

const EXAMPLES: &str = "\
Example, on each of any number of machines:
  topsets sample kafka://broker:9092/clicks --group topsets --publish kafka://broker:9092/samples \\
      --group-by session --items page --time time --window 5m
and on one:
  topsets merge kafka://broker:9092/samples -k 20 --listen 9464";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Sample {
    /// The topic to share, as kafka://host:port/topic
    source: Option<String>,

    /// The consumer group through which workers share the partitions (required)
    #[arg(long)]
    group: Option<String>,

    /// The sample topic, which `topsets merge` reads (required)
    #[arg(long, value_name = "kafka://…/TOPIC")]
    publish: Option<String>,

    /// This worker's name in messages [default: the host's name and the process id]
    #[arg(long)]
    name: Option<String>,

    /// Where to start if the group has no offsets: earliest, latest, a time ago such as 15m, or a time
    #[arg(long, value_name = "START", default_value = "earliest", value_parser = values::start)]
    from: Start,

    /// Serve /metrics, /healthz and /readyz at HOST:PORT, or at a port of 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    listen: Option<SocketAddr>,

    #[command(flatten)]
    question: Question,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    bad_records: BadRecords,
    #[command(flatten)]
    kafka: Kafka,
}

impl Sample {
    pub fn run(self) -> Result<()> {
        // They are optional to clap, since the config file may give them.
        let missing = |what| Usage(format!("sample needs {what}; see topsets sample --help"));
        let source = address("SOURCE", &self.source.ok_or_else(|| missing("a Kafka SOURCE"))?)?;
        let samples = address("--publish", &self.publish.ok_or_else(|| missing("--publish"))?)?;
        let group =
            self.group.filter(|group| !group.is_empty()).ok_or_else(|| missing("--group"))?;
        require!(source != samples, "--publish names the topic being read; give another");
        let settings =
            self.question.settings(&self.fields, true, Mode::Top { progressive: false })?;
        let settings = self.bad_records.apply_to(settings);
        require!(
            settings.windowing.axis() != Axis::Records,
            "workers read partitions in no fixed order, so they cannot share a --window of records; give a time, such as 5m"
        );
        let origin = Origin::Topic(source.clone());
        self.bad_records.check(&origin)?;
        let options = self.layout.options(&self.fields, &settings, &origin)?;
        let properties = self.kafka.properties()?;
        let terms =
            self.question.sampling_terms(&self.fields, &settings).with("TOPIC", [&source.topic]);
        let name = self.name.unwrap_or_else(|| {
            format!(
                "{}-{}",
                rustix::system::uname().nodename().to_string_lossy(),
                std::process::id()
            )
        });

        let edge = Edge::start()?;
        edge.board.edit().is_worker = true;
        self.listen.map(|address| edge.listen(address)).transpose()?;
        let reader = TopicReader::connect(&source, &properties, Some(&group))?;
        let producer = Producer::connect(&samples, &properties)?
            .reporting_stalls(edge.board.stall_listener("--publish"));
        // Refusing here keeps one misconfigured worker from spoiling the topic for all.
        let latest = TopicReader::connect(&samples, &properties, None)
            .and_then(|mut reader| latest_sample(&mut reader));
        if let Some(other) = latest
            .with_context(|| format!("cannot compare settings with the workers on {samples}"))?
            && let Some(difference) = terms.difference(
                &other.terms,
                &format!("worker `{name}`"),
                &format!("worker `{}`", printable(&other.worker)),
            )
        {
            bail!(
                "the settings do not fit {samples}: {difference}. Use the same flags, or a new sample topic and --group"
            );
        }
        let worker = Worker {
            name,
            terms,
            start: self.from,
            source: TopicSource::new(reader, options),
            sampler: Sampler::new(settings, &source.topic),
            samples: producer,
            rejections: self.bad_records.open(&edge.board, &properties)?,
        };
        worker.run(&edge)
    }
}

//! `topsets sample`, which runs a worker: it samples its share of a topic's partitions and
//! publishes the admissions for `topsets merge`.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use clap::Args;
use topsets_core::model::{EmitMode, RunMode, WindowAxis};
use topsets_core::pipeline::WorkerPipeline;
use topsets_core::util::printable;
use topsets_kafka::{Producer, StartPosition, TopicReader, latest_sample};

use crate::cli::args::{
    BadRecordArgs, FieldArgs, FormatArgs, KafkaArgs, ListenAuthArgs, QueryArgs, SourceSpec, address,
};
use crate::cli::usage::{UsageError, require};
use crate::cli::values;
use crate::run::{Runtime, Worker};
use crate::status::RunStage;

const EXAMPLES: &str = "\
Example, on each of any number of machines:
  topsets sample kafka://broker:9092/clicks --group topsets --publish kafka://broker:9092/samples \\
      --group-by session --items page --time time --window 5m
and on one:
  topsets merge kafka://broker:9092/samples -k 20 --listen 9464";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct SampleCommand {
    /// The topic to share, as kafka://host:port/topic. It may be a list such as web,app or a
    /// pattern such as ^clicks-.*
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

    /// Where to start if the group has no offsets: earliest, latest, a time ago such as 15m, or a
    /// time
    #[arg(long, value_name = "START", default_value = "earliest", value_parser = values::start)]
    from: StartPosition,

    /// Serve /metrics, /healthz and /readyz at HOST:PORT, or at a port of 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    listen: Option<SocketAddr>,

    #[command(flatten)]
    auth: ListenAuthArgs,

    #[command(flatten)]
    query: QueryArgs,
    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    bad_records: BadRecordArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
}

impl SampleCommand {
    pub fn run(self) -> Result<()> {
        // These arguments are required, but clap treats them as optional because the config file
        // may supply them.
        let missing = |what| UsageError(format!("sample needs {what}; see topsets sample --help"));
        let source = self.source.ok_or_else(|| missing("a Kafka SOURCE"))?;
        let mut source_spec = SourceSpec::parse(&[source.into()], None)?;
        require!(
            source_spec.is_kafka(),
            "SOURCE: write a Kafka address as kafka://host:port[,host:port]/topic"
        );
        let samples = address("--publish", &self.publish.ok_or_else(|| missing("--publish"))?)?;
        let group =
            self.group.filter(|group| !group.is_empty()).ok_or_else(|| missing("--group"))?;
        source_spec.check_output("--publish", &samples.to_string())?;
        require!(
            self.fields.session_gap.is_none(),
            "workers cannot use --session-gap, because they keep no state and so would cut every open \
             visit when a partition moves; use `watch --state`, or --group-by a session id"
        );
        let mode = RunMode::Watch { emit: EmitMode::Settled, every: 0, once: false };
        let settings = self.query.settings(&self.fields, true, mode)?;
        let settings = self.bad_records.apply_to(settings, false);
        require!(
            settings.sampling.windowing.axis() != WindowAxis::Records,
            "workers read partitions in no fixed order, so they cannot share a --window of records; give a time, such as 5m"
        );
        self.bad_records.check(&mut source_spec)?;
        let options = self.format.options(&self.fields, &settings, &source_spec)?;
        let properties = self.kafka.properties()?;
        let stored_settings = self.query.sampling_settings(&self.fields, &settings);
        let stored_settings = stored_settings.with("TOPIC", [source_spec.topic()]);
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let name = self.name.unwrap_or_else(|| format!("{host}-{}", std::process::id()));

        let runtime = Runtime::start()?;
        runtime.status.info().stage = RunStage::Sampling;
        self.listen
            .map(|address| runtime.listen(address, self.auth.listen_auth.as_deref()))
            .transpose()?;
        let sampler = WorkerPipeline::new(settings, source_spec.topic());
        let SourceSpec::Topic(selection) = source_spec else { unreachable!("checked above") };
        let reader = TopicReader::connect(selection, &properties, Some(&group))?;
        let producer =
            Producer::connect(&samples, &properties, runtime.status.stall_listener("--publish"))?;
        // A worker whose settings differ must fail before it publishes, or it would make the sample
        // topic unusable for all the others.
        let latest = TopicReader::connect(&samples, &properties, None).and_then(|mut reader| {
            let latest = latest_sample(&mut reader);
            reader.close();
            latest
        });
        let latest = latest
            .with_context(|| format!("cannot compare settings with the workers on {samples}"))?;
        if let Some(other) = &latest
            && let Some(difference) = stored_settings.difference(
                &other.stored_settings,
                &format!("worker `{name}`"),
                &format!("worker `{}`", printable(&other.worker)),
            )
        {
            bail!(
                "the settings do not fit {samples}: {difference}. Use the same flags, or a new sample topic and --group"
            );
        }
        latest.iter().try_for_each(|other| reader.verify(&other.positions))?;
        let worker = Worker {
            name,
            stored_settings,
            start: self.from,
            rejections: self.bad_records.open(&runtime.status, &properties, &options)?,
            source: self.format.topic_source(reader, options)?,
            sampler,
            samples: producer,
        };
        worker.run(&runtime)
    }
}

//! `topsets watch`, which reads a stream continuously and publishes the top k as it changes.

use std::ffi::OsString;
use std::io::IsTerminal;

use anyhow::{Result, bail};
use clap::Args;
use topsets_core::model::RunMode;
use topsets_core::pipeline::Pipeline;
use topsets_formats::{ByteSource, Input, Source};
use topsets_kafka::{StartPosition, TopicReader};

use crate::cli::args::{
    BadRecordArgs, DuringArgs, FieldArgs, FormatArgs, HistoryArgs, KafkaArgs, OutputArgs,
    OwnHistory, PartitionArgs, QueryArgs, SourceSpec, WatchArgs, during,
};
use crate::cli::usage::UsageError;
use crate::cli::values;
use crate::run::{Runtime, rank_stream};

const EXAMPLES: &str = "\
Examples:
  tail -F baskets.log | topsets watch
  topsets watch kafka://localhost:9092/clicks --group-by session --items page --time time \\
      --window 5m --slide 1m --baseline 4 --from 26m --listen 9464 \\
      --alerts kafka://localhost:9092/alerts --state state/
  topsets watch kafka://localhost:9092/baskets --from earliest --once";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct WatchCommand {
    /// A file, - for stdin (the default), or kafka://host:port/topic. The topic may be a list such
    /// as web,app or a pattern such as ^clicks-.*
    source: Option<OsString>,

    /// Where to start in Kafka: earliest, latest, a time ago such as 15m, or a time
    /// [default: latest]
    #[arg(long, value_name = "START", value_parser = values::start)]
    from: Option<StartPosition>,

    #[command(flatten)]
    query: QueryArgs,
    #[command(flatten)]
    during: DuringArgs,
    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    bad_records: BadRecordArgs,
    #[command(flatten)]
    watch: WatchArgs,
    #[command(flatten)]
    history: HistoryArgs,
    #[command(flatten)]
    outputs: OutputArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    partitions: PartitionArgs,
}

/// Who writes to standard output during a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StdoutOwner {
    /// The run prints its reports there, or shows the live view.
    Run,
    /// The caller writes there, so the run must not.
    Caller,
}

impl WatchCommand {
    pub fn run(self) -> Result<()> {
        let runtime = self.outputs.start_runtime()?;
        self.run_on(&runtime, StdoutOwner::Run)
    }

    /// Runs the command on a runtime that has already been started.
    pub fn run_on(self, runtime: &Runtime, stdout: StdoutOwner) -> Result<()> {
        let mut source_spec = SourceSpec::parse(self.source.as_slice(), self.from)?;
        self.outputs.check(&mut source_spec)?;
        self.bad_records.check(&mut source_spec)?;
        let settings =
            self.query.settings(&self.fields, source_spec.has_timestamps(), self.watch.mode()?)?;
        let reads_to_an_end = !source_spec.is_kafka()
            && source_spec.inputs().iter().all(Input::is_bounded)
            && !matches!(settings.schedule.mode, RunMode::Watch { once: true, .. });
        let mut settings = self.bad_records.apply_to(settings, reads_to_an_end);
        self.outputs.note_questions(&mut settings, true);
        settings.limits.has_checkpoints = self.watch.state.is_some();
        self.history.check(&settings)?;
        self.partitions.check(&source_spec, &self.fields, &settings)?;
        let mut options = self.format.options(&self.fields, &settings, &source_spec)?;
        options.during = self.during.range(&self.fields, &source_spec)?;
        let properties = self.kafka.properties()?;
        self.outputs.warn_of_silence(&settings);
        let stored_settings = self
            .query
            .state_settings(&self.fields, &settings)
            .with("TOPIC", source_spec.is_kafka().then(|| source_spec.topic()))
            .with("during", &self.during.during)
            .with("sample-partitions", self.partitions.sample_partitions);

        // The live view is not opened if records are typed at the terminal, since it would take
        // over the keyboard and the screen.
        let is_typed = std::io::stdin().is_terminal()
            && self.source.as_ref().is_none_or(|source| source == "-" || source == "/dev/stdin");

        let mut resumed = self.watch.resume(stored_settings)?;
        let topic = source_spec.topic().to_owned();
        let mut source: Box<dyn Source> = match source_spec {
            SourceSpec::Bytes(inputs) => Box::new(
                ByteSource::new(inputs, options.clone(), self.format.threads())?
                    .watching(resumed.byte_position()),
            ),
            SourceSpec::History(_) => {
                let why = "a history is no stream; read it with top, explore or diff";
                bail!(UsageError(why.into()))
            }
            SourceSpec::Topic(selection) => {
                let mut reader = TopicReader::connect(selection, &properties, None)?;
                if self.partitions.sample_partitions.is_some() {
                    let first_count = resumed.first_partition_count(reader.partition_count());
                    self.partitions.apply(&mut reader, first_count, &mut settings);
                }
                let start = self.from.or(during::start_of(options.during.as_ref()));
                let start = start.unwrap_or(StartPosition::Latest);
                let reader = reader.tail(start, resumed.positions())?;
                Box::new(self.format.topic_source(reader, options.clone())?)
            }
        };
        let stored = self.query.sampling_settings(&self.fields, &settings);
        let (state, is_resumed) = (self.watch.state.as_deref(), resumed.has_checkpoint());
        let own = OwnHistory::Needed { state, is_resumed };
        let history = self.history.open(&settings, stored, own, runtime.has_page())?;
        let mut pipeline = Pipeline::new(settings, &resumed.input_name(&topic, history.as_ref()));
        let mut sinks = self.outputs.open(runtime, &properties)?;
        sinks.printer.take_if(|_| stdout == StdoutOwner::Caller);
        let rejections = self.bad_records.open(&runtime.status, &properties, &options)?;
        let outputs = resumed.into_outputs(&mut pipeline, sinks, rejections, history)?;
        let shows_view = stdout == StdoutOwner::Run && !is_typed;
        let _view = if shows_view { self.outputs.open_view(runtime)? } else { None };
        rank_stream(&mut *source, None, self.from, pipeline, outputs, runtime)
    }
}

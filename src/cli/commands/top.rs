//! `topsets top`, which reads its input to the end and prints the top k.

use std::ffi::OsString;

use anyhow::Result;
use clap::Args;
use topsets_core::model::RunMode;
use topsets_core::pipeline::Pipeline;
use topsets_formats::{ByteSource, Source};
use topsets_kafka::{StartPosition, TopicReader};
use topsets_multipass::InputFiles;

use crate::cli::args::{
    BadRecordArgs, DuringArgs, FieldArgs, FormatArgs, KafkaArgs, MethodArgs, OutputArgs,
    PartitionArgs, QueryArgs, SourceSpec, during,
};
use crate::cli::values;
use crate::run::{ResumedState, Runtime, rank_in_passes, rank_stream};
use crate::sink::Publisher;

const EXAMPLES: &str = "\
Examples:
  topsets top baskets.txt -k 100 --size 1-3
  topsets top baskets.txt --rank lift --min-confidence 0.3
  topsets top baskets.txt --exact --min-frequency 0.01
  zcat clicks.jsonl.gz | topsets top --group-by session --items page.url --where type=page_view
  topsets top orders.csv --group-by order_id --items product --time date --window 7d --baseline 4
  topsets top kafka://localhost:9092/clicks --from 1h --output csv";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct TopCommand {
    /// Count --batch transactions at a time, and stop as soon as the top k are separated
    #[arg(long)]
    progressive: bool,

    #[command(flatten)]
    input: BoundedRun,
    #[command(flatten)]
    method: MethodArgs,
}

/// The flags of a run that reads its input to the end, which `explore` shares.
#[derive(Args)]
pub struct BoundedRun {
    /// Files, folders, - for stdin (the default), or kafka://host:port/topic, read up to its current
    /// end. The topic may be a list such as web,app or a pattern such as ^clicks-.*
    source: Vec<OsString>,

    /// Where to start in Kafka: earliest, latest, a time ago such as 15m, or a time
    /// [default: earliest]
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
    pub outputs: OutputArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    partitions: PartitionArgs,
}

impl TopCommand {
    pub fn run(self) -> Result<()> {
        self.input.rank(self.progressive, &self.method).map(drop)
    }
}

impl BoundedRun {
    /// Ranks the input and delivers the reports. Returns the runtime, whose server is still up.
    pub fn rank(self, progressive: bool, method: &MethodArgs) -> Result<Runtime> {
        let mut source_spec = SourceSpec::parse(&self.source, self.from)?;
        self.outputs.check(&mut source_spec)?;
        self.bad_records.check(&mut source_spec)?;
        let mode = RunMode::Top { progressive };
        let settings = self.query.settings_without_memory_limit(
            &self.fields,
            source_spec.is_kafka(),
            mode,
            method.universe,
        )?;
        let method = method.multipass_method(&self.query, &settings, &source_spec)?;
        let mut settings = self.bad_records.apply_to(self.query.check_memory(settings)?, true);
        self.partitions.check(&source_spec, &self.fields, &settings)?;
        let mut options = self.format.options(&self.fields, &settings, &source_spec)?;
        options.during = self.during.range(&self.fields, &source_spec)?;
        let properties = self.kafka.properties()?;

        self.outputs.warn_of_silence(&settings);
        let runtime = self.outputs.start_runtime()?;
        let open_rejections = || self.bad_records.open(&runtime.status, &properties, &options);
        if let Some(method) = method {
            let (inputs, threads) = (source_spec.inputs().to_vec(), self.format.threads());
            let files = InputFiles::new(inputs, options.clone(), threads, &runtime);
            let publisher = Publisher::start(self.outputs.open(&runtime, &properties)?)?;
            rank_in_passes(method, &files, &settings, publisher, open_rejections()?, &runtime)?;
            drop(files);
            return Ok(runtime);
        }
        let topic = source_spec.topic().to_owned();
        let mut source: Box<dyn Source> = match source_spec {
            SourceSpec::Bytes(inputs) => {
                Box::new(ByteSource::new(inputs, options.clone(), self.format.threads())?)
            }
            SourceSpec::Topic(selection) => {
                let mut reader = TopicReader::connect(selection, &properties, None)?;
                let count = reader.partition_count();
                self.partitions.apply(&mut reader, count, &mut settings);
                let reader = during::read_to_end(reader, self.from, options.during.as_ref())?;
                Box::new(self.format.topic_source(reader, options.clone())?)
            }
        };
        let mut pipeline = Pipeline::new(settings, &topic);
        let sinks = self.outputs.open(&runtime, &properties)?;
        let outputs =
            ResumedState::default().into_outputs(&mut pipeline, sinks, open_rejections()?)?;
        rank_stream(&mut *source, self.from, pipeline, outputs, &runtime)?;
        Ok(runtime)
    }
}

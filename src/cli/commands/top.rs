//! `topsets top`, which reads its input to the end and prints the top k.

use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use topsets_core::model::{RunMode, Settings, WindowAxis};
use topsets_core::pipeline::Pipeline;
use topsets_core::util::{ALL_TIME, Millis};
use topsets_formats::{ByteSource, Input, SharedLayouts, Source};
use topsets_history::HistoryReader;
use topsets_kafka::{StartPosition, TopicReader};
use topsets_multipass::InputFiles;
use tracing::warn;

use crate::cli::args::{
    BadRecordArgs, DuringArgs, FieldArgs, FormatArgs, HistoryArgs, KafkaArgs, MethodArgs,
    OutputArgs, OwnHistory, PartitionArgs, QueryArgs, SourceSpec, during, history,
};
use crate::cli::usage::require;
use crate::cli::values;
use crate::run::{Reopen, ResumedState, Runtime, rank_history, rank_in_passes, rank_stream};
use crate::sink::Publisher;

const EXAMPLES: &str = "\
Examples:
  topsets top baskets.txt -k 100 --size 1-3
  topsets top baskets.txt --rank lift --min-confidence 0.3
  topsets top baskets.txt --exact --min-frequency 0.01
  zcat clicks.jsonl.gz | topsets top --group-by session --items page.url --where type=page_view
  topsets top orders.csv --group-by order_id --items product --time date --window 7d --baseline 4
  topsets top history/ --during 2024-05-01T09:00..2024-05-01T12:00
  topsets top kafka://localhost:9092/clicks --from 1h --output csv";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct TopCommand {
    /// Count --batch transactions at a time, and stop as soon as the top k are separated
    #[arg(long)]
    progressive: bool,

    #[command(flatten)]
    pub input: BoundedRun,
    #[command(flatten)]
    method: MethodArgs,
}

/// The flags of a run that reads its input to the end, which `explore` shares.
#[derive(Args)]
pub struct BoundedRun {
    /// Files, folders, a history, - for stdin (the default), or kafka://host:port/topic, read up to
    /// its current end. The topic may be a list such as web,app or a pattern such as ^clicks-.*
    pub source: Vec<OsString>,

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
    history: HistoryArgs,
    #[command(flatten)]
    pub outputs: OutputArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    partitions: PartitionArgs,
}

impl TopCommand {
    pub fn run(self) -> Result<()> {
        let own = OwnHistory::Needed { state: None, is_resumed: false };
        self.input.rank(self.progressive, &self.method, own).map(drop)
    }
}

impl BoundedRun {
    /// Ranks the input and delivers the reports. Returns the runtime, whose server is still up.
    pub fn rank(
        self,
        progressive: bool,
        method: &MethodArgs,
        own: OwnHistory<'_>,
    ) -> Result<Runtime> {
        let mut source_spec = SourceSpec::parse(&self.source, self.from)?;
        self.outputs.check(&mut source_spec)?;
        self.bad_records.check(&mut source_spec)?;
        let mode = RunMode::Top { progressive };
        let settings = self.query.settings_without_memory_limit(
            &self.fields,
            source_spec.has_timestamps(),
            mode,
            method.universe,
        )?;
        let method = method.multipass_method(&self.query, &settings, &source_spec)?;
        if let SourceSpec::History(reader) = &source_spec {
            let range = self.during.range(&self.fields, &source_spec)?;
            return self.rank_history(reader.clone(), range.unwrap_or(ALL_TIME), settings);
        }
        self.history.check(&settings)?;
        let mut settings = self.bad_records.apply_to(self.query.check_memory(settings)?, true);
        self.outputs.note_questions(&mut settings, false);
        self.partitions.check(&source_spec, &self.fields, &settings)?;
        let mut options = self.format.options(&self.fields, &settings, &source_spec)?;
        options.during = self.during.range(&self.fields, &source_spec)?;
        let properties = self.kafka.properties()?;

        self.outputs.warn_of_silence(&settings);
        let runtime = self.outputs.start_runtime()?;
        let open_rejections = || self.bad_records.open(&runtime.status, &properties, &options);
        if let Some(method) = method {
            let (inputs, threads) = (source_spec.inputs().to_vec(), self.format.threads());
            let files = InputFiles::new(inputs, options.clone(), threads, &runtime)
                .with_visits(&settings)?;
            let publisher = Publisher::start(self.outputs.open(&runtime, &properties)?)?;
            rank_in_passes(method, &files, &settings, publisher, open_rejections()?, &runtime)?;
            drop(files);
            return Ok(runtime);
        }
        let topic = source_spec.topic().to_owned();
        let can_reopen = source_spec.inputs().iter().all(Input::can_be_reread);
        let layouts = SharedLayouts::new(source_spec.inputs());
        let open = |settings: &mut Settings| -> Result<Box<dyn Source>> {
            let SourceSpec::Topic(selection) = &source_spec else {
                let inputs = source_spec.inputs().to_vec();
                let source = ByteSource::new(inputs, options.clone(), self.format.threads())?;
                return Ok(Box::new(source.sharing(&layouts)));
            };
            let mut reader = TopicReader::connect(selection.clone(), &properties, None)?;
            let count = reader.partition_count();
            self.partitions.apply(&mut reader, count, settings);
            let reader = during::read_to_end(reader, self.from, options.during.as_ref())?;
            Ok(Box::new(self.format.topic_source(reader, options.clone())?))
        };
        let mut source = open(&mut settings)?;
        let reopen = {
            let settings = settings.clone();
            move || open(&mut settings.clone())
        };
        let stored = self.query.sampling_settings(&self.fields, &settings);
        let (history, mut resumed) = (
            self.history.open(&settings, stored, own, runtime.has_page())?,
            ResumedState::default(),
        );
        let mut pipeline = Pipeline::new(settings, &resumed.input_name(&topic, history.as_ref()));
        let sinks = self.outputs.open(&runtime, &properties)?;
        let outputs = resumed.into_outputs(&mut pipeline, sinks, open_rejections()?, history)?;
        let reopen = can_reopen.then_some::<Reopen<'_>>(&reopen);
        rank_stream(&mut *source, reopen, self.from, pipeline, outputs, &runtime)?;
        if options.during.is_some() && runtime.status.input().ingest.read == 0 {
            warn!("no record has a time within --during; check that range, and --timezone");
        }
        Ok(runtime)
    }

    fn rank_history(
        self,
        reader: HistoryReader,
        range: Range<Millis>,
        mut settings: Settings,
    ) -> Result<Runtime> {
        require!(
            settings.comparison.is_none()
                && settings.sampling.windowing.axis() != WindowAxis::Records,
            "a history is ranked by time, and without a --baseline; `topsets diff` compares two of its ranges"
        );
        let is_source = |path: &PathBuf| {
            path.canonicalize().ok() == Path::new(&self.source[0]).canonicalize().ok()
        };
        require!(
            self.history.history.as_ref().is_none_or(is_source),
            "a history cannot be written from another; drop --history"
        );
        history::fit_to(&reader, &mut settings, &self.query, &self.fields)?;
        self.query.check_memory(settings.without_windows())?;
        let runtime = self.outputs.start_runtime()?;
        let publisher = Publisher::start(self.outputs.open(&runtime, &self.kafka.properties()?)?)?;
        let name = self.during.during.as_deref().unwrap_or("any time");
        rank_history(reader, (name, range), &settings, publisher, &runtime)?;
        Ok(runtime)
    }
}

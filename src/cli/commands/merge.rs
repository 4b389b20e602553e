//! `topsets merge`, which merges the samples that workers publish and ranks the result.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use topsets_core::model::Settings;
use topsets_core::pipeline::Pipeline;
use topsets_core::stored::{SampleMessage, StoredSettings};
use topsets_core::util::printable;
use topsets_kafka::{SampleSource, StartPosition, TopicReader, latest_sample};
use tracing::info;

use crate::cli::args::{
    FieldArgs, HistoryArgs, KafkaArgs, NAMES_SETTING, OutputArgs, OwnHistory, QueryArgs,
    SourceSpec, WatchArgs, address,
};
use crate::cli::usage::UsageError;
use crate::cli::values;
use crate::run::{Runtime, rank_stream};
use crate::sink::RejectLog;

const EXAMPLES: &str = "\
The settings that shape the sample (--size, --epsilon, --window, --group-by and so on) are taken
from the workers. Any that are given here must match theirs.

Example:
  topsets merge kafka://broker:9092/samples -k 20 --state state/ --listen 9464 \\
      --publish kafka://broker:9092/topsets";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct MergeCommand {
    /// The sample topic, as kafka://host:port/topic
    #[arg(value_name = "SAMPLES")]
    samples: Option<String>,

    /// Where to start in the sample topic: earliest, latest, a time ago such as 15m, or a time
    #[arg(long, value_name = "START", default_value = "earliest", value_parser = values::start)]
    from: StartPosition,

    #[command(flatten)]
    query: QueryArgs,
    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    watch: WatchArgs,
    #[command(flatten)]
    history: HistoryArgs,
    #[command(flatten)]
    outputs: OutputArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
}

impl MergeCommand {
    /// Runs the merger. `reparse` parses the command line again, and takes the flags that were left
    /// out from the stored settings that it is given.
    pub fn run(self, reparse: impl FnOnce(&StoredSettings) -> Result<Self>) -> Result<()> {
        let samples = self.samples.as_deref().ok_or_else(|| {
            UsageError("merge needs the sample topic; see topsets merge --help".into())
        })?;
        let samples = address("SAMPLES", samples)?;
        self.outputs.check(&mut SourceSpec::Topic((&samples).into()))?;
        self.watch.mode()?;
        let properties = self.kafka.properties()?;
        let runtime = self.outputs.start_runtime()?;
        let mut reader = TopicReader::connect(&samples, &properties, None)?;
        let Some(first) = await_worker(&mut reader, &runtime)? else { return Ok(()) };
        reparse(&first.stored_settings)?.merge(reader, first, &runtime)
    }

    /// Runs the merger once the omitted flags have been filled in from `example`, a worker's
    /// message.
    fn merge(self, reader: TopicReader, example: SampleMessage, runtime: &Runtime) -> Result<()> {
        let mut settings = self.query.settings(&self.fields, true, self.watch.mode()?)?;
        let properties = self.kafka.properties()?;
        let of_worker = |name| example.stored_settings.get(name);
        self.outputs.note_questions(&mut settings, true);
        settings.limits.has_checkpoints = self.watch.state.is_some();
        self.history.check(&settings)?;
        // Samples arrive with their items named, so a merger needs only the digest of the table.
        let names = if self.fields.cleaning.has_names() { &[] } else { of_worker(NAMES_SETTING) };
        let inherit = |stored: StoredSettings| {
            stored.with("TOPIC", of_worker("TOPIC")).with(NAMES_SETTING, names)
        };
        let of_workers = self.adopt_given(&mut settings, of_worker("given"));
        let own = inherit(self.query.sampling_settings(&self.fields, &of_workers));
        let worker = format!("worker `{}`", printable(&example.worker));
        if let Some(difference) = own.difference(&example.stored_settings, "this merger", &worker) {
            bail!(
                "the settings do not fit {}: {difference}. Give the workers' settings, or none",
                reader.address()
            );
        }
        let stored_settings = inherit(self.query.state_settings(&self.fields, &settings))
            .with("SAMPLE TOPIC", [&reader.address().topic]);

        self.outputs.warn_of_silence(&settings);
        let resumed = self.watch.resume(stored_settings)?;
        let reader = reader.tail(self.from, resumed.positions())?;
        let joins_midway =
            resumed.positions().is_none() && reader.positions().values().any(|it| it.next > 0);
        if joins_midway {
            ensure!(
                settings.sampling.windowing.has_windows(),
                "a ranking of all time needs every sample, and this would start after the first of {}. Merge \
                 --from earliest with a --state before retention removes any, or give the workers a --window",
                reader.address()
            );
            info!("starting midway through the samples, so skipping the windows already under way");
        }
        let mut source = SampleSource::new(reader, example.stored_settings.clone(), worker);
        let stored =
            self.query.sampling_settings(&self.fields, &settings).with(NAMES_SETTING, names);
        let (state, is_resumed) = (self.watch.state.as_deref(), resumed.has_checkpoint());
        let own = OwnHistory::Needed { state, is_resumed };
        let history = self.history.open(&settings, stored, own, runtime.has_page())?;
        let mut pipeline = Pipeline::merging(settings, joins_midway);
        let rejections = RejectLog::new(runtime.status.clone(), None, false);
        let sinks = self.outputs.open(runtime, &properties)?;
        let outputs = resumed.into_outputs(&mut pipeline, sinks, rejections, history)?;
        let _view = self.outputs.open_view(runtime)?;
        rank_stream(&mut source, None, Some(self.from), pipeline, outputs, runtime)
    }

    /// Fits the merger's `--given` to that of the workers, and returns the settings that the
    /// workers must have.
    fn adopt_given(&self, settings: &mut Settings, of_workers: &[String]) -> Settings {
        match &mut settings.sampling.given {
            Some(given) if of_workers.is_empty() => {
                info!(
                    "the workers sample all transactions, so --given ranks only a part of their \
                     sample; give it to the workers to spend the whole sample on that part"
                );
                given.least_share = 1.0;
                let mut of_workers = settings.clone();
                of_workers.sampling.given = None;
                return of_workers;
            }
            // The workers have cleaned these items, and a second --rewrite could change them.
            Some(given) if self.query.given() == of_workers => given.items = of_workers.to_vec(),
            _ => {}
        }
        settings.clone()
    }
}

/// Waits for a message from any worker. Returns `None` if a stop is requested first.
fn await_worker(reader: &mut TopicReader, runtime: &Runtime) -> Result<Option<SampleMessage>> {
    for attempt in 0_u64.. {
        let message = latest_sample(reader)?;
        if message.is_some() || runtime.stop.is_requested() {
            return Ok(message);
        }
        if attempt == 0 {
            info!("waiting for the first worker to write to {}", reader.address());
        }
        std::thread::sleep(Duration::from_millis(250));
    }
    Ok(None)
}

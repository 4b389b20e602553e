use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use tracing::info;

use crate::cli::args::{Fields, Kafka, Origin, Outputs, Question, Watching, address};
use crate::cli::{Command, Usage, layers, values};
use crate::pipeline::Pipeline;
use crate::run::{Edge, Resumed, rank};
use crate::sample::Axis;
use crate::sink::RejectLog;
use crate::source::{SampleSource, Start, TopicReader, latest_sample};
use crate::store::SampleMessage;
use crate::text::printable;

const EXAMPLES: &str = "\
The settings that shape the sample (--size, --epsilon, --window, --group-by and so on) are taken
from the workers. Any that are given here must match theirs.

Example:
  topsets merge kafka://broker:9092/samples -k 20 --state state/ --listen 9464 \\
      --publish kafka://broker:9092/topsets";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Merge {
    /// The sample topic, as kafka://host:port/topic
    #[arg(value_name = "SAMPLES")]
    samples: Option<String>,

    /// Where to start in the sample topic: earliest, latest, a time ago such as 15m, or a time
    #[arg(long, value_name = "START", default_value = "earliest", value_parser = values::start)]
    from: Start,

    #[command(flatten)]
    question: Question,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    watching: Watching,
    #[command(flatten)]
    outputs: Outputs,
    #[command(flatten)]
    kafka: Kafka,
}

impl Merge {
    pub fn run(self, arguments: &[OsString]) -> Result<()> {
        let samples = self.samples.as_deref().ok_or_else(|| {
            Usage("merge needs the sample topic; see topsets merge --help".into())
        })?;
        let samples = address("SAMPLES", samples)?;
        self.outputs.check(&Origin::Topic(samples.clone()))?;
        self.watching.mode()?;
        let properties = self.kafka.properties()?;
        let edge = self.outputs.start_edge()?;
        let mut reader = TopicReader::connect(&samples, &properties, None)?;
        let Some(first) = await_worker(&mut reader, &edge)? else { return Ok(()) };
        match layers::parse(arguments, &first.terms)?.command {
            Command::Merge(informed) => informed.merge(reader, first, &edge),
            _ => bail!("the command changed between two readings of the command line"),
        }
    }

    /// Runs with the flags that were left open filled in from a worker's message.
    fn merge(self, reader: TopicReader, example: SampleMessage, edge: &Edge) -> Result<()> {
        let settings = self.question.settings(&self.fields, true, self.watching.mode()?)?;
        let properties = self.kafka.properties()?;
        let topic = example
            .terms
            .iter()
            .find(|(name, _)| *name == "TOPIC")
            .map_or(&[][..], |(_, topic)| topic);
        let own = self.question.sampling_terms(&self.fields, &settings).with("TOPIC", topic);
        let worker = format!("worker `{}`", printable(&example.worker));
        if let Some(difference) = own.difference(&example.terms, "this merger", &worker) {
            bail!(
                "the settings do not fit {}: {difference}. Give the workers' settings, or none",
                reader.address()
            );
        }
        let terms = self
            .question
            .state_terms(&self.fields, &settings)
            .with("TOPIC", topic)
            .with("SAMPLE TOPIC", [&reader.address().topic]);

        let resumed =
            Resumed::open(self.watching.state.as_deref(), terms, self.watching.checkpoint_every())?;
        let reader = reader.tail(self.from, resumed.offsets())?;
        let joins_midway =
            resumed.offsets().is_none() && reader.offsets().values().any(|&offset| offset > 0);
        if joins_midway {
            ensure!(
                settings.windowing.axis() != Axis::Unbounded,
                "a ranking of all time needs every sample, and this would start after the first of {}. Merge \
                 --from earliest with a --state before retention removes any, or give the workers a --window",
                reader.address()
            );
            info!(
                "starting midway through the samples, so passing over the windows already under way"
            );
        }
        let mut source = SampleSource::new(reader, example.terms.clone(), worker);
        let mut pipeline = Pipeline::merging(settings, joins_midway);
        let rejections = RejectLog::new(edge.board.clone(), None, false);
        let courier = resumed.into_courier(
            &mut pipeline,
            self.outputs.open(edge, &properties)?,
            rejections,
        )?;
        let _view = self.outputs.open_view(edge)?;
        rank(&mut source, pipeline, courier, edge)
    }
}

/// A worker's message, once there is one; `None` if a signal comes first.
fn await_worker(reader: &mut TopicReader, edge: &Edge) -> Result<Option<SampleMessage>> {
    for attempt in 0_u64.. {
        let message = latest_sample(reader)?;
        if message.is_some() || edge.stop.is_requested() {
            return Ok(message);
        }
        if attempt == 0 {
            info!("waiting for the first worker to write to {}", reader.address());
        }
        std::thread::sleep(Duration::from_millis(250));
    }
    Ok(None)
}

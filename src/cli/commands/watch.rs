use std::ffi::OsString;
use std::io::IsTerminal;

use anyhow::Result;
use clap::Args;

use crate::cli::args::{BadRecords, Fields, Kafka, Layout, Origin, Outputs, Question, Watching};
use crate::cli::{require, values};
use crate::pipeline::Pipeline;
use crate::run::{Edge, Resumed, rank};
use crate::source::{ByteSource, Source, Start, TopicReader, TopicSource};

const EXAMPLES: &str = "\
Examples:
  tail -F baskets.log | topsets watch
  topsets watch kafka://localhost:9092/clicks --group-by session --items page --time time \\
      --window 5m --slide 1m --listen 9464 --alerts kafka://localhost:9092/alerts --state state/
  topsets watch kafka://localhost:9092/baskets --from earliest --once";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Watch {
    /// A file, - for stdin (the default), or kafka://host:port/topic
    source: Option<OsString>,

    /// Where to start in Kafka: earliest, latest, a time ago such as 15m, or a time [default: latest]
    #[arg(long, value_name = "START", value_parser = values::start)]
    from: Option<Start>,

    #[command(flatten)]
    question: Question,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    bad_records: BadRecords,
    #[command(flatten)]
    watching: Watching,
    #[command(flatten)]
    outputs: Outputs,
    #[command(flatten)]
    kafka: Kafka,
}

/// Who has standard output during a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stdout {
    /// The run prints its reports there, or shows the live view.
    Own,
    /// The caller does, so the run leaves it alone.
    Taken,
}

impl Watch {
    pub fn run(self) -> Result<()> {
        let edge = self.outputs.start_edge()?;
        self.run_on(&edge, Stdout::Own)
    }

    /// Runs within an edge that is already started.
    pub fn run_on(self, edge: &Edge, stdout: Stdout) -> Result<()> {
        let origin = Origin::parse(self.source.as_slice())?;
        require!(origin.is_kafka() || self.from.is_none(), "--from is for a Kafka SOURCE");
        self.outputs.check(&origin)?;
        self.bad_records.check(&origin)?;
        let settings =
            self.question.settings(&self.fields, origin.is_kafka(), self.watching.mode()?)?;
        let settings = self.bad_records.apply_to(settings);
        let options = self.layout.options(&self.fields, &settings, &origin)?;
        let properties = self.kafka.properties()?;
        let terms = self
            .question
            .state_terms(&self.fields, &settings)
            .with("TOPIC", origin.is_kafka().then(|| origin.topic()));

        // Someone who types the records needs the keyboard and the screen.
        let is_typed = std::io::stdin().is_terminal()
            && self.source.as_ref().is_none_or(|source| source == "-" || source == "/dev/stdin");

        let resumed =
            Resumed::open(self.watching.state.as_deref(), terms, self.watching.checkpoint_every())?;
        let mut pipeline = Pipeline::new(settings, origin.topic());
        let mut source: Box<dyn Source> = match origin {
            Origin::Bytes(inputs) => Box::new(
                ByteSource::new(inputs, options, self.layout.threads())?
                    .watching(resumed.bookmark()),
            ),
            Origin::Topic(address) => {
                let reader = TopicReader::connect(&address, &properties, None)?;
                Box::new(TopicSource::new(
                    reader.tail(self.from.unwrap_or(Start::Latest), resumed.offsets())?,
                    options,
                ))
            }
        };
        let mut sinks = self.outputs.open(edge, &properties)?;
        sinks.printer.take_if(|_| stdout == Stdout::Taken);
        let courier = resumed.into_courier(
            &mut pipeline,
            sinks,
            self.bad_records.open(&edge.board, &properties)?,
        )?;
        let _view =
            if stdout == Stdout::Own && !is_typed { self.outputs.open_view(edge)? } else { None };
        rank(&mut *source, pipeline, courier, edge)
    }
}

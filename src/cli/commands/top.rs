use std::ffi::OsString;

use anyhow::Result;
use clap::Args;

use crate::cli::args::{
    BadRecords, Fields, Kafka, Layout, Methods, Origin, Outputs, Question, Scope,
};
use crate::cli::{require, values};
use crate::passes::Files;
use crate::pipeline::{Mode, Pipeline};
use crate::run::{Courier, rank, rank_in_passes};
use crate::sink::Publisher;
use crate::source::{ByteSource, Source, Start, TopicReader, TopicSource};

const EXAMPLES: &str = "\
Examples:
  topsets top baskets.txt -k 100 --size 1-3
  topsets top baskets.txt --exact --min-frequency 0.01
  zcat clicks.jsonl.gz | topsets top --group-by session --items page.url --where type=page_view
  topsets top orders.csv --group-by order_id --items product --time date --window 7d
  topsets top kafka://localhost:9092/clicks --from 1h --output csv";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Top {
    /// Files, - for stdin (the default), or kafka://host:port/topic, read up to its present end
    source: Vec<OsString>,

    /// Count --batch transactions at a time, and stop as soon as the top k are separated
    #[arg(long)]
    progressive: bool,

    /// Where to start in Kafka: earliest, latest, a time ago such as 15m, or a time [default: earliest]
    #[arg(long, value_name = "START", value_parser = values::start)]
    from: Option<Start>,

    #[command(flatten)]
    question: Question,
    #[command(flatten)]
    methods: Methods,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    bad_records: BadRecords,
    #[command(flatten)]
    outputs: Outputs,
    #[command(flatten)]
    kafka: Kafka,
}

impl Top {
    pub fn run(self) -> Result<()> {
        let origin = Origin::parse(&self.source)?;
        require!(origin.is_kafka() || self.from.is_none(), "--from is for a Kafka SOURCE");
        self.outputs.check(&origin)?;
        self.bad_records.check(&origin)?;
        let mode = Mode::Top { progressive: self.progressive };
        let Methods { min_frequency, universe, .. } = self.methods;
        let scope = Scope { min_frequency, universe };
        let settings =
            self.question.unlimited_settings(&self.fields, origin.is_kafka(), mode, scope)?;
        let method = self.methods.passes(&self.question, &settings, &origin)?;
        let settings = self.bad_records.apply_to(self.question.fitting(settings)?);
        let options = self.layout.options(&self.fields, &settings, &origin)?;
        let properties = self.kafka.properties()?;

        let edge = self.outputs.start_edge()?;
        if let Some(method) = method {
            let files = Files::new(origin.inputs().to_vec(), options, self.layout.threads(), &edge);
            let publisher = Publisher::start(self.outputs.open(&edge, &properties)?)?;
            let rejections = self.bad_records.open(&edge.board, &properties)?;
            return rank_in_passes(method, &files, &settings, publisher, rejections, &edge);
        }
        let pipeline = Pipeline::new(settings, origin.topic());
        let mut source: Box<dyn Source> = match origin {
            Origin::Bytes(inputs) => {
                Box::new(ByteSource::new(inputs, options, self.layout.threads())?)
            }
            Origin::Topic(address) => {
                let reader = TopicReader::connect(&address, &properties, None)?;
                Box::new(TopicSource::new(
                    reader.up_to_ends(self.from.unwrap_or(Start::Earliest))?,
                    options,
                ))
            }
        };
        let publisher = Publisher::start(self.outputs.open(&edge, &properties)?)?;
        let courier = Courier::new(
            edge.board.clone(),
            publisher,
            self.bad_records.open(&edge.board, &properties)?,
            None,
        );
        rank(&mut *source, pipeline, courier, &edge)
    }
}

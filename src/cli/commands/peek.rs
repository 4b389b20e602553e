//! `topsets peek`, which shows how the start of an input would be read, and a command that ranks it.

use std::ffi::OsString;
use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::Args;
use topsets_core::model::Windowing;
use topsets_core::util::{Millis, shell_word};
use topsets_core::visit::Visits;
use topsets_formats::decode::{InputOptions, Refusal, Trial};
use topsets_formats::{ByteSource, Source, SourceEvent};
use topsets_kafka::{StartPosition, TopicReader};

use crate::cli::args::{FieldArgs, FormatArgs, KafkaArgs, SourceSpec};
use crate::cli::values;
use crate::sink::{ClosedPipe, InputPreview, history_preview};

/// A live stream is read for this long after its first record.
const READING_TIME: Duration = Duration::from_secs(1);

const EXAMPLES: &str = "\
Examples:
  topsets peek orders.csv
  topsets peek access.log --group-by client --items path --clean-urls
  topsets peek kafka://localhost:9092/clicks --from 5m";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct PeekCommand {
    /// Files, folders, a history, - for stdin (the default), or kafka://host:port/topic
    source: Vec<OsString>,

    /// Where to start in Kafka: earliest, a time ago such as 15m, or a time [default: earliest]
    #[arg(long, value_name = "START", value_parser = values::start)]
    from: Option<StartPosition>,

    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
}

impl PeekCommand {
    /// `arguments` are those of the process, which the suggested commands repeat.
    pub fn run(self, arguments: &[OsString]) -> Result<()> {
        let source_spec = SourceSpec::parse(&self.source, self.from)?;
        let options = InputOptions {
            needs_several_items: true,
            describes_fields: true,
            ..self.format.options_without_query(&self.fields, &source_spec)?
        };
        let mut preview = InputPreview {
            arguments: arguments_to_repeat(arguments),
            partitions: None,
            has_several: self.source.len() > 1,
            has_time: !options.time.is_empty(),
            cleans_urls: options.cleaner.cleans_urls(),
        };
        let mut source: Box<dyn Source> = match source_spec {
            SourceSpec::Bytes(inputs) => {
                Box::new(ByteSource::new(inputs, options, 1)?.watching(None))
            }
            SourceSpec::History(reader) => {
                let text = history_preview::render(&reader, &preview.arguments)?;
                return ClosedPipe::check(std::io::stdout().write_all(text.as_bytes()));
            }
            SourceSpec::Topic(selection) => {
                let reader = TopicReader::connect(selection, &self.kafka.properties()?, None)?;
                preview.partitions = Some(reader.partition_count().max(1) as usize);
                let start = self.from.unwrap_or(StartPosition::Earliest);
                Box::new(self.format.topic_source(reader.until_end_offsets(start)?, options)?)
            }
        };
        let (mut trial, mut layout) = (Trial::default(), None);
        let windowing = Windowing::UNBOUNDED.in_zone(self.fields.timezone, false);
        let mut visits =
            self.fields.session_gap.filter(|&gap| gap > 0).map(|gap| Visits::new(gap, windowing));
        let mut first_record_at: Option<Instant> = None;
        let text = loop {
            let has_ended = match source.poll(&[]) {
                Ok(SourceEvent::Records(mut batch)) => {
                    match &mut visits {
                        Some(visits) => trial.read(&mut visits.divide(&mut *batch, Millis::MAX)),
                        None => trial.read(&mut *batch),
                    }
                    first_record_at.get_or_insert_with(Instant::now);
                    false
                }
                Ok(event) => matches!(event, SourceEvent::End),
                Err(error) => {
                    match error.downcast_ref::<Refusal>().filter(|_| trial.records == 0) {
                        Some(it) if !it.suggestions.is_empty() => break preview.of_refusal(it),
                        _ => return Err(error),
                    }
                }
            };
            layout = source.layout().or(layout);
            if has_ended
                || trial.is_full()
                || first_record_at.is_some_and(|at| at.elapsed() > READING_TIME)
            {
                let Some(layout) = layout.filter(|_| trial.records > 0) else {
                    bail!("the input has no records")
                };
                break preview.of_layout(&layout, &trial);
            }
        };
        ClosedPipe::check(std::io::stdout().write_all(text.as_bytes()))
    }
}

/// The arguments other than the command's name, quoted for a shell and without secrets.
fn arguments_to_repeat(arguments: &[OsString]) -> String {
    let mut words: Vec<_> = arguments.iter().skip(1).map(|it| it.to_string_lossy()).collect();
    if let Some(at) = words.iter().position(|word| word == "peek") {
        words.remove(at);
    }
    let is_secret = |word: &str| {
        ["password", "secret", "auth", "jaas", ".pem"].iter().any(|it| word.contains(it))
    };
    let (mut shown, mut before) = (String::new(), "");
    for word in &words {
        let is_property = matches!(before, "-X" | "--kafka-property") || word.starts_with('-');
        shown += " ";
        shown += &match word.rsplit_once('@').zip(word.split_once("://")) {
            _ if before == "--schema-registry-auth" => "…".to_owned(),
            Some(((_, host), (scheme, _))) => {
                format!("{}…@{}", shell_word(&format!("{scheme}://")), shell_word(host))
            }
            None => match word.split_once('=').filter(|_| is_property && is_secret(word)) {
                Some((name, value)) if name == "--kafka-property" => {
                    format!("{name}={}=…", value.split('=').next().unwrap_or_default())
                }
                Some((name, _)) => format!("{}=…", shell_word(name)),
                None => shell_word(word),
            },
        };
        before = word;
    }
    shown
}

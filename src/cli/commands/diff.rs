//! `topsets diff`, which says what is more or less frequent in one input, period or cohort than in
//! another.

use std::ffi::OsString;

use anyhow::{Result, anyhow};
use clap::Args;
use topsets_core::model::{RunMode, Settings};
use topsets_core::rank::{DiffSide, diff};
use topsets_core::util::{ALL_TIME, printable};
use topsets_core::window::SampleSnapshot;
use topsets_formats::decode::Filter;
use topsets_formats::{ByteSource, Input, Source};
use topsets_kafka::{StartPosition, TopicReader};
use tracing::warn;

use crate::cli::args::{
    BadRecordArgs, DuringArgs, FieldArgs, FormatArgs, KafkaArgs, QueryArgs, SourceSpec, during,
    history, unit_of,
};
use crate::cli::choices::Choice;
use crate::cli::usage::{UsageError, require};
use crate::cli::values;
use crate::run::{Runtime, sample_history, sample_source};
use crate::sink::{OutputFormat, Printer};

const EXAMPLES: &str = "\
Examples:
  topsets diff today.jsonl yesterday.jsonl --group-by session --items page
  topsets diff history/ --during 2024-05-02 --against 2024-05-01 --size 1-2
  topsets diff orders.csv --group-by order_id --items product --split country=France";

/// The flags of other commands that a diff accepts, as from a shared config file, and does not use.
const UNUSED_FLAGS: [&str; 9] = [
    "window",
    "slide",
    "lateness",
    "revise",
    "idle_timeout",
    "baseline",
    "season",
    "incidents",
    "hold",
];

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_args(|arg| match arg.get_id().as_str() {
    "min_ratio" => arg.help("The least factor by which a frequency must differ [default: 1]"),
    id if UNUSED_FLAGS.contains(&id) => arg.hide(true),
    _ => arg,
}))]
pub struct DiffCommand {
    /// The new side and the old one, or one source of both. Each is a file, a folder, a history or
    /// kafka://host:port/topic
    #[arg(num_args = 0..=2)]
    pub source: Vec<OsString>,

    /// The range of the old side, written as for --during [default: that of --during]
    #[arg(long, value_name = "RANGE")]
    against: Option<String>,

    /// Compare the records that meet this condition, which is written as for --where, with the rest
    #[arg(long, value_name = "FIELD=VALUE")]
    split: Option<Filter>,

    /// Where to start in Kafka: earliest, a time ago such as 15m, or a time [default: earliest]
    #[arg(long, value_name = "START", value_parser = values::start)]
    from: Option<StartPosition>,

    /// How to print the result: table, json or csv [default: table on a terminal, else json]
    #[arg(short, long, value_parser = OutputFormat::parser(), hide_possible_values = true)]
    output: Option<OutputFormat>,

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
    kafka: KafkaArgs,
}

/// The records that one side is a sample of.
struct SideChoice<'a> {
    source: &'a OsString,
    /// The flag and the text of its range.
    range: Option<(&'static str, &'a String)>,
    filter: Option<Filter>,
}

impl DiffCommand {
    pub fn run(mut self) -> Result<()> {
        let min_ratio = self.query.take_min_ratio().unwrap_or(1.0);
        let ways = [self.source.len() == 2 || self.against.is_some(), self.split.is_some()];
        require!(
            ways != [true; 2],
            "--split divides one SOURCE; leave out --against or the second source"
        );
        require!(
            !self.source.is_empty() && ways != [false; 2],
            "say what to compare: two sources, a SOURCE with --during and --against, or a SOURCE with --split"
        );
        require!(
            self.against.is_none() || self.during.during.is_some() || self.source.len() == 2,
            "--against gives the old range; give the new one with --during"
        );
        require!(
            !self.query.wants_every_size(),
            "--size all is for `top`; give a range such as --size 1-4"
        );
        let mode = RunMode::Top { progressive: false };
        let settings = self.query.settings_without_memory_limit(&self.fields, true, mode, None)?;
        if settings.sampling.windowing.has_windows() {
            warn!(
                "each side is one window, so --window has no effect; --during and --against choose the times"
            );
        }
        let settings =
            self.bad_records.apply_to(self.query.check_memory(settings.without_windows())?, true);

        let runtime = Runtime::start()?;
        let sides = self.sample_sides(&settings, &runtime)?;
        if self.source.len() == 1 && self.against.is_some() {
            DiffSide::check_apart(&sides).map_err(UsageError)?;
        }
        let unit = unit_of(&self.fields.group_by);
        let report = diff(&sides, &settings, min_ratio, unit, Default::default())
            .map_err(|why| anyhow!(why))?;
        Printer::new(self.output.unwrap_or_else(OutputFormat::for_stdout)).print(&report)
    }

    fn sample_sides(&self, settings: &Settings, runtime: &Runtime) -> Result<[DiffSide; 2]> {
        let during = self.during.during.as_ref().map(|text| ("--during", text));
        let against = self.against.as_ref().map(|text| ("--against", text));
        let [with, without] = self.split.as_ref().map_or([None, None], |it| it.sides().map(Some));
        let new = SideChoice { source: &self.source[0], range: during, filter: with };
        let old = SideChoice {
            source: &self.source[self.source.len() - 1],
            range: against.or(during),
            filter: without,
        };

        let spec = SourceSpec::parse(&self.source[..1], self.from)?;
        if let (SourceSpec::History(_), Some(split)) = (&spec, &self.split) {
            let (whole, item) = (self.sample(&new, settings, runtime)?, split.to_string());
            let sides = DiffSide::split(&whole, &item);
            require!(
                sides[0].snapshot.size() > 0,
                "no sampled transaction has {}; a history is split by a FIELD=VALUE of the --dimensions \
                 that it was written with",
                printable(&item)
            );
            return Ok(sides);
        }
        for input in spec.inputs().iter().filter(|_| new.source == old.source) {
            require!(
                input.size()?.is_some(),
                "each side reads its input, which {input} allows only once; save it to a file first"
            );
        }
        let names = match &self.split {
            Some(split) => [split.to_string(), "the rest".to_owned()],
            None => [&new, &old].map(|side| side.name(self.source.len() == 2)),
        };
        let [new_name, old_name] = names.map(|name| printable(&name).into_owned());
        let new = DiffSide { name: new_name, snapshot: self.sample(&new, settings, runtime)? };
        Ok([new, DiffSide { name: old_name, snapshot: self.sample(&old, settings, runtime)? }])
    }

    /// Takes the sample of one side. It is as large as the settings allow, whatever the other's is.
    fn sample(
        &self,
        side: &SideChoice<'_>,
        settings: &Settings,
        runtime: &Runtime,
    ) -> Result<SampleSnapshot> {
        let (mut spec, mut settings) =
            (SourceSpec::parse(std::slice::from_ref(side.source), self.from)?, settings.clone());
        let range = side
            .range
            .map(|(flag, text)| during::range_of(flag, text, &self.fields, &spec))
            .transpose()?;
        self.bad_records.check(&mut spec)?;
        let mut options = self.format.options(&self.fields, &settings, &spec)?;
        options.during.clone_from(&range);
        options.filters.extend(side.filter.clone());
        let properties = self.kafka.properties()?;
        if let SourceSpec::History(reader) = &spec {
            history::fit_to(reader, &mut settings, &self.query, &self.fields)?;
            let snapshot = sample_history(reader, &range.unwrap_or(ALL_TIME), &settings, runtime)?;
            return snapshot
                .ok_or_else(|| anyhow!(reader.why_empty(&side.name(false), self.fields.timezone)));
        }
        require!(
            self.fields.session_gap.is_none() || spec.inputs().iter().all(Input::can_be_reread),
            "with --session-gap, `diff` reads its input twice, which a pipe does not allow; save it to a file first"
        );
        let open = || -> Result<Box<dyn Source>> {
            let SourceSpec::Topic(selection) = &spec else {
                let inputs = spec.inputs().to_vec();
                return Ok(Box::new(ByteSource::new(
                    inputs,
                    options.clone(),
                    self.format.threads(),
                )?));
            };
            let reader = TopicReader::connect(selection.clone(), &properties, None)?;
            let reader = during::read_to_end(reader, self.from, range.as_ref())?;
            Ok(Box::new(self.format.topic_source(reader, options.clone())?))
        };
        let mut rejections = self.bad_records.open(&runtime.status, &properties, &options)?;
        let snapshot = sample_source(&open, settings, &mut rejections, runtime);
        rejections.finish().and(snapshot)
    }
}

impl SideChoice<'_> {
    /// The side in the user's words, with its source if `names_source`.
    fn name(&self, names_source: bool) -> String {
        let source = self.source.to_string_lossy();
        match self.range {
            Some((_, range)) if names_source => format!("{source} during {range}"),
            Some((_, range)) => range.clone(),
            None => source.into_owned(),
        }
    }
}

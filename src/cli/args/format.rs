//! The flags that say how records are formatted.

use anyhow::Result;
use clap::Args;
use clap::builder::BoolishValueParser;
use encoding_rs::Encoding;
use topsets_core::model::{Candidates, Settings};
use topsets_formats::decode::{
    DateOrder, Delimiter, InputFormat, InputOptions, LinePattern, Quoting,
};
use topsets_kafka::{TopicReader, TopicSource};

use super::fields::FieldArgs;
use super::input::SourceSpec;
use super::schemas::SchemaArgs;
use crate::cli::choices::Choice;
use crate::cli::usage::require;
use crate::cli::values;

/// The flags that override the detected input format.
#[derive(Args)]
#[command(next_help_heading = "Input format (detected unless given)")]
pub struct FormatArgs {
    /// The format of a record
    #[arg(long, value_parser = InputFormat::parser())]
    format: Option<InputFormat>,

    /// Read each line with this regular expression, whose named groups are the fields
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true, conflicts_with_all = ["format", "delimiter"])]
    pattern: Option<LinePattern>,

    /// The delimiter between cells: space, comma, semicolon, tab, bar, or the text itself
    #[arg(long)]
    delimiter: Option<Delimiter>,

    /// How a cell holds a delimiter, a quote or a line end
    #[arg(long, value_parser = Quoting::parser(), hide_short_help = true)]
    quoting: Option<Quoting>,

    /// The names of the columns, for a table or a log that does not give them
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    column_names: Vec<String>,

    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,

    /// Skip this many rows at the top, not counting blank ones
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>(0, u32::MAX.into()))]
    skip_rows: Option<usize>,

    /// A file's text encoding, such as windows-1252 or utf-16le
    #[arg(long, value_parser = values::encoding)]
    encoding: Option<&'static Encoding>,

    /// The sheet to read from an Excel workbook [default: the only one with data]
    #[arg(long, value_name = "NAME|NUMBER")]
    sheet: Option<String>,

    /// The delimiter between the items within an --items field, or none
    #[arg(long, value_name = "DELIMITER", value_parser = values::item_separator)]
    item_separator: Option<Delimiter>,

    /// The order of day and month in a date such as 01/02/2024
    #[arg(long, value_parser = DateOrder::parser())]
    date_order: Option<DateOrder>,

    /// How times are written, in the notation of strftime, such as %y%m%d; or epoch
    #[arg(long, value_name = "FORMAT")]
    time_format: Option<String>,

    /// How many threads read a file; results are the same [default: one per core, up to 4]
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>(1, 64), hide_short_help = true)]
    threads: Option<usize>,

    #[command(flatten)]
    schemas: SchemaArgs,
}

impl FormatArgs {
    pub fn options(
        &self,
        fields: &FieldArgs,
        settings: &Settings,
        source_spec: &SourceSpec,
    ) -> Result<InputOptions> {
        Ok(InputOptions {
            max_items: Some(settings.sampling.max_items),
            needs_several_items: matches!(&settings.query().candidates, Candidates::Mined { sizes, .. } if sizes.min > 1),
            ..self.options_without_query(fields, source_spec)?
        })
    }

    /// The options, with the defaults for those that depend on a query.
    pub fn options_without_query(
        &self,
        fields: &FieldArgs,
        source_spec: &SourceSpec,
    ) -> Result<InputOptions> {
        let is_utf8 = self.encoding.is_none_or(|encoding| encoding == encoding_rs::UTF_8);
        require!(
            !source_spec.is_kafka()
                || (is_utf8 && self.header != Some(true) && self.skip_rows.is_none()),
            "--encoding, --header and --skip-rows are for files and pipes; Kafka messages are read one by one, as UTF-8"
        );
        require!(!source_spec.is_kafka() || self.sheet.is_none(), "--sheet is for a workbook");
        require!(
            !fields.fill_down || (!source_spec.is_kafka() && !fields.group_by.is_empty()),
            "--fill-down repeats the key of --group-by in a file or pipe; leave it out"
        );
        require!(
            fields.session_gap.is_none() || source_spec.has_timestamps() || !fields.time.is_empty(),
            "--session-gap needs --time, with the field that says when each record happened"
        );
        let all_attributes = matches!(&fields.attributes[..], [only] if only.to_string() == "all");
        Ok(InputOptions {
            format: self.format.unwrap_or_default(),
            pattern: self.pattern.clone(),
            time_format: self.time_format.clone(),
            delimiter: self.delimiter,
            quoting: self.quoting,
            header: self.header,
            column_names: self.column_names.clone(),
            nulls: fields.nulls(),
            fill_down: fields.fill_down,
            skip_rows: self.skip_rows,
            encoding: self.encoding,
            sheet: self.sheet.clone(),
            schemas: self.schemas.schemas(source_spec.is_kafka())?,
            items: fields.items.clone(),
            item_separator: self.item_separator,
            group_by: fields.group_by.clone(),
            time: fields.time.clone(),
            date_order: self.date_order,
            zone: fields.timezone,
            filters: fields.filters.clone(),
            has_session_gap: fields.session_gap.is_some(),
            attributes: if all_attributes { Vec::new() } else { fields.attributes.clone() },
            all_attributes,
            dimensions: fields.dimensions().into_iter().collect(),
            cleaner: fields.cleaning.cleaner()?,
            ..InputOptions::default()
        })
    }

    /// Returns a source that decodes the messages of `reader` according to `options`.
    pub fn topic_source(&self, reader: TopicReader, options: InputOptions) -> Result<TopicSource> {
        Ok(TopicSource::new(reader, options, self.schemas.registry()?.as_ref()))
    }

    pub fn threads(&self) -> usize {
        self.threads.unwrap_or_else(|| {
            std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4))
        })
    }
}

//! Writes what `topsets peek` shows: the format, the fields, the first transactions and a command.

use topsets_core::rank::window_for;
use topsets_core::util::{
    DAY, HOUR, WEEK, counted, format_span, has_query, label, printable, shell_word, thousands,
};
use topsets_formats::decode::{FieldSummary, Layout, Refusal, Trial};
use unicode_width::UnicodeWidthStr;

use crate::status::abbreviate;

const SHOWN_FIELDS: usize = 100;
const SHOWN_TRANSACTIONS: usize = 5;
/// The widths, in terminal columns, to which an example and a transaction are cut.
const EXAMPLE_WIDTH: usize = 28;
const TRANSACTION_WIDTH: usize = 110;

/// What the user has already said about an input.
pub struct InputPreview {
    /// The source and the flags, each after a space and quoted for a shell.
    pub arguments: String,
    /// How many partitions the source has, if it is a Kafka topic.
    pub partitions: Option<usize>,
    /// Whether there are several sources, which `watch` does not take.
    pub has_several: bool,
    pub has_time: bool,
    pub cleans_urls: bool,
}

impl InputPreview {
    /// The preview of an input that can be read with the flags that were given.
    pub fn of_layout(&self, layout: &Layout, trial: &Trial) -> String {
        let commands = self.commands(&layout.fields, trial, "", layout.has_visitor_key);
        sections(&layout.description, &layout.fields, trial, commands).join("\n")
    }

    /// The preview of an input under the first flags that `refusal` suggests, if there is one.
    pub fn of_refusal(&self, refusal: &Refusal) -> String {
        let Some((first, others)) = refusal.suggestions.split_first() else {
            return refusal.to_string();
        };
        let commands =
            self.commands(&refusal.fields, &first.trial, &first.flags, first.has_visitor_key);
        let mut sections = sections(&first.description, &refusal.fields, &first.trial, commands);
        let (problem, meaning, flags) = (&refusal.problem, &first.meaning, &first.flags);
        let doubt = if first.is_guess {
            "No column is clearly a key or a list, so it may well be wrong.\n"
        } else {
            ""
        };
        let guess =
            format!("Flags are needed: {problem}.\nThis guesses that {meaning}: {flags}\n{doubt}");
        sections.insert(1, guess);
        let others: String = others.iter().map(|tried| format!("{tried}\n")).collect();
        sections.extend((!others.is_empty()).then(|| format!("Other readings:\n{others}")));
        sections.join("\n")
    }

    fn commands(
        &self,
        fields: &[FieldSummary],
        trial: &Trial,
        flags: &str,
        has_visitor_key: bool,
    ) -> String {
        let items = || trial.transactions.iter().flatten();
        let has_queries = items().filter(|item| has_query(item)).count() * 10 > items().count();
        let cleaning = if has_queries && !self.cleans_urls { " --clean-urls" } else { "" };
        let arguments = format!("{} {flags}", self.arguments).trim_end().to_owned() + cleaning;
        let time_field = fields.iter().find(|field| field.time_flag.is_some() && !self.has_time);
        let time = time_field
            .and_then(|field| field.time_flag.as_ref())
            .map(|flag| format!(" --time {}", shell_word(flag)));
        let by_day = time.iter().filter(|_| self.partitions.is_none());
        let by_day: String =
            by_day.map(|time| format!("  topsets top{arguments}{time} --window 1d\n")).collect();
        // `--time` is of use only with windows.
        let window = if self.has_time { " --window 1h" } else { "" };
        let mut ranking = format!("To rank it:\n  topsets top{arguments}{window}\n{by_day}");
        if time.is_none() && !self.has_time && self.partitions.is_none() {
            return ranking;
        }

        let gap = if has_visitor_key { " --session-gap 30m" } else { "" };
        if has_visitor_key {
            let time = time.as_deref().unwrap_or_default();
            ranking += &format!(
                "\nTo rank visits, and not visitors:\n  topsets top{arguments}{time}{gap}\n"
            );
        }
        let between_records = time_field.map_or(trial.interval(), |field| field.interval);
        let per_record = trial.transactions.len().max(1) as f64 / trial.records as f64;
        let interval =
            between_records.map(|it| it / per_record / self.partitions.unwrap_or(1) as f64);
        let traffic = interval.map_or(String::new(), |it| {
            format!(
                ", at the {} a day that these records suggest",
                counted((DAY as f64 / it).ceil() as u64, "transaction")
            )
        });
        let windows = match window_for(interval.unwrap_or(0.0)) {
            WEEK => "--window 1w --baseline 4".to_owned(),
            length => {
                let slide = length / if length < HOUR / 2 { 5 } else { 6 };
                format!(
                    "--window {} --slide {} --baseline 4 --season 1w",
                    format_span(length),
                    format_span(slide)
                )
            }
        };
        let is_new = |field: &&FieldSummary| {
            !arguments.contains(&field.flag_value) && !arguments.contains("--dimensions")
        };
        let places = Vec::from_iter(
            fields.iter().filter(is_dimension).filter(is_new).take(3).map(|it| &*it.flag_value),
        );
        let dimensions = if places.is_empty() {
            String::new()
        } else {
            format!(" --dimensions {}", shell_word(&places.join(",")))
        };
        let command = if self.has_several { "top" } else { "watch" };
        let (time, state) =
            (time.unwrap_or_default(), self.partitions.map_or("", |_| " --state topsets-state"));
        format!(
            "{ranking}\nTo watch it for incidents{traffic}:\n  topsets {command}{arguments}{time}{gap}{dimensions} {windows} --incidents{state}\n"
        )
    }
}

fn sections(
    description: &str,
    fields: &[FieldSummary],
    trial: &Trial,
    commands: String,
) -> Vec<String> {
    let sections =
        [format!("Format: {description}\n"), field_table(fields), transactions(trial), commands];
    sections.into_iter().filter(|section| !section.is_empty()).collect()
}

/// Whether a field has several values, and a name that is usual for a dimension.
fn is_dimension(field: &&FieldSummary) -> bool {
    const NAMES: [&str; 7] = ["browser", "country", "device", "os", "platform", "region", "client"];
    let name = if field.name.is_empty() { &field.flag_value } else { &field.name };
    let last_part = name.rsplit('.').next().unwrap_or_default().to_lowercase();
    field.distinct > 1 && NAMES.contains(&last_part.as_str())
}

fn field_table(fields: &[FieldSummary]) -> String {
    let row = |field: &FieldSummary| {
        let examples =
            field.examples.iter().map(|it| abbreviate::start(&printable(it), EXAMPLE_WIDTH));
        let name = match field.flag_value.ends_with(&field.name) {
            true => field.flag_value.clone(),
            false => format!("{} ({})", field.flag_value, field.name),
        };
        [
            printable(&name).into_owned(),
            field.kind.to_owned(),
            format!("{:.0}%", field.fill * 100.0),
            thousands(field.distinct as u64),
            examples.collect::<Vec<_>>().join(" | "),
        ]
    };
    let header = ["field", "kind", "filled", "distinct", "examples"].map(str::to_owned);
    let rows: Vec<_> =
        [header].into_iter().chain(fields.iter().take(SHOWN_FIELDS).map(row)).collect();
    let width = rows.iter().map(|[name, ..]| name.width()).max().unwrap_or(0);
    let lines =
        rows.iter().filter(|_| !fields.is_empty()).map(|[name, kind, fill, distinct, examples]| {
            let padding = " ".repeat(width - name.width());
            let line = format!("  {name}{padding}  {kind:7}  {fill:>6}  {distinct:>8}  {examples}");
            format!("{}\n", line.trim_end())
        });
    let more = fields.len().saturating_sub(SHOWN_FIELDS) as u64;
    lines.chain((more > 0).then(|| format!("  and {}\n", counted(more, "more field")))).collect()
}

fn transactions(trial: &Trial) -> String {
    let Trial { records, transactions, rejected, first_rejection, .. } = trial;
    let (records, count) =
        (counted(*records as u64, "record"), counted(transactions.len() as u64, "transaction"));
    let mut text = format!("Read from the first {records}: {count}\n");
    for items in transactions.iter().take(SHOWN_TRANSACTIONS) {
        text += &format!("  {}\n", abbreviate::start(&printable(&label(items)), TRANSACTION_WIDTH));
    }
    if let Some((place, error)) = first_rejection {
        let rejected = counted(*rejected as u64, "record");
        text += &format!("Rejected: {rejected}. The first is {place}: {error}\n");
    }
    text
}

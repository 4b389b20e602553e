//! Detects the logs whose lines are read as JSON objects: those of load balancers, logfmt, and any
//! after a collector's prefix.

use anyhow::{Result, bail, ensure};
use topsets_core::util::excerpt;

use super::json_columns::JsonColumns;
use super::json_fields;
use crate::decode::detect::head::{InputHead, RawRow};
use crate::decode::detect::profile::{count_each, share_of};
use crate::decode::json::JsonPaths;
use crate::decode::logs::{JSON_LOG, LOGFMT, LogFormat};
use crate::decode::syntax::{LogSyntax, RecordSyntax};
use crate::decode::{InputFormat, InputOptions, Layout};

/// One of these keys shows pairs to be a log's, and not items such as `colour=red`.
const LOG_KEYS: [&str; 8] =
    ["time", "ts", "timestamp", "level", "msg", "at", "method", "log_source"];

/// Whether most lines are in a known format.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let is_log_line = |line: &[u8]| {
        let mut json = Vec::new();
        match LogFormat::Known.write_json(line, &mut json) {
            Some(JSON_LOG) => !line.trim_ascii_start().starts_with(b"{"),
            Some(LOGFMT)
                if options.record_fields().all(|(_, it)| it.column_numbers().is_some()) =>
            {
                LOG_KEYS.iter().any(|key| {
                    memchr::memmem::find(&json, format!("\"{key}\":").as_bytes()).is_some()
                })
            }
            format => format.is_some(),
        }
    };
    // A table may have spaces between its columns, and a request in one of them.
    let is_header = |row: RawRow<'_>| {
        let names = Vec::from_iter(
            String::from_utf8_lossy(row.text)
                .split_whitespace()
                .map(|it| it.trim_matches('"').to_owned()),
        );
        !is_log_line(row.text)
            && options.record_fields().next().is_some()
            && options.record_fields().all(|(_, field)| field.path_start_in(&names).is_some())
    };
    share_of(head.lines().take(300), |row| is_log_line(row.text)) > 0.5
        && !head.lines().next().is_some_and(is_header)
}

/// Whether lines that fit no format well are a log, given what came of reading them as delimited
/// text. Most have words and a time of day, which baskets do not.
pub fn is_likelier(head: &InputHead<'_>, as_delimited: &Result<Layout>) -> bool {
    let is_time = |it: &[u8]| {
        matches!(it, [b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9'])
    };
    let has_time = |row: RawRow<'_>| row.text.contains(&b' ') && row.text.windows(7).any(is_time);
    let is_unread = match as_delimited {
        Ok(layout) => matches!(layout.syntax, RecordSyntax::Basket(_)),
        Err(_) => !objects_in(head, &LogFormat::Known).0.is_empty(),
    };
    is_unread && share_of(head.lines().take(300), has_time) > 0.5
}

pub fn detect(head: &InputHead<'_>, format: LogFormat, options: &InputOptions) -> Result<Layout> {
    let (names, objects) = objects_in(head, &format);
    let is_guess = options.format == InputFormat::Auto && options.pattern.is_none();
    // A live log may begin with messages about its start.
    let has_enough = is_guess || head.is_whole() || head.lines().count() >= 100;
    if let Some(first) = head.lines().next().filter(|_| has_enough && objects.is_empty()) {
        let first = excerpt(first.text);
        ensure!(
            is_guess,
            "none of its first lines, such as {first}, is in that format; check --pattern or --format"
        );
        bail!(
            "it looks like a log in an unknown format, with lines such as {first}. Name its fields, as in \
             --pattern '(?<client>[0-9.]{{7,}}).* (?<path>/\\S*)' --group-by client --items path. If every \
             cell is an item, pass --format words or --format csv"
        );
    }
    let commonest =
        count_each(names.into_iter()).into_iter().max_by_key(|&(name, count)| (count, name));
    let name = match commonest.map_or("a log", |(name, _)| name) {
        JSON_LOG => "JSON after a prefix",
        name => name,
    };
    let records = Vec::from_iter(objects.iter().map(Vec::as_slice));
    let layout = json_fields::layout(name, &records, head.is_whole(), options)?;
    ensure!(
        layout.options.elements_at.is_none() && layout.options.locates_items(),
        "it is {name}, so --items must name a field, and no key or time may be inside an array"
    );
    let syntax = LogSyntax::new(format, JsonPaths::of_options(&layout.options));
    let is_keyed_by_proxy = is_keyed_by_proxy(head, options);
    Ok(Layout { syntax: RecordSyntax::Log(Box::new(syntax)), is_keyed_by_proxy, ..layout })
}

/// Whether the key is `client`, and `forwarded` has far more values.
pub fn is_keyed_by_proxy(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let (_, objects) = objects_in(head, &LogFormat::Known);
    let columns = JsonColumns::under("", &Vec::from_iter(objects.iter().map(Vec::as_slice)));
    let profile = columns.profile();
    let values =
        |name| profile.columns.iter().find(|it| it.name == name).map_or(0, |it| it.distinct());
    options.group_by.iter().any(|key| key.to_string() == "client")
        && values("forwarded") > 3 * values("client")
}

/// The name of the format of each line that is in `format`, and that line as JSON.
fn objects_in(head: &InputHead<'_>, format: &LogFormat) -> (Vec<&'static str>, Vec<Vec<u8>>) {
    let convert = |line: &[u8]| {
        let mut json = Vec::new();
        Some((format.write_json(line, &mut json)?, json))
    };
    head.lines().filter_map(|row| convert(row.text)).unzip()
}

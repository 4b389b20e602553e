//! Detects JSON input and its framing, and checks that the fields named in flags exist.

use anyhow::{Result, bail, ensure};
use serde::de::IgnoredAny;

use super::delimited_table::list_separator;
use super::grid::share_of;
use super::head::InputHead;
use super::nested_json;
use crate::decode::decoder::Decoder;
use crate::decode::json::{FieldSurvey, JsonPath, JsonPaths, MemberArray, SurveyedField};
use crate::decode::layout::{Framing, Layout};
use crate::decode::options::InputOptions;
use crate::decode::raw_batch::RawRecord;
use crate::decode::syntax::{BasketSyntax, RecordSyntax, starts_like_json};
use crate::model::MAX_RECORD_BYTES;
use crate::util::printable;

/// Whether most of the input is JSON.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let json = share_of(head.rows(None), |row| starts_like_json(row.text));
    let objects = share_of(head.rows(None), |row| row.text.starts_with(b"{\""));
    // If no fields are named, arrays may be mixed with rows of words. The syntax for words reads
    // both, so nearly all rows must be JSON in that case.
    let is_enough = if options.record_fields().next().is_some() { json >= 0.5 } else { json > 0.9 };
    is_enough || objects > 0.5 || framing(head) != Framing::Lines || is_large_object(head)
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let Some(array) = array_of_records(head, options)? else {
        return detect_records(head, framing(head), options);
    };
    let start = head.bom_length() + array.start;
    let framing = Framing::JsonMemberArray(array.depth);
    let layout =
        detect_records(&head.after(start), framing, &nested_json::within(&array, options))?;
    let path = printable(array.keys.trim_end_matches('.'));
    Ok(Layout {
        preamble: start,
        description: format!("{} at {path}", layout.description),
        ..layout
    })
}

/// Whether the input begins with an object that is too large to be a record.
fn is_large_object(head: &InputHead<'_>) -> bool {
    let text = head.first_bytes().trim_ascii_start();
    let is_cut_off = || {
        let error = serde_json::from_slice::<IgnoredAny>(text).err();
        !head.is_whole()
            && text.len() >= InputHead::WANTED_BYTES / 2
            && error.is_some_and(|it| it.is_eof())
    };
    head.is_stream()
        && text.starts_with(b"{")
        && value_length(text).map_or_else(is_cut_off, |length| length > MAX_RECORD_BYTES)
}

/// The array whose elements are the records, if the input is one object around such an array.
fn array_of_records(head: &InputHead<'_>, options: &InputOptions) -> Result<Option<MemberArray>> {
    let (text, is_large) = (head.first_bytes(), is_large_object(head));
    let is_lone =
        || head.is_whole() && text.trim_ascii_start().starts_with(b"{") && is_one_value(text);
    if !(is_large || (head.is_stream() && is_lone())) {
        return Ok(None);
    }
    let arrays = MemberArray::all_in(text);
    let elements = |array: &MemberArray| {
        records(&head.after(head.bom_length() + array.start), Framing::JsonArray)
    };
    match nested_json::array_of_fields(&arrays, options) {
        Some(array) if is_large => Ok(Some(array.clone())),
        // A small object is one transaction, unless each element has a list of items.
        Some(array) => {
            let survey = FieldSurvey::under(
                &format!("{}[]", array.keys.trim_end_matches('.')),
                &elements(array),
            );
            let has_lists =
                options.items.iter().any(|it| survey.arrays_on(&JsonPath::of(it)).len() > 1);
            Ok(has_lists.then(|| array.clone()))
        }
        None if is_large => {
            let listings = arrays.iter().rev().take(3).map(|array| {
                FieldSurvey::under(
                    &format!("{}[]", array.keys.trim_end_matches('.')),
                    &elements(array),
                )
                .listing()
            });
            bail!(
                "it is one large JSON object. Name --items and any other fields inside one of the \
                 arrays near its start, whose elements are then the records. {}",
                listings.collect::<Vec<_>>().join(". ")
            )
        }
        None => Ok(None),
    }
}

fn detect_records(
    head: &InputHead<'_>,
    framing: Framing,
    options: &InputOptions,
) -> Result<Layout> {
    let container = match framing {
        _ if !head.is_stream() => "JSON",
        Framing::JsonArray | Framing::JsonMemberArray(_) => "one JSON array",
        Framing::JsonValues => "a series of JSON values",
        _ => "JSON Lines",
    };
    let records = records(head, framing);
    let survey = FieldSurvey::of(&records);
    if options.items.is_empty() {
        if !survey.paths.is_empty() || options.record_fields().next().is_some() {
            let example = survey
                .likely_items()
                .map_or_else(String::new, |path| format!(", such as --items '{path}'"));
            bail!(
                "it is {container}; name the field that holds the items{example}. {}",
                survey.listing()
            );
        }
        let layout = Layout::baskets(
            BasketSyntax::Array(JsonPaths::root()),
            options,
            format!("{container}, one array per basket"),
        );
        return Ok(Layout { framing, ..layout });
    }
    let mut options = options.clone();
    for field in options.items.iter_mut().filter(|field| !field.is_message_key()) {
        nested_json::keys_as_items(field, &survey)?.into_iter().for_each(|keys| *field = keys);
    }
    options.elements_at = nested_json::elements_with_keys(&survey, &options);
    let options = &options;
    nested_json::refuse_several_values(&records, &survey, options)?;
    let syntax = RecordSyntax::Json(JsonPaths::of_options(options));
    // Records that `--where` filters out need not have the other fields.
    let mut decoder = Decoder::new(syntax.clone(), options);
    let matches_where = |text: &&[u8]| {
        decoder.matches_where(&RawRecord { payload: Some(text), ..RawRecord::default() })
            == Ok(true)
    };
    let wanted =
        FieldSurvey::of(&records.iter().copied().filter(matches_where).collect::<Vec<_>>());
    for (flag, field) in options.record_fields() {
        let survey = if flag == "--where" { &survey } else { &wanted };
        // The first one or two records of a live stream may be untypical.
        let has_enough_records = survey.records >= if head.is_whole() { 1 } else { 3 };
        if has_enough_records && !survey.may_have(field) {
            bail!("{flag} {field}: none of the first records has that field. {}", survey.listing());
        }
    }
    refuse_unsplit_items(&survey, options)?;
    let split = options
        .effective_item_separator()
        .map_or_else(String::new, |by| format!(", items split by {by}"));
    let elements = options.elements_at.as_ref().map_or_else(String::new, |keys| {
        format!(", a record for each element of {}[]", printable(keys.trim_end_matches('.')))
    });
    let description = format!("{container}{elements}{split}");
    Ok(Layout { framing, ..Layout::new(syntax, options.clone(), description) })
}

/// Fails if the items field holds strings that may be lists, or single items where the query needs
/// several. JSON has arrays for lists, so a string is split only with `--item-separator`.
fn refuse_unsplit_items(survey: &FieldSurvey, options: &InputOptions) -> Result<()> {
    let ([field], [], None) = (&options.items[..], &options.group_by[..], options.item_separator)
    else {
        return Ok(());
    };
    let path = JsonPath::of(field);
    let lone =
        survey.paths.get(path.bare()).filter(|it| !it.path.contains("[]") && !path.lists_keys());
    let Some(SurveyedField { texts, .. }) = lone else { return Ok(()) };
    if let Some(by) = list_separator(texts.iter().map(String::as_str)) {
        bail!(
            "`{field}` may hold lists. If it does, pass --item-separator {by}; if each value is one \
             item, pass --item-separator none, or gather one visitor's events with --group-by FIELD"
        );
    }
    ensure!(
        !options.needs_several_items,
        "`{field}` holds one item per record, so no record has an itemset of this size. Gather the \
         events of one visitor with --group-by FIELD, or split the text with --item-separator. {}",
        survey.listing()
    );
    Ok(())
}

/// The complete records in the head.
pub fn records<'a>(head: &InputHead<'a>, framing: Framing) -> Vec<&'a [u8]> {
    if framing == Framing::Lines {
        return head.rows(None).map(|row| row.text).collect();
    }
    let mut rest =
        &head.first_bytes().trim_ascii_start()[usize::from(framing != Framing::JsonValues)..];
    let mut records = Vec::new();
    while let Some(length) = value_length(rest) {
        records.push(&rest[..length]);
        rest = rest[length..].trim_ascii_start();
        rest = rest.strip_prefix(b",").unwrap_or(rest);
    }
    records
}

fn value_length(text: &[u8]) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
    values.next()?.ok().map(|_| values.byte_offset())
}

fn framing(head: &InputHead<'_>) -> Framing {
    let text = head.first_bytes().trim_ascii_start();
    if !head.is_stream() || !starts_like_json(text) {
        return Framing::Lines;
    }
    let lines: Vec<_> = head.rows(None).map(|row| row.text).collect();
    let is_array_of_records =
        text[0] == b'[' && matches!(text[1..].trim_ascii_start(), [b'[' | b'{', ..]);
    if lines.first().is_some_and(|line| is_one_value(line)) {
        let is_all_there_is = lines.len() == 1 && head.is_whole();
        return if is_array_of_records && is_all_there_is {
            Framing::JsonArray
        } else {
            Framing::Lines
        };
    }
    // Either the first value spans several lines, or the first line is malformed. A malformed line
    // must not cause the valid lines after it to be read as part of one value.
    let is_complete = value_length(text).is_some();
    if !is_array_of_records {
        return if is_complete { Framing::JsonValues } else { Framing::Lines };
    }
    let is_unfinished =
        serde_json::from_slice::<IgnoredAny>(text).is_err_and(|error| error.is_eof());
    let has_array_lines =
        lines.iter().skip(1).any(|line| line.starts_with(b"[") && is_one_value(line));
    if is_complete || is_unfinished || !has_array_lines {
        Framing::JsonArray
    } else {
        Framing::Lines
    }
}

fn is_one_value(line: &[u8]) -> bool {
    value_length(line).is_some_and(|length| line[length..].trim_ascii().is_empty())
}

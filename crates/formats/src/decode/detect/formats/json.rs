//! Detects JSON input and its framing.

use anyhow::Result;
use regex::bytes::{Captures, Regex};
use serde::de::IgnoredAny;
use topsets_core::model::MAX_RECORD_BYTES;
use topsets_core::util::printable;

use super::{json_fields, nested_json};
use crate::decode::basket_syntax::starts_like_json;
use crate::decode::detect::InputHead;
use crate::decode::detect::profile::share_of;
use crate::decode::json::{FieldSurvey, JsonPath, MemberArray};
use crate::decode::{Field, Framing, InputOptions, Layout};

/// Whether most of the input is JSON.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    // A line of a log may start with a time in brackets.
    let has_time = |line: &[u8]| matches!(line, [b'[', rest @ ..] if rest.iter().take_while(|it| !b"]\",".contains(it)).any(|&it| it == b':') && !rest.contains(&b'{'));
    let json = share_of(head.lines(), |row| starts_like_json(row.text) && !has_time(row.text));
    let objects = share_of(head.lines(), |row| row.text.starts_with(b"{\""));
    // If no fields are named, arrays may be mixed with rows of words. The syntax for words reads
    // both, so nearly all rows must be JSON in that case.
    let is_enough = if options.uses_fields() { json >= 0.5 } else { json > 0.9 };
    is_enough || objects > 0.5 || framing(head) != Framing::Lines || is_large_object(head)
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    if options.has_schema {
        return detect_records(head, Framing::Lines, options);
    }
    if !is_one_object(head) {
        return detect_records(head, framing(head), options);
    }
    if has_keyed_records(head, options) {
        return detect_records(head, Framing::JsonMembers, options);
    }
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

/// The head with an empty string for each `NaN` and `Infinity` of JSON. The decoder reads those,
/// but the parser that detection uses does not. No offset changes.
pub fn with_valid_numbers<'a>(
    head: &InputHead<'a>,
    buffers: &'a mut Vec<Vec<u8>>,
) -> InputHead<'a> {
    let texts = match head {
        InputHead::Stream { text, .. } => vec![*text],
        InputHead::Messages { payloads, .. } => payloads.clone(),
    };
    let has_word = |text: &&[u8]| {
        ["NaN", "Infinity"].iter().any(|it| memchr::memmem::find(text, it.as_bytes()).is_some())
    };
    if !starts_like_json(head.first_bytes()) || !texts.iter().any(has_word) {
        return head.clone();
    }
    let tokens =
        Regex::new(r#"(?-u)"(?:[^"\\\n]|\\.)*"|(NaN|-?Infinity)"#).expect("the pattern is valid");
    let replace = |found: &Captures<'_>| match found.get(1) {
        Some(word) => format!("{:1$}", "\"\"", word.len()).into_bytes(),
        None => found[0].to_vec(),
    };
    buffers.extend(texts.into_iter().map(|text| tokens.replace_all(text, replace).into_owned()));
    match *head {
        InputHead::Stream { is_whole, .. } => InputHead::Stream { text: &buffers[0], is_whole },
        InputHead::Messages { is_whole, .. } => {
            InputHead::Messages { payloads: buffers.iter().map(Vec::as_slice).collect(), is_whole }
        }
    }
}

/// The keys and values of the members of the object with which the input begins.
fn members<'a>(head: &InputHead<'a>) -> Vec<(&'a [u8], &'a [u8])> {
    let mut rest = head.first_bytes();
    let mut next = |separators: &[u8]| {
        let (_, after) =
            rest.trim_ascii_start().split_first().filter(|(it, _)| separators.contains(it))?;
        let value;
        (value, rest) = after.split_at(value_length(after)?);
        Some(value.trim_ascii_start())
    };
    std::iter::from_fn(|| next(b"{,").zip(next(b":"))).collect()
}

/// Whether the members of the input's one object are records, and their keys only ids.
fn has_keyed_records(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let members = members(head);
    let starts_with_key = |field: &Field| {
        let keys = JsonPath::of(field).keys;
        let first = format!("\"{}\"", keys.split('.').next().unwrap_or_default());
        keys.starts_with('*') || members.iter().any(|(key, _)| *key == first.as_bytes())
    };
    let length = |(_, value): &(_, &[u8])| {
        serde_json::from_slice::<Vec<IgnoredAny>>(value).ok().map(|it| it.len())
    };
    // The lists of a table's columns would all have one length.
    let are_lists = members.len() >= 5
        && members.iter().all(|it| length(it).is_some())
        && members.iter().any(|it| length(it) != length(&members[0]));
    members.len() >= 3
        && members.iter().all(|(_, value)| matches!(value, [b'[' | b'{', ..]))
        && (are_lists || members.iter().all(|(key, _)| key.iter().any(u8::is_ascii_digit)))
        && !options.record_fields().any(|(_, field)| starts_with_key(field))
}

fn is_one_object(head: &InputHead<'_>) -> bool {
    let text = head.first_bytes();
    let is_lone =
        head.is_whole() && text.trim_ascii_start().starts_with(b"{") && is_one_value(text);
    is_large_object(head) || (head.is_stream() && is_lone)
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

/// The array whose elements are the records, if the input's one object is around such an array.
fn array_of_records(head: &InputHead<'_>, options: &InputOptions) -> Result<Option<MemberArray>> {
    let (text, is_large) = (head.first_bytes(), is_large_object(head));
    let arrays = MemberArray::all_in(text);
    let elements = |array: &MemberArray| {
        records(&head.after(head.bom_length() + array.start), Framing::JsonArray)
    };
    let has_objects = |array: &MemberArray| {
        let elements = elements(array);
        elements.len() >= 5 && elements.iter().all(|it| it.trim_ascii_start().starts_with(b"{"))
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
        None if is_large || (!options.uses_fields() && arrays.iter().any(has_objects)) => {
            let longest = arrays.iter().map(|it| (it.keys.trim_end_matches('.'), elements(it)));
            let (path, records) = longest.max_by_key(|(_, it)| it.len()).unwrap_or_default();
            let problem = "it is one JSON object, so --items and any other fields must be inside \
                one of the arrays near its start, whose elements are then the records";
            Err(json_fields::refuse(problem, &format!("{path}[]"), &records, options))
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
        Framing::JsonMembers => "the members of one JSON object",
        Framing::JsonValues => "a series of JSON values",
        _ => "JSON Lines",
    };
    Ok(Layout {
        framing,
        ..json_fields::layout(container, &records(head, framing), head.is_whole(), options)?
    })
}

/// The complete records in the head.
pub fn records<'a>(head: &InputHead<'a>, framing: Framing) -> Vec<&'a [u8]> {
    if framing == Framing::Lines {
        return head.lines().map(|row| row.text).collect();
    }
    if framing == Framing::JsonMembers {
        return members(head).into_iter().map(|(_, value)| value).collect();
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
    let lines: Vec<_> = head.lines().map(|row| row.text).collect();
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

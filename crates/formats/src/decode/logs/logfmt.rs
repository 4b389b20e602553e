//! Reads the `key=value` pairs of logfmt, whose values may be quoted.

use std::borrow::Cow;

/// The most pairs that are read from a line, which bounds the search for repeated keys.
const MAX_PAIRS: usize = 256;

/// The name and the text of a field.
pub type LogField<'a> = (&'a str, Cow<'a, [u8]>);

/// Adds the pairs of `line`, and returns whether it starts with one. Other words are skipped.
pub fn read<'a>(line: &'a [u8], fields: &mut Vec<LogField<'a>>) -> bool {
    fields.extend(words(line).flatten().take(MAX_PAIRS));
    words(line).next().is_some_and(|first| first.is_some())
}

/// Whether `line` starts with a pair, and has several, which are most of its words.
pub fn is_mostly_pairs(line: &[u8]) -> bool {
    let mut words = words(line).peekable();
    if words.peek().is_none_or(Option::is_none) {
        return false;
    }
    let count = |(pairs, all), word: Option<_>| (pairs + usize::from(word.is_some()), all + 1);
    let (pairs, all) = words.fold((0, 0), count);
    pairs >= 2 && pairs * 2 > all
}

pub fn has_pairs(text: &[u8]) -> bool {
    words(text).any(|word| word.is_some())
}

/// Each word of `line`, as a pair if it is one.
fn words(mut line: &[u8]) -> impl Iterator<Item = Option<LogField<'_>>> {
    std::iter::from_fn(move || {
        line = Some(line.trim_ascii_start()).filter(|rest| !rest.is_empty())?;
        let is_in_key = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_.-#@".contains(byte);
        let (key, rest) = line.split_at(line.iter().take_while(is_in_key).count());
        let is_pair = !key.is_empty() && rest.starts_with(b"=");
        let text;
        (text, line) = split_value(if is_pair { &rest[1..] } else { line });
        Some(str::from_utf8(key).ok().filter(|_| is_pair).map(|key| (key, text)))
    })
}

/// The value with which `text` starts, without quotes and escapes, and what follows it.
fn split_value(text: &[u8]) -> (Cow<'_, [u8]>, &[u8]) {
    let Some(quoted) = text.strip_prefix(b"\"") else {
        let (word, rest) =
            text.split_at(text.iter().take_while(|it| !it.is_ascii_whitespace()).count());
        return (word.into(), rest);
    };
    let mut end = 0;
    while let Some(&byte) = quoted.get(end).filter(|&&byte| byte != b'"') {
        end += if byte == b'\\' { 2 } else { 1 };
    }
    let (value, rest) =
        (&quoted[..end.min(quoted.len())], quoted.get(end + 1..).unwrap_or_default());
    // Writers escape as JSON does, or nearly.
    let unescaped = value
        .contains(&b'\\')
        .then(|| serde_json::from_slice::<String>(&text[..text.len() - rest.len()]).ok());
    (unescaped.flatten().map_or(value.into(), |it| it.into_bytes().into()), rest)
}

//! Supports Protobuf editions, which the parser and the descriptor pool do not know.
//!
//! The text is rewritten so that it parses as proto3. Of an edition's features, only field presence
//! and message encoding affect what is read, and [`EditionFeatures`] carries those to each field.

use std::ops::Range;

use anyhow::{Result, ensure};
use prost_reflect::prost_types::UninterpretedOption;
use prost_reflect::{DynamicMessage, Value};

/// The editions whose defaults are known: explicit presence, and messages with a length.
const KNOWN_EDITIONS: [(&str, i32); 2] = [("2023", 1000), ("2024", 1001)];

/// The features in force for a file or a field.
#[derive(Clone, Copy, Default)]
pub struct EditionFeatures {
    /// Whether a field that is left out has its default value, rather than being absent.
    pub is_implicit: bool,
    /// Whether a message is encoded between a start tag and an end tag.
    pub is_delimited: bool,
}

impl EditionFeatures {
    /// Applies the options of a file or field that was parsed from text.
    pub fn with_written(mut self, options: &[UninterpretedOption]) -> Self {
        for option in options {
            let path: Vec<_> = option.name.iter().map(|part| part.name_part.as_str()).collect();
            match path[..] {
                ["features", name] => self.set(name, option.identifier_value()),
                ["features"] => {
                    let words = option.aggregate_value().split(|c| !is_in_word(c));
                    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
                    words.windows(2).for_each(|pair| self.set(pair[0], pair[1]));
                }
                _ => {}
            }
        }
        self
    }

    /// Applies the options of a compiled file or field.
    pub fn with_compiled(mut self, descriptor: Option<&DynamicMessage>) -> Self {
        let member = |of: &DynamicMessage, name| of.get_field_by_name(name)?.as_message().cloned();
        let features = descriptor.and_then(|it| member(&member(it, "options")?, "features"));
        for (field, value) in features.iter().flat_map(DynamicMessage::fields) {
            if let (Some(names), &Value::EnumNumber(number)) = (field.kind().as_enum(), value)
                && let Some(named) = names.get_value(number)
            {
                self.set(field.name(), named.name());
            }
        }
        self
    }

    fn set(&mut self, feature: &str, value: &str) {
        match feature {
            "field_presence" => self.is_implicit = value == "IMPLICIT",
            "message_encoding" => self.is_delimited = value == "DELIMITED",
            _ => {}
        }
    }
}

/// Fails if a compiled file is of an edition that may have other defaults.
pub fn check_compiled_edition(file: &DynamicMessage) -> Result<()> {
    let edition = file.get_field_by_name("edition").and_then(|value| value.as_enum_number());
    check_edition(KNOWN_EDITIONS.iter().any(|&(_, number)| edition == Some(number)))
}

fn check_edition(is_known: bool) -> Result<()> {
    ensure!(is_known, "its edition is not supported; only 2023 and 2024 are");
    Ok(())
}

/// Rewrites a file that declares an edition as proto3, keeping its line numbers. Returns `None` for
/// any other file.
pub fn edition_as_proto3(source: &str) -> Result<Option<String>> {
    let spans = token_spans(source);
    let tokens: Vec<_> = spans.iter().map(|span| &source[span.clone()]).collect();
    let ["edition", "=", edition, ..] = tokens[..] else { return Ok(None) };
    let edition = edition.trim_matches(['"', '\'']);
    check_edition(KNOWN_EDITIONS.iter().any(|&(name, _)| name == edition))?;

    let (mut rewritten, mut copied, mut is_dropping) = (String::new(), 0, false);
    for (index, span) in spans.iter().enumerate() {
        let before = index.checked_sub(1).map_or(";", |before| tokens[before]);
        let starts_statement = matches!(before, ";" | "{" | "}");
        let replacement = match tokens[index..] {
            _ if index == 0 => "syntax",
            _ if index == 2 => "\"proto3\"",
            [token, ..] if is_dropping => {
                is_dropping = token != ";";
                ""
            }
            ["reserved" | "extensions", "=" | ":" | "{" | ".", ..] => tokens[index],
            ["reserved" | "extensions", ..] | ["import", "option", ..] if starts_statement => {
                is_dropping = true;
                ""
            }
            ["export" | "local", "message" | "enum", _, "{", ..] => "",
            // Proto3 has no defaults. As a custom option, a default is parsed and then ignored.
            ["default", "=", ..] if matches!(before, "[" | ",") => "(default)",
            ["-", ..] if tokens[..index].ends_with(&["default", "="]) => "",
            _ => tokens[index],
        };
        rewritten.extend([&source[copied..span.start], replacement]);
        copied = span.end;
    }
    Ok(Some(rewritten))
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Finds the words, strings and punctuation marks of a file, without its comments.
fn token_spans(source: &str) -> Vec<Range<usize>> {
    let (mut spans, mut start) = (Vec::new(), 0);
    while let Some(first) = source[start..].chars().next() {
        let rest = &source[start..];
        let (length, is_token) = match first {
            '/' if rest.starts_with("//") => (rest.find('\n'), false),
            '/' if rest.starts_with("/*") => (rest[2..].find("*/").map(|end| end + 4), false),
            '"' | '\'' => {
                let mut is_escaped = false;
                let is_end = |c: char| {
                    let is_end = c == first && !is_escaped;
                    is_escaped = c == '\\' && !is_escaped;
                    is_end
                };
                (rest[1..].find(is_end).map(|end| end + 2), true)
            }
            _ if is_in_word(first) => (rest.find(|c| !is_in_word(c)), true),
            _ => (Some(first.len_utf8()), !first.is_whitespace() && first != '\u{feff}'),
        };
        let end = start + length.unwrap_or(rest.len());
        spans.extend(is_token.then_some(start..end));
        start = end;
    }
    spans
}

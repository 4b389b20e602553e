//! Lists the fields that occur in JSON records, for detection and error messages.

use std::collections::BTreeMap;

use serde_json::Value;
use topsets_core::util::printable;

use super::path::JsonPath;
use crate::decode::Field;
use crate::decode::logs::structure_in;

/// The fields that occur in some records. It parses each record into a tree, which is too slow for
/// normal decoding.
#[derive(Default)]
pub struct FieldSurvey {
    /// The number of records that were valid JSON.
    pub records: usize,
    /// The fields, keyed by their paths with every `[]` removed.
    pub paths: BTreeMap<String, SurveyedField>,
}

pub struct SurveyedField {
    /// The path as a user would write it.
    pub path: String,
    /// The string values that were seen for the field.
    pub texts: Vec<String>,
    /// The other values that were seen, apart from nulls.
    pub literals: Vec<String>,
}

impl FieldSurvey {
    pub fn of(records: &[&[u8]]) -> Self {
        Self::under("", records)
    }

    /// The fields of records that are the elements at `path` of a larger value.
    pub fn under(path: &str, records: &[&[u8]]) -> Self {
        let mut survey = Self::default();
        for value in
            records.iter().filter_map(|record| serde_json::from_slice::<Value>(record).ok())
        {
            survey.records += 1;
            survey.add(path, &value);
        }
        survey
    }

    fn add(&mut self, path: &str, value: &Value) {
        match value {
            Value::Object(map) => {
                let dot = if path.is_empty() { "" } else { "." };
                map.iter().for_each(|(key, value)| self.add(&format!("{path}{dot}{key}"), value));
            }
            Value::Array(elements) if elements.is_empty() => {
                self.add(&format!("{path}[]"), &Value::Null)
            }
            Value::Array(elements) => {
                elements.iter().for_each(|value| self.add(&format!("{path}[]"), value))
            }
            leaf => {
                // An array of plain values is not entered, because `--item-separator` can split it.
                if let Some(inner) = leaf.as_str().and_then(structure_in) {
                    self.add(path, &inner);
                }
                let bare = path.replace("[]", "").trim_start_matches('.').to_owned();
                if !bare.is_empty() {
                    let seen = self.paths.entry(bare).or_insert_with(|| SurveyedField {
                        path: path.to_owned(),
                        texts: Vec::new(),
                        literals: Vec::new(),
                    });
                    seen.texts.extend(leaf.as_str().map(str::to_owned));
                    seen.literals
                        .extend((leaf.is_number() || leaf.is_boolean()).then(|| leaf.to_string()));
                }
            }
        }
    }

    /// Whether the field was seen, if only as a null.
    pub fn has(&self, field: &Field) -> bool {
        let path = JsonPath::of(field);
        self.paths.contains_key(path.bare())
            || (path.lists_keys() && self.has_children(path.bare()))
    }

    /// Whether the field was seen, or could be inside an array that has shown no strings or fields,
    /// such as an empty one. With `enters_nulls`, it could also be inside what was always null.
    pub fn may_have(&self, field: &Field, enters_nulls: bool) -> bool {
        let path = JsonPath::of(field);
        let wanted = path.bare();
        let is_under =
            |bare: &str| wanted.strip_prefix(bare).is_some_and(|rest| rest.starts_with('.'));
        wanted.is_empty()
            || self.has(field)
            || self.paths.iter().any(|(bare, seen)| {
                is_under(bare)
                    && seen.texts.is_empty()
                    && !self.has_children(bare)
                    && (seen.path.ends_with("[]") || (enters_nulls && seen.literals.is_empty()))
            })
    }

    fn has_children(&self, bare: &str) -> bool {
        self.paths.keys().any(|other| other.starts_with(&format!("{bare}.")))
    }

    /// The fields inside the value at `bare`, each with the rest of its path as a user would write it.
    pub fn inside<'a>(&'a self, bare: &str) -> Vec<(&'a str, &'a SurveyedField)> {
        let prefix = format!("{bare}.");
        let inside =
            self.paths.iter().filter_map(|(key, seen)| Some((key.strip_prefix(&prefix)?, seen)));
        inside.collect()
    }

    /// The lengths of the keys of `path`, with their dots, up to each array that it goes through.
    pub fn arrays_on(&self, path: &JsonPath) -> Vec<usize> {
        let seen = self.paths.get(path.bare()).and_then(|seen| seen.path.parse().ok());
        seen.map_or_else(|| path.marked_arrays.clone(), |it: Field| JsonPath::of(&it).marked_arrays)
    }

    /// Lists the fields for an error message.
    pub fn listing(&self) -> String {
        const SHOWN: usize = 60;
        let mut paths: Vec<_> =
            self.paths.values().take(SHOWN).map(|seen| printable(&seen.path)).collect();
        if self.paths.len() > SHOWN {
            paths.push("…".into());
        }
        if paths.is_empty() {
            "There are no fields".to_owned()
        } else {
            format!("The fields are: {}", paths.join(", "))
        }
    }
}

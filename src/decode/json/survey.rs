//! Lists the fields that occur in JSON records, for detection and error messages.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::decode::field::Field;
use crate::util::printable;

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
}

impl FieldSurvey {
    pub fn of(records: &[&[u8]]) -> Self {
        let mut survey = Self::default();
        for value in
            records.iter().filter_map(|record| serde_json::from_slice::<Value>(record).ok())
        {
            survey.records += 1;
            survey.add("", &value);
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
                let bare = path.replace("[]", "").trim_start_matches('.').to_owned();
                if !bare.is_empty() {
                    let seen = self.paths.entry(bare).or_insert_with(|| SurveyedField {
                        path: path.to_owned(),
                        texts: Vec::new(),
                    });
                    seen.texts.extend(leaf.as_str().map(str::to_owned));
                }
            }
        }
    }

    /// Whether the field was seen, or could be inside an array that has shown no strings or fields,
    /// such as an empty one.
    pub fn may_have(&self, field: &Field) -> bool {
        let wanted = field.json_path();
        let is_under =
            |bare: &str| wanted.strip_prefix(bare).is_some_and(|rest| rest.starts_with('.'));
        let has_children =
            |bare: &str| self.paths.keys().any(|other| other.starts_with(&format!("{bare}.")));
        wanted.is_empty()
            || self.paths.contains_key(&wanted)
            || self.paths.iter().any(|(bare, seen)| {
                is_under(bare)
                    && seen.texts.is_empty()
                    && !has_children(bare)
                    && seen.path.ends_with("[]")
            })
    }

    /// The path that most likely holds the items, to suggest in an error message.
    pub fn likely_items(&self) -> Option<&str> {
        let paths = || self.paths.values().map(|seen| seen.path.as_str());
        let named = |path: &&str| {
            ["item", "product", "page", "url", "sku"].iter().any(|word| path.contains(word))
        };
        paths().find(|path| path.contains("[]")).or_else(|| paths().find(named))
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

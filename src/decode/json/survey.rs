use std::collections::BTreeMap;

use serde_json::Value;

use crate::decode::field::Field;
use crate::util::printable;

/// The fields that some records have. It builds trees, so it is for detection and messages only.
#[derive(Default)]
pub struct FieldSurvey {
    /// How many records were JSON.
    pub records: usize,
    /// By the path without its `[]`.
    pub paths: BTreeMap<String, SurveyedField>,
}

pub struct SurveyedField {
    /// The path as a user would write it.
    pub path: String,
    /// Its values that are strings.
    pub texts: Vec<String>,
}

impl FieldSurvey {
    pub fn of(records: &[&[u8]]) -> Self {
        let mut survey = Self::default();
        for value in
            records.iter().filter_map(|record| serde_json::from_slice::<Value>(record).ok())
        {
            survey.records += 1;
            survey.note("", &value);
        }
        survey
    }

    fn note(&mut self, path: &str, value: &Value) {
        match value {
            Value::Object(map) => {
                let dot = if path.is_empty() { "" } else { "." };
                map.iter().for_each(|(key, value)| self.note(&format!("{path}{dot}{key}"), value));
            }
            Value::Array(elements) if elements.is_empty() => {
                self.note(&format!("{path}[]"), &Value::Null)
            }
            Value::Array(elements) => {
                elements.iter().for_each(|value| self.note(&format!("{path}[]"), value))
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

    /// Whether the field was seen, or lies under an empty array or null that could hold it.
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

    pub fn likely_items(&self) -> Option<&str> {
        let paths = || self.paths.values().map(|seen| seen.path.as_str());
        let named = |path: &&str| {
            ["item", "product", "page", "url", "sku"].iter().any(|word| path.contains(word))
        };
        paths().find(|path| path.contains("[]")).or_else(|| paths().find(named))
    }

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

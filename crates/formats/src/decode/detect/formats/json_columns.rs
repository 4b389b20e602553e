//! Flattens JSON records into columns, so that they can be profiled as a table is.

use foldhash::HashMap;
use serde_json::Value;

use crate::decode::detect::profile::{ColumnProfile, TableProfile};
use crate::decode::logs::structure_in;

/// At most this many records and paths are profiled.
const MAX_RECORDS: usize = 2000;
const MAX_PATHS: usize = 500;

/// The values at each path of some records.
#[derive(Default)]
pub struct JsonColumns {
    records: usize,
    /// The length of the path at which the records are, if they are the elements of an array.
    prefix: usize,
    /// Each path as a user would write it, and its values, each with the number of its record.
    columns: Vec<(String, Vec<(usize, String)>)>,
    indexes: HashMap<String, usize>,
}

impl JsonColumns {
    /// The columns of records that are the values at `path` of something larger.
    pub fn under(path: &str, records: &[&[u8]]) -> Self {
        let prefix = if path.ends_with("[]") { path.len() } else { 0 };
        let mut columns = Self { prefix, ..Self::default() };
        let records = records.iter().take(MAX_RECORDS);
        for value in records.flat_map(|it| serde_json::from_slice::<Value>(it)) {
            columns.add(path, &value);
            columns.records += 1;
        }
        columns
    }

    fn add(&mut self, path: &str, value: &Value) {
        let text = match value {
            Value::Null => return,
            Value::Object(map) => {
                let dot = if path.is_empty() { "" } else { "." };
                return map.iter().for_each(|(key, it)| self.add(&format!("{path}{dot}{key}"), it));
            }
            Value::Array(elements) => {
                return elements.iter().for_each(|it| self.add_element(path, it));
            }
            Value::String(text) => match structure_in(text) {
                Some(inner) => return self.add(path, &inner),
                None => text.trim().to_owned(),
            },
            other => other.to_string(),
        };
        if !self.indexes.contains_key(path) && self.columns.len() < MAX_PATHS {
            self.indexes.insert(path.to_owned(), self.columns.len());
            self.columns.push((path.to_owned(), Vec::new()));
        }
        if let Some(&index) = self.indexes.get(path).filter(|_| !text.is_empty()) {
            self.columns[index].1.push((self.records, text));
        }
    }

    /// Adds an element of the array at `path`. A named parameter gets a path with a selector.
    fn add_element(&mut self, path: &str, element: &Value) {
        let name = |key| Some((key, element.get(key)?.as_str()?, element.get("value")?));
        let is_pair = element.as_object().is_some_and(|it| it.len() == 2);
        match ["key", "name"].into_iter().find_map(name).filter(|_| is_pair) {
            Some((key, name, value)) => self.add(&format!("{path}[{key}={name}].value"), value),
            None => self.add(&format!("{path}[]"), element),
        }
    }

    pub fn profile(&self) -> TableProfile<'_> {
        let named = self.columns.iter().filter(|(path, _)| !path.is_empty());
        let columns = named.map(|(path, values)| {
            let cells = values.iter().map(|(record, text)| (*record, text.as_str())).collect();
            ColumnProfile::new(&path[self.prefix..], path.clone(), cells, self.records)
        });
        TableProfile { rows: self.records, columns: columns.collect() }
    }
}

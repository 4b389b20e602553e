//! Follows paths such as `items[].sku` into cells that hold JSON, Python's dictionaries or log lines.

use topsets_core::model::RecordError;

use crate::decode::json::JsonPaths;
use crate::decode::logs::write_fields_of;
use crate::decode::printed_list::read_string;
use crate::decode::values::{FieldSet, FieldValues};

/// The fields whose paths begin with a column's name and go on inside its cells.
#[derive(Clone, Debug, Default)]
pub struct NestedCells {
    /// All such fields.
    pub fields: FieldSet,
    /// The fields that begin with each name, and the start of an object with that name as its key.
    by_name: Vec<(FieldSet, String)>,
    paths: JsonPaths,
    object: Vec<u8>,
}

impl NestedCells {
    /// `names` has the number of each such field among `paths`, and the name that it begins with.
    pub fn new(names: &[(usize, String)], paths: JsonPaths) -> Self {
        let mut nested = Self { paths, ..Self::default() };
        for (number, name) in names {
            let start = format!("{{{}:", serde_json::Value::from(name.as_str()));
            match nested.by_name.iter_mut().find(|(_, it)| *it == start) {
                Some((fields, _)) => *fields |= 1 << number,
                None => nested.by_name.push((1 << number, start)),
            }
            nested.fields |= 1 << number;
        }
        nested
    }

    /// Extracts the `wanted` fields, which all lead into `cell`.
    #[inline(never)]
    pub(super) fn extract(
        &mut self,
        cell: &[u8],
        wanted: FieldSet,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let cell = if cell.trim_ascii().is_empty() { b"[]" } else { cell };
        for (fields, start) in self.by_name.iter().filter(|(fields, _)| fields & wanted != 0) {
            start.as_bytes().clone_into(&mut self.object);
            if matches!(cell.trim_ascii(), [b'[', .., b']'] | [b'{', ..])
                || !write_fields_of(cell, &mut self.object)
            {
                write_as_json(cell, &mut self.object);
            }
            self.object.push(b'}');
            self.paths.extract(&self.object, fields & wanted, true, values)?;
        }
        Ok(())
    }
}

/// Appends a cell to `json`, converting it if it is written as Python prints lists and
/// dictionaries.
pub fn write_as_json(cell: &[u8], json: &mut Vec<u8>) {
    let first_quote = cell.iter().find(|byte| b"'\"".contains(byte));
    if first_quote != Some(&b'\'') {
        return json.extend_from_slice(cell);
    }
    let (mut rest, mut text) = (cell, Vec::new());
    while let [byte, after @ ..] = rest {
        let words = [("None", "null"), ("nan", "null"), ("True", "true"), ("False", "false")];
        if let Some(after) = read_string(rest, &mut text) {
            let string = serde_json::Value::from(String::from_utf8_lossy(&text));
            json.extend_from_slice(string.to_string().as_bytes());
            rest = after;
        } else if let Some((word, same)) = words.iter().find(|it| rest.starts_with(it.0.as_bytes()))
        {
            json.extend_from_slice(same.as_bytes());
            rest = &rest[word.len()..];
        } else if b"'\"".contains(byte) {
            // The string is never closed, so the cell will be rejected.
            return json.extend_from_slice(rest);
        } else {
            json.push(match byte {
                b'(' => b'[',
                b')' => b']',
                other => *other,
            });
            rest = after;
        }
    }
}

//! Parses a field as a path into JSON, such as `params[key=page].value` or `cart.*`.

use topsets_core::model::normalise;

use crate::decode::Field;

/// A path into JSON. Arrays add no step to it, so the marker `[]` is optional.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct JsonPath {
    /// The object keys that lead to the value, with a dot after each. It is empty for the record
    /// itself. A last key of `*` stands for the keys of an object.
    pub keys: String,
    pub selectors: Vec<ElementSelector>,
    /// The length of `keys` at each `[]`.
    pub marked_arrays: Vec<usize>,
}

/// A condition such as `[key=page]`, which the elements at one step of a path must meet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ElementSelector {
    /// The length of the path's keys up to the elements.
    pub at: usize,
    /// The whole path of the field that is compared.
    pub keys: String,
    pub value: String,
}

impl JsonPath {
    pub fn of(field: &Field) -> Self {
        let (mut path, text) = (Self::default(), field.to_string());
        let mut rest = text.strip_prefix("$.").unwrap_or(&text);
        let mut searched = 0;
        while let Some(open) = rest[searched..].find('[').map(|at| searched + at)
            && let Some((inside, after)) = rest[open + 1..].split_once(']')
        {
            let condition = inside.split_once('=');
            if condition.is_none() && !matches!(inside, "" | "*") {
                // Other brackets are part of a key.
                searched = open + 1;
                continue;
            }
            path.push_keys(&rest[..open]);
            match condition {
                Some((key, value)) => path.selectors.push(ElementSelector {
                    at: path.keys.len(),
                    keys: format!("{}{}.", path.keys, key.trim()),
                    value: normalise(value).trim_matches(['"', '\'']).to_owned(),
                }),
                None => path.marked_arrays.push(path.keys.len()),
            }
            (rest, searched) = (after, 0);
        }
        path.push_keys(rest);
        path
    }

    /// The keys without their last dot, and without a last `*`.
    pub fn bare(&self) -> &str {
        let keys = self.keys.strip_suffix("*.").filter(|_| self.lists_keys()).unwrap_or(&self.keys);
        keys.strip_suffix('.').unwrap_or(keys)
    }

    /// Whether the values are the keys of an object.
    pub fn lists_keys(&self) -> bool {
        self.keys == "*." || self.keys.ends_with(".*.")
    }

    /// The leading keys that both paths have. They stop short of a last key, and of any key that
    /// has a selector.
    pub fn shared_with(&self, other: &Self) -> &str {
        let selected = self.selectors.iter().chain(&other.selectors).map(|it| it.at);
        let limit = selected.chain([self.keys.len(), other.keys.len()]).min().unwrap_or(0);
        let ends = self.keys.match_indices('.').map(|(at, _)| at + 1).filter(|&end| end < limit);
        let shared = ends.take_while(|&end| other.keys.starts_with(&self.keys[..end])).last();
        &self.keys[..shared.unwrap_or(0)]
    }

    /// The field for the rest of the path, after the first `length` bytes of its keys.
    pub fn after(&self, length: usize) -> Field {
        let (mut text, mut done) = (String::from("[]"), length);
        let later = self.selectors.iter().filter(|it| it.at >= length);
        for ElementSelector { at, keys, value } in later {
            let (steps, key) = (&self.keys[done..*at], &keys[*at..keys.len() - 1]);
            text += &format!(".{}[{key}={value}]", steps.trim_end_matches('.'));
            done = *at;
        }
        text += &format!(".{}", self.keys[done..].trim_end_matches('.'));
        let text = text.trim_end_matches('.');
        text.strip_prefix("[].").unwrap_or(text).parse().expect("the text is not blank")
    }

    fn push_keys(&mut self, keys: &str) {
        let keys = keys.trim_start_matches('.');
        if !keys.is_empty() {
            self.keys.extend([keys, "."]);
        }
    }
}

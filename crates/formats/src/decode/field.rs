//! The fields that flags refer to.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

/// A field named in a flag: a JSON path, a column's name or number, or `@key`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field(String);

/// What a field is used for. It is displayed as the flag that names such a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Key,
    Time,
    Filter,
    Item,
    Attribute,
    Dimension,
}

impl Role {
    /// Whether the field's values become items.
    pub fn gives_items(self) -> bool {
        matches!(self, Self::Item | Self::Attribute)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Key => "--group-by",
            Self::Time => "--time",
            Self::Filter => "--where",
            Self::Item => "--items",
            Self::Attribute => "--attributes",
            Self::Dimension => "--dimensions",
        })
    }
}

impl Field {
    pub fn is_message_key(&self) -> bool {
        self.0 == "@key"
    }

    /// The columns, counted from 0, if the field is `3`, `2-5` or `2-`.
    pub(super) fn column_numbers(&self) -> Option<RangeInclusive<usize>> {
        let index = |number: &str| number.parse::<usize>().ok()?.checked_sub(1);
        let (first, last) = match self.0.split_once('-') {
            None => (index(&self.0)?, index(&self.0)?),
            Some((first, "")) => (index(first)?, usize::MAX),
            Some((first, last)) => (index(first)?, index(last)?),
        };
        (first <= last).then_some(first..=last)
    }

    /// Finds the field's column in `header`. An exact match is preferred to one that ignores case,
    /// whitespace, `_` and `-`.
    pub(super) fn column_in(&self, header: &[String]) -> Option<usize> {
        let exact = header.iter().position(|name| *name == self.0);
        exact.or_else(|| header.iter().position(|name| fold_name(name) == fold_name(&self.0)))
    }

    /// Finds the column in `header` that the field names, or with whose name its path begins, as
    /// `items[].sku` does. Also returns that name, in the second case.
    pub(super) fn path_start_in(&self, header: &[String]) -> Option<(usize, Option<&str>)> {
        let starts = self.0.rmatch_indices(['[', '.']).map(|(at, _)| &self.0[..at]);
        let mut nested = starts.filter(|start| !start.is_empty());
        self.column_in(header).map(|column| (column, None)).or_else(|| {
            nested.find_map(|start| Some((Self(start.to_owned()).column_in(header)?, Some(start))))
        })
    }
}

/// Converts a column name to lower case and removes whitespace, `_` and `-`, for loose matching.
pub(super) fn fold_name(name: &str) -> String {
    let kept = name.nfc().filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-'));
    kept.flat_map(char::to_lowercase).collect()
}

impl FromStr for Field {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "" => {
                Err("give a name, a column number from 1, a path such as events[].aid, or @key"
                    .into())
            }
            name => Ok(Self(name.to_owned())),
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

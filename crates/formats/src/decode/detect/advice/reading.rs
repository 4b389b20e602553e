//! One way to read an input, as the flags that ask for it.

use std::fmt;

use topsets_core::util::shell_word;

use crate::decode::delimiter::Delimiter;
use crate::decode::options::{InputFormat, InputOptions};

/// Flags to add to a command, and what they take the input to be.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub meaning: &'static str,
    pub flags: Vec<ReadingFlag>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ReadingFlag {
    GroupBy(String),
    Items(String),
    /// Fields with commas between them, or `all`.
    Attributes(String),
    ItemSeparator(Delimiter),
    Delimiter(Delimiter),
    OneHot,
    FillDown,
}

impl Reading {
    pub fn new(meaning: &'static str, flags: impl Into<Vec<ReadingFlag>>) -> Self {
        Self { meaning, flags: flags.into() }
    }

    /// The options that a command would have with these flags.
    pub fn applied_to(&self, options: &InputOptions) -> InputOptions {
        let fields = |text: &str| text.split(',').flat_map(str::parse).collect();
        let mut options = options.clone();
        for flag in &self.flags {
            match flag {
                ReadingFlag::GroupBy(text) => options.group_by = fields(text),
                ReadingFlag::Items(text) => options.items = fields(text),
                ReadingFlag::Attributes(text) if text == "all" => options.all_attributes = true,
                ReadingFlag::Attributes(text) => options.attributes = fields(text),
                ReadingFlag::ItemSeparator(by) => options.item_separator = Some(*by),
                ReadingFlag::Delimiter(by) => options.delimiter = Some(*by),
                ReadingFlag::OneHot => options.format = Some(InputFormat::OneHot),
                ReadingFlag::FillDown => options.fill_down = true,
            }
        }
        options
    }

    /// This reading with more flags, which replace any of the same name.
    pub(super) fn with(mut self, more: &[ReadingFlag]) -> Self {
        let name = std::mem::discriminant::<ReadingFlag>;
        self.flags.retain(|flag| more.iter().all(|other| name(other) != name(flag)));
        self.flags.extend_from_slice(more);
        self
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = self.flags.iter().map(|flag| match flag {
            ReadingFlag::GroupBy(text) => format!("--group-by {}", shell_word(text)),
            ReadingFlag::Items(text) => format!("--items {}", shell_word(text)),
            ReadingFlag::Attributes(text) => format!("--attributes {}", shell_word(text)),
            ReadingFlag::ItemSeparator(by) => {
                format!("--item-separator {}", shell_word(&by.to_string()))
            }
            ReadingFlag::Delimiter(by) => format!("--delimiter {}", shell_word(&by.to_string())),
            ReadingFlag::OneHot => "--format one-hot".to_owned(),
            ReadingFlag::FillDown => "--fill-down".to_owned(),
        });
        f.write_str(&written.collect::<Vec<_>>().join(" "))
    }
}

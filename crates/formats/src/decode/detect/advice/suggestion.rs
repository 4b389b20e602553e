//! The flags that detection suggests for an input.

use std::fmt;

use topsets_core::util::shell_word;

use crate::decode::{Delimiter, InputFormat, InputOptions};

/// Flags to add to a command.
#[derive(Clone, Debug, PartialEq)]
pub struct Suggestion {
    /// When the flags are right, as a clause that follows "if".
    pub meaning: &'static str,
    pub flags: Vec<SuggestedFlag>,
    /// Whether nothing in the names or the values of the columns speaks for the flags.
    pub is_guess: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SuggestedFlag {
    GroupBy(String),
    Items(String),
    /// Fields with commas between them, or `all`.
    Attributes(String),
    ItemSeparator(Delimiter),
    Delimiter(Delimiter),
    OneHot,
    FillDown,
}

impl Suggestion {
    pub fn new(meaning: &'static str, flags: impl Into<Vec<SuggestedFlag>>) -> Self {
        Self { meaning, flags: flags.into(), is_guess: false }
    }

    /// The options that a command would have with these flags.
    pub fn applied_to(&self, options: &InputOptions) -> InputOptions {
        let fields = |text: &str| text.split(',').flat_map(str::parse).collect();
        let mut options = options.clone();
        for flag in &self.flags {
            match flag {
                SuggestedFlag::GroupBy(text) => options.group_by = fields(text),
                SuggestedFlag::Items(text) => options.items = fields(text),
                SuggestedFlag::Attributes(text) if text == "all" => options.all_attributes = true,
                SuggestedFlag::Attributes(text) => options.attributes = fields(text),
                SuggestedFlag::ItemSeparator(by) => options.item_separator = Some(*by),
                SuggestedFlag::Delimiter(by) => options.delimiter = Some(*by),
                SuggestedFlag::OneHot => options.format = InputFormat::OneHot,
                SuggestedFlag::FillDown => options.fill_down = true,
            }
        }
        options
    }

    /// This suggestion with more flags, which replace any of the same name.
    pub fn with(mut self, more: &[SuggestedFlag]) -> Self {
        let name = std::mem::discriminant::<SuggestedFlag>;
        self.flags.retain(|flag| more.iter().all(|other| name(other) != name(flag)));
        self.flags.extend_from_slice(more);
        self
    }
}

impl fmt::Display for Suggestion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = self.flags.iter().map(|flag| match flag {
            SuggestedFlag::GroupBy(text) => format!("--group-by {}", shell_word(text)),
            SuggestedFlag::Items(text) => format!("--items {}", shell_word(text)),
            SuggestedFlag::Attributes(text) => format!("--attributes {}", shell_word(text)),
            SuggestedFlag::ItemSeparator(by) => {
                format!("--item-separator {}", shell_word(&by.to_string()))
            }
            SuggestedFlag::Delimiter(by) => format!("--delimiter {}", shell_word(&by.to_string())),
            SuggestedFlag::OneHot => "--format one-hot".to_owned(),
            SuggestedFlag::FillDown => "--fill-down".to_owned(),
        });
        f.write_str(&written.collect::<Vec<_>>().join(" "))
    }
}

//! The regular expressions that flags take. They run in time linear in the text.

use std::fmt;
use std::str::FromStr;

use regex::{Regex, RegexBuilder};

/// The most bytes that a compiled expression may take, which also bounds the time for each byte.
const SIZE_LIMIT: usize = 1 << 20;

/// A regular expression, which may match anywhere in a text.
#[derive(Clone, Debug)]
pub struct Pattern(pub(super) Regex);

impl Pattern {
    /// Whether any part of `text` matches.
    pub fn is_match(&self, text: &str) -> bool {
        self.0.is_match(text)
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        RegexBuilder::new(text).size_limit(SIZE_LIMIT).build().map(Self).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("give a regular expression, with a \\ before any literal ( [ * ? or +: {cause}")
        })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str())
    }
}

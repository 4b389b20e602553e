//! The error for an input that needs flags to be read, with the flags that were found to work.

use std::fmt;

use topsets_core::util::{counted, excerpt};

use super::suggestion::Suggestion;
use crate::decode::{FieldSummary, Layout, Trial};

/// The most suggestions that a refusal shows.
const MAX_SUGGESTIONS: usize = 3;

/// Says why an input cannot be read as it is, and suggests flags with which it can.
#[derive(Debug, Default)]
pub struct Refusal {
    /// Why the input cannot be read, as a clause.
    pub problem: String,
    /// The suggestions that have not been tried yet, likeliest first.
    pub(crate) untried: Vec<Suggestion>,
    /// The suggestions that work on the first records, likeliest first.
    pub suggestions: Vec<TriedSuggestion>,
    /// Sentences that say what to do if no suggestion fits.
    pub otherwise: String,
    /// A sentence that lists the fields.
    pub listing: String,
    /// What the first records hold, if the options ask for it.
    pub fields: Vec<FieldSummary>,
}

/// A suggestion that has been tried on the first records.
#[derive(Debug)]
pub struct TriedSuggestion {
    /// The flags, quoted for a shell.
    pub flags: String,
    /// When the flags are right, as a clause that follows "if".
    pub meaning: &'static str,
    pub is_guess: bool,
    /// Whether their key is a visitor, who may come several times.
    pub has_visitor_key: bool,
    /// The description of the layout that they give.
    pub description: String,
    /// The first records, read with these flags.
    pub trial: Trial,
}

impl Refusal {
    pub(crate) fn new(problem: impl Into<String>, untried: Vec<Suggestion>) -> Self {
        Self { problem: problem.into(), untried, ..Self::default() }
    }

    /// Tries each untried suggestion with `attempt`, and keeps the first few that work.
    pub(crate) fn try_suggestions(
        &mut self,
        attempt: impl Fn(Suggestion) -> Option<TriedSuggestion>,
    ) {
        for tried in std::mem::take(&mut self.untried).into_iter().filter_map(attempt) {
            if self.suggestions.iter().all(|earlier| earlier.flags != tried.flags) {
                self.suggestions.push(tried);
            }
            if self.suggestions.len() == MAX_SUGGESTIONS {
                break;
            }
        }
    }
}

impl TriedSuggestion {
    /// Returns `None` if the trial shows the suggestion to be wrong or of no use.
    pub(crate) fn new(suggestion: Suggestion, trial: Trial, layout: &Layout) -> Option<Self> {
        // In the first records of a busy stream, each visitor may have had only one event.
        let may_grow = !layout.options.group_by.is_empty() && !trial.transactions.is_empty();
        let has_several = trial.transactions.iter().any(|items| items.len() > 1);
        let is_useful =
            has_several || may_grow || trial.records == 0 || !layout.options.needs_several_items;
        let works = is_useful && trial.rejected * 2 <= trial.records;
        let (flags, description) = (suggestion.to_string(), layout.description.clone());
        works.then_some(Self {
            flags,
            meaning: suggestion.meaning,
            is_guess: suggestion.is_guess,
            has_visitor_key: layout.has_visitor_key,
            description,
            trial,
        })
    }
}

impl fmt::Display for TriedSuggestion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_ITEMS: usize = 4;
        write!(f, "  {}\n      if {}", self.flags, self.meaning)?;
        let Trial { records, transactions, .. } = &self.trial;
        let Some(example) = transactions.iter().find(|it| it.len() > 1).or(transactions.first())
        else {
            return Ok(());
        };
        let shown = example.iter().take(SHOWN_ITEMS).map(|item| excerpt(item.as_bytes()));
        write!(
            f,
            ": the first {} then give {}, such as {}{}",
            counted(*records as u64, "record"),
            counted(transactions.len() as u64, "transaction"),
            shown.collect::<Vec<_>>().join(", "),
            if example.len() > SHOWN_ITEMS { ", …" } else { "" }
        )
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.", self.problem)?;
        match self.suggestions.len() {
            0 => {}
            _ if self.suggestions.iter().all(|it| it.is_guess) => f.write_str(
                " No column is clearly a key or a list, so what follows is only a guess:",
            )?,
            1 => f.write_str(" Pass:")?,
            _ => f.write_str(" Pass one of these:")?,
        }
        self.suggestions.iter().try_for_each(|tried| write!(f, "\n{tried}"))?;
        let gap = if self.suggestions.is_empty() { " " } else { "\n" };
        let mut rest = [&self.otherwise, &self.listing].into_iter().filter(|it| !it.is_empty());
        rest.try_for_each(|sentences| write!(f, "{gap}{sentences}"))
    }
}

impl std::error::Error for Refusal {}

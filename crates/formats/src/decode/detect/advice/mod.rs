//! Finds the flags to suggest when an input cannot be read without them.
//!
//! `roles` guesses what each column is for, and `advisor` turns the guesses into suggestions. A
//! [`Refusal`] carries those to the user, once they have been tried on the first records.

mod advisor;
mod refusal;
mod roles;
mod suggestion;

pub use advisor::Advisor;
pub use refusal::{Refusal, TriedSuggestion};
pub use roles::{is_key_name, names_items, names_visitor, summaries};
pub use suggestion::{SuggestedFlag, Suggestion};

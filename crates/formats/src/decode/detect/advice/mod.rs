//! Finds the flags to offer when an input cannot be read without them.
//!
//! `roles` guesses what each column is for, and `readings` turns the guesses into flags. A
//! [`Refusal`] carries those to the user, once they have been tried on the first records.

mod reading;
mod readings;
mod refusal;
mod roles;

pub use reading::{Reading, ReadingFlag};
pub use readings::Advisor;
pub use refusal::{Offer, Refusal};
pub use roles::{is_key_name, names_items, summaries};

//! The library's error, and its kinds.

use crate::model::{MAX_ITEM_BYTES, RecordError, RejectReason, defaults};
use crate::util::{byte_size, thousands};

/// Why a call failed. Its text says what to do, and its [`kind`](Error::kind) is for programs.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is out of range, or does not go with another.
    InvalidSettings,
    /// The call does not fit the settings, such as `push` on a sample with windows.
    WrongCall,
    /// The basket or event cannot be counted. More can still be pushed.
    BadRecord,
    /// So many baskets were bad that a ranking of the others could mislead.
    TooManyBadRecords,
    /// A part of the question is out of range, or does not go with another.
    InvalidQuestion,
    /// No open window has an event, so there is nothing to rank.
    NoData,
    /// A sample that was to be merged or loaded does not fit this one.
    IncompatibleSample,
    /// The saved bytes are damaged, or were not written by `save`.
    DamagedSample,
    /// A later release wrote the saved bytes.
    NewerFormat,
}

impl Error {
    /// What kind of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The error for a rejected basket. It names no flag, as the command's messages do.
    pub(super) fn bad_record(error: &RecordError) -> Self {
        ErrorKind::BadRecord.because(match error.reason() {
            RejectReason::TooManyItems => format!(
                "the transaction has more than {} distinct items, so all of it is left out",
                thousands(defaults::MAX_ITEMS as u64)
            ),
            RejectReason::ItemTooLong => {
                format!("an item is over {}", byte_size(MAX_ITEM_BYTES as u64))
            }
            RejectReason::Future => {
                "too many windows are open; use a longer slide or a shorter lateness".to_owned()
            }
            _ => error.to_string(),
        })
    }
}

impl ErrorKind {
    pub(super) fn because(self, message: impl ToString) -> Error {
        Error { kind: self, message: message.to_string() }
    }

    /// Fails with `rule` unless it `holds`.
    pub(super) fn unless(self, holds: bool, rule: impl ToString) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(self.because(rule)) }
    }
}

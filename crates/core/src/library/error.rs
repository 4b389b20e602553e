//! The library's one error type.

/// The error for a setting that is out of range, a question that has no answer, baskets that cannot
/// be counted, or samples that do not fit together.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(super) fn of(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }

    /// Fails with `rule` unless it `holds`.
    pub(super) fn unless(holds: bool, rule: impl ToString) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::of(rule)) }
    }
}

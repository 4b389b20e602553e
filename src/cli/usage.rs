//! The error for invalid flags, which gives exit status 2.

/// An invalid flag or combination of flags, as opposed to a failure during the run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// Returns early with a [`UsageError`] unless a condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::cli::usage::UsageError(format!($($message)+)).into());
        }
    };
}
pub(super) use require;

//! The error for flags that are wrong, which gives exit status 2.

/// Flags that are wrong in themselves or together, as against a run that fails.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// Returns a [`UsageError`] error unless a condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::cli::usage::UsageError(format!($($message)+)).into());
        }
    };
}
pub(super) use require;

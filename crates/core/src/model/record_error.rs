//! The errors that cause a single record to be rejected.

/// The kinds of bad record. Their names label `topsets_rejected_total`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RejectReason {
    /// The record is not in the input's format.
    Undecodable,
    /// The record is over the size limit.
    TooLarge,
    /// The record, or its key, has more distinct items than `--max-items`.
    TooManyItems,
    /// An item is over the limit on length.
    ItemTooLong,
    /// The record lacks a field that a flag names.
    MissingField,
    /// The record's time cannot be parsed.
    BadTime,
    /// All windows of the record's time have closed.
    Late,
    /// The record's time is too far ahead of the clock, or would open too many panes.
    Future,
    /// A worker rejected the record. Only a merger gives this reason.
    Upstream,
}

impl RejectReason {
    /// Every reason, at the index that `as usize` gives it.
    pub const ALL: [Self; 9] = [
        Self::Undecodable,
        Self::TooLarge,
        Self::TooManyItems,
        Self::ItemTooLong,
        Self::MissingField,
        Self::BadTime,
        Self::Late,
        Self::Future,
        Self::Upstream,
    ];

    /// The name in metrics, logs and dead letters.
    pub fn name(self) -> &'static str {
        match self {
            Self::Undecodable => "undecodable",
            Self::TooLarge => "too_large",
            Self::TooManyItems => "too_many_items",
            Self::ItemTooLong => "item_too_long",
            Self::MissingField => "missing_field",
            Self::BadTime => "bad_time",
            Self::Late => "late",
            Self::Future => "future",
            Self::Upstream => "upstream",
        }
    }
}

/// What is wrong with a record. It is boxed so that results on the hot path stay small.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.1)]
pub struct RecordError(Box<(RejectReason, String)>);

impl RecordError {
    /// Creates an error. `detail` gives the cause and, where there is one, the way to fix it.
    #[cold]
    pub fn new(reason: RejectReason, detail: impl Into<String>) -> Self {
        Self(Box::new((reason, detail.into())))
    }

    /// The error for a record that is not in the input's format.
    #[cold]
    pub fn undecodable(detail: impl Into<String>) -> Self {
        Self::new(RejectReason::Undecodable, detail)
    }

    /// The error for a key whose records together have too many distinct items.
    pub fn key_with_too_many_items() -> Self {
        let detail =
            "its key has more distinct items than --max-items, so the whole key is dropped";
        Self::new(RejectReason::TooManyItems, detail)
    }

    pub fn reason(&self) -> RejectReason {
        self.0.0
    }
}

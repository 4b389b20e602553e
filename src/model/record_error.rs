use std::fmt;

/// The kinds of bad record. Their names label `topsets_rejected_total`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RejectReason {
    /// It is not in the input's format.
    Undecodable,
    /// It is over the limit on a record's size.
    TooLarge,
    /// It, or its key, has more distinct items than `--max-items`.
    TooManyItems,
    /// An item is over the limit on length.
    ItemTooLong,
    /// It lacks a field named in a flag.
    MissingField,
    /// Its time cannot be read.
    BadTime,
    /// Its window has closed.
    Late,
    /// It is dated ahead of the clock.
    Future,
    /// A worker rejected it.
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

/// What is wrong with a record. Boxed, so that results on the hot path stay small.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordError(Box<(RejectReason, String)>);

impl RecordError {
    /// A fault whose `detail` gives the cause and, where there is one, the way out.
    #[cold]
    pub fn new(reason: RejectReason, detail: impl Into<String>) -> Self {
        Self(Box::new((reason, detail.into())))
    }

    /// A record that is not in the input's format.
    #[cold]
    pub fn undecodable(detail: impl Into<String>) -> Self {
        Self::new(RejectReason::Undecodable, detail)
    }

    /// A key whose events add up to too many items.
    pub fn key_with_too_many_items() -> Self {
        let detail =
            "its key has more distinct items than --max-items, so the key is dropped whole";
        Self::new(RejectReason::TooManyItems, detail)
    }

    /// Its kind.
    pub fn reason(&self) -> RejectReason {
        self.0.0
    }
}

impl fmt::Display for RecordError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.1)
    }
}

impl std::error::Error for RecordError {}

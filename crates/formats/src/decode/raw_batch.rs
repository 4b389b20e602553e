//! Records that are still bytes or columns, as a source gives them.

use std::borrow::Cow;
use std::ffi::CStr;
use std::fmt::Debug;

use topsets_core::model::{EventTime, ItemDemand, KeyAndTime, KnownBaskets, PartitionId};
use topsets_core::util::Millis;

use super::columns::ColumnRow;

/// A record as its source gives it.
#[derive(Clone, Copy, Debug, Default)]
pub struct RawRecord<'a> {
    /// The bytes of the record, or `None` for a Kafka tombstone.
    pub payload: Option<&'a [u8]>,
    /// The key of the Kafka message.
    pub key: Option<&'a [u8]>,
    /// The timestamp of the Kafka message.
    pub timestamp: Option<Millis>,
    pub headers: Option<&'a dyn MessageHeaders>,
    /// The row of columns that holds the values. The payload is then empty.
    pub row: Option<ColumnRow<'a>>,
}

impl<'a> RawRecord<'a> {
    /// The record's time if no field gives one.
    #[inline(always)]
    pub(super) fn event_time(&self) -> Option<EventTime> {
        self.timestamp.map(EventTime::from)
    }

    pub fn of_payload(payload: &'a [u8]) -> Self {
        Self { payload: Some(payload), ..Self::default() }
    }

    pub(crate) fn of_row(row: ColumnRow<'a>) -> Self {
        Self { row: Some(row), ..Self::of_payload(&[]) }
    }

    /// The payload, or the row as text, for messages and dead letters.
    pub(super) fn shown(&self) -> Option<Cow<'a, [u8]>> {
        self.row.map(|row| row.text().into()).or(self.payload.map(Cow::Borrowed))
    }
}

/// The headers of a Kafka message, which are parsed only if one is asked for.
pub trait MessageHeaders: Debug {
    /// The value of the last header with this name, unless it is null.
    fn last(&self, name: &CStr) -> Option<&[u8]>;
}

/// Records of one partition, in order, as a source read them. A method that has the same name as a
/// method of `Batch` has the same meaning.
pub trait RawBatch {
    fn partition(&self) -> PartitionId;

    /// The Kafka topic that the records come from. It is empty for other sources.
    fn topic(&self) -> &str {
        ""
    }

    fn count(&self) -> usize;

    fn ordinal(&self, index: usize) -> u64;

    fn record(&self, index: usize) -> RawRecord<'_>;

    /// Whether the ordinals are consecutive, and no record is a tombstone, has a timestamp or is
    /// too large.
    fn is_plain(&self) -> bool;

    /// The keys and times from record `from` on, as far as reading threads have decoded them.
    fn known_keys_and_times(&self, _from: usize) -> &[Option<KeyAndTime>] {
        &[]
    }

    fn known_baskets(&self) -> KnownBaskets<'_> {
        KnownBaskets::default()
    }

    fn note_demand(&self, _demand: ItemDemand) {}

    fn prefetch(&self, _indices: &[usize]) {}

    fn timestamp(&self, _index: usize) -> Option<Millis> {
        None
    }

    fn location(&self, index: usize) -> String;
}

//! The fast path for the keys and times of rows of columns, if each is in one column of single
//! values.
//!
//! A row with anything unusual, and any error, takes the decoder's general path.

use topsets_core::model::{KeyAndTime, KeyDigest, clean_ascii};

use super::Decoder;
use crate::decode::values::FieldSet;
use crate::decode::{ColumnBatch, ColumnRow, RawRecord, Scalars};

impl Decoder {
    /// Replaces `found` with the key and time of each row, as far as they can be decoded.
    pub(super) fn decode_key_and_time_columns(
        &mut self,
        batch: &ColumnBatch,
        found: &mut Vec<Option<KeyAndTime>>,
    ) {
        let column_of = |field: FieldSet| match field {
            0 => Some(None),
            _ => self.syntax.column_of(field.trailing_zeros() as usize, batch).map(Some),
        };
        let columns = column_of(self.roles.key).zip(column_of(self.roles.time));
        let columns = columns.filter(|_| {
            self.fast_paths.key_and_time && self.key_filters == 0 && batch.too_large.is_empty()
        });
        found.resize(batch.rows, None);
        for (index, known) in found.iter_mut().enumerate() {
            *known = columns.and_then(|columns| self.key_and_time_in(columns, index));
            if known.is_none() {
                self.store_any_key_and_time(&RawRecord::of_row(ColumnRow { batch, index }), known);
            }
        }
    }

    #[inline(always)]
    fn key_and_time_in(
        &mut self,
        (keys, times): (Option<&Scalars>, Option<&Scalars>),
        index: usize,
    ) -> Option<KeyAndTime> {
        let (mut found, scratch) = (KeyAndTime { key: None, time: None }, &mut self.time);
        if let Some(keys) = keys {
            let key = clean_ascii(keys.text(index, scratch)?).filter(|key| !key.is_empty())?;
            found.key = Some(KeyDigest::of(None, key));
        }
        if let Some(times) = times {
            found.time = Some(match times.time(index) {
                Some(written) => self.times.resolve(written),
                None => self.times.read(times.text(index, scratch)?).ok()?,
            });
        }
        Some(found)
    }
}

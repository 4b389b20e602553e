//! Decodes many records at once, before the pipeline asks for them.

use std::ops::Range;

use topsets_core::model::{KeyAndTime, KnownBaskets};

use super::Decoder;
use super::fast_path::append_known;
use crate::decode::syntax::RecordSyntax;
use crate::decode::{ColumnBatch, ColumnRow, RawRecord};

/// No more items are decoded once they take this many bytes. Column names and `--names` can make
/// them far longer than their records.
const MAX_PACKED_BYTES: usize = 1 << 19;

/// What has been decoded of a list of records. A list is empty if nothing has.
///
/// A record that cannot be decoded is left out, so the pipeline decodes it again and reports the
/// error.
#[derive(Debug, Default)]
pub struct DecodedRecords {
    keys_and_times: Vec<Option<KeyAndTime>>,
    /// See [`KnownBaskets`].
    bounds: Vec<u32>,
    packed: Vec<u8>,
    /// A buffer for the indices of the records whose items are wanted.
    sampled: Vec<u32>,
}

impl DecodedRecords {
    /// Forgets everything, and keeps the memory.
    pub fn clear(&mut self) {
        self.keys_and_times.clear();
        self.bounds.clear();
        self.packed.clear();
    }

    /// The number of records, including those that were left out.
    pub fn count(&self) -> usize {
        self.keys_and_times.len().max(self.bounds.len().saturating_sub(1))
    }

    #[inline]
    pub fn keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        self.keys_and_times.get(from..).unwrap_or_default()
    }

    #[inline]
    pub fn baskets(&self, from: usize) -> KnownBaskets<'_> {
        KnownBaskets { bounds: self.bounds.get(from..).unwrap_or_default(), packed: &self.packed }
    }
}

/// These methods fill an empty [`DecodedRecords`] from the records at `indices`, and leave out the
/// records before those.
impl Decoder {
    /// Decodes the key, time and items of each record.
    pub fn decode_all<'a>(
        &mut self,
        indices: Range<usize>,
        record_at: impl Fn(usize) -> RawRecord<'a>,
        decoded: &mut DecodedRecords,
    ) {
        self.decode_in_one_pass(indices, record_at, None::<&fn(_) -> _>, decoded);
    }

    /// Does the same, but only for the items that `is_sampled` accepts, if it is given.
    fn decode_in_one_pass<'a>(
        &mut self,
        indices: Range<usize>,
        record_at: impl Fn(usize) -> RawRecord<'a>,
        is_sampled: Option<&impl Fn(KeyAndTime) -> bool>,
        decoded: &mut DecodedRecords,
    ) {
        let DecodedRecords { keys_and_times, bounds, packed, .. } = decoded;
        keys_and_times.resize(if self.reads_key_or_time() { indices.end } else { 0 }, None);
        bounds.resize(indices.end + 1, 0);
        for index in indices {
            let record = &record_at(index);
            if let Some(known) = keys_and_times.get_mut(index) {
                match self.fast_record(record, is_sampled, packed) {
                    Some(found) => *known = Some(found),
                    None => {
                        *known = self.key_and_time(record).ok().flatten();
                        known.inspect(|_| self.note_template_miss(record));
                        if is_sampled.is_none_or(|is_sampled| known.is_some_and(is_sampled)) {
                            self.append_items(record, packed);
                        }
                    }
                }
            } else {
                self.append_items(record, packed);
            }
            bounds[index + 1] = packed.len() as u32;
            if packed.len() > MAX_PACKED_BYTES {
                keys_and_times.truncate(index + 1);
                bounds[index + 1..].fill(packed.len() as u32);
                break;
            }
        }
    }

    #[inline(never)]
    pub fn decode_keys_and_times<'a>(
        &mut self,
        indices: Range<usize>,
        record_at: impl Fn(usize) -> RawRecord<'a>,
        decoded: &mut DecodedRecords,
    ) {
        decoded.keys_and_times.resize(indices.end, None);
        for (index, known) in decoded.keys_and_times.iter_mut().enumerate().skip(indices.start) {
            let record = &record_at(index);
            match self.fast_key_and_time(record) {
                Some(found) => *known = Some(found),
                None => self.store_any_key_and_time(record, known),
            }
        }
    }

    /// Decodes the key and time of each record, and the items of those that `is_sampled` accepts.
    /// It decodes nothing if records have neither a key nor a time.
    pub fn decode_sampled<'a>(
        &mut self,
        indices: Range<usize>,
        record_at: impl Fn(usize) -> RawRecord<'a>,
        is_sampled: impl Fn(KeyAndTime) -> bool,
        decoded: &mut DecodedRecords,
    ) {
        if !self.reads_key_or_time() {
            return;
        }
        if self.prefers_one_pass() {
            return self.decode_in_one_pass(indices, record_at, Some(&is_sampled), decoded);
        }
        self.decode_keys_and_times(indices, &record_at, decoded);
        self.decode_sampled_items(record_at, is_sampled, decoded);
    }

    /// Decodes the key and time of each row of `batch`, and the items of all or of those that
    /// `is_sampled` accepts.
    pub fn decode_columns(
        &mut self,
        batch: &ColumnBatch,
        wants_all: bool,
        is_sampled: impl Fn(KeyAndTime) -> bool,
        decoded: &mut DecodedRecords,
    ) {
        let record_at = |index| RawRecord::of_row(ColumnRow { batch, index });
        if self.reads_key_or_time() {
            self.decode_key_and_time_columns(batch, &mut decoded.keys_and_times);
            self.decode_sampled_items(record_at, |known| wants_all || is_sampled(known), decoded);
        } else if wants_all {
            self.decode_all(0..batch.rows, record_at, decoded);
        }
    }

    /// Adds the items of the records whose keys and times are in `decoded` and pass `is_sampled`.
    fn decode_sampled_items<'a>(
        &mut self,
        record_at: impl Fn(usize) -> RawRecord<'a>,
        is_sampled: impl Fn(KeyAndTime) -> bool,
        decoded: &mut DecodedRecords,
    ) {
        let DecodedRecords { keys_and_times, bounds, packed, sampled } = decoded;
        sampled.resize(keys_and_times.len(), 0);
        let mut count = 0;
        for (index, known) in (0..).zip(keys_and_times.iter()) {
            // Advancing only past the indices that are kept avoids an unpredictable branch.
            sampled[count] = index;
            count += usize::from(known.is_some_and(&is_sampled));
        }
        if count == 0 {
            return;
        }
        // The lengths come first, and are then summed.
        bounds.resize(keys_and_times.len() + 1, 0);
        for &index in &sampled[..count] {
            let start = packed.len();
            if start <= MAX_PACKED_BYTES {
                self.append_items(&record_at(index as usize), packed);
            }
            bounds[index as usize + 1] = (packed.len() - start) as u32;
        }
        bounds.iter_mut().fold(0, |sum, bound| {
            *bound += sum;
            *bound
        });
    }

    /// Packs all the lines of `text` but the first in one pass, if they are rows of plain words,
    /// and returns whether it did. The lines finish at `ends`.
    pub fn pack_lines_of_words(
        &mut self,
        text: &[u8],
        ends: &[u32],
        decoded: &mut DecodedRecords,
    ) -> bool {
        let (RecordSyntax::Basket(syntax), &[first, .., last]) = (&self.syntax, ends) else {
            return false;
        };
        let lines = &text[first as usize + 1..last as usize];
        let longest = || ends.array_windows().map(|[start, end]| end - start).max().unwrap_or(0);
        let is_packed = self.fast_paths.items
            && self.roles.items == 0
            && !self.reads_key_or_time()
            && syntax.are_rows_of_words(lines)
            && self.items.pack_plain_rows(lines, longest() as usize, &mut decoded.packed);
        if is_packed {
            decoded.bounds.push(0);
            decoded.bounds.extend(ends.iter().map(|end| end - first));
        }
        is_packed
    }

    /// Reads the key and time by the general path. It writes to `known` and returns nothing, so
    /// that the fast path's result can stay in registers.
    #[inline(never)]
    pub(super) fn store_any_key_and_time(
        &mut self,
        record: &RawRecord<'_>,
        known: &mut Option<KeyAndTime>,
    ) {
        // The error is discarded, so it must not use up a listing that a reported one could have.
        let listings_left = std::mem::take(&mut self.listings_left);
        *known = self.any_key_and_time(record).ok().flatten();
        self.listings_left = listings_left;
    }

    #[inline(always)]
    fn append_items(&mut self, record: &RawRecord<'_>, packed: &mut Vec<u8>) {
        append_known(self.items(record), packed);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::decode::basket_syntax::BasketSyntax;
    use crate::decode::json::JsonPaths;
    use crate::decode::{Delimiter, InputOptions};

    #[test]
    fn the_first_reported_error_lists_the_fields_however_many_were_discarded() {
        let options =
            InputOptions { group_by: vec!["visit".parse().unwrap()], ..InputOptions::default() };
        let syntax = RecordSyntax::Json(JsonPaths::of_options(&options));
        let mut decoder = Decoder::new(syntax, &options);
        let record = |_| RawRecord::of_payload(br#"{"session":1}"#);
        decoder.decode_keys_and_times(0..5000, record, &mut DecodedRecords::default());
        let error = decoder.key_and_time(&record(0)).unwrap_err().to_string();
        assert!(error.ends_with("The fields are: session"), "{error}");
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(1000))]

        #[test]
        fn lines_that_are_packed_together_have_the_items_that_each_has_alone(
            lines in prop::collection::vec(("[ab \t]{1,12}", "\n|\r\n|\n\n"), 2..8),
            unusual in prop::option::of((0..8_usize, r#"\[1, 2\]|"a b"|é|\x00"#)),
            max_items in 3..10_usize,
        ) {
            let (mut text, mut ends, mut rows) = (String::new(), Vec::new(), Vec::new());
            for (index, (row, line_end)) in lines.iter().enumerate() {
                rows.push(unusual.as_ref().filter(|it| it.0 == index).map_or(row, |it| &it.1));
                text.push_str(rows[index]);
                ends.push(text.len() as u32);
                text.push_str(line_end);
            }
            let syntax = RecordSyntax::Basket(BasketSyntax::delimited_or_array(Delimiter::SPACE));
            let mut decoder = Decoder::new(syntax, &InputOptions { max_items: Some(max_items), ..InputOptions::default() });
            let mut decoded = DecodedRecords::default();
            if !decoder.pack_lines_of_words(text.as_bytes(), &ends, &mut decoded) {
                prop_assert!(unusual.is_some() || max_items < 7);
                prop_assert_eq!((decoded.count(), decoded.packed.len()), (0, 0));
                return Ok(());
            }
            prop_assert_eq!((decoded.count(), decoded.baskets(0).get(0)), (rows.len(), None));
            for (index, row) in rows.iter().enumerate().skip(1) {
                let alone = decoder.any_items(&RawRecord::of_payload(row.as_bytes())).unwrap();
                let together = decoded.baskets(0).get(index).into_iter().flat_map(|it| it.items());
                prop_assert!(together.eq(alone.items()));
            }
        }
    }
}

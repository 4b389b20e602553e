//! The fast path for the most common records: JSON that fits the template of earlier records, and
//! rows of plain words.
//!
//! Values are used where they lie in the record. Anything unusual, and any error, makes these
//! methods return `None`, and the record then takes the decoder's general path.

use topsets_core::model::{
    Basket, END_OF_ITEM, KeyAndTime, KeyDigest, MAX_RECORD_BYTES, RecordError, clean_ascii,
};

use super::{Decoder, FieldRoles};
use crate::decode::basket_builder::BasketBuilder;
use crate::decode::json::JsonScalar;
use crate::decode::nulls::is_common_null;
use crate::decode::syntax::RecordSyntax;
use crate::decode::values::FieldSet;
use crate::decode::{RawRecord, TimeReader};

/// Collects the key and the time from the values of a record. The first value of each counts.
struct KeyAndTimeReader<'a> {
    roles: &'a FieldRoles,
    times: &'a mut TimeReader,
    missing: FieldSet,
    found: KeyAndTime,
}

impl<'a> KeyAndTimeReader<'a> {
    #[inline(always)]
    fn new(roles: &'a FieldRoles, times: &'a mut TimeReader, record: &RawRecord<'_>) -> Self {
        let found = KeyAndTime { key: None, time: record.event_time() };
        Self { roles, times, missing: roles.key | roles.time, found }
    }

    #[inline(always)]
    fn take(&mut self, fields: FieldSet, value: Option<JsonScalar<'_>>) -> Option<()> {
        if fields & self.missing == 0 {
            return Some(());
        }
        let value = value?;
        if fields & self.missing & self.roles.key != 0 {
            let key =
                if value.is_plain { value.text.trim_ascii() } else { clean_ascii(value.text)? };
            if key.is_empty() || is_common_null(key) {
                return None;
            }
            self.found.key = Some(KeyDigest::of(None, key));
        }
        if fields & self.missing & self.roles.time != 0 {
            self.found.time = Some(self.times.read(value.text).ok()?);
        }
        self.missing &= !fields;
        Some(())
    }

    #[inline(always)]
    fn finish(self) -> Option<KeyAndTime> {
        (self.missing == 0).then_some(self.found)
    }
}

/// Adds a value of `fields` as an item, as the value of a dimension, as both or as neither.
#[inline(always)]
fn push_content(
    items: &mut BasketBuilder,
    roles: &FieldRoles,
    fields: FieldSet,
    value: Option<JsonScalar<'_>>,
) -> Option<()> {
    let Some(value) = value else { return Some(()) };
    if fields & roles.of_dimensions != 0 {
        for (_, name) in roles.dimensions.iter().filter(|(field, _)| field & fields != 0) {
            items.push_value(name, value.text);
        }
    }
    match (fields & roles.items != 0, value.is_plain) {
        (false, _) => Some(()),
        (true, true) => items.push_clean(value.text.trim_ascii()).ok(),
        (true, false) => items.push(value.text).ok(),
    }
}

/// Appends a basket unless there is an error. One without items is a lone separator, by which the
/// pipeline knows that it need not decode the record again.
#[inline(always)]
pub(super) fn append_known(basket: Result<Basket<'_>, RecordError>, packed: &mut Vec<u8>) {
    match basket {
        Ok(basket) if basket.packed().is_empty() => packed.push(END_OF_ITEM),
        Ok(basket) => basket.padded().append_to(packed),
        Err(_) => {}
    }
}

impl Decoder {
    /// What [`Decoder::key_and_time`] gives.
    #[inline(always)]
    pub(super) fn fast_key_and_time(&mut self, record: &RawRecord<'_>) -> Option<KeyAndTime> {
        let (RecordSyntax::Json(paths), 0) = (&mut self.syntax, self.key_filters) else {
            return None;
        };
        let payload = record
            .payload
            .filter(|it| self.fast_paths.key_and_time && it.len() <= MAX_RECORD_BYTES)?;
        let mut reader = KeyAndTimeReader::new(&self.roles, &mut self.times, record);
        paths.visit_by_template(
            payload,
            (reader.missing, false),
            #[inline(always)]
            |fields, value| reader.take(fields, value),
        )?;
        reader.finish()
    }

    /// Does the same and, if `is_sampled` accepts the record, appends its basket to `packed`, in one
    /// pass. An error in its items leaves `packed` as it is.
    #[inline(always)]
    pub(super) fn fast_record(
        &mut self,
        record: &RawRecord<'_>,
        is_sampled: Option<&impl Fn(KeyAndTime) -> bool>,
        packed: &mut Vec<u8>,
    ) -> Option<KeyAndTime> {
        let asked = (self.fields_of_fast_record()?, true);
        let RecordSyntax::Json(paths) = &mut self.syntax else { return None };
        let payload = record.payload.filter(|it| it.len() <= MAX_RECORD_BYTES)?;
        let mut reader = KeyAndTimeReader::new(&self.roles, &mut self.times, record);
        if self.fast_paths.items && is_sampled.is_none() {
            self.items.clear();
            let present = paths.visit_by_template(
                payload,
                asked,
                #[inline(always)]
                |fields, value| {
                    reader.take(fields, value)?;
                    push_content(&mut self.items, &self.roles, fields, value)
                },
            )?;
            let found = reader.finish().filter(|_| present & self.roles.items != 0)?;
            packed.extend_from_slice(self.items.finish().ok()?.packed());
            return Some(found);
        }
        let kept = self.roles.with_items();
        self.values.clear();
        self.values.present = paths.visit_by_template(
            payload,
            asked,
            #[inline(always)]
            |fields, value| {
                value
                    .filter(|_| fields & kept != 0)
                    .inspect(|it| self.values.push(fields, it.text));
                reader.take(fields, value)
            },
        )?;
        let found = reader.finish()?;
        if self.key_filters != 0 && !self.passes_filters().ok()? {
            packed.push(END_OF_ITEM);
            return Some(KeyAndTime { key: None, ..found });
        }
        if is_sampled.is_none_or(|is_sampled| is_sampled(found)) && self.items_of_values().is_ok() {
            append_known(self.items.finish(), packed);
        }
        Some(found)
    }

    /// The fields that [`Decoder::fast_record`] reads, if the flags allow it.
    #[inline(always)]
    fn fields_of_fast_record(&self) -> Option<FieldSet> {
        let fields = self.roles.key | self.roles.time | self.roles.with_items();
        (self.fast_paths.key_and_time
            && self.roles.contents != 0
            && fields & self.roles.outside == 0)
            .then_some(fields)
    }

    /// Whether finding the key and time takes most of a pass, so that the items come almost free.
    pub(super) fn prefers_one_pass(&self) -> bool {
        let RecordSyntax::Json(paths) = &self.syntax else { return false };
        self.fields_of_fast_record().is_some()
            && (self.key_filters != 0 || paths.are_far_in(self.roles.key | self.roles.time))
    }

    /// Lets [`Decoder::fast_record`] learn from a record that it did not read.
    pub(super) fn note_template_miss(&mut self, record: &RawRecord<'_>) {
        if let (Some(wanted), Some(payload)) = (self.fields_of_fast_record(), record.payload)
            && let RecordSyntax::Json(paths) = &mut self.syntax
        {
            paths.note_template_miss(payload, (wanted, true), &mut self.values);
        }
    }

    /// Replaces the basket with the items of a record.
    #[inline(always)]
    pub(super) fn push_fast_items(&mut self, payload: &[u8]) -> Option<()> {
        self.fast_paths.items.then(|| self.items.clear())?;
        match (&mut self.syntax, self.roles.items) {
            (RecordSyntax::Json(paths), wanted @ 1..) => {
                let present = paths.visit_by_template(
                    payload,
                    (wanted | self.roles.of_dimensions, true),
                    #[inline(always)]
                    |fields, value| push_content(&mut self.items, &self.roles, fields, value),
                )?;
                (present & wanted != 0).then_some(())
            }
            (RecordSyntax::Basket(syntax), 0) if syntax.is_row_of_words(payload) => {
                self.items.push_plain_words(payload).then_some(())
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::decode::json::JsonPaths;
    use crate::decode::{DecodedRecords, InputOptions};

    const VALUE: &str = r#""( |a|NA|é|\\n|\\u0000|\\x){0,3}"|null|17|\[\]|\["a","b"\]|\{\}|"2024-05-01T12:0[01]:[056]0(\.5)?Z""#;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(1000))]

        #[test]
        fn a_record_is_read_as_the_general_path_reads_it(
            records in prop::collection::vec([VALUE, VALUE, VALUE], 2..6),
            names in ["[abcd]", "[abcd]", "[abc]"],
            filter in prop::option::of("[abcd](=|!=|<)(17|2)"),
            has_session_gap: bool,
        ) {
            let [group_by, time, items] = names.map(|name| vec![name.parse().unwrap()]);
            let filters = filter.iter().map(|filter| filter.parse().unwrap()).collect();
            let options = InputOptions { group_by, time, items, filters, has_session_gap, ..InputOptions::default() };
            let syntax = RecordSyntax::Json(JsonPaths::of_options(&options));
            let mut usual = Decoder::new(syntax, &options);
            let mut general = usual.clone();
            let texts = records.iter().map(|[a, b, c]| format!(r#"{{"a":{a},"b":{b},"c":{c},"a":1}}"#));
            let texts: Vec<_> = texts.collect();
            let record_at = |index: usize| RawRecord::of_payload(texts[index].as_bytes());
            let [mut all, mut sampled] = <[DecodedRecords; 2]>::default();
            usual.decode_all(0..texts.len(), record_at, &mut all);
            usual.decode_sampled(0..texts.len(), record_at, |_| true, &mut sampled);
            for (index, record) in (0..texts.len()).map(record_at).enumerate() {
                let key_and_time = general.any_key_and_time(&record);
                let items = general.any_items(&record);
                prop_assert_eq!(&usual.key_and_time(&record), &key_and_time);
                prop_assert_eq!(&usual.items(&record), &items);
                let (known, basket) = (key_and_time.ok().flatten(), items.ok().filter(|it| !it.is_empty()));
                prop_assert_eq!((all.keys_and_times(0)[index], all.baskets(0).get(index)), (known, basket));
                prop_assert_eq!(sampled.keys_and_times(0)[index], known);
                prop_assert_eq!(sampled.baskets(0).get(index), known.and(basket));
            }
        }
    }
}

//! A short way to decode the most common records: JSON with the same structure as earlier records,
//! and rows of plain words.
//!
//! Values are used where they lie in the record. Anything unusual, and any error, makes these
//! methods return `None`, and the record then takes the decoder's general path.

use super::Decoder;
use crate::decode::nulls::is_common_null;
use crate::decode::syntax::RecordSyntax;
use crate::model::{KeyAndTime, KeyDigest, MAX_RECORD_BYTES, clean_ascii};

impl Decoder {
    /// What [`Decoder::key_and_time`] gives for a record that is only this payload, if it takes the
    /// short way.
    #[inline(always)]
    pub fn familiar_key_and_time(&mut self, payload: &[u8]) -> Option<KeyAndTime> {
        let RecordSyntax::Json(paths) = &mut self.syntax else { return None };
        if !self.shortcuts.key_and_time || payload.len() > MAX_RECORD_BYTES {
            return None;
        }
        let (mut found, wanted) = (KeyAndTime::default(), self.roles.key | self.roles.time);
        let mut missing = wanted;
        paths.visit_if_familiar(
            payload,
            (wanted, false),
            #[inline(always)]
            |fields, value| {
                if fields & missing & self.roles.key != 0 {
                    let key = clean_ascii(value)?;
                    if key.is_empty() || is_common_null(key) {
                        return None;
                    }
                    found.key = Some(KeyDigest::of(None, key));
                }
                if fields & missing & self.roles.time != 0 {
                    found.time = Some(self.times.read(value).ok()?);
                }
                missing &= !fields;
                Some(())
            },
        )?;
        (missing == 0).then_some(found)
    }

    /// Replaces the basket with the items of a record.
    #[inline(always)]
    pub(super) fn push_familiar_items(&mut self, payload: &[u8]) -> Option<()> {
        self.shortcuts.items.then(|| self.items.clear())?;
        match (&mut self.syntax, self.roles.items) {
            (RecordSyntax::Json(paths), wanted @ 1..) => {
                let present = paths.visit_if_familiar(
                    payload,
                    (wanted, true),
                    #[inline(always)]
                    |_, value| self.items.push(value).ok(),
                )?;
                (present != 0).then_some(())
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
    use crate::decode::{InputOptions, RawRecord};
    use crate::testing::seeded;

    const VALUE: &str = r#""( |a|NA|é|\\n|\\u0000|\\x){0,3}"|null|17|\[\]|\["a","b"\]|\{\}|"2024-05-01T12:0[01]:[056]0(\.5)?Z""#;

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn a_record_is_read_as_the_general_path_reads_it(
            records in prop::collection::vec([VALUE, VALUE, VALUE], 2..6),
            names in ["[abcd]", "[abcd]", "[abc]"],
        ) {
            let [group_by, time, items] = names.map(|name| vec![name.parse().unwrap()]);
            let options = InputOptions { group_by, time, items, ..InputOptions::default() };
            let syntax = RecordSyntax::Json(JsonPaths::of_options(&options));
            let mut usual = Decoder::new(syntax, &options);
            let mut general = usual.clone();
            for [a, b, c] in records {
                let json = format!(r#"{{"a":{a},"b":{b},"c":{c},"a":1}}"#);
                let record = RawRecord::of_payload(json.as_bytes());
                prop_assert_eq!(usual.key_and_time(&record), general.any_key_and_time(&record));
                prop_assert_eq!(usual.items(&record), general.any_items(&record));
            }
        }
    }
}

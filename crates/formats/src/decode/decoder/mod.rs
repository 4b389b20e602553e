//! The decoder, which reads the key, time and items of a record and applies the `--where` filters.
//!
//! `fast_path` decodes the most common records faster, and `columnar` does so for rows of columns.
//! `ahead` decodes many records at once.

mod ahead;
mod columnar;
mod fast_path;

use topsets_core::model::{
    Basket, KeyAndTime, KeyDigest, MAX_RECORD_BYTES, RecordError, RejectReason, clean,
};
use topsets_core::util::{byte_size, set_bits};

use super::basket_builder::BasketBuilder;
use super::basket_syntax::BasketSyntax;
use super::columns::ColumnRow;
use super::delimiter::Delimiter;
use super::field::Role;
use super::filter::Conditions;
use super::json::FieldSurvey;
use super::nulls::{NullMarkers, is_common_null};
use super::options::InputOptions;
use super::raw_batch::RawRecord;
use super::schema::SchemaCatalog;
use super::syntax::RecordSyntax;
use super::timestamp::TimeReader;
use super::values::{FieldSet, FieldValues, ValuesMark};

pub use ahead::DecodedRecords;

/// Decodes the records of one layout, and reuses its buffers between records.
#[derive(Clone, Debug)]
pub struct Decoder {
    syntax: RecordSyntax,
    roles: FieldRoles,
    conditions: Conditions,
    item_separator: Option<Delimiter>,
    nulls: NullMarkers,
    has_null_keys: bool,
    /// The fields of the conditions that are tested together with the key. A record that fails them
    /// has no key.
    key_filters: FieldSet,
    times: TimeReader,
    values: FieldValues,
    items: BasketBuilder,
    /// A buffer in which the values of the time fields are joined.
    time: Vec<u8>,
    /// How many more missing-field errors may list the fields that the record does have.
    listings_left: u32,
    fast_paths: FastPaths,
}

/// The role of each field that the flags name.
#[derive(Clone, Debug)]
struct FieldRoles {
    /// Each field's name and flag, for error messages.
    labels: Vec<String>,
    /// Each attribute's field, and the name that its items start with.
    attributes: Vec<(FieldSet, String)>,
    /// Each dimension's field and name, and all those fields.
    dimensions: Vec<(FieldSet, String)>,
    of_dimensions: FieldSet,
    key: FieldSet,
    time: FieldSet,
    filtered: FieldSet,
    items: FieldSet,
    /// The fields of items and of attributes.
    contents: FieldSet,
    /// The fields of which a record must have one, if only as a null, because they may be mistyped.
    required: FieldSet,
    /// The fields that refer to the Kafka message key (`@key`).
    from_message_key: FieldSet,
    /// The fields that are keys of folders, each with its value.
    from_folders: Vec<(FieldSet, String)>,
    /// The fields of both those kinds.
    outside: FieldSet,
}

impl FieldRoles {
    fn new(options: &InputOptions) -> Self {
        let of_role = |wanted| options.fields_where(|role, _| role == wanted);
        let contents = options.fields_where(|role, _| role.gives_items());
        Self {
            labels: options.fields().map(|(role, field)| format!("`{field}` ({role})")).collect(),
            attributes: set_bits(of_role(Role::Attribute))
                .zip(&options.attributes)
                .map(|(number, field)| (1 << number, field.to_string()))
                .collect(),
            dimensions: set_bits(of_role(Role::Dimension))
                .zip(&options.dimensions)
                .map(|(number, (name, _))| (1 << number, name.clone()))
                .collect(),
            of_dimensions: of_role(Role::Dimension),
            key: of_role(Role::Key),
            time: of_role(Role::Time),
            filtered: of_role(Role::Filter),
            items: of_role(Role::Item),
            contents,
            required: if options.are_item_fields_seen { 0 } else { contents },
            from_message_key: options.fields_where(|_, field| field.is_message_key()),
            from_folders: (0..)
                .zip(options.fields())
                .filter_map(|(number, (_, field))| {
                    Some((1 << number, options.folder_value(field)?.to_owned()))
                })
                .collect(),
            outside: options.fields_where(|_, field| !options.is_in_record(field)),
        }
    }

    /// The fields that are read together with the items.
    #[inline(always)]
    fn with_items(&self) -> FieldSet {
        self.filtered | self.contents | self.of_dimensions
    }

    /// The error for a record that lacks `fields`. It names the first of them.
    #[cold]
    fn missing_field_error(&self, fields: FieldSet) -> RecordError {
        let label = &self.labels[fields.trailing_zeros() as usize];
        RecordError::new(RejectReason::MissingField, format!("{label} is absent, null or blank"))
    }
}

/// Whether the flags allow the fast path, for the key and time and for the items.
#[derive(Clone, Copy, Debug)]
struct FastPaths {
    key_and_time: bool,
    items: bool,
}

impl FastPaths {
    fn new(roles: &FieldRoles, options: &InputOptions) -> Self {
        let are_plain = |fields| fields & roles.outside == 0 && !options.nulls.are_given;
        let at_most_one = [roles.key, roles.time].iter().all(|fields| fields.count_ones() <= 1);
        Self {
            key_and_time: at_most_one
                && roles.key | roles.time != 0
                && are_plain(roles.key | roles.time),
            items: roles.filtered == 0
                && roles.contents == roles.items
                && are_plain(roles.items | roles.of_dimensions)
                && (roles.items != 0 || roles.of_dimensions == 0)
                && (roles.items == 0 || options.effective_item_separator().is_none()),
        }
    }
}

impl Decoder {
    pub(super) fn new(syntax: RecordSyntax, options: &InputOptions) -> Self {
        let roles = FieldRoles::new(options);
        Self {
            syntax,
            fast_paths: FastPaths::new(&roles, options),
            key_filters: if options.has_session_gap { roles.filtered } else { 0 },
            roles,
            conditions: options.conditions(),
            item_separator: options.effective_item_separator(),
            nulls: options.nulls.clone(),
            has_null_keys: options.has_null_keys,
            times: options.time_reader(),
            values: FieldValues::default(),
            items: BasketBuilder::new(options),
            time: Vec::new(),
            listings_left: 1000,
        }
    }

    /// Creates a decoder for records that are each a row of items, without detecting a layout.
    pub fn for_rows(delimiter: Delimiter, options: &InputOptions) -> Self {
        Self::new(RecordSyntax::Basket(BasketSyntax::Delimited(delimiter)), options)
    }

    /// Sets the schemas with which the following records are decoded.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        self.syntax.set_schemas(catalog);
    }

    /// Returns a record as text, after decoding any Avro or Protobuf. Returns `None` if the record
    /// is a tombstone, is too large or cannot be decoded.
    pub fn text<'a>(&'a mut self, record: &RawRecord<'a>) -> Option<&'a [u8]> {
        record.payload.filter(|payload| payload.len() <= MAX_RECORD_BYTES)?;
        self.syntax.text(record).ok()
    }

    /// A warning about the first message that could be read in two ways, if there has been one.
    pub fn doubt(&self) -> Option<&str> {
        match &self.syntax {
            RecordSyntax::Encoded(encoded) => encoded.schema_decoder.doubt(),
            _ => None,
        }
    }

    /// Whether every record must be parsed for its key or time before it can be sampled.
    pub fn reads_key_or_time(&self) -> bool {
        self.roles.key | self.roles.time != 0
    }

    /// Whether a record's fields are cheap to read at different times. An Avro or Protobuf message
    /// would be decoded again each time.
    pub fn is_text(&self) -> bool {
        !matches!(self.syntax, RecordSyntax::Encoded(_))
    }

    /// Returns a record's key and time, or `None` if the record is to be skipped.
    ///
    /// Tombstones are always skipped. If a key or time field is read, then blank records are
    /// skipped too, as are filtered-out records that lack a valid key or time.
    #[inline(always)]
    pub fn key_and_time(
        &mut self,
        record: &RawRecord<'_>,
    ) -> Result<Option<KeyAndTime>, RecordError> {
        match self.fast_key_and_time(record) {
            Some(found) => Ok(Some(found)),
            None => self.any_key_and_time(record),
        }
    }

    fn any_key_and_time(
        &mut self,
        record: &RawRecord<'_>,
    ) -> Result<Option<KeyAndTime>, RecordError> {
        let Some(payload) = record.payload else { return Ok(None) };
        if payload.len() > MAX_RECORD_BYTES || record.row.is_some_and(ColumnRow::is_too_large) {
            let limit = byte_size(MAX_RECORD_BYTES as u64);
            let detail =
                format!("it is over the limit of {limit}; check that line ends divide the records");
            return Err(RecordError::new(RejectReason::TooLarge, detail));
        }
        if !self.reads_key_or_time() {
            return Ok(Some(KeyAndTime { key: None, time: record.event_time() }));
        }
        if self.syntax.is_blank(record) {
            return Ok(None);
        }
        // A condition must see every value of its field, as it does with the items.
        let wanted = self.roles.key | self.roles.time | self.key_filters;
        self.extract_fields(record, wanted, self.key_filters != 0)?;
        if self.key_filters != 0 && !self.passes_filters()? {
            let found = self.read_key_and_time().ok();
            return Ok(
                found.map(|it| KeyAndTime { key: None, time: it.time.or(record.event_time()) })
            );
        }
        match self.read_key_and_time() {
            Ok(found) => Ok(Some(KeyAndTime { time: found.time.or(record.event_time()), ..found })),
            // A record that `--where` filters out does not need a valid key or time.
            Err(error) if self.matches_where(record)? => {
                Err(self.with_field_listing(error, record))
            }
            Err(_) => Ok(None),
        }
    }

    /// Whether the key of a Kafka message is its `--group-by` key, as text, as a JSON string or as
    /// a big-endian integer. Returns `None` if the record is bad or is not a transaction.
    pub fn is_keyed_by_group(&mut self, record: &RawRecord<'_>) -> Option<bool> {
        let group_key = self.key_and_time(record).ok()??.key?;
        self.matches_where(record).ok().filter(|&matches| matches)?;
        let is_group_key = |text: &[u8]| KeyDigest::of(None, text) == group_key;
        let key = self.syntax.message_key(record);
        let unquoted = || serde_json::from_slice::<String>(key).ok();
        let integer = || {
            let short = || key.try_into().map(|bytes| i32::from_be_bytes(bytes).into());
            key.try_into().map(i64::from_be_bytes).or_else(|_| short()).ok()
        };
        Some(
            is_group_key(key)
                || clean(key).is_ok_and(|text| is_group_key(&text))
                || unquoted().is_some_and(|text| is_group_key(text.as_bytes()))
                || integer().is_some_and(|number| is_group_key(number.to_string().as_bytes())),
        )
    }

    /// The text of a record's first field with this role, unless the record is bad or filtered out.
    pub(super) fn field_text(&mut self, record: &RawRecord<'_>, role: Role) -> Option<&str> {
        let fields = if role == Role::Key { self.roles.key } else { self.roles.time };
        record
            .payload
            .filter(|it| it.len() <= MAX_RECORD_BYTES && !self.syntax.is_blank(record))?;
        self.matches_where(record).ok().filter(|&matches| matches)?;
        let first = fields & fields.wrapping_neg();
        self.extract_fields(record, first, false).ok()?;
        str::from_utf8(self.values.of(first).next()?.trim_ascii()).ok()
    }

    /// Whether a record meets the conditions of `--where`.
    pub(super) fn matches_where(&mut self, record: &RawRecord<'_>) -> Result<bool, RecordError> {
        self.extract_fields(record, self.roles.filtered, true)?;
        self.passes_filters()
    }

    /// Extends a missing-field error with a list of the fields that the JSON record does have.
    /// Building the list is slow, so only a limited number of errors get one.
    #[cold]
    fn with_field_listing(&mut self, error: RecordError, record: &RawRecord<'_>) -> RecordError {
        if error.reason() != RejectReason::MissingField
            || !matches!(self.syntax, RecordSyntax::Json(_))
            || self.listings_left == 0
        {
            return error;
        }
        self.listings_left -= 1;
        let text = record.shown().unwrap_or_default();
        RecordError::new(
            RejectReason::MissingField,
            format!("{error}. {}", FieldSurvey::of(&[&text]).listing()),
        )
    }

    /// Returns a record's items. The basket is empty if the record is blank or filtered out.
    #[inline(always)]
    pub fn items(&mut self, record: &RawRecord<'_>) -> Result<Basket<'_>, RecordError> {
        if self.push_fast_items(record.payload.unwrap_or_default()).is_some() {
            return self.items.finish();
        }
        self.any_items(record)
    }

    fn any_items(&mut self, record: &RawRecord<'_>) -> Result<Basket<'_>, RecordError> {
        self.items.clear();
        // A blank row of columns gives no items anyway, so it is not worth looking for.
        if record.row.is_none() && self.syntax.is_blank(record) {
            return self.items.finish();
        }
        if self.roles.with_items() != 0 {
            self.extract_fields(record, self.roles.with_items(), true)?;
            if !self.items_of_values().map_err(|error| self.with_field_listing(error, record))? {
                return self.items.finish();
            }
        }
        self.syntax.push_implicit_items(record, &mut self.values, &mut self.items)?;
        self.items.finish()
    }

    /// Replaces the basket with the items in the extracted values, if those meet the conditions.
    /// Returns whether they do.
    #[inline]
    fn items_of_values(&mut self) -> Result<bool, RecordError> {
        self.items.clear();
        if !self.passes_filters()? {
            return Ok(false);
        }
        if self.roles.required != 0 && self.values.present & self.roles.required == 0 {
            return Err(self.roles.missing_field_error(self.roles.required));
        }
        for value in self.values.of(self.roles.items) {
            match self.item_separator {
                Some(separator) => self.items.push_list(value, separator)?,
                None => self.items.push(value)?,
            }
        }
        for (field, name) in &self.roles.attributes {
            self.values.of(*field).try_for_each(|value| self.items.push_attribute(name, value))?;
        }
        for (field, name) in &self.roles.dimensions {
            self.values.of(*field).for_each(|value| self.items.push_value(name, value));
        }
        Ok(true)
    }

    /// Replaces `self.values` with the values of the `wanted` fields. If `whole` is set, the rest
    /// of the record is validated too.
    #[inline]
    fn extract_fields(
        &mut self,
        record: &RawRecord<'_>,
        wanted: FieldSet,
        whole: bool,
    ) -> Result<(), RecordError> {
        self.values.clear();
        if let (Some(_), fields @ 1..) = (record.key, wanted & self.roles.from_message_key) {
            self.values.push(fields, self.syntax.message_key(record));
        }
        for (field, value) in
            self.roles.from_folders.iter().filter(|(field, _)| field & wanted != 0)
        {
            self.values.push(*field, value.as_bytes());
        }
        let inside = wanted & !self.roles.outside;
        self.syntax.extract(record, inside, whole, &mut self.values)?;
        if self.nulls.are_given && !self.nulls.texts.is_empty() {
            self.values.blank_out(|value| self.nulls.contains(value));
        }
        Ok(())
    }

    #[inline]
    fn read_key_and_time(&mut self) -> Result<KeyAndTime, RecordError> {
        let mut key = None;
        for field in set_bits(self.roles.key).map(|field| 1 << field) {
            let value = self.values.of(field).next().unwrap_or_default();
            // A message key may be binary, so it is not normalised.
            let value =
                if field & self.roles.from_message_key == 0 { clean(value)? } else { value.into() };
            if value.is_empty() || (self.has_null_keys && is_common_null(&value)) {
                return Err(self.roles.missing_field_error(field));
            }
            key = Some(KeyDigest::of(key, &value));
        }
        if self.roles.time == 0 {
            return Ok(KeyAndTime { key, time: None });
        }
        self.time.clear();
        for field in set_bits(self.roles.time).map(|field| 1 << field) {
            let value = self
                .values
                .of(field)
                .next()
                .map(<[u8]>::trim_ascii)
                .filter(|value| !value.is_empty());
            self.time
                .extend_from_slice(value.ok_or_else(|| self.roles.missing_field_error(field))?);
            self.time.push(b' ');
        }
        Ok(KeyAndTime { key, time: Some(self.times.read(&self.time)?) })
    }

    /// Whether the extracted values meet the `--where` conditions.
    #[inline]
    fn passes_filters(&mut self) -> Result<bool, RecordError> {
        self.conditions.are_met(&self.values, ValuesMark::default(), self.roles.filtered)
    }
}

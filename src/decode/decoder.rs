use super::basket_builder::BasketBuilder;
use super::delimiter::Delimiter;
use super::field::{Field, Filter};
use super::json::FieldSurvey;
use super::normalise::clean;
use super::options::InputOptions;
use super::raw_batch::RawRecord;
use super::schema::SchemaCatalog;
use super::syntax::{BasketSyntax, RecordSyntax};
use super::timestamp::TimeReader;
use super::values::{FieldSet, FieldValues, field_set};
use crate::model::{Basket, KeyAndTime, KeyDigest, MAX_RECORD_BYTES, RecordError, RejectReason};
use crate::util::{byte_size, members};

/// Reads records of one layout, reusing its buffers.
#[derive(Clone, Debug)]
pub struct Decoder {
    syntax: RecordSyntax,
    roles: FieldRoles,
    item_separator: Option<Delimiter>,
    times: TimeReader,
    values: FieldValues,
    items: BasketBuilder,
    time: Vec<u8>,
    listings_left: u32,
}

/// What each field is for.
#[derive(Clone, Debug)]
struct FieldRoles {
    /// Each field's flag and name.
    labels: Vec<String>,
    key: FieldSet,
    time: FieldSet,
    filtered: FieldSet,
    items: FieldSet,
    /// The fields that are the message's key.
    from_message_key: FieldSet,
    /// Each condition, with the fields that share its name.
    filters: Vec<(Filter, FieldSet)>,
}

impl FieldRoles {
    fn new(options: &InputOptions) -> Self {
        let times_start = options.group_by.len();
        let filters_start = times_start + options.time.len();
        let items_start = filters_start + options.filters.len();
        let fields: Vec<_> = options.fields().collect();
        let named = |wanted: &dyn Fn(&Field) -> bool| {
            let numbers = (0..fields.len()).filter(|&number| wanted(fields[number].1));
            numbers.fold(0, |set: FieldSet, number| set | 1 << number)
        };
        let filtered = field_set(filters_start..items_start);
        let with_fields =
            |filter: &Filter| (filter.clone(), named(&|field| *field == filter.field) & filtered);
        Self {
            labels: fields.iter().map(|(flag, field)| format!("`{field}` ({flag})")).collect(),
            key: field_set(0..times_start),
            time: field_set(times_start..filters_start),
            filtered,
            items: field_set(items_start..fields.len()),
            from_message_key: named(&Field::is_message_key),
            filters: options.filters.iter().map(with_fields).collect(),
        }
    }

    #[cold]
    fn missing(&self, fields: FieldSet) -> RecordError {
        let label = &self.labels[fields.trailing_zeros() as usize];
        RecordError::new(RejectReason::MissingField, format!("{label} is absent, null or blank"))
    }
}

impl Decoder {
    pub(super) fn new(syntax: RecordSyntax, options: &InputOptions) -> Self {
        Self {
            syntax,
            roles: FieldRoles::new(options),
            item_separator: options.splits_items_by(),
            times: TimeReader::new(options.date_order),
            values: FieldValues::default(),
            items: BasketBuilder::new(options),
            time: Vec::new(),
            listings_left: 1000,
        }
    }

    /// A decoder for records that are each a row of items, with nothing to detect.
    pub fn for_rows(delimiter: Delimiter, options: &InputOptions) -> Self {
        Self::new(RecordSyntax::Basket(BasketSyntax::Delimited(delimiter)), options)
    }

    /// Takes the schemas of the records that come next.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        self.syntax.set_schemas(catalog);
    }

    /// A record as text, with any Avro or Protobuf encoding undone; `None` if it has no text.
    pub fn text<'a>(&'a mut self, record: &RawRecord<'a>) -> Option<&'a [u8]> {
        let payload = record.payload.filter(|payload| payload.len() <= MAX_RECORD_BYTES)?;
        self.syntax.text(payload).ok()
    }

    /// Whether every record must be looked into before the draw.
    pub fn reads_key_or_time(&self) -> bool {
        self.roles.key | self.roles.time != 0
    }

    /// A record's key and time, or `None` if it is plainly no transaction.
    #[inline]
    pub fn key_and_time(
        &mut self,
        record: &RawRecord<'_>,
    ) -> Result<Option<KeyAndTime>, RecordError> {
        let Some(payload) = record.payload else { return Ok(None) };
        if payload.len() > MAX_RECORD_BYTES {
            let limit = byte_size(MAX_RECORD_BYTES as u64);
            let detail =
                format!("it is over the limit of {limit}; check that line ends divide the records");
            return Err(RecordError::new(RejectReason::TooLarge, detail));
        }
        if !self.reads_key_or_time() {
            return Ok(Some(KeyAndTime { key: None, time: record.timestamp }));
        }
        if self.syntax.is_blank(payload) {
            return Ok(None);
        }
        self.gather(record, self.roles.key | self.roles.time, false)?;
        match self.read_key_and_time() {
            Ok(header) => Ok(Some(KeyAndTime { time: header.time.or(record.timestamp), ..header })),
            // Events of a kind that is filtered out need not have the fields of the others.
            Err(error) if self.is_wanted(record)? => Err(self.with_fields(error, payload)),
            Err(_) => Ok(None),
        }
    }

    /// Whether a record meets the conditions of `--where`.
    pub(super) fn is_wanted(&mut self, record: &RawRecord<'_>) -> Result<bool, RecordError> {
        self.gather(record, self.roles.filtered, true)?;
        self.passes_filters()
    }

    /// Adds the fields that a record has to the fault that it lacks one, the first few times.
    #[cold]
    fn with_fields(&mut self, error: RecordError, payload: &[u8]) -> RecordError {
        if error.reason() != RejectReason::MissingField
            || !matches!(self.syntax, RecordSyntax::Json(_))
            || self.listings_left == 0
        {
            return error;
        }
        self.listings_left -= 1;
        RecordError::new(
            RejectReason::MissingField,
            format!("{error}. {}", FieldSurvey::of(&[payload]).listing()),
        )
    }

    /// A record's items; none if it is blank or filtered out.
    #[inline]
    pub fn items(&mut self, record: &RawRecord<'_>) -> Result<Basket<'_>, RecordError> {
        self.items.clear();
        let payload = record.payload.unwrap_or_default();
        if self.syntax.is_blank(payload) {
            return self.items.finish();
        }
        let wanted = self.roles.filtered | self.roles.items;
        if wanted != 0 {
            self.gather(record, wanted, true)?;
            if !self.passes_filters()? {
                return self.items.finish();
            }
            if self.roles.items != 0 && self.values.present & self.roles.items == 0 {
                return Err(self.with_fields(self.roles.missing(self.roles.items), payload));
            }
            for value in self.values.of(self.roles.items) {
                match self.item_separator {
                    Some(separator) => self.items.push_list(value, separator)?,
                    None => self.items.push(value)?,
                }
            }
        }
        self.syntax.push_unnamed(payload, &mut self.values, &mut self.items)?;
        self.items.finish()
    }

    #[inline]
    fn gather(
        &mut self,
        record: &RawRecord<'_>,
        wanted: FieldSet,
        whole: bool,
    ) -> Result<(), RecordError> {
        self.values.clear();
        if let (Some(key), fields @ 1..) = (record.key, wanted & self.roles.from_message_key) {
            self.values.push(fields, self.syntax.message_key(key));
        }
        let inside = wanted & !self.roles.from_message_key;
        self.syntax.extract(record.payload.unwrap_or_default(), inside, whole, &mut self.values)
    }

    #[inline]
    fn read_key_and_time(&mut self) -> Result<KeyAndTime, RecordError> {
        let mut key = None;
        for field in members(self.roles.key).map(|field| 1 << field) {
            let value = self.values.of(field).next().unwrap_or_default();
            // A message key may be binary, so it is taken as it is.
            let value =
                if field & self.roles.from_message_key == 0 { clean(value)? } else { value.into() };
            if value.is_empty() {
                return Err(self.roles.missing(field));
            }
            key = Some(KeyDigest::of(key, &value));
        }
        if self.roles.time == 0 {
            return Ok(KeyAndTime { key, time: None });
        }
        self.time.clear();
        for field in members(self.roles.time).map(|field| 1 << field) {
            let value = self
                .values
                .of(field)
                .next()
                .map(<[u8]>::trim_ascii)
                .filter(|value| !value.is_empty());
            self.time.extend_from_slice(value.ok_or_else(|| self.roles.missing(field))?);
            self.time.push(b' ');
        }
        Ok(KeyAndTime { key, time: Some(self.times.read(&self.time)?) })
    }

    /// Conditions on different fields must all hold. Several `=` on one field are alternatives.
    fn passes_filters(&self) -> Result<bool, RecordError> {
        let (mut required, mut met) = (0, 0);
        for (filter, fields) in &self.roles.filters {
            let mut matches = false;
            for value in self.values.of(*fields) {
                matches |= *clean(value)? == *filter.value.as_bytes();
            }
            match (filter.negated, matches) {
                (true, true) => return Ok(false),
                (true, false) => {}
                (false, _) => {
                    required |= fields;
                    met |= if matches { *fields } else { 0 };
                }
            }
        }
        Ok(met == required)
    }
}

//! The syntaxes in which a record can be written, and how fields and items are read from each.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::basket_builder::BasketBuilder;
use super::basket_syntax::BasketSyntax;
use super::columns::{ColumnBatch, Scalars};
use super::json::JsonPaths;
use super::logs::LogFormat;
use super::raw_batch::RawRecord;
use super::rows::TableSyntax;
use super::schema::{SchemaCatalog, SchemaDecoder};
use super::values::{FieldSet, FieldValues};

#[derive(Clone, Debug)]
pub enum RecordSyntax {
    Basket(BasketSyntax),
    /// The record is JSON, and its fields are found by path.
    Json(JsonPaths),
    Table(Box<TableSyntax>),
    /// The record is a line of a log.
    Log(Box<LogSyntax>),
    /// The record is an Avro, Protobuf or framed JSON message, which must be decoded first.
    Encoded(Box<EncodedSyntax>),
}

impl RecordSyntax {
    /// Whether a record holds no data.
    #[inline]
    pub fn is_blank(&self, raw: &RawRecord<'_>) -> bool {
        let record = raw.payload.unwrap_or_default();
        match self {
            _ if let Some(row) = raw.row => row.is_blank(),
            Self::Table(table) => table.is_blank(record),
            Self::Basket(_) | Self::Json(_) | Self::Log(_) => {
                record.iter().all(u8::is_ascii_whitespace)
            }
            Self::Encoded(_) => SchemaDecoder::is_blank(raw),
        }
    }

    /// Sets the schemas with which the following records are decoded.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        if let Self::Encoded(encoded) = self {
            encoded.schema_decoder.set_schemas(catalog);
        }
    }

    /// Returns a record as text, after decoding any Avro or Protobuf.
    pub fn text<'a>(&'a mut self, record: &RawRecord<'a>) -> Result<&'a [u8], RecordError> {
        match self {
            Self::Encoded(encoded) => encoded.schema_decoder.payload(record),
            _ => Ok(record.payload.unwrap_or_default()),
        }
    }

    /// Returns the value of a Kafka message key, which is decoded if it has a registry schema.
    #[inline]
    pub fn message_key<'a>(&'a mut self, record: &RawRecord<'a>) -> &'a [u8] {
        match self {
            Self::Encoded(encoded) => encoded.schema_decoder.key(record),
            _ => record.key.unwrap_or_default(),
        }
    }

    /// Extracts the values of the `wanted` fields. If `whole` is set, the rest of the record is
    /// validated too.
    #[inline]
    pub fn extract(
        &mut self,
        raw: &RawRecord<'_>,
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let record = raw.payload.unwrap_or_default();
        match self {
            _ if wanted == 0 => Ok(()),
            Self::Json(paths) if let Some(row) = raw.row => paths.extract_row(row, wanted, values),
            Self::Json(paths) => paths.extract(record, wanted, whole, values),
            Self::Table(table) => table.extract(raw, wanted, whole, values),
            Self::Basket(_) => Ok(()),
            Self::Log(log) => log.extract(record, wanted, whole, values),
            Self::Encoded(encoded) => encoded.extract(raw, wanted, whole, values),
        }
    }

    /// The column of `batch` that holds the field with this number, if it has one value in each row.
    pub fn column_of<'a>(&self, field: usize, batch: &'a ColumnBatch) -> Option<&'a Scalars> {
        match self {
            Self::Json(paths) => paths.column_of(field, &batch.root),
            Self::Table(table)
                if (table.nested.fields | table.columns.ranges) >> field & 1 == 0 =>
            {
                batch.root.fields().get(table.columns.first_of(field))?.1.scalars()
            }
            _ => None,
        }
    }

    /// Adds the items that do not come from an `--items` field: those of a basket, and those that the
    /// columns of a table stand for.
    #[inline]
    pub fn push_implicit_items(
        &mut self,
        raw: &RawRecord<'_>,
        values: &mut FieldValues,
        items: &mut BasketBuilder,
    ) -> Result<(), RecordError> {
        let record = raw.payload.unwrap_or_default();
        match self {
            Self::Basket(basket) => basket.push(record, values, items),
            Self::Table(table) if table.has_column_items() => table.push_column_items(raw, items),
            Self::Json(_) | Self::Table(_) | Self::Log(_) => Ok(()),
            Self::Encoded(encoded) => encoded.push_implicit_items(raw, values, items),
        }
    }
}

/// The format of a log's lines, and the paths into the JSON that they become.
#[derive(Clone, Debug)]
pub struct LogSyntax {
    format: LogFormat,
    paths: JsonPaths,
    json: Vec<u8>,
}

impl LogSyntax {
    pub fn new(format: LogFormat, paths: JsonPaths) -> Self {
        Self { format, paths, json: Vec::new() }
    }

    #[inline(never)]
    fn extract(
        &mut self,
        line: &[u8],
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        self.json.clear();
        self.format.write_json(line, &mut self.json).ok_or_else(|| {
            let line = excerpt(line);
            RecordError::undecodable(format!(
                "{line} is not in the log's format; --pattern reads any other"
            ))
        })?;
        self.paths.extract(&self.json, wanted, whole, values)
    }
}

/// A schema decoder and the syntax of the text that it produces. The methods are never inlined,
/// which keeps the code for plain records small.
#[derive(Clone, Debug)]
pub struct EncodedSyntax {
    pub schema_decoder: SchemaDecoder,
    pub inner: RecordSyntax,
}

impl EncodedSyntax {
    #[inline(never)]
    fn extract(
        &mut self,
        record: &RawRecord<'_>,
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let text = RawRecord::of_payload(self.schema_decoder.payload(record)?);
        self.inner.extract(&text, wanted, whole, values)
    }

    #[inline(never)]
    fn push_implicit_items(
        &mut self,
        record: &RawRecord<'_>,
        values: &mut FieldValues,
        items: &mut BasketBuilder,
    ) -> Result<(), RecordError> {
        match &self.inner {
            RecordSyntax::Json(_) => Ok(()),
            RecordSyntax::Table(table) if !table.has_column_items() => Ok(()),
            _ => {
                let text = RawRecord::of_payload(self.schema_decoder.payload(record)?);
                self.inner.push_implicit_items(&text, values, items)
            }
        }
    }
}

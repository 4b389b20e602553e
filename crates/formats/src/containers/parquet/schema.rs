//! Has the `parquet` crate return values as they are stored, and says what they stand for.
//!
//! The crate's own conversions lose INT96 times beyond the years 1677 to 2262, and fail a whole
//! file for one string that is not UTF-8.

use std::sync::Arc;

use arrow_schema::{DataType, FieldRef, Fields};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as PhysicalType};
use parquet::errors::Result;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, Type, TypePtr};

use crate::decode::ValueMeaning;

/// The schema without the logical types of its columns, and the Arrow fields to read it as.
pub fn as_stored(schema: &SchemaDescriptor) -> Result<(SchemaDescriptor, Fields)> {
    let stored = SchemaDescriptor::new(without_meanings(schema.root_schema())?);
    let fields = parquet_to_arrow_schema(&stored, None)?.fields().iter().map(with_views).collect();
    Ok((stored, fields))
}

fn without_meanings(field: &Type) -> Result<TypePtr> {
    let info = field.get_basic_info();
    let built = match field {
        &Type::PrimitiveType { physical_type, type_length, .. } => {
            let (kind, length) = match physical_type {
                PhysicalType::INT96 => (PhysicalType::FIXED_LEN_BYTE_ARRAY, 12),
                kind => (kind, type_length),
            };
            let column = Type::primitive_type_builder(info.name(), kind).with_length(length);
            column.with_repetition(info.repetition()).build()
        }
        Type::GroupType { fields, .. } => {
            let fields = fields.iter().map(|it| without_meanings(it)).collect::<Result<_>>()?;
            let group = Type::group_type_builder(info.name()).with_fields(fields);
            let group = group.with_converted_type(info.converted_type());
            if info.has_repetition() { group.with_repetition(info.repetition()) } else { group }
                .build()
        }
    };
    built.map(Arc::new)
}

/// Makes byte arrays views into their pages, so that a value is not copied for each of its uses.
fn with_views(field: &FieldRef) -> FieldRef {
    let kind = match field.data_type() {
        DataType::Binary => DataType::BinaryView,
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(with_views).collect()),
        DataType::List(element) => DataType::List(with_views(element)),
        DataType::Map(entry, is_sorted) => DataType::Map(with_views(entry), *is_sorted),
        other => other.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}

/// About how many bytes the crate holds for each value of `column`, with its levels and offsets.
pub fn bytes_per_value(column: &ColumnDescriptor) -> usize {
    column.type_length().max(16) as usize + 4 * (1 + column.max_rep_level() as usize)
}

pub fn meaning_of(column: &ColumnDescriptor) -> ValueMeaning {
    use {ConvertedType as Old, ValueMeaning as Is};
    let nanos = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    };
    // The crate derives the older, converted type from the logical type wherever there is one.
    match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Timestamp(kind)), _) => {
            Is::Timestamp { unit_nanos: nanos(&kind.unit), is_utc: kind.is_adjusted_to_u_t_c }
        }
        (Some(LogicalType::Time(kind)), _) => Is::TimeOfDay { unit_nanos: nanos(&kind.unit) },
        (Some(LogicalType::Uuid), _) => Is::Uuid,
        (Some(LogicalType::Float16), _) => Is::Float16,
        (_, Old::UTF8 | Old::ENUM | Old::JSON) => Is::Text,
        (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Is::Unsigned,
        (_, Old::DECIMAL) => {
            column.type_scale().try_into().map_or(Is::Bytes, |scale| Is::Decimal { scale })
        }
        (_, Old::DATE) => Is::Date,
        (_, Old::TIME_MILLIS) => Is::TimeOfDay { unit_nanos: 1_000_000 },
        (_, Old::TIME_MICROS) => Is::TimeOfDay { unit_nanos: 1000 },
        (_, Old::TIMESTAMP_MILLIS) => Is::Timestamp { unit_nanos: 1_000_000, is_utc: true },
        (_, Old::TIMESTAMP_MICROS) => Is::Timestamp { unit_nanos: 1000, is_utc: true },
        _ => match column.physical_type() {
            PhysicalType::INT96 => Is::Int96,
            PhysicalType::BYTE_ARRAY | PhysicalType::FIXED_LEN_BYTE_ARRAY => Is::Bytes,
            _ => Is::Plain,
        },
    }
}

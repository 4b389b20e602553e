//! Parses Avro schemas into the types that decoding needs.
//!
//! Only what affects the bytes of a datum is checked. Registries accept schemas that a strict
//! parser refuses, such as those with a default of the wrong type or with a hyphen in a name.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

/// A writer's schema, with every type that it and its references name.
#[derive(Debug)]
pub struct Avro {
    pub(super) root: AvroType,
    pub(super) named: Vec<AvroType>,
}

/// How a value is encoded, and how it is shown.
#[derive(Debug, PartialEq)]
pub enum AvroType {
    Null,
    Boolean,
    /// An `int` or a `long`, which are encoded alike.
    Integer,
    Float,
    Double,
    String,
    /// `bytes`, or a `fixed` if it has a size.
    Binary(Option<usize>, BinaryMeaning),
    Date,
    /// A time of day, in units of this many nanoseconds.
    Time(i64),
    /// An instant or a local time, in units of this many nanoseconds.
    Timestamp {
        unit: i64,
        is_utc: bool,
    },
    Enum(Vec<String>),
    Union(Vec<AvroType>),
    Record(Vec<(String, AvroType)>),
    Array(Box<AvroType>),
    Map(Box<AvroType>),
    /// The type at this index in the list of named types.
    Named(usize),
}

/// What the bytes of a `bytes` or `fixed` value stand for.
#[derive(Debug, PartialEq)]
pub enum BinaryMeaning {
    Opaque,
    Uuid,
    Decimal { scale: usize },
}

/// Parses the schema `text`, which may use the types that its `references` define.
pub fn parse<'a>(text: &str, references: impl IntoIterator<Item = &'a String>) -> Result<Avro> {
    let as_json = |text: &str| serde_json::from_str::<Value>(text).context("it is not JSON");
    let root = as_json(text)?;
    let references = references.into_iter().map(|text| as_json(text));
    let references = references.collect::<Result<Vec<_>>>().context("in a referenced schema")?;
    // A name may be used before it is defined, so a first pass only collects the names.
    let mut parser = AvroParser::default();
    parser.schemas(&root, &references)?;
    parser.named = Some(parser.indexes.iter().map(|_| None).collect());
    let root = parser.schemas(&root, &references)?;
    Ok(Avro { root, named: parser.named.into_iter().flatten().flatten().collect() })
}

#[derive(Default)]
struct AvroParser {
    /// The index of each named type, by its full name.
    indexes: HashMap<String, usize>,
    /// The definitions found so far. It is `None` in the first pass.
    named: Option<Vec<Option<AvroType>>>,
}

impl AvroParser {
    fn schemas(&mut self, root: &Value, references: &[Value]) -> Result<AvroType> {
        for reference in references {
            self.schema(reference, "")?;
        }
        self.schema(root, "")
    }

    fn schema(&mut self, schema: &Value, namespace: &str) -> Result<AvroType> {
        let name = match schema {
            Value::Array(variants) => {
                let variants = variants.iter().map(|variant| self.schema(variant, namespace));
                let variants = variants.collect::<Result<Vec<_>>>()?;
                // Unions add no level to the JSON, so its limit would not bound their nesting.
                let is_nested = variants.iter().any(|it| matches!(it, AvroType::Union(_)));
                ensure!(!is_nested, "a union directly contains another union");
                return Ok(AvroType::Union(variants));
            }
            Value::String(name) => name,
            _ => match member(schema, "type")? {
                Value::String(name) => name,
                nested => return self.schema(nested, namespace),
            },
        };
        let mut inner = |key| self.schema(member(schema, key)?, namespace).map(Box::new);
        Ok(match (name.as_str(), schema["logicalType"].as_str().unwrap_or_default()) {
            ("null", _) => AvroType::Null,
            ("boolean", _) => AvroType::Boolean,
            ("int", "date") => AvroType::Date,
            ("int", "time-millis") => AvroType::Time(1_000_000),
            ("long", "time-micros") => AvroType::Time(1000),
            ("long", name @ ("timestamp-millis" | "local-timestamp-millis")) => {
                timestamp(name, 1_000_000)
            }
            ("long", name @ ("timestamp-micros" | "local-timestamp-micros")) => {
                timestamp(name, 1000)
            }
            ("long", name @ ("timestamp-nanos" | "local-timestamp-nanos")) => timestamp(name, 1),
            ("int" | "long", _) => AvroType::Integer,
            ("float", _) => AvroType::Float,
            ("double", _) => AvroType::Double,
            ("string", _) => AvroType::String,
            ("bytes", _) => AvroType::Binary(None, binary_meaning(schema)),
            ("array", _) if schema.is_object() => AvroType::Array(inner("items")?),
            ("map", _) if schema.is_object() => AvroType::Map(inner("values")?),
            ("record" | "error" | "enum" | "fixed", _) if schema.is_object() => {
                self.define(name, schema, namespace)?
            }
            _ => self.refer_to(name, namespace)?,
        })
    }

    fn define(&mut self, kind: &str, schema: &Value, enclosing: &str) -> Result<AvroType> {
        let namespace = schema["namespace"].as_str().unwrap_or(enclosing);
        let name = full_name(text(member(schema, "name")?)?, namespace);
        let next = self.indexes.len();
        let index = *self.indexes.entry(name.clone()).or_insert(next);
        let namespace = name.rsplit_once('.').map_or("", |(namespace, _)| namespace);
        let defined = self.body(kind, schema, namespace).with_context(|| format!("in `{name}`"))?;
        if let Some(named) = &mut self.named {
            let is_consistent = named[index].as_ref().is_none_or(|earlier| *earlier == defined);
            ensure!(is_consistent, "it defines `{name}` in two different ways");
            named[index] = Some(defined);
        }
        Ok(AvroType::Named(index))
    }

    fn body(&mut self, kind: &str, schema: &Value, namespace: &str) -> Result<AvroType> {
        let list = |key| {
            member(schema, key)?.as_array().with_context(|| format!("`{key}` is not an array"))
        };
        Ok(match kind {
            "enum" => {
                let symbols = list("symbols")?.iter().map(|symbol| text(symbol).map(String::from));
                AvroType::Enum(symbols.collect::<Result<_>>()?)
            }
            "fixed" => {
                let size = whole_number(member(schema, "size")?).context("`size` is not a size")?;
                AvroType::Binary(Some(size), binary_meaning(schema))
            }
            _ => {
                let fields = list("fields")?.iter().map(|field| {
                    let name = text(member(field, "name")?)?.to_owned();
                    Ok((name, self.schema(member(field, "type")?, namespace)?))
                });
                AvroType::Record(fields.collect::<Result<_>>()?)
            }
        })
    }

    /// Finds a named type in the enclosing namespace, or else among those without a namespace.
    fn refer_to(&self, name: &str, namespace: &str) -> Result<AvroType> {
        match self.indexes.get(&full_name(name, namespace)).or_else(|| self.indexes.get(name)) {
            Some(&index) => Ok(AvroType::Named(index)),
            None if self.named.is_none() => Ok(AvroType::Null),
            None => bail!("the type `{name}` is not defined, here or in a referenced schema"),
        }
    }
}

fn full_name(name: &str, namespace: &str) -> String {
    if name.contains('.') || namespace.is_empty() {
        name.trim_start_matches('.').to_owned()
    } else {
        format!("{namespace}.{name}")
    }
}

fn timestamp(name: &str, unit: i64) -> AvroType {
    AvroType::Timestamp { unit, is_utc: !name.starts_with("local") }
}

/// Avro's specification has a reader ignore a logical type that is unknown or invalid.
fn binary_meaning(schema: &Value) -> BinaryMeaning {
    let scale = schema.get("scale").map_or(Some(0), whole_number);
    match (schema["logicalType"].as_str(), whole_number(&schema["precision"]), scale) {
        (Some("uuid"), ..) => BinaryMeaning::Uuid,
        (Some("decimal"), Some(precision @ 1..), Some(scale)) if scale <= precision => {
            BinaryMeaning::Decimal { scale }
        }
        _ => BinaryMeaning::Opaque,
    }
}

fn member<'a>(object: &'a Value, key: &str) -> Result<&'a Value> {
    object.get(key).with_context(|| format!("a type or field lacks `{key}`"))
}

fn text(value: &Value) -> Result<&str> {
    value.as_str().context("a name or symbol is not a string")
}

fn whole_number(value: &Value) -> Option<usize> {
    value.as_u64()?.try_into().ok()
}

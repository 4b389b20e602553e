//! What the first records show about one field, as `topsets peek` lists it.

/// A summary of the values of a column or a JSON path.
#[derive(Clone, Debug)]
pub struct FieldSummary {
    /// The field's name, or an empty one.
    pub name: String,
    /// What a flag calls the field, which for a column may be its number.
    pub flag_value: String,
    /// What kind of values it has, such as `text` or `time`.
    pub kind: &'static str,
    /// The share of the records that have a value.
    pub fill: f64,
    pub distinct: usize,
    /// The first few distinct values.
    pub examples: Vec<String>,
    /// Whether this is the field that most likely holds the time of a record.
    pub is_likely_time: bool,
}

//! What the first records show about one field, as `topsets peek` lists it.

use topsets_core::util::Millis;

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
    /// The value for `--time`, if this is the field that most likely holds the time.
    pub time_flag: Option<String>,
    /// If it is, the [mean time](mean_interval) from one record to the next.
    pub interval: Option<f64>,
}

/// The mean number of milliseconds between records that have these `times`, unless those are too
/// few or all the same. The first and the last tenth are left out, since they may be strays.
pub fn mean_interval(mut times: Vec<Millis>) -> Option<f64> {
    times.sort_unstable();
    let middle = &times[times.len() / 10..times.len() - times.len() / 10];
    let span = middle.last()?.saturating_sub(middle[0]);
    (middle.len() >= 10 && span > 0).then(|| span as f64 / (middle.len() - 1) as f64)
}

//! Dimensions, whose values stay with a transaction and are never ranked.
//!
//! A value is the text `FIELD=VALUE`. In a basket it lies among the items, and starts with a mark
//! that no item can hold. Reservoirs, unions and stored samples therefore carry values without
//! knowing of them. A `TransactionTable` sets the two apart, so that miners see only items.

/// What a dimension's value starts with in a basket, or in a list of items.
pub const VALUE_MARK: char = '\0';
/// The most dimensions in a run.
pub const MAX_DIMENSIONS: usize = 16;

/// A key with more distinct values than this is dropped, as one with too many items is.
pub const MAX_VALUES: usize = 4096;

/// The value that an entry of a basket stands for, unless it is an item.
#[inline(always)]
pub fn value_in(entry: &[u8]) -> Option<&[u8]> {
    entry.strip_prefix(&[VALUE_MARK as u8])
}

/// The entry that stands for `value` in a list of items.
pub fn marked(value: &str) -> String {
    format!("{VALUE_MARK}{value}")
}

/// The one of `dimensions` that `value` belongs to.
pub fn dimension_of<'a>(value: &str, dimensions: &'a [String]) -> Option<&'a str> {
    let fits = |name: &&String| value.strip_prefix(*name).is_some_and(|it| it.starts_with('='));
    dimensions.iter().filter(fits).max_by_key(|name| name.len()).map(String::as_str)
}

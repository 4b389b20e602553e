//! Detects baskets that are written as a program prints lists, such as `('tea', 'jam')`.

use crate::decode::basket_syntax::{BasketSyntax, without_last_comma};
use crate::decode::detect::InputHead;
use crate::decode::detect::list_columns::printed_length;
use crate::decode::{InputOptions, Layout};

/// Whether every row is a list, and some row shows that its brackets are not part of an item.
pub fn fits(head: &InputHead<'_>) -> bool {
    let length = |row: &[u8]| printed_length(str::from_utf8(without_last_comma(row)).ok()?);
    head.lines().all(|row| length(row.text).is_some())
        && head.lines().any(|row| length(row.text) > Some(1) || row.text.contains(&b'\''))
}

pub fn detect(options: &InputOptions) -> Layout {
    Layout::baskets(BasketSyntax::Printed, options, "baskets written as lists")
}

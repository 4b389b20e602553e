//! Detects Orange's basket files, in which an item may have a quantity: `tea=2, jam`.

use foldhash::HashSet;

use crate::decode::basket_syntax::{BasketSyntax, split_quantity};
use crate::decode::detect::InputHead;
use crate::decode::detect::profile::share_of;
use crate::decode::{InputOptions, Layout};

/// Whether many items that have a quantity also occur without one, or have their name in
/// quotes. Neither is true of an item such as `age=3`.
pub fn fits(head: &InputHead<'_>) -> bool {
    let occurs = |byte| head.lines().any(|row| row.text.contains(&byte));
    if ![b'=', b','].into_iter().all(occurs) {
        return false;
    }
    let items =
        || head.lines().flat_map(|row| row.text.split(|&byte| byte == b',')).map(split_quantity);
    let bare: HashSet<_> =
        items().filter(|(_, quantity)| quantity.is_none()).map(|(name, _)| name).collect();
    let counted = items().filter(|(_, quantity)| quantity.is_some());
    share_of(counted, |(name, _)| bare.contains(name) || matches!(name, [b'"', .., b'"'])) >= 0.3
}

pub fn detect(options: &InputOptions) -> Layout {
    Layout::baskets(BasketSyntax::Orange, options, "Orange baskets, without their quantities")
}

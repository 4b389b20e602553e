//! Shortens items so that they can still be told apart.
//!
//! Long items are mostly URLs and paths, which share their start and often their end. A shortened
//! item therefore keeps the part in which it differs from the other items shown.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use serde::Serialize;
use topsets_core::util::printable;
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

/// The most items shown for one itemset. Itemsets are limited in size because they are drawn and
/// sent on every refresh.
const MAX_ITEMS: usize = 12;
/// The most characters kept of one item.
const MAX_ITEM_CHARS: usize = 300;
/// The width of an item on the page, unless the reader chooses to see items in full.
const SHORT_WIDTH: usize = 36;

/// An item that is safe to print.
#[derive(Clone, Debug, Serialize)]
pub struct DisplayItem {
    pub text: String,
    /// `text` shortened to `SHORT_WIDTH` columns.
    short: String,
    /// The item as the data has it, if `text` differs. The page asks about it by this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    /// The byte offset in `text` of the end of the word that distinguishes this item from the most
    /// similar item shown.
    #[serde(skip)]
    distinct_end: usize,
}

/// Abbreviates items against all those that are shown.
pub struct Abbreviator<'a> {
    shown: BTreeSet<&'a str>,
    /// The short forms that several items have. Those items stay whole.
    ambiguous: BTreeSet<String>,
}

impl<'a> Abbreviator<'a> {
    pub fn of(itemsets: impl Iterator<Item = &'a Vec<String>>) -> Self {
        let shown = itemsets.flat_map(|items| items.iter().take(MAX_ITEMS)).map(String::as_str);
        let plain = Self { shown: shown.collect(), ambiguous: BTreeSet::new() };
        let long = plain.shown.iter().filter(|item| item.len() > SHORT_WIDTH);
        let (shorts, mut seen) = (long.map(|item| plain.item(item).short), BTreeSet::new());
        let ambiguous = shorts.filter_map(|short| seen.replace(short)).collect();
        Self { ambiguous, ..plain }
    }

    /// Prepares one of the itemsets for display.
    pub fn present(&self, items: &[String]) -> Vec<DisplayItem> {
        let more = (items.len() > MAX_ITEMS).then_some("…");
        let shown = items.iter().take(MAX_ITEMS).map(String::as_str).chain(more);
        shown.map(|item| self.item(item)).collect()
    }

    fn item(&self, whole: &str) -> DisplayItem {
        // The most similar item is next to it in sorted order.
        let before = self.shown.range::<str, _>((Unbounded, Excluded(whole))).next_back();
        let after = self.shown.range::<str, _>((Excluded(whole), Unbounded)).next();
        let shared =
            |other: &&str| whole.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
        let shared = whole
            .floor_char_boundary(before.into_iter().chain(after).map(shared).max().unwrap_or(0));
        let word = whole[shared..].char_indices().skip(1).find(|(_, c)| !c.is_alphanumeric());
        let distinct_end = word.map_or(whole.len(), |(length, _)| shared + length);

        let kept = whole.char_indices().nth(MAX_ITEM_CHARS).map_or(whole.len(), |(end, _)| end);
        let text =
            printable(&whole[..kept]).into_owned() + if kept < whole.len() { "…" } else { "" };
        let distinct_end = printable(&whole[..distinct_end.min(kept)]).len();
        let name = (text != whole).then(|| whole.to_owned());
        let item = DisplayItem { text, name, distinct_end, short: String::new() };
        let short = Some(item.within(SHORT_WIDTH)).filter(|it| !self.ambiguous.contains(it));
        DisplayItem { short: short.unwrap_or_else(|| item.text.clone()), ..item }
    }
}

impl DisplayItem {
    /// Shortens the item to at most `width` terminal columns.
    pub fn within(&self, width: usize) -> String {
        let (prefix, rest) = self.text.split_at(self.distinct_end);
        if self.text.width() <= width || prefix.width() < width || width < 3 {
            return start(&self.text, width);
        }
        let more = if rest.is_empty() { "" } else { "…" };
        let mut kept = take_within_width(prefix.graphemes(true).rev(), width - 1 - more.width());
        kept.reverse();
        format!("…{}{more}", kept.concat())
    }
}

/// Cuts `text` to at most `width` columns. An ellipsis marks the cut.
pub fn start(text: &str, width: usize) -> String {
    match width.checked_sub(1) {
        _ if text.width() <= width => text.to_owned(),
        Some(room) => take_within_width(text.graphemes(true), room).concat() + "…",
        None => String::new(),
    }
}

/// Returns as many leading graphemes as fit in `width` columns.
fn take_within_width<'a>(graphemes: impl Iterator<Item = &'a str>, width: usize) -> Vec<&'a str> {
    let mut used = 0;
    let fits = |grapheme: &&str| {
        used += grapheme.width();
        used <= width
    };
    graphemes.take_while(fits).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_item_keeps_its_distinguishing_part() {
        let items = [
            "https://shop.example/tents/item-1001?utm_source=newsletter",
            "https://shop.example/tents/item-1002?utm_source=newsletter",
            "https://shop.example/stoves/trangia",
            "a sentence like no other in sight",
        ];
        let items = items.map(String::from).to_vec();
        let shown = Abbreviator::of([&items].into_iter()).present(&items);
        assert_eq!(
            shown.iter().map(|item| item.within(17)).collect::<Vec<_>>(),
            ["…tents/item-1001…", "…tents/item-1002…", "….example/stoves…", "a sentence like …"]
        );
    }
}

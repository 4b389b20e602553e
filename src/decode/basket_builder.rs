//! Collects the items of one record into a basket, and applies the cleaning rules and size limits.

use super::cells::CellSplitter;
use super::cleaning::ItemCleaner;
use super::delimiter::Delimiter;
use super::normalise::{clean, text_of};
use super::options::InputOptions;
use super::pack_words::pack_words;
use crate::model::{Basket, BasketBuf, RecordError, RejectReason};
use crate::util::{Isa, byte_size, excerpt, thousands};

/// The maximum length of an item, in bytes.
pub const MAX_ITEM_BYTES: usize = 4096;

/// Collects one record's items. Every format uses it, so items are treated the same in all.
#[derive(Clone, Debug)]
pub struct BasketBuilder {
    basket: BasketBuf,
    cleaner: ItemCleaner,
    max_items: usize,
    cells: CellSplitter,
}

impl BasketBuilder {
    pub fn new(options: &InputOptions) -> Self {
        let cleaner = options.cleaner.clone();
        // With `--group-by`, the reservoir applies the limit, because it drops the whole key and
        // not just one record.
        let max_items = if options.group_by.is_empty() { options.max_items } else { usize::MAX };
        Self { basket: BasketBuf::default(), cleaner, max_items, cells: CellSplitter::default() }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.basket.clear();
    }

    /// Returns the basket. Fails if it has too many distinct items.
    #[inline(always)]
    pub fn finish(&self) -> Result<Basket<'_>, RecordError> {
        let basket = self.basket.basket();
        if basket.exceeds(self.max_items) {
            return Err(self.too_many_items());
        }
        Ok(basket)
    }

    #[cold]
    fn too_many_items(&self) -> RecordError {
        let limit = thousands(self.max_items as u64);
        let detail =
            format!("it has more than {limit} distinct items; raise --max-items to keep it");
        RecordError::new(RejectReason::TooManyItems, detail)
    }

    /// Adds one item, unless it is blank or excluded.
    #[inline]
    pub fn push(&mut self, raw: &[u8]) -> Result<(), RecordError> {
        let item = clean(raw)?;
        if self.cleaner.has_rules() {
            return self.push_cleaned(&item);
        }
        Self::add(&mut self.basket, &item)
    }

    #[inline(never)]
    fn push_cleaned(&mut self, item: &[u8]) -> Result<(), RecordError> {
        Self::add(&mut self.basket, self.cleaner.apply(text_of(item)?).as_bytes())
    }

    #[inline]
    fn add(basket: &mut BasketBuf, item: &[u8]) -> Result<(), RecordError> {
        if item.is_empty() {
            return Ok(());
        }
        if item.len() > MAX_ITEM_BYTES {
            let limit = byte_size(MAX_ITEM_BYTES as u64);
            let detail = format!("the item {} is over {limit}; check --delimiter", excerpt(item));
            return Err(RecordError::new(RejectReason::ItemTooLong, detail));
        }
        basket.push(item);
        Ok(())
    }

    /// Adds each cell of a row.
    #[inline]
    pub fn push_row(&mut self, row: &[u8], delimiter: Delimiter) -> Result<(), RecordError> {
        if delimiter == Delimiter::SPACE {
            // The fast path bypasses `push`, so any rule that changes or drops items must turn it
            // off.
            let is_simple = row.len() <= MAX_ITEM_BYTES && !self.cleaner.has_rules();
            if is_simple && pack_words(Isa::current(), row, self.basket.packed_mut()) {
                return Ok(());
            }
            if !row.contains(&b'"') {
                return text_of(row)?
                    .split_whitespace()
                    .try_for_each(|word| self.push(word.as_bytes()));
            }
        }
        let mut cells = std::mem::take(&mut self.cells);
        let pushed = cells.split(row, delimiter, usize::MAX, |_, cell| self.push(cell));
        self.cells = cells;
        pushed.map(drop)
    }

    /// Adds the items of a list that is stored in one field, such as `a,b` or `['a', 'b']`.
    pub fn push_list(&mut self, list: &[u8], separator: Delimiter) -> Result<(), RecordError> {
        let Some(mut rest) = within_brackets(list) else {
            return self.push_row(list, separator);
        };
        while let Some(&first) = rest.trim_ascii_start().first() {
            rest = rest.trim_ascii_start();
            let quoted = matches!(first, b'\'' | b'"');
            let (start, closer) = if quoted { (1, first) } else { (0, separator.0) };
            let end = memchr::memchr(closer, &rest[start..]).map_or(rest.len(), |at| start + at);
            self.push(&rest[start..end])?;
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        Ok(())
    }
}

/// Returns the text inside `[…]` or `{…}`, or `None` if `list` has no such brackets.
pub fn within_brackets(list: &[u8]) -> Option<&[u8]> {
    match list.trim_ascii() {
        [b'[', inside @ .., b']'] | [b'{', inside @ .., b'}'] => Some(inside),
        _ => None,
    }
}

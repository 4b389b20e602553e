//! Collects the items of one record into a basket, and applies the cleaning rules and size limits.

use topsets_core::model::{
    Basket, BasketBuf, MAX_ITEM_BYTES, RecordError, clean, defaults, text_of,
};
use topsets_core::util::Isa;

use super::cells::CellSplitter;
use super::cleaning::ItemCleaner;
use super::delimiter::Delimiter;
use super::nulls::NullMarkers;
use super::options::InputOptions;
use super::pack_words::pack_words;
use super::printed_list::PrintedList;

/// Collects one record's items. Every format uses it, so items are treated the same in all.
#[derive(Clone, Debug)]
pub struct BasketBuilder {
    basket: BasketBuf,
    cleaner: ItemCleaner,
    nulls: NullMarkers,
    /// Whether items go into the basket as they are, which allows the fast paths.
    is_verbatim: bool,
    max_items: usize,
    has_dimensions: bool,
    /// The splitter, which is taken out while it is in use.
    cells: Option<Box<CellSplitter>>,
    attribute: Vec<u8>,
}

impl BasketBuilder {
    pub fn new(options: &InputOptions) -> Self {
        let max_items = options.max_items.unwrap_or(defaults::MAX_ITEMS);
        Self {
            basket: BasketBuf::default(),
            cleaner: options.cleaner.clone(),
            nulls: options.nulls.clone(),
            is_verbatim: !options.cleaner.has_rules() && options.nulls.texts.is_empty(),
            // With `--group-by`, the reservoir applies the limit, because it drops the whole key and
            // not just one record.
            max_items: if options.group_by.is_empty() { max_items } else { usize::MAX },
            has_dimensions: !options.dimensions.is_empty(),
            cells: Some(Box::new(options.cell_splitter())),
            attribute: Vec::new(),
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.basket.clear();
    }

    /// Returns the basket. Fails if it has too many distinct items.
    #[inline(always)]
    pub fn finish(&mut self) -> Result<Basket<'_>, RecordError> {
        if self.has_dimensions {
            self.basket.clear_unless_it_has_items();
        }
        self.basket.basket().within(self.max_items)
    }

    /// Adds one item, unless it is blank or excluded.
    #[inline(always)]
    pub fn push(&mut self, raw: &[u8]) -> Result<(), RecordError> {
        self.push_clean(&clean(raw)?)
    }

    /// Adds an item that has been through [`clean`], unless it is blank or excluded.
    #[inline(always)]
    pub fn push_clean(&mut self, item: &[u8]) -> Result<(), RecordError> {
        if self.is_verbatim { self.basket.try_push(item) } else { self.push_by_rules(item) }
    }

    #[inline(never)]
    fn push_by_rules(&mut self, item: &[u8]) -> Result<(), RecordError> {
        if self.nulls.contains_given(item) {
            return Ok(());
        }
        self.basket.try_push(self.cleaner.apply(text_of(item)?).as_bytes())
    }

    /// Adds the item `name=value`, unless the value is blank.
    pub fn push_attribute(&mut self, name: &str, value: &[u8]) -> Result<(), RecordError> {
        let value = clean(value)?;
        if value.is_empty() {
            return Ok(());
        }
        let mut item = std::mem::take(&mut self.attribute);
        item.clear();
        [name.as_bytes(), b"=", &value].iter().for_each(|part| item.extend_from_slice(part));
        let pushed = self.push(&item);
        self.attribute = item;
        pushed
    }

    /// Adds the value of a dimension, unless it is blank. The rules for items do not apply to it.
    #[inline(always)]
    pub fn push_value(&mut self, dimension: &str, value: &[u8]) {
        self.basket.push_value(dimension, value);
    }

    /// Adds the words of a row if none of them needs any cleaning, and returns whether it did.
    #[inline(always)]
    pub fn push_plain_words(&mut self, row: &[u8]) -> bool {
        row.len() <= MAX_ITEM_BYTES
            && self.is_verbatim
            && pack_words(Isa::current(), row, self.basket.packed_mut())
    }

    /// Packs many rows into `packed` if none of their words needs cleaning, and returns whether it
    /// did. `longest` is the length of the longest row with its line end.
    pub fn pack_plain_rows(&self, rows: &[u8], longest: usize, packed: &mut Vec<u8>) -> bool {
        longest <= MAX_ITEM_BYTES
            && longest / 2 <= self.max_items
            && self.is_verbatim
            && pack_words(Isa::current(), rows, packed)
    }

    /// Adds each cell of a row.
    #[inline]
    pub fn push_row(&mut self, row: &[u8], delimiter: Delimiter) -> Result<(), RecordError> {
        if delimiter == Delimiter::SPACE {
            if self.push_plain_words(row) {
                return Ok(());
            }
            if !row.contains(&b'"') && self.nulls.texts.is_empty() {
                return text_of(row)?
                    .split_whitespace()
                    .try_for_each(|word| self.push(word.as_bytes()));
            }
        }
        let mut cells = self.cells.take().unwrap_or_default();
        let pushed = cells.split(
            row,
            delimiter,
            usize::MAX,
            #[inline(always)]
            |_, cell| self.push(cell.text),
        );
        self.cells = Some(cells);
        pushed.map(drop)
    }

    /// Adds the items of a list that is stored in one field, such as `a,b` or `['a', 'b']`.
    pub fn push_list(&mut self, list: &[u8], separator: Delimiter) -> Result<(), RecordError> {
        match PrintedList::of(list) {
            Some(printed) => printed.for_each(separator, &mut |element| self.push(element)),
            None if separator == Delimiter::NEWLINE => text_of(list)?
                .split(['\n', '\r', '\u{2028}'])
                .try_for_each(|line| self.push(line.as_bytes())),
            None => self.push_row(list, separator),
        }
    }
}

//! The packed form in which a transaction's items are decoded, sampled and stored.

use std::borrow::Cow;
use std::ops::Range;

use super::dimension::{MAX_VALUES, VALUE_MARK, value_in};
use super::normalise::{clean_ascii, normalise};
use super::record_error::{RecordError, RejectReason};
use crate::util::{FILLER, PaddedBytes, byte_size, bytes_equal, excerpt, thousands};

/// The maximum length of an item, in bytes.
pub const MAX_ITEM_BYTES: usize = 4096;
/// Ends each item of a packed basket. UTF-8 never uses this byte, so items need no escaping.
pub const END_OF_ITEM: u8 = FILLER;

/// The items of a transaction, packed: each one's UTF-8 text followed by [`END_OF_ITEM`].
///
/// Items may repeat or be empty; the code that counts them skips those. This lets a decoder pack a
/// line in one vectorised pass, and only the few baskets that are counted have their items hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Basket<'a>(PaddedBytes<'a>);

impl<'a> Basket<'a> {
    /// Stands in for the basket of a key that was dropped for having too many items.
    pub const DROPPED: Self = Self(PaddedBytes::new(&[]));

    /// Views bytes that came from [`Basket::packed`].
    #[inline]
    pub fn from_packed(packed: &'a [u8]) -> Self {
        Self(PaddedBytes::new(packed))
    }

    /// Views the basket in `range` of a buffer that holds many. It is then faster to read.
    #[inline(always)]
    pub fn in_buffer(buffer: &'a [u8], range: Range<usize>) -> Self {
        Self(PaddedBytes::within(buffer, range))
    }

    #[inline(always)]
    pub fn packed(self) -> &'a [u8] {
        self.0.get()
    }

    /// The packed bytes, for hot loops.
    #[inline(always)]
    pub fn padded(self) -> PaddedBytes<'a> {
        self.0
    }

    /// The items and the marked [values of dimensions](value_in), repeats included.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = &'a [u8]> {
        self.0.split().map(PaddedBytes::get)
    }

    /// Replaces the contents of `items` with each of the items once, in no particular order.
    #[inline]
    pub fn distinct_items(self, items: &mut Vec<PaddedBytes<'a>>) {
        items.clear();
        let mut all = self.0.split();
        // Comparing each item with all before it is fastest for the usual few.
        for item in all.by_ref().take(16) {
            if !items.iter().any(|other| bytes_equal(other.get(), item.get())) {
                items.push(item);
            }
        }
        if let Some(next) = all.next() {
            items.extend(all.chain([next]));
            items.sort_unstable_by_key(|item| item.get());
            items.dedup();
        }
    }

    #[inline(always)]
    pub fn is_dropped(self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.packed().iter().all(|&byte| byte == END_OF_ITEM)
    }

    /// Whether the basket has this item, or this value of a dimension.
    #[inline]
    pub fn contains(self, item: &[u8]) -> bool {
        self.items().any(|other| value_in(other).unwrap_or(other) == item)
    }

    /// Whether there are more than `limit` distinct items. The values of dimensions count apart,
    /// against [`MAX_VALUES`].
    #[inline(always)]
    pub fn exceeds(self, limit: usize) -> bool {
        // An item takes at least two bytes, so only a very long basket needs a closer look.
        self.0.len() / 2 > limit.min(MAX_VALUES) && has_more_items(self.packed(), limit)
    }

    /// Returns the basket. Fails if it has more than `limit` distinct items.
    #[inline(always)]
    pub fn within(self, limit: usize) -> Result<Self, RecordError> {
        if self.exceeds(limit) { Err(too_many_items(limit)) } else { Ok(self) }
    }
}

#[cold]
fn has_more_items(packed: &[u8], limit: usize) -> bool {
    let count = |byte| memchr::memchr_iter(byte, packed).count();
    let values = count(VALUE_MARK as u8);
    let exceeds = |are_values: bool, entries: usize, limit: usize| {
        let all = Basket::from_packed(packed).items();
        let chosen = all.filter(|it| value_in(it).is_some() == are_values);
        entries > limit && chosen.collect::<foldhash::HashSet<_>>().len() > limit
    };
    exceeds(false, count(END_OF_ITEM).saturating_sub(values), limit)
        || exceeds(true, values, MAX_VALUES)
}

#[cold]
fn item_too_long(item: &[u8]) -> RecordError {
    let limit = byte_size(MAX_ITEM_BYTES as u64);
    let detail = format!("the item {} is over {limit}; check --delimiter", excerpt(item));
    RecordError::new(RejectReason::ItemTooLong, detail)
}

/// A value that is not short ASCII, as normalised text that fits in an item.
#[cold]
fn usable_value(raw: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(raw).replace(VALUE_MARK, "\u{fffd}");
    let text = normalise(&text);
    text[..text.floor_char_boundary(MAX_ITEM_BYTES)].into()
}

#[cold]
fn too_many_items(limit: usize) -> RecordError {
    let limit = thousands(limit as u64);
    let detail = format!("it has more than {limit} distinct items; raise --max-items to keep it");
    RecordError::new(RejectReason::TooManyItems, detail)
}

/// A reusable buffer in which a [`Basket`] is put together.
#[derive(Clone, Debug, Default)]
pub struct BasketBuf(Vec<u8>);

impl BasketBuf {
    /// The basket so far.
    #[inline]
    pub fn basket(&self) -> Basket<'_> {
        Basket::from_packed(&self.0)
    }

    /// Empties the buffer and keeps its memory.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds one item, which must be UTF-8.
    #[inline]
    pub fn push(&mut self, item: &[u8]) {
        self.0.extend_from_slice(item);
        self.0.push(END_OF_ITEM);
    }

    /// Adds one item, which must be UTF-8, unless it is empty. Fails if it is too long.
    #[inline(always)]
    pub fn try_push(&mut self, item: &[u8]) -> Result<(), RecordError> {
        if item.len() > MAX_ITEM_BYTES {
            return Err(item_too_long(item));
        }
        if !item.is_empty() {
            self.push(item);
        }
        Ok(())
    }

    /// Adds the value of a dimension, unless it is blank. No value rejects its record, because
    /// dimensions must not change the counts. It is cut, and what is not text is replaced.
    #[inline(always)]
    pub fn push_value(&mut self, dimension: &str, raw: &[u8]) {
        let plain = clean_ascii(raw).filter(|it| it.len() <= MAX_ITEM_BYTES);
        let value = plain.map_or_else(|| Cow::Owned(usable_value(raw)), Cow::Borrowed);
        if !value.is_empty() {
            self.0.push(VALUE_MARK as u8);
            self.0.extend_from_slice(dimension.as_bytes());
            self.0.push(b'=');
            self.push(&value);
        }
    }

    /// Empties a basket that has values of dimensions and no item, since that is no transaction.
    #[inline(always)]
    pub fn clear_unless_it_has_items(&mut self) {
        let starts_with_item =
            self.0.first().is_some_and(|&it| it != VALUE_MARK as u8 && it != END_OF_ITEM);
        if !starts_with_item && self.basket().items().all(|it| value_in(it).is_some()) {
            self.clear();
        }
    }

    /// The basket with the items of all `pieces` of one key, repeats included. It is
    /// [`Basket::DROPPED`] if any of them is. This replaces the contents of the buffer.
    #[inline]
    pub fn join<'a>(&mut self, pieces: impl IntoIterator<Item = Basket<'a>>) -> Basket<'_> {
        self.clear();
        let mut is_dropped = false;
        for piece in pieces {
            is_dropped |= piece.is_dropped();
            piece.padded().append_to(&mut self.0);
        }
        if is_dropped { Basket::DROPPED } else { self.basket() }
    }

    /// The packed bytes, for a decoder that packs many items at once. Each item that it appends
    /// must be UTF-8 and be followed by [`END_OF_ITEM`].
    #[inline]
    pub fn packed_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl<S: AsRef<str>> FromIterator<S> for BasketBuf {
    fn from_iter<I: IntoIterator<Item = S>>(items: I) -> Self {
        let mut buffer = Self::default();
        for item in items {
            buffer.push(item.as_ref().as_bytes());
        }
        buffer
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn the_items_are_those_that_were_packed(items in prop::collection::vec("[aÿ\u{7f}]{0,20}", 0..6)) {
            let packed = BasketBuf::from_iter(&items);
            let expected = items.iter().map(String::as_bytes).filter(|item| !item.is_empty());
            prop_assert!(packed.basket().items().eq(expected));
        }
    }
}

//! The packed form in which a transaction's items are decoded, sampled and stored.

use super::record_error::{RecordError, RejectReason};
use crate::util::{byte_size, bytes_equal, excerpt, thousands};

/// The maximum length of an item, in bytes.
pub const MAX_ITEM_BYTES: usize = 4096;
/// Ends each item of a packed basket. UTF-8 never uses this byte, so items need no escaping.
pub const END_OF_ITEM: u8 = 0xff;

/// The items of a transaction, packed: each one's UTF-8 text followed by [`END_OF_ITEM`].
///
/// Items may repeat or be empty; the code that counts them skips those. This lets a decoder pack a
/// line in one vectorised pass, and only the few baskets that are counted have their items hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Basket<'a>(&'a [u8]);

impl<'a> Basket<'a> {
    /// Stands in for the basket of a key that was dropped for having too many items.
    pub const DROPPED: Self = Self(&[]);

    /// Views bytes that came from [`Basket::packed`].
    pub fn from_packed(packed: &'a [u8]) -> Self {
        Self(packed)
    }

    /// The packed bytes.
    pub fn packed(self) -> &'a [u8] {
        self.0
    }

    /// The items, repeats included.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self.0;
        let next = move || {
            let (item, after) = rest.split_at(first_item_length(rest));
            rest = after.get(1..).unwrap_or_default();
            (item.len() + after.len() > 0).then_some(item)
        };
        std::iter::from_fn(next).filter(|item| !item.is_empty())
    }

    /// Whether there is no item.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.iter().all(|&byte| byte == END_OF_ITEM)
    }

    /// Whether `item` is one of the items.
    #[inline]
    pub fn contains(self, item: &[u8]) -> bool {
        self.items().any(|other| bytes_equal(other, item))
    }

    /// Whether there are more than `limit` distinct items.
    #[inline]
    pub fn exceeds(self, limit: usize) -> bool {
        // An item takes at least two bytes, so the first two checks are cheap upper bounds. Only a
        // very long basket, such as a crawler's, needs the exact count.
        self.0.len() / 2 > limit
            && memchr::memchr_iter(END_OF_ITEM, self.0).count() > limit
            && self.items().collect::<foldhash::HashSet<_>>().len() > limit
    }

    /// Returns the basket. Fails if it has more than `limit` distinct items.
    #[inline(always)]
    pub fn within(self, limit: usize) -> Result<Self, RecordError> {
        if self.exceeds(limit) { Err(too_many_items(limit)) } else { Ok(self) }
    }
}

/// How many bytes come before the first [`END_OF_ITEM`], or all if there is none. It reads a word
/// at a time, because items are too short to repay a call of `memchr`.
#[inline(always)]
pub fn first_item_length(packed: &[u8]) -> usize {
    let within = |word: &[u8; 8]| item_length_within(u64::from_le_bytes(*word));
    for (index, word) in packed.as_chunks().0.iter().enumerate() {
        if let length @ ..8 = within(word) {
            return 8 * index + length;
        }
    }
    match packed.last_chunk() {
        // The bytes that this reads again are known not to be an end.
        Some(word) => packed.len() - 8 + within(word),
        None => packed.iter().take_while(|&&byte| byte != END_OF_ITEM).count(),
    }
}

/// How many bytes of a little-endian word come before its first [`END_OF_ITEM`]; 8 if it has none.
#[inline(always)]
pub fn item_length_within(word: u64) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    ((!word).wrapping_sub(ONES) & word & ONES << 7).trailing_zeros() as usize / 8
}

#[cold]
fn item_too_long(item: &[u8]) -> RecordError {
    let limit = byte_size(MAX_ITEM_BYTES as u64);
    let detail = format!("the item {} is over {limit}; check --delimiter", excerpt(item));
    RecordError::new(RejectReason::ItemTooLong, detail)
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
    pub fn basket(&self) -> Basket<'_> {
        Basket(&self.0)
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
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn the_items_are_those_that_were_packed(items in prop::collection::vec("[aÿ\u{7f}]{0,20}", 0..6)) {
            let packed = BasketBuf::from_iter(&items);
            let expected = items.iter().map(String::as_bytes).filter(|item| !item.is_empty());
            prop_assert!(packed.basket().items().eq(expected));
        }
    }
}

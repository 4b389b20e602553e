//! The packed form in which a transaction's items are decoded, sampled and stored.

use super::record_error::{RecordError, RejectReason};
use crate::util::{byte_size, excerpt, thousands};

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
    pub fn items(self) -> impl Iterator<Item = &'a [u8]> {
        self.0.split(|&byte| byte == END_OF_ITEM).filter(|item| !item.is_empty())
    }

    /// Whether there is no item.
    pub fn is_empty(self) -> bool {
        self.0.iter().all(|&byte| byte == END_OF_ITEM)
    }

    /// Whether `item` is one of the items.
    pub fn contains(self, item: &[u8]) -> bool {
        let mut start = 0;
        memchr::memchr_iter(END_OF_ITEM, self.0).any(|end| {
            let found = &self.0[start..end] == item;
            start = end + 1;
            found
        })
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
    pub fn push(&mut self, item: &[u8]) {
        self.0.extend_from_slice(item);
        self.0.push(END_OF_ITEM);
    }

    /// Adds one item, which must be UTF-8, unless it is empty. Fails if it is too long.
    #[inline]
    pub fn try_push(&mut self, item: &[u8]) -> Result<(), RecordError> {
        if item.len() > MAX_ITEM_BYTES {
            let limit = byte_size(MAX_ITEM_BYTES as u64);
            let detail = format!("the item {} is over {limit}; check --delimiter", excerpt(item));
            return Err(RecordError::new(RejectReason::ItemTooLong, detail));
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

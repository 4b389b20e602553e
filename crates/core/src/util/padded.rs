//! A byte slice that may be read past its end, so that short ones take no branch on their length.

use std::fmt;
use std::ops::Range;

use super::byte_masks::ByteClass;
use super::cpu::prefetch;

/// Stands for the bytes past the end of a slice. UTF-8 never uses it.
pub const FILLER: u8 = 0xff;
/// The longest block that is read at once.
const BLOCK: usize = 64;
/// A window on these bytes turns those past the end of a slice into [`FILLER`].
static FILLER_MASKS: [[u8; BLOCK]; 2] = [[0; BLOCK], [FILLER; BLOCK]];

/// Some bytes, together with whatever follows them in their buffer.
///
/// The lengths of items and baskets are random, so a loop over their bytes, or a call of `memcpy`,
/// ends in a mispredicted branch. With the padding they are read as one block of a fixed size. The
/// padding never affects a result, and a slice without any is only slower.
#[derive(Clone, Copy)]
pub struct PaddedBytes<'a> {
    /// The bytes, and then the padding.
    buffer: &'a [u8],
    length: usize,
}

impl<'a> PaddedBytes<'a> {
    /// Bytes without any padding.
    #[inline(always)]
    pub const fn new(bytes: &'a [u8]) -> Self {
        Self { buffer: bytes, length: bytes.len() }
    }

    /// The bytes in `range`, with the rest of `buffer` as their padding.
    #[inline(always)]
    pub fn within(buffer: &'a [u8], range: Range<usize>) -> Self {
        Self { length: buffer[range.clone()].len(), buffer: &buffer[range.start..] }
    }

    /// The bytes without their padding.
    #[inline(always)]
    pub fn get(self) -> &'a [u8] {
        &self.buffer[..self.length]
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.length
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.length == 0
    }

    /// The first `8 * N` bytes as little-endian words, with [`FILLER`] for those past the end.
    #[inline(always)]
    pub fn words<const N: usize>(self) -> [u64; N] {
        const { assert!(8 * N <= BLOCK) };
        let masks = &FILLER_MASKS.as_flattened()[BLOCK - self.length.min(8 * N)..];
        let (Some(words), Some(masks)) =
            (self.buffer.as_chunks().0.first_chunk::<N>(), masks.as_chunks().0.first_chunk::<N>())
        else {
            return words_of_short(self.get());
        };
        std::array::from_fn(|at| u64::from_le_bytes(words[at]) | u64::from_le_bytes(masks[at]))
    }

    /// The last `count` bytes, or all if there are fewer.
    #[inline(always)]
    pub fn last(self, count: usize) -> Self {
        Self::within(self.buffer, self.length.saturating_sub(count)..self.length)
    }

    /// Starts loading the first two blocks into the cache, as far as they would be read.
    #[inline(always)]
    pub fn prefetch(self) {
        let end = if self.length > BLOCK { 2 * BLOCK } else { BLOCK };
        for at in [0, BLOCK - 1, end - 1] {
            prefetch(self.buffer.as_ptr().wrapping_add(at));
        }
    }

    /// Copies the bytes to the end of `output`.
    #[inline(always)]
    pub fn append_to(self, output: &mut Vec<u8>) {
        match self.buffer.first_chunk::<BLOCK>() {
            Some(block) if self.length <= BLOCK => {
                let end = output.len() + self.length;
                output.extend_from_slice(block);
                output.truncate(end);
            }
            _ => output.extend_from_slice(self.get()),
        }
    }

    /// The runs of bytes between any [`FILLER`]s. None is empty.
    #[inline(always)]
    pub fn split(self) -> PaddedRuns<'a> {
        PaddedRuns { bytes: self, start: 0, block: 0, ends: self.fillers_from(0) }
    }

    /// A bit for each of the 64 bytes from `start` that is a [`FILLER`] or past the end.
    #[inline(always)]
    fn fillers_from(self, start: usize) -> u64 {
        let rest = Self::within(self.buffer, start..self.length);
        let past_end = if rest.length < BLOCK { u64::MAX << rest.length } else { 0 };
        let fillers = match rest.buffer.first_chunk::<BLOCK>() {
            Some(block) => ByteClass::only(FILLER).mask(block),
            None => fillers_in_short(rest.buffer),
        };
        fillers | past_end
    }
}

#[inline(never)]
fn fillers_in_short(bytes: &[u8]) -> u64 {
    ByteClass::only(FILLER).mask(&copy_into_block(bytes))
}

#[inline(never)]
fn words_of_short<const N: usize>(bytes: &[u8]) -> [u64; N] {
    let block = copy_into_block(bytes);
    std::array::from_fn(|at| u64::from_le_bytes(block.as_chunks().0[at]))
}

fn copy_into_block(bytes: &[u8]) -> [u8; BLOCK] {
    let mut block = [FILLER; BLOCK];
    block[..bytes.len()].copy_from_slice(bytes);
    block
}

impl PartialEq for PaddedBytes<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.length == other.length
            && match self.length {
                ..=32 => {
                    let ([a, b, c, d], [e, f, g, h]) = (self.words(), other.words());
                    (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) == 0
                }
                _ => self.get() == other.get(),
            }
    }
}

impl Eq for PaddedBytes<'_> {}

impl fmt::Debug for PaddedBytes<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "b\"{}\"", self.get().escape_ascii())
    }
}

/// The iterator of [`PaddedBytes::split`].
pub struct PaddedRuns<'a> {
    bytes: PaddedBytes<'a>,
    /// Where the next run starts.
    start: usize,
    /// Where the current block starts, and a bit for each end in it that has not been passed.
    block: usize,
    ends: u64,
}

impl<'a> Iterator for PaddedRuns<'a> {
    type Item = PaddedBytes<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while self.start < self.bytes.length {
            while self.ends == 0 {
                self.block += BLOCK;
                self.ends = self.bytes.fillers_from(self.block);
            }
            let run = self.start..self.block + self.ends.trailing_zeros() as usize;
            (self.start, self.ends) = (run.end + 1, self.ends & (self.ends - 1));
            if !run.is_empty() {
                return Some(PaddedBytes::within(self.bytes.buffer, run));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
        let sparse = prop_oneof![60 => 0..3_u8, 1 => Just(FILLER)];
        let dense = prop_oneof![0..3_u8, Just(FILLER)];
        prop_oneof![prop::collection::vec(sparse, 0..most), prop::collection::vec(dense, 0..most)]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn the_padding_changes_no_result(text in bytes(140), padding in bytes(80), changed in 0..140_usize) {
            let buffer = [b"x", &text[..], &padding].concat();
            let padded = PaddedBytes::within(&buffer, 1..1 + text.len());
            let filled = [&text[..], &[FILLER; 32]].concat();
            prop_assert_eq!(padded.words::<4>().map(u64::to_le_bytes).concat(), &filled[..32]);
            prop_assert_eq!(padded.last(8).get(), &text[text.len().saturating_sub(8)..]);
            let runs = text.split(|&byte| byte == FILLER).filter(|run| !run.is_empty());
            prop_assert!(padded.split().map(PaddedBytes::get).eq(runs));

            let mut copy = b"x".to_vec();
            padded.append_to(&mut copy);
            prop_assert_eq!(&copy[1..], &text);
            prop_assert_eq!(padded, PaddedBytes::new(&text));
            copy.push(FILLER);
            prop_assert_ne!(padded, PaddedBytes::new(&copy[1..]));
            if changed < text.len() {
                copy[1 + changed] ^= 1;
                prop_assert_ne!(padded, PaddedBytes::within(&copy, 1..1 + text.len()));
            }
        }
    }
}

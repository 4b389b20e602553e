//! Stores a long slice only once in an append-only buffer, however often it is appended.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;

/// Shorter slices are not worth hashing.
const MIN_BYTES: usize = 1024;
/// The most slices that are remembered.
const MAX_KNOWN: usize = 4096;

/// Remembers where the recent long slices of one buffer are. A crawler or a faulty client can send
/// the same huge basket many thousands of times.
#[derive(Clone, Debug, Default)]
pub struct RepeatFinder {
    starts: HashMap<u64, usize>,
}

impl RepeatFinder {
    /// Takes back `buffer[start..]` if an equal slice is known, and returns where the slice starts.
    #[inline(always)]
    pub fn share<T: Hash + Eq>(&mut self, buffer: &mut Vec<T>, start: usize) -> usize {
        if size_of_val(&buffer[start..]) < MIN_BYTES {
            start
        } else {
            self.share_long(buffer, start)
        }
    }

    fn share_long<T: Hash + Eq>(&mut self, buffer: &mut Vec<T>, start: usize) -> usize {
        let added = &buffer[start..];
        if self.starts.len() == MAX_KNOWN {
            self.starts.clear();
        }
        let known = *self.starts.entry(self.starts.hasher().hash_one(added)).or_insert(start);
        if !buffer[known..start].starts_with(added) {
            return start;
        }
        buffer.truncate(start);
        known
    }

    /// Moves the slices of `spans` to the front of `buffer`, and drops the rest of it. `span` gives
    /// the start of a slice, which is updated, and its length.
    pub fn compact<T: Copy, S>(
        &mut self,
        buffer: &mut Vec<T>,
        spans: &mut [S],
        span: impl Fn(&mut S) -> (&mut usize, usize),
    ) {
        self.starts.clear();
        // The slices must move in the order of their starts. Most already come in that order, so
        // only the others are sorted, and then merged in.
        let place = |it: &mut S| {
            let (start, length) = span(it);
            (*start, length)
        };
        let (mut is_in_order, mut others) = (Vec::with_capacity(spans.len()), Vec::new());
        let mut reached = (0, 0);
        for (index, place) in spans.iter_mut().map(place).enumerate() {
            is_in_order.push(place >= reached);
            others.extend((place < reached).then_some((place, index)));
            reached = reached.max(place);
        }
        others.sort_unstable();
        let (mut others, mut previous, mut end) = (others.into_iter().peekable(), None, 0);
        let mut move_down = |(start, length): (&mut usize, usize)| {
            if previous.replace((*start, length)) != Some((*start, length)) {
                buffer.copy_within(*start..*start + length, end);
                end += length;
            }
            *start = end - length;
        };
        for index in (0..spans.len()).filter(|&index| is_in_order[index]) {
            while let Some((_, other)) = others.next_if(|other| other.0 <= place(&mut spans[index]))
            {
                move_down(span(&mut spans[other]));
            }
            move_down(span(&mut spans[index]));
        }
        buffer.truncate(end);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn slices_keep_their_contents_and_long_ones_are_stored_once(
            slices in prop::collection::vec((0..3_u8, prop_oneof![0..3_usize, 1100..1102_usize], any::<bool>()), 0..40),
        ) {
            let (mut repeats, mut buffer, mut kept) = (RepeatFinder::default(), Vec::new(), Vec::new());
            for (byte, length, is_kept) in slices {
                let start = buffer.len();
                buffer.resize(start + length, byte);
                let start = repeats.share(&mut buffer, start);
                kept.extend(is_kept.then_some((start, length, byte)));
            }
            prop_assert!(buffer.len() <= 6 * 1101 + 40 * 2);
            repeats.compact(&mut buffer, &mut kept, |(start, length, _)| (start, *length));
            prop_assert!(buffer.len() <= kept.iter().map(|(_, length, _)| length).sum());
            for (start, length, byte) in kept {
                prop_assert_eq!(&buffer[start..][..length], vec![byte; length]);
            }
        }
    }
}

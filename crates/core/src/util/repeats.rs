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
        if is_long::<T>(buffer.len() - start) { self.share_long(buffer, start) } else { start }
    }

    /// Whether a slice of this many bytes is long enough to be shared.
    pub fn may_share(bytes: usize) -> bool {
        is_long::<u8>(bytes)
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
        // Most slices lie in the order of `spans`, and can move down in place. Those that lie
        // further on, and the long ones, which may be shared, are set aside and appended.
        let (mut stays, mut next_start) = (vec![false; spans.len()], buffer.len());
        for (stays, (start, length)) in stays.iter_mut().zip(spans.iter_mut().map(&span)).rev() {
            *stays = length > 0 && !is_long::<T>(length) && *start + length <= next_start;
            next_start = if *stays { *start } else { next_start };
        }
        fn chosen<'a, S>(
            spans: &'a mut [S],
            stays: &'a [bool],
            wanted: bool,
        ) -> impl Iterator<Item = &'a mut S> {
            spans.iter_mut().zip(stays).filter(move |(_, stays)| **stays == wanted).map(|it| it.0)
        }
        let set_aside = copy_out(buffer, chosen(spans, &stays, false).map(&span));
        move_down(buffer, chosen(spans, &stays, true).map(&span));
        chosen(spans, &stays, false).map(&span).for_each(|(start, _)| *start += buffer.len());
        buffer.extend_from_slice(&set_aside);
    }
}

fn is_long<T>(length: usize) -> bool {
    length * size_of::<T>() >= MIN_BYTES
}

/// Closes the gaps between slices that are in order and do not overlap. Neighbours move together.
fn move_down<'a, T: Copy>(
    buffer: &mut Vec<T>,
    spans: impl Iterator<Item = (&'a mut usize, usize)>,
) {
    let (mut run, mut moved) = (0..0, 0);
    for (start, length) in spans {
        if *start != run.end {
            buffer.copy_within(run.clone(), moved);
            (moved, run) = (moved + run.len(), *start..*start);
        }
        (*start, run.end) = (moved + run.len(), run.end + length);
    }
    buffer.copy_within(run.clone(), moved);
    buffer.truncate(moved + run.len());
}

/// Copies slices to a new buffer. Long ones that were shared stay shared.
fn copy_out<'a, T: Copy>(
    buffer: &[T],
    spans: impl Iterator<Item = (&'a mut usize, usize)>,
) -> Vec<T> {
    let (mut copy, mut long_ones) = (Vec::new(), HashMap::default());
    for (start, length) in spans {
        let (slice, end) = (&buffer[*start..][..length], copy.len());
        *start = if is_long::<T>(length) {
            *long_ones.entry((*start, length)).or_insert(end)
        } else {
            end
        };
        if *start == end {
            copy.extend_from_slice(slice);
        }
    }
    copy
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(200))]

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

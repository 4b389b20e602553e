//! Keeps the times of the last few dozen visitors' events, whose median a minority cannot move.

use std::hint::black_box;

use smallvec::SmallVec;

use crate::model::KeyDigest;
use crate::util::{Millis, set_bits};

/// Means that there is no time yet. It is earlier than every real time.
pub const NEVER: Millis = Millis::MIN;

/// The number of times that are kept. If one visitor in ten has a wrong clock, they hold half of
/// the slots with a probability of about 10⁻⁸.
pub const SLOTS: usize = 32;
/// A slot is freed once between this many events and twice as many have passed it by. Otherwise a
/// stream with few keys could never outvote the keys that have gone.
const GENERATION: u64 = 256;
/// A median needs this many slots, or else this many events, before it is trusted.
const MIN_SLOTS: u32 = 5;
const MIN_EVENTS: u64 = 64;

/// The times of recent events. Each event replaces the time in the slot that its key hashes to, so
/// one visitor counts once, however many events it sends. Events without keys take turns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecentTimes {
    pub(crate) times: [Millis; SLOTS],
    /// A bit for each slot that was written in this generation, and in the one before.
    pub(crate) written: u32,
    pub(crate) written_before: u32,
    /// The number of events so far.
    pub(crate) events: u64,
}

impl RecentTimes {
    /// Notes the time of an event.
    #[inline]
    pub fn add(&mut self, key: Option<KeyDigest>, time: Millis) {
        let slot = key.map_or(self.events, KeyDigest::get) % SLOTS as u64;
        self.times[slot as usize] = time;
        self.written |= 1 << slot;
        self.events += 1;
        if self.events.is_multiple_of(GENERATION) {
            self.written_before = std::mem::take(&mut self.written);
        }
    }

    /// Whether there have been enough visitors or events for the median to be trusted.
    pub fn has_quorum(&self) -> bool {
        self.events >= MIN_EVENTS || self.in_use().count_ones() >= MIN_SLOTS
    }

    /// Whether there have been enough visitors or events for the spread of the times to be trusted.
    pub fn shows_pace(&self) -> bool {
        self.events >= GENERATION || self.in_use().count_ones() as usize >= SLOTS / 2
    }

    /// The latest time that more than half of the slots in use have reached.
    pub fn median(&self) -> Option<Millis> {
        self.quartile(2)
    }

    /// The time that `quarters` quarters of the slots in use come before, if any is in use.
    pub fn quartile(&self, quarters: usize) -> Option<Millis> {
        let last = (self.in_use().count_ones() as usize).checked_sub(1)?;
        Some(at_rank(&self.times, self.in_use(), last * quarters / 4))
    }

    /// Of the times from `earliest` on, the one that an eighth come before, if there are any.
    pub fn low_from(&self, earliest: Millis) -> Option<Millis> {
        let is_earlier = |slot: usize| u32::from(self.times[slot] < earliest) << slot;
        let slots = self.in_use() & !(0..SLOTS).map(is_earlier).sum::<u32>();
        Some(at_rank(&self.times, slots, (slots.count_ones() as usize).checked_sub(1)? / 8))
    }

    fn in_use(&self) -> u32 {
        self.written | self.written_before
    }
}

/// The time that would be at index `rank` if those of the slots `in_use` were sorted.
#[inline(never)]
fn at_rank(times: &[Millis; SLOTS], in_use: u32, rank: usize) -> Millis {
    const REACH: Millis = i16::MAX as Millis;
    let slots = || set_bits(in_use.into());
    let near =
        times[in_use.trailing_zeros() as usize].clamp(Millis::MIN + REACH, Millis::MAX - REACH);
    // Most times are within half a minute of each other, and their offsets fit in a few vectors.
    // Comparing every pair of those is faster than a selection, whose branches are random. Compiled
    // for AVX2 or AVX-512, these loops take three times as long.
    let mut offsets = [0; SLOTS];
    for slot in 0..SLOTS {
        offsets[slot] = (times[slot].max(near - REACH).min(near + REACH) - near) as i16;
    }
    let mut below = [0; SLOTS];
    for other in slots().map(|slot| offsets[slot % SLOTS]) {
        for slot in 0..SLOTS {
            below[slot] += i16::from(other < offsets[slot]);
        }
    }
    // The wanted offset is the highest that has at most `rank` slots in use below it.
    for slot in 0..SLOTS {
        offsets[slot] = if below[slot] <= rank as i16 { offsets[slot] } else { i16::MIN };
    }
    // Without this barrier, the compiler joins the last two loops and vectorises neither.
    let offset = Millis::from(black_box(&offsets).iter().fold(i16::MIN, |max, &it| max.max(it)));
    if offset.abs() < REACH {
        return near + offset;
    }
    let mut times: SmallVec<[_; SLOTS]> = slots().map(|slot| times[slot]).collect();
    *times.select_nth_unstable(rank).1
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn the_time_at_a_rank_is_the_one_that_a_sort_gives(
            times in prop::array::uniform32(prop_oneof![any::<Millis>(), -2..2_i64, -40_000..40_000_i64, Just(Millis::MAX)]),
            in_use in prop_oneof![Just(u32::MAX), 1..=u32::MAX],
            rank in 0..SLOTS,
        ) {
            let mut sorted: Vec<_> = set_bits(in_use.into()).map(|slot| times[slot]).collect();
            sorted.sort_unstable();
            let rank = rank % sorted.len();
            prop_assert_eq!(at_rank(&times, in_use, rank), sorted[rank]);
        }
    }
}

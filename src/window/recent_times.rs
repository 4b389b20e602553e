//! Keeps the times of the last few dozen visitors' events, whose median a minority cannot move.

use crate::model::KeyDigest;
use crate::util::{Millis, set_bits};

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
        let (mut times, in_use) = (self.times, self.in_use());
        if in_use != u32::MAX {
            (0..).zip(set_bits(in_use.into())).for_each(|(to, from)| times[to] = times[from]);
        }
        let last = (in_use.count_ones() as usize).checked_sub(1)?;
        Some(*times[..=last].select_nth_unstable(last * quarters / 4).1)
    }

    fn in_use(&self) -> u32 {
        self.written | self.written_before
    }
}

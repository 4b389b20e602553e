//! The hashes behind priorities. Checkpoints and sample topics hold their results, so they must
//! stay the same on every platform and in every release.

use std::num::NonZeroU64;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::PartitionId;
use crate::cpu::Isa;

/// A transaction's place in the draw; the lowest win. It also serves as the transaction's name.
pub type Priority = u64;

/// Stands for a key's values. Two keys share a digest with a chance of 2⁻⁶⁴.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyDigest(NonZeroU64);

impl KeyDigest {
    /// The digest of a key whose `earlier` values are followed by `value`.
    #[inline]
    pub fn of(earlier: Option<Self>, value: &[u8]) -> Self {
        let digest = match earlier {
            None => xxh3_64(value),
            Some(earlier) => xxh3_64_with_seed(value, earlier.get()),
        };
        Self(NonZeroU64::new(digest).unwrap_or(NonZeroU64::MIN))
    }

    /// The digest as the key's identity in [`Draw::for_keys`].
    #[inline]
    pub fn get(self) -> u64 {
        self.0.get()
    }
}

/// The priorities of one partition's records: SplitMix64, which can jump to any record.
#[derive(Clone, Copy, Debug)]
pub struct Draw {
    origin: u64,
}

impl Draw {
    /// How many records [`Draw::winners`] decides at once.
    pub const LANES: usize = 64;

    /// The draw for one partition of `topic`. Files and pipes are partition 0 of the topic `""`.
    pub fn new(seed: u64, topic: &str, partition: PartitionId) -> Self {
        let topic_seed = xxh3_64_with_seed(topic.as_bytes(), seed);
        Self { origin: xxh3_64_with_seed(&partition.to_le_bytes(), topic_seed) }
    }

    /// The draw among keys, which is the same whatever topic or partition their events come on.
    pub fn for_keys(seed: u64) -> Self {
        Self::new(seed, "", -1)
    }

    /// The priority of the record with this offset or number, or of a key. No two are equal.
    #[inline(always)]
    pub fn priority(self, ordinal: u64) -> Priority {
        let z = self.origin.wrapping_add(ordinal.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    /// A mask whose bit `i` says that record `first + i` has a priority of at most `threshold`.
    #[inline]
    pub fn winners(self, isa: Isa, first: u64, threshold: Priority) -> u64 {
        isa.vectorise(
            #[inline(always)]
            || {
                (0..Self::LANES as u64).fold(0, |mask, lane| {
                    mask | u64::from(self.priority(first.wrapping_add(lane)) <= threshold) << lane
                })
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn the_mix_is_splitmix64() {
        // The first outputs of the reference implementation from state 0.
        let draw = Draw { origin: 0 };
        assert_eq!(draw.priority(1), 0xe220_a839_7b1d_cdaf);
        assert_eq!(draw.priority(2), 0x6e78_9e6a_a1b9_65f4);
    }

    #[test]
    fn the_key_hash_is_xxh3() {
        assert_eq!(KeyDigest::of(None, b"").get(), 0x2d06_8005_38d3_94c2);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn every_instruction_set_picks_the_same_winners(seed: u64, first: u32, threshold: u64) {
            let (draw, first) = (Draw::new(seed, "clicks", 3), u64::from(first));
            for isa in Isa::available() {
                let mask = draw.winners(isa, first, threshold);
                for lane in 0..64 {
                    prop_assert_eq!(mask >> lane & 1 == 1, draw.priority(first + lane) <= threshold);
                }
            }
        }
    }
}

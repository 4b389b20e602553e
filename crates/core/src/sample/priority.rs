//! The hashes behind priorities. Checkpoints and sample topics hold their results, so they must
//! stay the same on every platform and in every release.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::PartitionId;
use crate::util::Isa;

/// A transaction's sampling priority. The transactions with the lowest priorities are sampled. A
/// priority also identifies its transaction.
pub type Priority = u64;

/// What SplitMix64 adds to its state for each value.
const INCREMENT: u64 = 0x9e37_79b9_7f4a_7c15;

/// The share of all transactions whose priority is at most `threshold`.
#[inline]
pub fn sampling_rate(threshold: Priority) -> f64 {
    (threshold as f64 + 1.0) / 2_f64.powi(64)
}

/// The threshold that leaves about `wanted` of the `held` transactions that are at most
/// `threshold`.
pub fn threshold_for(wanted: f64, held: usize, threshold: Priority) -> Priority {
    ((threshold as f64 * (wanted / held as f64).min(1.0)) as Priority).min(threshold)
}

/// Computes the priorities of one partition's records. It uses SplitMix64, which can compute the
/// value for any record directly.
#[derive(Clone, Copy, Debug)]
pub struct PriorityHasher {
    origin: u64,
}

impl PriorityHasher {
    /// How many records [`PriorityHasher::mask_at_most`] tests at once.
    pub const LANES: usize = 64;

    /// The hasher for one partition of `topic`. Files and pipes are partition 0 of the topic `""`.
    pub fn new(seed: u64, topic: &str, partition: PartitionId) -> Self {
        let topic_seed = xxh3_64_with_seed(topic.as_bytes(), seed);
        // An id without a topic's tag is hashed as four bytes, as format version 1 had it.
        let length = if i32::try_from(partition).is_ok() { 4 } else { 8 };
        Self { origin: xxh3_64_with_seed(&partition.to_le_bytes()[..length], topic_seed) }
    }

    /// The hasher for keys. A key has the same priority in every topic and partition.
    pub fn for_keys(seed: u64) -> Self {
        Self::new(seed, "", -1)
    }

    /// The priority of the record with this offset or number, or of the key with this digest.
    /// Different ordinals always give different priorities.
    #[inline(always)]
    pub fn priority(self, ordinal: u64) -> Priority {
        mix(self.state_at(ordinal))
    }

    #[inline(always)]
    fn state_at(self, ordinal: u64) -> u64 {
        self.origin.wrapping_add(ordinal.wrapping_mul(INCREMENT))
    }

    /// A mask in which bit `i` is set if record `first + i` has a priority of at most `threshold`.
    #[inline]
    pub fn mask_at_most(self, isa: Isa, first: u64, threshold: Priority) -> u64 {
        isa.vectorise(
            #[inline(always)]
            || {
                // Adding the increment saves a third of the multiplications, which AVX2 lacks.
                let (mut state, mut mask) = (self.state_at(first), 0);
                for lane in 0..Self::LANES as u64 {
                    mask |= u64::from(mix(state) <= threshold) << lane;
                    state = state.wrapping_add(INCREMENT);
                }
                mask
            },
        )
    }
}

/// SplitMix64's output for a state.
#[inline(always)]
fn mix(state: u64) -> u64 {
    let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::{KeyDigest, partition_id};

    #[test]
    fn the_mix_is_splitmix64() {
        // The first outputs of the reference implementation from state 0.
        let hasher = PriorityHasher { origin: 0 };
        assert_eq!(hasher.priority(1), 0xe220_a839_7b1d_cdaf);
        assert_eq!(hasher.priority(2), 0x6e78_9e6a_a1b9_65f4);
    }

    #[test]
    fn the_key_hash_is_xxh3() {
        assert_eq!(KeyDigest::of(None, b"").get(), 0x2d06_8005_38d3_94c2);
    }

    #[test]
    fn a_single_topic_keeps_its_priorities_and_several_topics_have_their_own() {
        let origin = |id| PriorityHasher::new(7, "clicks", id).origin;
        for number in [-1, 0, 3_i32] {
            let of_version_1 =
                xxh3_64_with_seed(&number.to_le_bytes(), xxh3_64_with_seed(b"clicks", 7));
            assert_eq!(origin(number.into()), of_version_1);
        }
        assert_ne!(origin(partition_id("web", 3)), origin(partition_id("app", 3)));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn every_instruction_set_samples_the_same_records(seed: u64, first: u32, threshold: u64) {
            let (hasher, first) = (PriorityHasher::new(seed, "clicks", 3), u64::from(first));
            for isa in Isa::available() {
                let mask = hasher.mask_at_most(isa, first, threshold);
                for lane in 0..64 {
                    prop_assert_eq!(mask >> lane & 1 == 1, hasher.priority(first + lane) <= threshold);
                }
            }
        }
    }
}

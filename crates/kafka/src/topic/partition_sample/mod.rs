//! Reads only some partitions of a topic, as a random sample of its visitors.
//!
//! [`PartitionSample`] says which visitors and partitions those are. `placement` checks that the
//! messages are partitioned as that assumes.

mod placement;

use std::collections::BTreeSet;

use topsets_core::sample::PriorityHasher;

use crate::client::Partitioner;

pub use placement::PlacementCheck;

/// The visitors whose message keys hashed to the chosen partitions when the topic was first read.
///
/// If the topic gets more partitions, those keys move. The reader then also reads the partitions
/// that they move to, so that no visit is cut in two and the share does not change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartitionSample {
    /// How many partitions the topic had when it was first read.
    first_count: i32,
    chosen: BTreeSet<i32>,
}

impl PartitionSample {
    /// Chooses `wanted` of `first_count` partitions by the seed. Returns `None` if that is all.
    pub fn choose(wanted: usize, first_count: i32, seed: u64) -> Option<Self> {
        let hasher = PriorityHasher::new(seed, "", -2);
        let mut numbers: Vec<_> = (0..first_count).collect();
        numbers.sort_unstable_by_key(|&number| hasher.priority(number as u64));
        (wanted < numbers.len())
            .then(|| Self { first_count, chosen: numbers[..wanted].iter().copied().collect() })
    }

    /// The share of all visitors that are in the sample.
    pub fn share(&self) -> f64 {
        self.chosen.len() as f64 / f64::from(self.first_count)
    }

    /// Whether a partition gets any of the sample's visitors in a topic of `count` partitions.
    ///
    /// A key can move from one partition to another only if their numbers are equal modulo the
    /// greatest common divisor of the old and the new count.
    pub(crate) fn needs(&self, partition: i32, count: i32) -> bool {
        let divisor = greatest_common_divisor(self.first_count, count);
        self.chosen.iter().any(|chosen| chosen % divisor == partition % divisor)
    }

    /// Whether the visitor with this message key is in the sample.
    fn holds(&self, key: &[u8], partitioner: Partitioner) -> bool {
        self.chosen.contains(&partitioner.partition(key, self.first_count))
    }
}

fn greatest_common_divisor(one: i32, other: i32) -> i32 {
    if other == 0 { one } else { greatest_common_divisor(other, one % other) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_needed_partitions_are_those_to_which_the_sampled_keys_move() {
        let sample = PartitionSample::choose(2, 12, 7).unwrap();
        for (count, partitioner) in
            [12, 13, 18, 24].into_iter().zip(Partitioner::ALL.iter().cycle())
        {
            let keys = (0..5000).map(|number| format!("visitor {number}").into_bytes());
            let sampled = keys.filter(|key| sample.holds(key, *partitioner));
            let used: BTreeSet<_> = sampled.map(|key| partitioner.partition(&key, count)).collect();
            assert_eq!(used, (0..count).filter(|&it| sample.needs(it, count)).collect());
        }
    }

    #[test]
    fn every_partition_is_equally_likely_to_be_chosen() {
        let mut times = [0; 8];
        for seed in 0..4000 {
            let chosen = PartitionSample::choose(2, 8, seed).unwrap().chosen;
            chosen.into_iter().for_each(|number| times[number as usize] += 1);
        }
        assert!(times.iter().all(|times| (900..1100).contains(times)), "{times:?}");
        assert_eq!(PartitionSample::choose(8, 8, 0), None);
    }
}

//! The streams of the calibration, whose true frequencies are known, and the ways to sample them.

use rand::prelude::*;
use topsets_core::model::{KeyAndTime, MemoryBatch};
use topsets_core::sample::PriorityHasher;

pub const TRANSACTIONS: usize = 20_000;
pub const ITEMS: usize = 12;

/// A transaction, with a bit for each item.
pub type Bits = u16;

/// The kinds of stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamKind {
    /// Independent transactions from one distribution.
    Steady,
    /// The transactions of `Steady`, sorted.
    Sorted,
    /// The common items become rarer from start to end, and the rare ones more common.
    Drifting,
    /// The third and fourth pairs have the frequencies 0.500 and 0.499.
    NearTied,
    /// The third pair is common only in the last quarter, and the fourth only before that.
    Reversing,
}

/// Which transactions are sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SamplerKind {
    /// The pipeline samples uniformly, as it normally does.
    Fair,
    /// Only the first three quarters of the stream are sampled. This control must fail the test.
    Biased,
}

impl StreamKind {
    /// Every kind.
    pub const ALL: [Self; 5] =
        [Self::Steady, Self::Sorted, Self::Drifting, Self::NearTied, Self::Reversing];

    /// The name of this kind of stream in the tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Steady => "steady",
            Self::Sorted => "sorted",
            Self::Drifting => "drifting",
            Self::NearTied => "near-tied",
            Self::Reversing => "reversing",
        }
    }

    pub fn transactions(self) -> Vec<Bits> {
        // Frequencies near one half vary the most, so the top pairs are given such frequencies.
        const POPULARITY: [f64; ITEMS] =
            [0.85, 0.8, 0.75, 0.55, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15];
        let mut rng = StdRng::seed_from_u64(1);
        let mut random_basket = |chance: &dyn Fn(usize) -> f64| {
            (0..ITEMS)
                .fold(0, |bits, item| bits | Bits::from(rng.random_bool(chance(item))) << item)
        };
        let basket = |row: usize| match self {
            Self::Steady | Self::Sorted => random_basket(&|item| POPULARITY[item]),
            Self::Drifting => {
                let drift = 0.6 * row as f64 / TRANSACTIONS as f64;
                random_basket(&|item| {
                    (1.0 - drift) * POPULARITY[item] + drift * POPULARITY[ITEMS - 1 - item]
                })
            }
            Self::NearTied => random_basket(&|item| if item < 8 { 0.0 } else { 0.3 }),
            Self::Reversing => {
                let is_late = row >= TRANSACTIONS * 3 / 4;
                let chances =
                    if is_late { [0.45, 0.42, 1.0, 0.0] } else { [0.45, 0.42, 0.1, 0.35] };
                let pairs = random_basket(&|item| {
                    if item % 2 == 0 { *chances.get(item / 2).unwrap_or(&0.1) } else { 0.0 }
                });
                pairs | pairs << 1
            }
        };
        let mut rows: Vec<Bits> = (0..TRANSACTIONS).map(basket).collect();
        if self == Self::NearTied {
            for (pair, per_mille) in [600, 550, 500, 499].into_iter().enumerate() {
                let holders = &mut rows[..TRANSACTIONS * per_mille / 1000];
                holders.iter_mut().for_each(|bits| *bits |= 0b11 << (2 * pair));
                rows.shuffle(&mut rng);
            }
        }
        if self == Self::Sorted {
            rows.sort_unstable_by_key(|bits| bits.reverse_bits());
        }
        // An empty basket would be skipped, so it gets one item, which adds no pair.
        rows.into_iter().map(|bits| bits.max(1)).collect()
    }
}

impl SamplerKind {
    /// The baskets in the order that the pipeline gets them.
    ///
    /// A record's priority depends only on the seed and its position. Moving the favoured baskets
    /// to the positions with the lowest priorities biases the sample with no change to the sampler.
    pub fn arrange(self, baskets: &[Vec<String>], seed: u64) -> MemoryBatch {
        let mut arranged: Vec<_> = baskets.iter().collect();
        if self == Self::Biased {
            let hasher = PriorityHasher::new(seed, "", 0);
            let mut positions: Vec<_> = (0..baskets.len()).collect();
            positions.sort_by_cached_key(|&position| hasher.priority(position as u64));
            // Among the favoured baskets, the sample stays uniform.
            positions[..baskets.len() * 3 / 4].sort_unstable();
            positions.into_iter().zip(baskets).for_each(|(to, basket)| arranged[to] = basket);
        }
        batch_of(arranged)
    }
}

pub fn batch_of(baskets: Vec<&Vec<String>>) -> MemoryBatch {
    let mut batch = MemoryBatch::new(0, 0, None);
    baskets.into_iter().for_each(|basket| batch.push(KeyAndTime::default(), basket));
    batch
}

/// The milliseconds that [`with_times_and_values`] covers, and the name of its dimension.
pub const SPAN: i64 = 50_000;
pub const DIMENSION: &str = "group";

/// The baskets in their order, arriving at random times, and each with one of four random values.
pub fn with_times_and_values(baskets: &[&Vec<String>], seed: u64) -> MemoryBatch {
    let (mut random, mut batch) = (StdRng::seed_from_u64(!seed), MemoryBatch::new(0, 0, None));
    let mut times = Vec::from_iter(baskets.iter().map(|_| random.random_range(0..SPAN)));
    times.sort_unstable();
    for (time, &basket) in times.into_iter().zip(baskets) {
        batch.push(KeyAndTime { key: None, time: Some(time.into()) }, basket);
        batch.push_value(DIMENSION, ["a", "b", "c", "d"][random.random_range(0..4)]);
    }
    batch
}

/// The items of a transaction.
pub fn names(bits: Bits) -> Vec<String> {
    let letters = ('a'..).take(ITEMS).enumerate();
    letters.filter(|(item, _)| bits >> item & 1 == 1).map(|(_, letter)| letter.into()).collect()
}

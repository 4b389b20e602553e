//! Times the sampler, the counters and the kernels separately: `cargo bench --bench parts`.

use std::collections::VecDeque;
use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::prelude::*;
use topsets_core::mine::{ItemsetCounter, TransactionTable, kernel};
use topsets_core::model::{BasketBuf, Candidates};
use topsets_core::sample::{PriorityHasher, Reservoir, ReservoirLimits};
use topsets_core::util::Isa;

const CAP: usize = 152_254;
const BATCH: usize = 1000;

/// Baskets of about 8 items, whose frequencies have a long tail as in a clickstream.
fn baskets(count: usize) -> Vec<BasketBuf> {
    let mut random = StdRng::seed_from_u64(1);
    let mut basket = || {
        let length = random.random_range(1..16);
        (0..length).map(|_| (30_000_f64.powf(random.random()) as u32).to_string()).collect()
    };
    (0..count).map(|_| basket()).collect()
}

fn kernels(criterion: &mut Criterion) {
    let mut random = StdRng::seed_from_u64(2);
    let [left, right] =
        [(); 2].map(|()| (0..CAP / 64).map(|_| random.random()).collect::<Vec<u64>>());
    let hasher = PriorityHasher::new(0, "", 0);
    for isa in Isa::available() {
        let mut group = criterion.benchmark_group(isa.name());
        group.throughput(Throughput::Elements(CAP as u64));
        group.bench_function("and-popcount", |bencher| {
            bencher.iter(|| kernel::count_both(isa, black_box(&left), &right))
        });
        group.bench_function("priorities", |bencher| {
            let firsts = (0..CAP as u64).step_by(PriorityHasher::LANES);
            bencher.iter(|| {
                firsts
                    .clone()
                    .fold(0, |any, first| any ^ hasher.mask_at_most(isa, black_box(first), 1 << 58))
            });
        });
    }
}

fn sampler(criterion: &mut Criterion) {
    const OFFERS: u64 = 2_000_000;
    let (baskets, hasher) = (baskets(4096), PriorityHasher::new(0, "", 0));
    let mut group = criterion.benchmark_group("reservoir");
    group.throughput(Throughput::Elements(OFFERS)).sample_size(20);
    for (name, merges_equal_priorities) in [("whole baskets", false), ("keyed", true)] {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let mut reservoir = Reservoir::new(ReservoirLimits {
                    capacity: CAP,
                    max_items: 4096,
                    merges_equal_priorities,
                    expects_growth: merges_equal_priorities,
                    given: None,
                });
                for (ordinal, basket) in (0..OFFERS).zip(baskets.iter().cycle()) {
                    reservoir.offer(hasher.priority(ordinal), basket.basket());
                }
                reservoir.threshold()
            });
        });
    }
}

fn counters(criterion: &mut Criterion) {
    let baskets = baskets(3 * CAP);
    let mut group = criterion.benchmark_group("counter");
    group.sample_size(20);
    for sizes in ["2", "2-4"] {
        let candidates = Candidates::Mined { sizes: sizes.parse().unwrap(), contains: Vec::new() };
        let filled = || {
            let mut table = TransactionTable::default();
            let rows: VecDeque<_> =
                baskets[..CAP].iter().map(|basket| table.insert(basket.basket())).collect();
            (table, rows)
        };
        group.bench_function(format!("fill and mine, size {sizes}"), |bencher| {
            bencher.iter(|| {
                ItemsetCounter::new(&candidates, 100, Default::default())
                    .catch_up(&filled().0)
                    .top_k()
            })
        });
        let ((mut table, mut rows), mut arrivals) = (filled(), baskets.iter().cycle().skip(CAP));
        let mut counter = ItemsetCounter::new(&candidates, 100, Default::default());
        group.bench_function(format!("one batch, size {sizes}"), |bencher| {
            bencher.iter(|| {
                rows.extend(
                    arrivals.by_ref().take(BATCH).map(|basket| table.insert(basket.basket())),
                );
                table.remove(&rows.drain(..BATCH).collect::<Vec<_>>());
                counter.catch_up(&table).leading_counts()
            });
        });
    }
}

criterion_group!(benches, kernels, sampler, counters);
criterion_main!(benches);

//! Compares the counter with a brute-force recount while its table changes at random.

use std::collections::BTreeSet;

use proptest::prelude::*;
use rand::prelude::*;

use super::*;
use crate::mine::RowId;
use crate::model::{BasketBuf, SizeRange};
use crate::testing::{mined, recount};

/// A table and its counter, together with a plain list of the same baskets to check them against.
struct Mirror {
    table: TransactionTable,
    counter: ItemsetCounter,
    baskets: Vec<(RowId, BTreeSet<String>)>,
    random: StdRng,
    universe: u32,
}

impl Mirror {
    fn new(candidates: &Candidates, k: usize, seed: u64, universe: u32) -> Self {
        Self {
            table: TransactionTable::default(),
            counter: ItemsetCounter::new(candidates, k, Default::default()),
            baskets: Vec::new(),
            random: StdRng::seed_from_u64(seed),
            universe,
        }
    }

    /// Generates items from a skewed distribution. They have short and long names, and may repeat.
    fn random_items(&mut self, most: usize) -> Vec<String> {
        let mut random_item = || {
            let item = (self.random.random::<f64>().powi(3) * f64::from(self.universe)) as u32;
            if item % 3 == 2 { format!("/product/{item}") } else { item.to_string() }
        };
        (0..most).map(|_| random_item()).collect()
    }

    /// Inserts, grows or removes one random transaction.
    fn change(&mut self, evictions_in_ten: u32) {
        let roll = self.random.random_range(0..10);
        if self.baskets.is_empty() || roll > evictions_in_ten {
            let size = self.random.random_range(1..7);
            let items = self.random_items(size);
            let (id, distinct) =
                self.table.writer([BasketBuf::from_iter(&items).basket()]).insert(0);
            let items = BTreeSet::from_iter(items);
            assert_eq!(distinct, items.len());
            self.baskets.push((id, items));
            return;
        }
        let victim = self.random.random_range(0..self.baskets.len());
        let (id, mut items) = self.baskets.swap_remove(victim);
        if roll == 0 && items.len() < 7 {
            let more = self.random_items(1);
            let (id, _) = self.table.writer([BasketBuf::from_iter(&more).basket()]).grow(id, 0);
            items.extend(more);
            self.baskets.push((id, items));
        } else {
            self.table.remove(&[id]);
        }
    }

    fn recount(&self, sizes: SizeRange) -> Vec<(Vec<String>, u64)> {
        recount(self.baskets.iter().map(|(_, items)| items), sizes)
    }

    fn counts(&mut self) -> TableCounts<'_> {
        self.counter.catch_up(&self.table)
    }

    fn leaders(&mut self) -> Vec<(Vec<String>, u64)> {
        self.counts().top_k().into_iter().map(|row| (row.items, row.count)).collect()
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(120))]

    #[test]
    fn the_top_k_equals_a_recount_after_any_changes(
        seed: u64,
        universe in prop::sample::select(vec![4_u32, 12, 150, 3000]),
        (min, extra) in (1..4_usize, 0..3_usize),
        k in prop::sample::select(vec![1_usize, 3, 20, 300]),
        contains in prop::sample::select(vec![vec![], vec![], vec!["0"], vec!["1", "0"], vec!["9"]]),
        steps in prop::collection::vec((1..250_usize, prop::sample::select(vec![0_u32, 4, 8])), 1..8),
    ) {
        let sizes = SizeRange::new(min, min + extra).unwrap();
        let contains: Vec<String> = contains.into_iter().map(String::from).collect();
        let candidates = Candidates::Mined { sizes, contains: contains.clone() };
        let mut mirror = Mirror::new(&candidates, k, seed, universe);
        for (changes, evictions_in_ten) in steps {
            // Small changes need at most the new rows mined, and large ones the whole table.
            for changes in [changes, 1, 5] {
                (0..changes).for_each(|_| mirror.change(evictions_in_ten));
                let mut truth = mirror.recount(sizes);
                truth.retain(|(items, _)| contains.iter().all(|item| items.contains(item)));
                let is_wrong = |floors: &[u32], ceiling: u32| {
                    let counts = truth.iter().map(|row| row.1 as u32).chain(std::iter::repeat(0));
                    floors.iter().zip(counts).any(|(&floor, count)| count < floor || count > floor.max(ceiling))
                };
                // `bounds_suffice` mines the new rows, so half of the cases skip it to test the
                // other path.
                prop_assert!(seed % 2 == 0 || !mirror.counts().bounds_suffice(is_wrong));
                prop_assert_eq!(&mirror.leaders()[..], &truth[..k.min(truth.len())]);

                let counts = mirror.counts().leading_counts();
                let expected = truth.iter().map(|row| row.1 as u32).chain(std::iter::repeat(0));
                prop_assert_eq!(&counts, &expected.take(counts.len()).collect::<Vec<_>>());

                if seed % 3 == 0 {
                    mirror.table.compact();
                }
                mirror.counter.prepare(&mirror.table);
                let named: Vec<&[String]> = truth.iter().map(|row| row.0.as_slice()).collect();
                let above: Vec<bool> = truth.iter().map(|row| row.1 > 2).collect();
                prop_assert_eq!(&mirror.counts().are_above(&named, 2), &above);
                let listed = mirror.counts().all_above(2, usize::MAX).unwrap();
                prop_assert_eq!(listed.len(), above.iter().filter(|&&is| is).count());
            }
        }
    }

    #[test]
    fn a_counter_gives_what_a_new_one_does_for_any_tables_in_any_order(
        seed: u64,
        is_observed: bool,
        order in prop::collection::vec(0..12_usize, 1..20),
    ) {
        // With so many items and so few rows, items keep leaving, and their ids are used again.
        let singles = (0..60).map(|item| vec![item.to_string()]).collect();
        let candidates = if is_observed { Candidates::Observed(singles) } else { mined("1-2", "") };
        let mut tables = Vec::new();
        for seed in [seed, !seed] {
            let mut mirror = Mirror::new(&candidates, 1, seed, 60);
            for changes in [20, 3, 40, 1, 9, 30] {
                (0..changes).for_each(|_| mirror.change(4));
                tables.push(mirror.table.clone());
                mirror.table.compact();
            }
        }
        let mut reused = ItemsetCounter::new(&candidates, 40, Default::default());
        for table in tables.iter().chain(order.into_iter().map(|index| &tables[index])) {
            let fresh = ItemsetCounter::new(&candidates, 40, Default::default()).catch_up(table).top_k();
            prop_assert_eq!(reused.catch_up(table).top_k(), fresh);
        }
    }

    #[test]
    fn observed_counts_equal_a_recount(seed: u64, steps in prop::collection::vec(1..200_usize, 1..6)) {
        let list = [vec!["0"], vec!["0", "1"], vec!["/product/2", "0", "1"], vec!["absent"]];
        let list = list.map(|items| items.into_iter().map(String::from).collect::<Vec<_>>());
        let mut mirror = Mirror::new(&Candidates::Observed(list.to_vec()), 10, seed, 6);
        for changes in steps {
            (0..changes).for_each(|_| mirror.change(4));
            let leaders = mirror.leaders();
            prop_assert_eq!(leaders.len(), list.len());
            for (items, count) in leaders {
                let holders = mirror.baskets.iter().filter(|(_, has)| items.iter().all(|i| has.contains(i)));
                prop_assert_eq!(count, holders.count() as u64);
            }
        }
    }
}

#[test]
fn a_steady_stream_is_seldom_mined_again() {
    let mut mirror = Mirror::new(&mined("2", ""), 5, 1, 500);
    (0..20_000).for_each(|_| mirror.change(0));
    let mut mined_versions = BTreeSet::new();
    for _ in 0..300 {
        (0..100).for_each(|_| mirror.change(5));
        mirror.counts().leading_counts();
        let CountingStrategy::Mined(miner) = &mirror.counter.strategy else { unreachable!() };
        mined_versions.insert(miner.mined_at());
    }
    assert_ne!(mirror.table.rows.compacted_at(), LogVersion::default(), "it never compacted");
    let times_mined = mined_versions.len();
    assert!(times_mined <= 24, "mined {times_mined} times in 300 batches");
    assert_eq!(mirror.leaders(), mirror.recount("2".parse().unwrap())[..5]);
}

#[test]
fn a_huge_number_of_ties_is_truncated_in_report_order() {
    let basket: BasketBuf = (0..1000).rev().map(|item| format!("{item:03}")).collect();
    let mut table = TransactionTable::default();
    (0..50).for_each(|_| _ = table.insert(basket.basket()));
    let top =
        ItemsetCounter::new(&mined("5-8", ""), 2, Default::default()).catch_up(&table).top_k();
    let leaders: Vec<_> = top.into_iter().map(|row| row.items.join(" ")).collect();
    assert_eq!(leaders, ["000 001 002 003 004", "000 001 002 003 005"]);
}

#[test]
fn a_writer_keeps_the_names_of_its_later_baskets_however_much_it_removes() {
    let baskets = [["a", "b"], ["b", "a long name"]].map(BasketBuf::from_iter);
    let mut table = TransactionTable::default();
    let mut writer = table.writer(baskets.iter().map(BasketBuf::basket));
    let (first, _) = writer.insert(0);
    writer.remove(first);
    writer.insert(1);
    drop(writer);
    assert_ne!(table.rows.compacted_at(), LogVersion::default(), "it never compacted");
    assert_eq!(table.items_above(0), ["a long name", "b"]);
}

#[test]
fn the_rows_of_a_sliding_table_stay_readable_after_their_removal() {
    let (basket, mut table) = (BasketBuf::from_iter(["a", "b"]), TransactionTable::default());
    let mut held: Vec<_> = (0..100).map(|_| table.insert(basket.basket())).collect();
    for _ in 0..20 {
        let before = table.rows.version();
        table.remove(&Vec::from_iter(held.drain(..10)));
        assert_eq!(table.rows.removed_since(before).map(|rows| rows.len()), Some(10));
        held.extend((0..10).map(|_| table.insert(basket.basket())));
    }
    assert_ne!(table.rows.compacted_at(), LogVersion::default(), "it never compacted");
}

#[test]
fn names_are_freed_after_their_last_transaction_is_removed() {
    let mut table = TransactionTable::default();
    let mut held = std::collections::VecDeque::new();
    for item in 0..50_000 {
        held.push_back(table.insert(BasketBuf::from_iter([format!("visitor-{item}")]).basket()));
        if held.len() > 100 {
            table.remove(&[held.pop_front().unwrap()]);
        }
    }
    assert!(table.interner.id_limit() < 200);
    assert!(table.footprint() < 20_000);
}

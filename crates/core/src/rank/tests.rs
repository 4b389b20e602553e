//! Holds each kind of question to a brute-force recount of small random inputs.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use rand::prelude::*;

use super::Ranker;
use crate::library::Question;
use crate::model::{
    Candidates, KeyAndTime, MemoryBatch, Query, RankBy, Report, Settings, SizeRange, Status,
};
use crate::pipeline::{Discard, WholeInputPipeline};
use crate::testing::{ranking, recount};
use crate::util::StopFlag;
use crate::window::SampleSnapshot;

type Items = BTreeSet<String>;
type CountedItems = (Vec<String>, u64);

const ALL_SIZES: SizeRange = SizeRange { min: 1, max: 8 };

/// A sample of some baskets, and the settings that it was taken with.
struct TestSample {
    settings: Settings,
    snapshot: SampleSnapshot,
}

impl TestSample {
    fn of(baskets: &[Items], sizes: SizeRange, adjust: impl FnOnce(&mut Settings)) -> Self {
        let mut query = Query::new(10, Candidates::of_sizes(sizes));
        (query.guarantee.family, query.guarantee.delta) =
            (Query::family(&query.candidates, 8), 0.1);
        let mut settings = Settings::new(query);
        settings.sampling.max_items = 8;
        adjust(&mut settings);
        let mut batch = MemoryBatch::new(0, 0, None);
        baskets.iter().for_each(|basket| batch.push(KeyAndTime::default(), basket));
        let mut pipeline = WholeInputPipeline::new(settings.clone());
        pipeline.ingest(&mut batch, &mut Discard).unwrap();
        Self { snapshot: pipeline.into_snapshot(&mut Discard).unwrap().0, settings }
    }

    fn answer(&self, question: &Question) -> Report {
        question.0.answer(&self.snapshot, &self.settings, StopFlag::default()).unwrap()
    }
}

/// Baskets that repeat a few patterns, so that there are ties, closed itemsets and high lifts.
fn baskets() -> impl Strategy<Value = Vec<Items>> {
    let pattern = (prop::collection::btree_set("[a-h]", 1..6), 1..120_usize);
    prop::collection::vec(pattern, 1..14).prop_map(|patterns| {
        patterns.into_iter().flat_map(|(items, times)| vec![items; times]).collect()
    })
}

fn sizes() -> impl Strategy<Value = SizeRange> {
    (1..4_usize, 0..3_usize).prop_map(|(min, more)| SizeRange { min, max: (min + more).max(2) })
}

/// A question about which itemsets qualify, in a form that the recount can apply.
#[derive(Clone, Debug)]
struct Restriction {
    contains: Option<String>,
    min_frequency: Option<f64>,
    is_closed: bool,
    is_maximal: bool,
}

fn restrictions() -> impl Strategy<Value = Restriction> {
    let parts = (prop::option::weighted(0.3, "[a-i]"), prop::option::of(0.0..0.4), 0..3);
    parts.prop_map(|(contains, min_frequency, kind)| Restriction {
        contains,
        is_closed: kind == 1,
        is_maximal: kind == 2 && min_frequency.is_some(),
        min_frequency,
    })
}

impl Restriction {
    fn question(&self) -> Question {
        let question = self.contains.iter().fold(Question::default(), |it, item| it.contains(item));
        let question = self.min_frequency.into_iter().fold(question, Question::min_frequency);
        let question = if self.is_closed { question.closed() } else { question };
        if self.is_maximal { question.maximal() } else { question }
    }

    /// The itemsets that qualify, by the definitions, in the order of counts.
    fn recount(&self, baskets: &[Items], sizes: SizeRange) -> Vec<CountedItems> {
        let least = self.min_frequency.unwrap_or(0.0);
        let mut frequent = recount(baskets, sizes);
        frequent.retain(|(_, count)| *count as f64 / baskets.len() as f64 >= least);
        let qualifies = |(items, count): &&CountedItems| {
            let mut supersets = frequent.iter().filter(|(larger, _)| {
                larger.len() > items.len() && items.iter().all(|item| larger.contains(item))
            });
            self.contains.iter().all(|item| items.contains(item))
                && !supersets.any(|(_, its)| self.is_maximal || (self.is_closed && its == count))
        };
        frequent.iter().filter(qualifies).cloned().collect()
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(200))]

    #[test]
    fn closed_and_maximal_itemsets_equal_a_recount(
        baskets in baskets(), sizes in sizes(), restriction in restrictions(), k in 1..30_usize,
    ) {
        let report = TestSample::of(&baskets, sizes, |_| {}).answer(&restriction.question().k(k));
        let mut expected = restriction.recount(&baskets, sizes);
        prop_assert_eq!(report.truncated, restriction.min_frequency.is_some() && expected.len() > k);
        expected.truncate(k);
        prop_assert_eq!((ranking(&report), report.cut_short), (expected, false));
    }

    #[test]
    fn the_order_by_lift_equals_a_recount(
        baskets in baskets(), sizes in sizes(), restriction in restrictions(), k in 1..12_usize,
    ) {
        let sample = TestSample::of(&baskets, sizes, |_| {});
        let question = restriction.question().k(k).rank(RankBy::Lift);
        let settings = sample.settings.with_query(question.0.query(&sample.settings).unwrap());
        let intervals = Ranker::new(&settings).source_intervals(&sample.snapshot);
        let counts: BTreeMap<_, _> = recount(&baskets, ALL_SIZES).into_iter().collect();
        let bound = |items: &Vec<String>| {
            let uppers = items.iter().map(|item| intervals.of(counts[&vec![item.clone()]]).upper);
            intervals.of(counts[items]).lower / uppers.product::<f64>()
        };
        let qualifying = restriction.recount(&baskets, sizes);
        let mut bounds: Vec<_> = qualifying.iter().map(|(items, _)| bound(items)).collect();
        bounds.retain(|&bound| bound > 1.0);
        bounds.sort_by(|one, other| other.total_cmp(one));
        bounds.truncate(k);

        let report = sample.answer(&question);
        prop_assert_eq!(report.itemsets.len(), bounds.len());
        prop_assert_eq!(BTreeSet::from_iter(ranking(&report)).len(), bounds.len());
        for (row, expected) in report.itemsets.iter().zip(bounds) {
            prop_assert!(qualifying.contains(&(row.items.clone(), row.count)));
            for found in [row.lift_lower.unwrap(), bound(&row.items)] {
                prop_assert!((found / expected - 1.0).abs() < 1e-9, "{row:?} is not {expected}");
            }
        }
    }

    #[test]
    fn rules_equal_a_recount(baskets in baskets(), sizes in sizes(), least in 0.0..1.0) {
        let report = TestSample::of(&baskets, sizes, |_| {}).answer(&Question::default().rules(least));
        let counts: BTreeMap<_, _> = recount(&baskets, ALL_SIZES).into_iter().collect();
        let mut expected = BTreeMap::new();
        for (items, count) in ranking(&report).iter().filter(|(items, _)| items.len() > 1) {
            for item in items {
                let others: Vec<_> = items.iter().filter(|it| *it != item).cloned().collect();
                let confidence = *count as f64 / counts[&others] as f64;
                let lift = confidence * baskets.len() as f64 / counts[&vec![item.clone()]] as f64;
                if confidence >= least {
                    expected.insert((others, vec![item.clone()]), (confidence, lift));
                }
            }
        }
        let rules = report.rules.unwrap();
        prop_assert!(rules.is_sorted_by(|one, other| one.confidence >= other.confidence));
        prop_assert_eq!(rules.len(), expected.len());
        for rule in rules {
            let sides = (rule.antecedent, rule.consequent);
            prop_assert_eq!((rule.confidence, rule.lift), expected[&sides]);
        }
    }

    #[test]
    fn given_items_and_single_itemsets_equal_a_recount(
        baskets in baskets(), sizes in sizes(), given in "[a-i]",
        itemset in prop::collection::btree_set("[a-i]", 1..4),
    ) {
        let sample = TestSample::of(&baskets, sizes, |_| {});
        let mut holders = baskets.clone();
        holders.retain_mut(|basket| basket.remove(&given));
        let report = sample.answer(&Question::default().k(1000).given(&given));
        prop_assert_eq!(report.transactions, holders.len() as u64);
        prop_assert_eq!(ranking(&report), recount(&holders, sizes));

        let count = baskets.iter().filter(|basket| itemset.is_subset(basket)).count() as u64;
        let report = sample.answer(&Question::default().itemset(&itemset));
        prop_assert_eq!(ranking(&report), [(Vec::from_iter(itemset), count)]);
    }
}

#[test]
fn the_intervals_of_rules_and_lifts_hold_the_truth_of_the_whole_input() {
    let mut random = StdRng::seed_from_u64(1);
    let mut basket = |_| {
        let shares =
            if random.random_bool(0.3) { [0.9, 0.8, 0.5, 0.1] } else { [0.1, 0.05, 0.5, 0.4] };
        let held = ["a", "b", "c", "d"].into_iter().zip(shares);
        let held = held.filter(|(_, share)| random.random_bool(*share)).map(|(item, _)| item);
        held.chain(["e"]).map(String::from).collect()
    };
    let baskets: Vec<Items> = (0..20_000).map(&mut basket).collect();
    let counts: BTreeMap<_, _> = recount(&baskets, ALL_SIZES).into_iter().collect();
    let share = |items: &[String]| counts[items] as f64 / baskets.len() as f64;
    for seed in 0..40 {
        let sample = TestSample::of(&baskets, SizeRange { min: 2, max: 3 }, |settings| {
            *settings = settings.with_epsilon(0.05);
            settings.sampling.seed = seed;
        });
        let report = sample.answer(&Question::default().rank(RankBy::Lift).rules(0.0));
        assert!(report.status == Status::Capped && !report.itemsets.is_empty());
        for row in &report.itemsets {
            let by_chance: f64 = row.items.chunks(1).map(share).product();
            assert!(row.lift_lower.unwrap() <= share(&row.items) / by_chance, "{row:?}");
        }
        for rule in report.rules.unwrap() {
            let truth = share(&rule.itemset()) / share(&rule.antecedent);
            assert!((rule.confidence_lower..=rule.confidence_upper).contains(&truth), "{rule:?}");
            assert!(rule.confidence_upper - rule.confidence_lower < 0.35, "{rule:?}");
        }
    }
}

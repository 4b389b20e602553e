//! Checks the intervals against exact sums, reference widths and the cap.

use proptest::prelude::*;

use super::*;

const CAP: u64 = 152_254;

fn pairs() -> Guarantee {
    Guarantee { family: ItemsetFamily::open(4096.0 * 4095.0 / 2.0), epsilon: 0.01, delta: 1e-4 }
}

fn within(intervals: Intervals, population: u64) -> Intervals {
    Intervals { population: Some(population), ..intervals }
}

fn choose(n: u64, k: u64) -> f64 {
    if k > n { 0.0 } else { (0..k).map(|i| (n - i) as f64 / (i + 1) as f64).product() }
}

#[test]
fn each_step_narrows_the_chernoff_interval_by_its_documented_factor() {
    // For a count of 761, the Chernoff bound gives 0.003698 to 0.006555.
    let width = |intervals: Intervals| {
        let Interval { lower, upper } = intervals.of(761);
        format!("{:.2}", (upper - lower) / (0.006555 - 0.003698))
    };
    let exact = Intervals::new(pairs(), CAP);
    let measured = exact.given_occurrences(300.0 * CAP as f64);
    let widths = [exact, measured, within(measured, 300_000), within(measured, 155_848)].map(width);
    assert_eq!(widths, ["0.96", "0.80", "0.58", "0.12"]);
}

/// Adds up the probability of every count whose interval misses the truth, for every population up
/// to the bound and every number of holders in it.
#[test]
fn no_population_within_the_bound_is_missed_more_often_than_its_share_allows() {
    let mut worst = 0.0_f64;
    for family in [ItemsetFamily::listed(1.0), ItemsetFamily::open(1.0)] {
        for (n, bound, delta) in [(5, 60, 0.9), (20, 30, 0.5), (30, 120, 0.1), (60, 70, 0.01)] {
            let any_size = Intervals::new(Guarantee { family, delta, epsilon: 0.25 }, n);
            for intervals in [any_size, within(any_size, bound)] {
                let by_count: Vec<_> = (0..=n).map(|count| intervals.of(count)).collect();
                for (size, holders) in
                    (n..=bound).flat_map(|size| (1..=size).map(move |it| (size, it)))
                {
                    let p = holders as f64 / size as f64;
                    let misses =
                        (0..).zip(&by_count).filter(|(_, it)| p < it.lower || it.upper < p);
                    let ways =
                        misses.map(|(c, _)| choose(holders, c) * choose(size - holders, n - c));
                    let missed = ways.sum::<f64>() / choose(size, n);
                    worst = worst.max(missed / (2.0 * intervals.ln_level(p).exp()));
                }
            }
        }
    }
    assert!((0.5..=1.0).contains(&worst), "the worst case uses {worst} of its share");
}

/// This is why the intervals and ε need only one δ between them.
#[test]
fn at_the_cap_every_interval_lies_within_epsilon() {
    let families =
        [1.0, 50.0, 1e20].map(|size| [ItemsetFamily::listed(size), ItemsetFamily::open(size)]);
    for family in families.into_iter().flatten() {
        for (epsilon, delta) in
            [0.25, 0.2, 0.1, 0.03].into_iter().flat_map(|e| [(e, 0.1), (e, 1e-9)])
        {
            let guarantee = Guarantee { family, epsilon, delta };
            let n = guarantee.cap();
            let intervals = Intervals::new(guarantee.at_check(n, 1), n);
            for count in (0..=n).step_by(n.div_ceil(400) as usize) {
                let (Interval { lower, upper }, f) = (intervals.of(count), count as f64 / n as f64);
                assert!((upper - f).max(f - lower) <= epsilon, "{count} of {n} in {guarantee:?}");
            }
        }
    }
}

#[test]
fn the_population_is_bounded_by_the_records_or_else_by_the_sampling_rate() {
    let bound = |at_most, population: f64| {
        let evidence =
            PopulationEvidence { at_most, sampling_rate: CAP as f64 / population, sampled: CAP };
        Intervals::new(pairs(), CAP).given_population(evidence).population
    };
    assert_eq!(bound(200_000, 200_000.0), Some(200_000));
    // The estimate has a standard deviation of 61, and a level of 1e-6 takes 4.75 of those.
    assert!((156_130..156_160).contains(&bound(1_469_307, 155_848.0).unwrap()));
    assert_eq!(bound(u64::MAX, 1e9), None);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(500))]

    #[test]
    fn intervals_hold_the_sample_frequency_and_rise_with_it(
        n in 1..200_000_u64,
        at in 0.0..1.0,
        unsampled in prop::option::of(0..1_000_000_u64),
    ) {
        let intervals = Intervals { population: unsampled.map(|more| n + more), ..Intervals::new(pairs(), n) };
        let count = (n as f64 * at) as u64;
        let (this, next, f) = (intervals.of(count), intervals.of(count + 1), count as f64 / n as f64);
        prop_assert!(0.0 <= this.lower && this.lower <= f && f <= this.upper && this.upper <= 1.0);
        prop_assert!(this.lower <= next.lower && this.upper <= next.upper + 1e-12);
    }
}

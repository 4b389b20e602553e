//! Compares the reports on windows with a simple reservoir and a brute-force recount.

use std::collections::BTreeSet;

use proptest::prelude::*;
use rand::prelude::*;

use super::*;
use crate::model::{KeyDigest, Status, Window};
use crate::sample::PriorityHasher;
use crate::testing::recount;

/// Events in time order. A few keys are busy enough to exceed the limit on items.
pub fn stream(seed: u64, length: usize) -> Vec<TestEvent> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut time = 0;
    let events = (0..length).map(|index| {
        time += if random.random_ratio(1, 300) { 700 } else { random.random_range(0..3) };
        let key = if random.random_ratio(1, 8) {
            random.random_range(0..6)
        } else {
            10 + index / 3 + random.random_range(0..30)
        };
        let items = (0..random.random_range(0..4))
            .map(|_| ((random.random::<f64>().powi(2) * 9.0) as u32).to_string());
        event(key, time, items.collect::<Vec<_>>().join(" "))
    });
    events.collect()
}

/// The transactions of events with their ordinals, by priority.
pub fn by_priority(
    events: &[(usize, &TestEvent)],
    settings: &Settings,
) -> BTreeMap<u64, BTreeSet<String>> {
    let (mut baskets, seed) = (BTreeMap::<u64, BTreeSet<String>>::new(), settings.sampling.seed);
    for (ordinal, event) in events.iter().filter(|(_, event)| !event.items.is_empty()) {
        let priority = match settings.sampling.grouped {
            true => PriorityHasher::for_keys(seed)
                .priority(KeyDigest::of(None, event.key.as_bytes()).get()),
            false => PriorityHasher::new(seed, "clicks", 0).priority(*ordinal as u64),
        };
        baskets.entry(priority).or_default().extend(event.items.split(' ').map(String::from));
    }
    baskets
}

/// The transactions that one plain reservoir over `events` would hold, and whether they are all the
/// transactions.
pub fn one_reservoir(
    events: &[(usize, &TestEvent)],
    settings: &Settings,
) -> (Vec<BTreeSet<String>>, bool) {
    let (baskets, sampling) = (by_priority(events, settings), &settings.sampling);
    let is_valid = |basket: &BTreeSet<String>| basket.len() <= sampling.max_items;
    let is_whole = baskets.len() <= sampling.most_keys()
        && baskets.values().filter(|b| is_valid(b)).count() <= sampling.cap();
    let held = baskets.into_values().take(sampling.most_keys());
    (held.filter(is_valid).take(sampling.cap()).collect(), is_whole)
}

pub fn within<'a>(events: &'a [TestEvent], window: Option<&Window>) -> Vec<(usize, &'a TestEvent)> {
    let millis = |time: &str| time.parse::<jiff::Timestamp>().unwrap().as_millisecond();
    let holds = |&(ordinal, event): &(usize, &TestEvent)| match window {
        None => true,
        Some(Window::Records { start, end }) => (*start..*end).contains(&(ordinal as u64)),
        Some(Window::Time { start, end }) => (millis(start)..millis(end)).contains(&event.time),
    };
    events.iter().enumerate().filter(holds).collect()
}

fn any_windowing() -> impl Strategy<Value = Windowing> {
    let shapes = prop::sample::select(vec![(1, 1), (4, 1), (3, 2)]);
    (0..3, shapes, prop::sample::select(vec![20_i64, 150])).prop_map(
        |(axis, (length, slide), unit)| match axis {
            0 => Windowing::UNBOUNDED,
            1 => by_records(length * unit, slide * unit),
            _ => by_time(length * unit, slide * unit, 0),
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(150))]

    #[test]
    fn merged_panes_equal_one_reservoir_and_a_recount(
        seed: u64,
        windowing in any_windowing(),
        grouped: bool,
        mode in prop::sample::select(vec![TOP, RunMode::Watch { emit: EmitMode::All, every: 0, once: false }]),
        batch_length in 1..400_usize,
    ) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(6, "1-2", windowing, mode)));
        let events = stream(seed, 1200);
        let mut harness = Harness::new(&settings, 1);
        events.chunks(batch_length).for_each(|batch| harness.feed(0, batch));
        let out = harness.finish(StopReason::Input);

        let mut reported = BTreeSet::new();
        for report in &out.reports {
            // An interim report covers the records of its window that had been read by then.
            let mut read = within(&events, report.window.as_ref());
            prop_assert!(!report.is_final || report.records == read.len() as u64);
            read.truncate(report.records as usize);
            let (sample, is_whole) = one_reservoir(&read, &settings);
            let mut truth = recount(&sample, "1-2".parse().unwrap());
            truth.truncate(6);
            prop_assert_eq!(ranking(report), truth);
            prop_assert_eq!(report.sample_size, sample.len() as u64);
            prop_assert_eq!(report.status == Status::Exact, is_whole && report.is_final);
            reported.extend(read.iter().filter(|_| report.is_final).map(|(ordinal, _)| *ordinal));
        }
        prop_assert_eq!(reported.len(), events.len());
    }

    #[test]
    fn restarts_change_no_final_report(seed: u64, windowing in any_windowing(), grouped: bool, every in 1..12_usize) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(2, "1", windowing, WATCH)));
        let events = stream(seed, 1200);
        let mut restarted = Harness::new(&settings, 1);
        for (index, batch) in events.chunks(37).enumerate() {
            restarted.feed(0, batch);
            if index % every == 0 {
                restarted.restart();
            }
        }
        prop_assert_eq!(restarted.finish(StopReason::Input).finals(), finals_of(&events, &settings));
    }
}

#[test]
fn progressive_counting_stops_at_a_separated_prefix() {
    let events: Vec<_> = (0..20_000)
        .map(|n| event("", 0, if n % 2 == 0 { "a b".to_owned() } else { format!("a {}", n % 50) }))
        .collect();
    let run = |k| {
        let settings = settings(k, "2", Windowing::UNBOUNDED, RunMode::Top { progressive: true });
        (output_of(&events, &settings).reports.remove(0), settings)
    };
    let (clear, settings) = run(1);
    assert_eq!(
        (clear.status, clear.sample_size, clear.transactions),
        (Status::Separated, 1000, 20_000)
    );
    let (sample, _) = one_reservoir(&within(&events, None), &settings);
    assert_eq!(ranking(&clear), recount(&sample[..1000], "2".parse().unwrap())[..1]);
    assert_eq!(run(5).0.status, Status::Exact, "ties at rank 5 never separate");
}

#[test]
fn the_population_is_estimated_when_most_of_it_went_unread() {
    let whole = settings(1, "1", Windowing::UNBOUNDED, TOP);
    let events: Vec<_> = (0..150_000).map(|n| event(n % 50_000, 0, "a")).collect();
    let report = output_of(&events, &keyed(whole).with_epsilon(0.04)).reports.remove(0);
    assert_eq!((report.records, report.sample_size), (150_000, report.cap));
    assert!(report.transactions.abs_diff(50_000) < 2000, "{}", report.transactions);
}

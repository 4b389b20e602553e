//! Tests that a report depends only on its snapshot and query, whatever the sampler does
//! afterwards.

use proptest::prelude::*;

use super::windows::stream;
use super::*;
use crate::pipeline::Discard;
use crate::rank::Ranker;
use crate::window::CountedSample;

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn the_cached_sample_equals_the_union_of_the_panes(seed: u64, grouped: bool, batch in 1..200_usize) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(99, "1-2", by_time(400, 100, 0), WATCH)));
        let (mut harness, sampling) = (Harness::new(&settings, 1), &settings.sampling);
        let contents = |it: &SampleSnapshot| {
            (it.counted().threshold, it.counted().dropped_keys.to_vec(), Ranker::new(&settings).report(it))
        };
        for events in stream(seed, 1200).chunks(batch) {
            harness.feed(0, events);
            let cached = harness.pipeline.snapshot(&mut Discard).unwrap().unwrap();
            let scope = sampling.windowing.first_scope(cached.window);
            let counted = CountedSample::of(&harness.pipeline.sampler.ingestor.panes().sample(&scope), sampling);
            let union = SampleSnapshot::new(counted, sampling, cached.window, false);
            prop_assert_eq!(contents(&cached), contents(&union));
        }
    }

    #[test]
    fn a_kept_snapshot_gives_the_same_report_later_and_on_another_thread(seed: u64, grouped: bool) {
        let settings = settings(4, "1-2", by_time(400, 100, 0), WATCH);
        let settings = sampled_by(seed, grouped, tiny_sample(settings));
        let mut harness = Harness::new(&settings, 1);
        let mut kept = Vec::new();
        for events in stream(seed, 1200).chunks(29) {
            harness.feed(0, events);
            let Pipeline { sampler, reporter, .. } = &mut harness.pipeline;
            if let Some(window) = sampler.ingestor.current_window() {
                let snapshot = sampler.snapshot(window, false, &mut Discard).unwrap();
                kept.push((reporter.ranker.report(&snapshot), snapshot));
            }
        }
        prop_assert!(kept.len() > 20);
        let query = settings.query().clone();
        let rank_again = move || {
            let differs = |(report, snapshot): &(_, _)| *report != Ranker::new(&Settings::new(query.clone())).report(snapshot);
            kept.iter().position(differs)
        };
        prop_assert_eq!(std::thread::spawn(rank_again).join().unwrap(), None);
    }
}

#[test]
fn one_snapshot_answers_other_queries() {
    let settings = settings(1, "2", Windowing::UNBOUNDED, WATCH);
    let mut harness = Harness::new(&settings, 1);
    harness.feed(0, &["a b", "a b", "a c", "c"].map(|items| event("", 0, items)));
    let snapshot = harness.pipeline.sampler.snapshot(0, true, &mut Discard).unwrap();
    let top = |candidates| {
        let report = Ranker::new(&Settings::new(Query::new(2, candidates))).report(&snapshot);
        let rows = ranking(&report).into_iter();
        rows.map(|(items, count)| format!("{}={count}", items.join("+"))).collect::<Vec<_>>()
    };

    assert_eq!(top(mined("1-2", "c")), ["c=2", "a+c=1"]);
    assert_eq!(top(mined("1-2", "absent")), [""; 0]);
    assert_eq!(
        top(Candidates::Observed(vec![vec!["absent".into()], vec!["b".into()]])),
        ["b=2", "absent=0"]
    );
}

#[test]
fn a_full_sample_is_not_capped_for_a_query_that_needs_a_larger_one() {
    let settings = tiny_sample(settings(1, "2", Windowing::UNBOUNDED, WATCH));
    let mut harness = Harness::new(&settings, 1);
    harness.feed(0, &vec![event("", 0, "a b c"); 500]);
    let snapshot = harness.pipeline.sampler.snapshot(0, false, &mut Discard).unwrap();
    let stricter = Query::new(1, settings.query().candidates.clone());
    assert_eq!(Ranker::new(&settings).status(&snapshot), Status::Capped);
    assert_eq!(Ranker::new(&Settings::new(stricter)).status(&snapshot), Status::Pending);
}

#[test]
fn a_key_that_only_several_panes_make_too_long_is_rejected_once() {
    let tens = (0..40).map(|n| event(n, 10 * n, "a"));
    let mut events =
        Vec::from_iter(tens.chain([event("bot", 250, "a b c"), event("bot", 350, "d e f")]));
    events.extend((40..200).map(|n| event(n, 10 * n, "a")));
    events.sort_by_key(|event| event.time);
    for mode in [WATCH, TOP, RunMode::Top { progressive: true }] {
        let mut settings = keyed(settings(1, "1", by_time(400, 100, 0), mode));
        settings.sampling.max_items = 5;
        let out = output_of(&events, &settings);
        assert_eq!(out.finals().iter().filter(|report| report.rejected == 1).count(), 3);
        assert_eq!(out.rejected, [RejectReason::TooManyItems], "{mode:?}");
    }
}

//! Tests which alerts rises and falls raise, on a small simulated site.

use std::ops::Range;

use rand::prelude::*;

use super::*;
use crate::model::{Alert, AlertKind};

/// `minutes` of visits at about five events a second. A visit sees a page every few seconds, and
/// `edit` may change its pages, given the minute in which it starts.
fn site(
    seed: u64,
    minutes: i64,
    edit: impl Fn(f64, &mut Vec<String>, &mut StdRng),
) -> Vec<TestEvent> {
    let (mut random, mut events) = (StdRng::seed_from_u64(seed), Vec::new());
    for start in (0..minutes * MINUTE).step_by(800) {
        let mut pages: Vec<_> = ["/home", "/search"].map(String::from).into();
        pages.retain(|_| random.random_bool(0.6));
        pages.extend(
            (0..3).map(|_| format!("/p{}", (random.random::<f64>().powi(2) * 30.0) as u32)),
        );
        edit(start as f64 / MINUTE as f64, &mut pages, &mut random);
        let mut time = start;
        for page in pages {
            events.push(event(start, time, page));
            time += random.random_range(1000..10_000);
        }
    }
    events.sort_by_key(|event| event.time);
    events.retain(|event| event.time < minutes * MINUTE);
    events
}

/// Adds `extra` to 30% of the visits that start in any of `periods`.
fn trend(periods: &[(f64, f64)], extra: &[&str]) -> impl Fn(f64, &mut Vec<String>, &mut StdRng) {
    move |minute, pages, random| {
        if periods.iter().any(|&(from, to)| (from..to).contains(&minute)) && random.random_bool(0.3)
        {
            pages.extend(extra.iter().map(|page| page.to_string()));
        }
    }
}

fn sliding(k: usize, sizes: &str) -> Settings {
    let settings = settings(k, sizes, by_time(5 * MINUTE, MINUTE, 5000), WATCH);
    with_baseline(keyed(settings), 4, 2.0)
}

/// The alerts about rises and falls, each with the minute at which its window ends.
fn alerts_in(reports: &[Report]) -> Vec<(i64, Alert)> {
    let alerts = reports.iter().flat_map(Alert::all_in).filter(|alert| alert.change.is_some());
    let minute = |alert: &Alert| alert.window.as_ref().unwrap().end_position().unwrap() / MINUTE;
    alerts.map(|alert| (minute(&alert), alert)).collect()
}

/// Asserts that the alerts have these kinds and causes, and come within these minutes.
#[track_caller]
fn assert_alerts(reports: &[Report], expected: &[(AlertKind, &str, Range<i64>)]) {
    let alerts = alerts_in(reports);
    let texts: Vec<_> = alerts.iter().map(|(_, alert)| &alert.text).collect();
    assert_eq!(alerts.len(), expected.len(), "{texts:#?}");
    for ((minute, alert), (kind, cause, minutes)) in alerts.iter().zip(expected) {
        let found = alert.change.as_ref().unwrap().cause.join(" ");
        assert!(alert.kind == *kind && found == *cause && minutes.contains(minute), "{texts:#?}");
    }
}

#[test]
fn a_planted_pair_alerts_once_each_time_and_its_end_raises_nothing() {
    for (seed, k) in (0..6).zip([10, 100, 1].into_iter().cycle()) {
        let events = site(seed, 170, trend(&[(30.0, 80.0), (125.5, 135.0)], &["/gift", "/wrap"]));
        let reports = finals_of(&events, &sliding(k, "2"));
        let rose = |minutes| (AlertKind::Rose, "/gift /wrap", minutes);
        assert_alerts(&reports, &[rose(31..34), rose(126..129)]);
        for changes in reports.iter().flat_map(|report| &report.changes) {
            assert!(changes.fell.is_empty());
            assert!(changes.rose.iter().all(|row| row.cause == ["/gift", "/wrap"]), "{changes:?}");
        }
    }
}

#[test]
fn a_vanished_page_alerts_once_and_its_return_raises_nothing() {
    for seed in 0..12 {
        let from = 30.0 + seed as f64 / 12.0;
        let events = site(seed, 100, |minute, pages, _| {
            pages.retain(|page| page != "/search" || !(from..60.0).contains(&minute));
        });
        let expected = [(AlertKind::Fell, "/search", 31..37)];
        assert_alerts(&finals_of(&events, &sliding(10, "2")), &expected);
    }
}

#[test]
fn a_second_trend_among_the_same_visits_has_an_alert_of_its_own() {
    let events = site(7, 45, |minute, pages, random| {
        trend(&[(30.0, 45.0)], &["/gift"])(minute, pages, random);
        trend(&[(34.0, 45.0)], &["/sale"])(minute, pages, random);
    });
    let expected = [(AlertKind::Rose, "/gift", 31..34), (AlertKind::Rose, "/sale", 35..38)];
    assert_alerts(&finals_of(&events, &sliding(10, "2")), &expected);
}

#[test]
fn a_second_page_that_vanishes_has_an_alert_of_its_own() {
    let events = site(8, 50, |minute, pages, _| {
        pages.retain(|page| {
            !(page == "/search" && minute >= 30.0 || page == "/p0" && minute >= 36.0)
        });
    });
    let expected = [(AlertKind::Fell, "/search", 31..36), (AlertKind::Fell, "/p0", 37..42)];
    assert_alerts(&finals_of(&events, &sliding(10, "2")), &expected);
}

#[test]
fn a_large_cause_does_not_crowd_a_small_one_out_of_the_report() {
    let events = site(9, 45, |minute, pages, random| {
        trend(&[(30.0, 45.0)], &["/sale"])(minute, pages, random);
        if minute >= 33.0 && random.random_bool(0.05) {
            *pages = vec!["/x".into(), "/y".into()];
        }
    });
    let expected = [(AlertKind::Rose, "/sale", 31..34), (AlertKind::Rose, "/x /y", 34..40)];
    assert_alerts(&finals_of(&events, &sliding(3, "2")), &expected);
}

#[test]
fn a_planted_pair_of_known_pages_alerts_once_though_they_pass_the_test_at_different_times() {
    for seed in 0..30 {
        let events = site(seed, 45, trend(&[(30.0, 45.0)], &["/p2", "/p20"]));
        let alerts = alerts_in(&finals_of(&events, &sliding(10, "2")));
        assert_eq!(alerts.len(), 1, "{alerts:?}");
    }
}

#[test]
fn falling_below_the_level_from_before_a_rise_is_a_fall() {
    let events = site(1, 70, |minute, pages, random| {
        let share = match minute {
            ..30.0 => 0.2,
            ..45.0 => 0.9,
            _ => 0.0,
        };
        pages.extend(random.random_bool(share).then(|| "/deals".to_owned()));
    });
    let expected = [(AlertKind::Rose, "/deals", 31..36), (AlertKind::Fell, "/deals", 49..51)];
    assert_alerts(&finals_of(&events, &sliding(10, "1")), &expected);
}

#[test]
fn a_trend_that_outlasts_twice_the_baseline_has_become_normal_and_falls_when_it_ends() {
    let events = site(2, 130, trend(&[(30.0, 110.0)], &["/gift"]));
    let expected = [(AlertKind::Rose, "/gift", 31..34), (AlertKind::Fell, "/gift", 111..116)];
    assert_alerts(&finals_of(&events, &sliding(10, "1-2")), &expected);
}

#[test]
fn a_new_combination_of_unchanged_items_has_no_because_and_takes_its_supersets_along() {
    let events = site(3, 45, |minute, pages, random| {
        let (first, second) = (random.random_bool(0.4), random.random_bool(0.4));
        let second =
            if minute < 30.0 { !first && second } else { first && random.random_bool(0.6) };
        pages
            .extend([("/x", first), ("/y", second)].iter().filter(|it| it.1).map(|it| it.0.into()));
    });
    let reports = finals_of(&events, &sliding(100, "2-3"));
    assert_alerts(&reports, &[(AlertKind::Rose, "/x /y", 31..34)]);
    let rows: Vec<_> = reports.iter().flat_map(|it| &it.changes.as_ref().unwrap().rose).collect();
    assert!(
        rows.iter().all(|row| row.because.is_empty()) && rows.iter().any(|it| it.items.len() == 3)
    );
}

#[test]
fn an_item_that_drags_a_hundred_pairs_up_is_one_message_and_another_cause_is_another() {
    let basket = |row: usize| {
        let extra =
            [(4000, " sale"), (6000, " x y")].map(|(from, it)| if row >= from { it } else { "" });
        match row % 21 {
            0 => event("", 0, format!("lone{}", extra[1])),
            _ => event("", 0, format!("p{}{}", row % 100, extra[0])),
        }
    };
    let events: Vec<_> = (0..10_000).map(basket).collect();
    let windowing = by_records(2000, 2000);
    let mut settings = with_baseline(settings(200, "2", windowing, WATCH), 2, 2.0);
    settings = settings.with_guarantee(Guarantee { delta: 0.1, ..settings.query().guarantee });
    let reports = finals_of(&events, &settings);
    let alerts: Vec<_> =
        reports.iter().flat_map(Alert::all_in).filter(|it| it.change.is_some()).collect();
    let summary =
        |alert: &Alert| (alert.text.clone(), alert.change.as_ref().unwrap().related.len());
    assert_eq!(
        alerts.iter().map(summary).collect::<Vec<_>>(),
        [
            (
                "▲ p27 + sale: 1% of visits, up from 0%\nRelated: p48 + sale; p6 + sale; \
                 p69 + sale; p90 + sale; and 95 more\nBecause of: sale\nWindow: records 4000 to 6000"
                    .to_owned(),
                99
            ),
            (
                "▲ lone + x: 4.8% of visits, up from 0%\nRelated: lone + y; x + y\n\
                 Because of: x; y\nWindow: records 6000 to 8000"
                    .to_owned(),
                2
            ),
        ]
    );
}

#[test]
fn steady_traffic_raises_nothing() {
    let reports = finals_of(&site(4, 1000, |_, _, _| {}), &sliding(10, "1-2"));
    let compared = reports.iter().filter(|it| it.changes.as_ref().unwrap().baseline.compared);
    assert_eq!(compared.count(), 976);
    assert_alerts(&reports, &[]);
}

#[test]
fn restarts_from_stored_bytes_change_no_report() {
    let events = site(5, 90, trend(&[(30.0, 40.0), (75.0, 90.0)], &["/gift", "/wrap"]));
    let thinned = sliding(10, "2").with_epsilon(0.2);
    for settings in [sliding(10, "2"), thinned] {
        let mut harness = Harness::new(&settings, 1);
        for part in events.chunks(700) {
            harness.feed(0, part);
            harness.restart_from_bytes();
        }
        let reports = harness.finish(StopReason::Input).finals();
        assert_eq!(alerts_in(&reports).len(), 2);
        assert!(reports == finals_of(&events, &settings));
    }
}

#[test]
fn an_episode_ends_by_the_clock_when_traffic_stops() {
    let mut harness = Harness::new(&sliding(10, "2"), 1);
    harness.feed(0, &site(6, 34, trend(&[(30.0, 40.0)], &["/gift", "/wrap"])));
    let under_way =
        |harness: &Harness| harness.pipeline.alerting_state().comparison.unwrap().under_way;
    assert_eq!(under_way(&harness), [10, 0]);
    harness.wait(10 * MINUTE, &[0]);
    assert_eq!(under_way(&harness), [0, 0]);
}

#[test]
fn a_sale_that_comes_again_and_again_rises_each_time_and_never_falls() {
    // The sale's rarest pairs are found so late that their baseline already holds part of it.
    let mut random = StdRng::seed_from_u64(1);
    let basket = |row: usize| {
        let product = (random.random::<f64>().powf(1.5) * 120.0) as u32;
        let is_sale =
            (8..44).contains(&(row / 1500 % 62)) && row > 62 * 1500 && random.random_bool(0.25);
        event("", 0, format!("p{product} {}", if is_sale { "sale umbrella" } else { "home" }))
    };
    let events: Vec<_> = (0..9 * 62 * 1500).map(basket).collect();
    let settings = with_baseline(settings(4, "2", by_records(9000, 3000), TOP), 2, 2.0);
    let mut alerts = alerts_in(&finals_of(&events, &settings));
    alerts.retain(|(_, alert)| !alert.items.contains(&"home".to_owned()));
    assert_eq!(Vec::from_iter(alerts.iter().map(|(_, alert)| alert.kind)), [AlertKind::Rose; 8]);
}

//! Tests which incidents a simulated shop has when things go wrong in it.

use std::ops::Range;

use rand::prelude::*;

use super::*;
use crate::model::AlertKind::{Fell, Recovered, Rose, Volume, Worse};
use crate::model::{Alert, AlertKind, GivenItems};
use crate::util::{DAY, HOUR};

const SEEDS: Range<u64> = 0..4;

/// One visit, which an incident may change before its events are written.
struct Visit {
    /// The minute in which it starts.
    minute: f64,
    pages: Vec<String>,
    browser: &'static str,
    client: u32,
}

impl Visit {
    fn is_in(&self, from: i64, to: i64) -> bool {
        (from as f64..to as f64).contains(&self.minute)
    }

    /// Ends the visit before `page`.
    fn stop_at(&mut self, page: &str) {
        self.pages.truncate(self.pages.iter().take_while(|it| *it != page).count());
    }
}

/// The events of about `rate` visits a second, which start at random. A quarter of them reach
/// `/cart`, 83% of those `/checkout`, and some of those `/thanks`.
fn shop_at(
    rate: f64,
    seed: u64,
    minutes: i64,
    edit: impl Fn(&mut Visit, &mut StdRng),
) -> Vec<TestEvent> {
    let (mut random, mut events, mut start) =
        (StdRng::seed_from_u64(seed), Vec::new(), -MINUTE as f64);
    for key in 0.. {
        start -= random.random::<f64>().ln() * 1000.0 / rate;
        if start >= (minutes * MINUTE) as f64 {
            break;
        }
        let mut pages = Vec::from(["/home", "/search"].map(String::from));
        pages.retain(|_| random.random_bool(0.5));
        pages.extend(
            (0..2).map(|_| format!("/p{}", (random.random::<f64>().powi(2) * 40.0) as u32)),
        );
        let funnel = [("/cart", 0.25), ("/checkout", 0.83), ("/thanks", 0.15)];
        let steps = funnel.iter().take_while(|(_, chance)| random.random_bool(*chance));
        pages.extend(steps.map(|(page, _)| page.to_string()));
        let browser =
            ["safari", "firefox", "chrome", "chrome", "chrome"][random.random_range(0..5)];
        let mut visit =
            Visit { minute: start / MINUTE as f64, pages, browser, client: random.random() };
        edit(&mut visit, &mut random);
        let (country, mut time) = ((random.random::<f64>().powi(3) * 30.0) as u32, start as Millis);
        for page in visit.pages {
            let words = format!(
                "{page} browser={} client={} country={country}",
                visit.browser, visit.client
            );
            events.push(event(key, time, words));
            time += random.random_range(1000..10_000);
        }
    }
    events.sort_by_key(|event| event.time);
    events.retain(|event| (0..minutes * MINUTE).contains(&event.time));
    events
}

fn shop(seed: u64, minutes: i64, edit: impl Fn(&mut Visit, &mut StdRng)) -> Vec<TestEvent> {
    shop_at(3.0, seed, minutes, edit)
}

/// The same with as many visits of a bot during `period`, each of which sees one of `pages`.
fn shop_with_bot(seed: u64, minutes: i64, period: Range<i64>, pages: &[&str]) -> Vec<TestEvent> {
    shop_at(7.5, seed, minutes, |visit, random| {
        if random.random_bool(0.6) {
            let page = pages.choose(random).filter(|_| visit.is_in(period.start, period.end));
            (visit.pages, visit.client) = (Vec::from_iter(page.map(|it| it.to_string())), 7);
        }
    })
}

/// The README's flags, with incidents that stay open for up to `hold`.
fn holding(hold: Millis) -> Settings {
    let windowing = by_time(5 * MINUTE, MINUTE, 5000);
    let mut settings = keyed(settings(10, "2", windowing, WATCH));
    settings.comparison = Some(Comparison::new(4, 2.0, "visits").with_incidents(windowing, hold));
    settings.sampling.dimensions = ["browser", "client", "country"].map(String::from).into();
    settings
}

/// The alerts about incidents, each with the minute at which its window ends.
fn alerts_in(reports: &[Report]) -> Vec<(i64, Alert)> {
    let alerts = reports.iter().flat_map(Alert::all_in).filter(|alert| alert.incident.is_some());
    alerts.map(|it| (it.window.as_ref().unwrap().end_position().unwrap() / MINUTE, it)).collect()
}

fn texts_of(alerts: &[(i64, Alert)]) -> Vec<String> {
    alerts.iter().map(|(minute, alert)| format!("{minute}: {}", alert.text)).collect()
}

fn alerts_of(events: &[TestEvent]) -> Vec<(i64, Alert)> {
    alerts_in(&output_of(events, &holding(DAY)).reports)
}

/// Asserts that the alerts other than `worse` have these kinds, come within these minutes, and have
/// these items and values under `where`. Also, each follows the opening of its incident.
#[track_caller]
fn assert_alerts(alerts: &[(i64, Alert)], expected: &[(AlertKind, Range<i64>, &str, &str)]) {
    let texts = texts_of(alerts);
    let news = Vec::from_iter(alerts.iter().filter(|(_, alert)| alert.kind != Worse));
    assert_eq!(news.len(), expected.len(), "{texts:#?}");
    for ((minute, alert), (kind, minutes, item, location)) in news.into_iter().zip(expected) {
        let has_item = alert.items.iter().any(|it| it == item) || alert.items.concat() == *item;
        let is_there = alert.location.as_ref().unwrap().join(" ") == *location;
        assert!(
            alert.kind == *kind && minutes.contains(minute) && has_item && is_there,
            "{texts:#?}"
        );
    }
    let mut open = Vec::new();
    for (_, alert) in alerts {
        let id = &alert.incident.as_ref().unwrap().id;
        assert_eq!(open.contains(&id), matches!(alert.kind, Worse | Recovered), "{texts:#?}");
        open.retain(|it| *it != id);
        open.extend((alert.kind != Recovered).then_some(id));
    }
}

#[test]
fn a_dead_page_is_one_incident_until_it_is_mended() {
    for seed in SEEDS {
        let events = shop(seed, 150, |visit, _| {
            if visit.is_in(30, 100) {
                visit.stop_at("/cart");
            }
        });
        let reports = finals_of(&events, &holding(DAY));
        let alerts = alerts_in(&reports);
        assert_alerts(&alerts, &[(Fell, 31..36, "/cart", ""), (Recovered, 101..113, "/cart", "")]);
        let while_dead = reports.iter().filter(|it| (36..=100).contains(&(end_of(it) / MINUTE)));
        for report in while_dead {
            let [incident] = report.incidents() else { panic!("{:?}", report.incidents()) };
            assert!((0.2..0.3).contains(&incident.baseline_frequency), "{incident:?}");
        }
        assert!(
            alerts.iter().any(|(_, it)| it.frequency == Some(0.0)),
            "it is said to have reached zero"
        );
    }
}

#[test]
fn halved_traffic_is_one_volume_and_nothing_else() {
    for seed in SEEDS {
        let events = shop(seed, 120, |visit, random| {
            if visit.is_in(30, 80) && random.random_bool(0.5) {
                visit.pages.clear();
            }
        });
        let alerts = alerts_of(&events);
        assert_alerts(&alerts, &[(Volume, 31..37, "", ""), (Recovered, 81..88, "", "")]);
        assert_eq!(alerts.len(), 2);
    }
}

#[test]
fn traffic_that_falls_by_nine_tenths_gets_worse_and_blames_no_page() {
    for seed in SEEDS {
        let events = shop(seed, 100, |visit, random| {
            if visit.is_in(30, 60) && random.random_bool(0.9) {
                visit.pages.clear();
            }
        });
        let alerts = alerts_of(&events);
        assert_alerts(&alerts, &[(Volume, 31..35, "", ""), (Recovered, 61..68, "", "")]);
        assert_eq!(alerts[1].1.kind, Worse);
    }
}

#[test]
fn a_bot_is_named_and_no_page_falls() {
    for seed in SEEDS {
        let alerts = alerts_of(&shop_with_bot(seed, 110, 30..70, &["/robots.txt"]));
        let (page, bot) = ("/robots.txt", "client=7");
        assert_alerts(&alerts, &[(Rose, 31..32, page, bot), (Recovered, 71..78, page, bot)]);
    }
}

#[test]
fn a_bot_on_many_pages_is_one_incident() {
    let pages = ["/a", "/b", "/c", "/d", "/e", "/f", "/p30", "/p31"];
    for seed in 0..2 {
        let alerts = alerts_of(&shop_with_bot(seed, 110, 30..70, &pages));
        let news = alerts.iter().filter(|(_, it)| it.kind != Worse);
        let summary =
            Vec::from_iter(news.map(|(_, it)| (it.kind, it.location.clone().unwrap().concat())));
        assert_eq!(
            summary,
            [(Rose, "client=7".into()), (Recovered, "client=7".into())],
            "{:#?}",
            texts_of(&alerts)
        );
    }
}

#[test]
fn a_weaker_checkout_is_one_incident_among_the_visits_with_a_cart() {
    let mut settings = holding(DAY);
    settings.sampling.given =
        Some(GivenItems { items: vec!["/cart".to_owned()], least_share: 0.1 });
    for seed in SEEDS {
        let events = shop(seed, 120, |visit, random| {
            if visit.is_in(30, 80) && !random.random_bool(56.0 / 83.0) {
                visit.stop_at("/checkout");
            }
        });
        let alerts = alerts_in(&finals_of(&events, &settings));
        assert_alerts(
            &alerts,
            &[(Fell, 31..40, "/checkout", ""), (Recovered, 81..93, "/checkout", "")],
        );
    }
}

#[test]
fn a_page_that_dies_in_one_browser_is_one_incident_there() {
    for seed in SEEDS {
        let events = shop(seed, 120, |visit, _| {
            if visit.is_in(30, 80) && visit.browser == "safari" {
                visit.stop_at("/cart");
            }
        });
        let (page, place) = ("/cart", "browser=safari");
        assert_alerts(
            &alerts_of(&events),
            &[(Fell, 31..38, page, place), (Recovered, 81..93, page, place)],
        );
    }
}

#[test]
fn a_break_that_spreads_to_every_browser_gets_worse() {
    let events = shop(1, 80, |visit, _| {
        if visit.is_in(30, 80) && visit.browser == "safari" || visit.is_in(60, 80) {
            visit.stop_at("/cart");
        }
    });
    let alerts = alerts_of(&events);
    assert_alerts(&alerts, &[(Fell, 31..38, "/cart", "browser=safari")]);
    let everywhere = alerts.iter().find(|(_, it)| it.location == Some(Vec::new()));
    assert!(
        everywhere.is_some_and(|(minute, _)| (61..66).contains(minute)),
        "{:#?}",
        texts_of(&alerts)
    );
}

#[test]
fn a_page_that_dies_again_or_beside_another_has_an_incident_of_its_own() {
    for seed in 0..2 {
        let events = shop(seed, 130, |visit, _| {
            if visit.is_in(30, 60) || visit.is_in(68, 90) {
                visit.stop_at("/cart");
            }
            if visit.is_in(38, 110) {
                visit.pages.retain(|page| page != "/search");
            }
        });
        let expected = [
            (Fell, 31..36, "/cart", ""),
            (Fell, 39..44, "/search", ""),
            (Recovered, 61..68, "/cart", ""),
            (Fell, 69..74, "/cart", ""),
            (Recovered, 91..98, "/cart", ""),
            (Recovered, 111..118, "/search", ""),
        ];
        assert_alerts(&alerts_of(&events), &expected);
    }
}

#[test]
fn what_is_still_broken_when_the_lead_recovers_is_an_incident_of_its_own() {
    let events = shop(2, 100, |visit, _| {
        if visit.is_in(30, 50) {
            visit.stop_at("/cart");
        } else if visit.is_in(50, 80) {
            visit.stop_at("/checkout");
        }
    });
    let handed_over = [(Recovered, 55..62, "/cart", ""), (Fell, 55..62, "/checkout", "")];
    let expected =
        [&[(Fell, 31..36, "/cart", "")][..], &handed_over, &[(Recovered, 81..88, "/checkout", "")]];
    assert_alerts(&alerts_of(&events), &expected.concat());
}

#[test]
fn a_page_that_does_not_return_from_an_outage_is_found() {
    let events = shop(2, 150, |visit, _| {
        if visit.is_in(30, 60) {
            visit.pages.clear();
        } else if visit.is_in(60, 130) {
            visit.stop_at("/checkout");
        }
    });
    let expected = [
        (Volume, 31..35, "", ""),
        (Recovered, 61..72, "", ""),
        (Fell, 61..72, "/checkout", ""),
        (Recovered, 131..138, "/checkout", ""),
    ];
    assert_alerts(&alerts_of(&events), &expected);
}

#[test]
fn a_member_that_vanishes_or_spreads_makes_its_incident_worse() {
    let vanishing = shop(3, 60, |visit, random| {
        if visit.is_in(30, 60) && random.random_bool(0.6) {
            visit.stop_at("/cart");
        } else if visit.is_in(38, 60) {
            visit.stop_at("/checkout");
        }
    });
    let spreading = shop(3, 60, |visit, _| {
        if visit.is_in(30, 60) && visit.browser == "chrome" || visit.is_in(42, 60) {
            visit.pages.retain(|page| page != "/home");
        }
    });
    for (events, page) in [(vanishing, "/checkout"), (spreading, "/home")] {
        let alerts = alerts_of(&events);
        let (_, last) = alerts.last().unwrap();
        let is_told = last.items == [page]
            && last.frequency == Some(0.0)
            && last.location == Some(Vec::new());
        assert!(
            is_told && alerts.iter().all(|it| it.1.kind != Recovered),
            "{:#?}",
            texts_of(&alerts)
        );
    }
}

#[test]
fn a_page_that_comes_back_broken_in_fewer_or_more_browsers_is_one_incident() {
    for (first, second) in [("safari", ""), ("", "chrome")] {
        let events = shop(4, 120, |visit, _| {
            let browser = visit.browser;
            if visit.is_in(30, 40) && browser.contains(first)
                || visit.is_in(55, 90) && browser.contains(second)
            {
                visit.pages.retain(|page| page != "/home");
            }
        });
        let alerts = alerts_of(&events);
        let kinds = Vec::from_iter(alerts.iter().map(|it| it.1.kind).filter(|&kind| kind != Worse));
        assert_eq!(kinds, [Fell, Recovered, Fell, Recovered], "{:#?}", texts_of(&alerts));
    }
}

#[test]
fn a_burst_in_the_first_baseline_is_no_normal_level() {
    assert_alerts(&alerts_of(&shop_with_bot(5, 60, 8..12, &["/p30"])), &[]);
}

#[test]
fn an_outage_is_told_however_many_incidents_are_open() {
    let basket = |row: i64| {
        let page = if row < 100_000 { row % 3 } else { 3 + row % 600 };
        event(row, row * 15 + if row < 120_000 { 0 } else { 15 * MINUTE }, format!("/{page}"))
    };
    let mut settings = holding(DAY);
    settings.sampling.windowing = by_time(5 * MINUTE, 5 * MINUTE, 5000);
    let reports = output_of(&Vec::from_iter((0..140_000).map(basket)), &settings).reports;
    let count = |kind| alerts_in(&reports).iter().filter(|it| it.1.kind == kind).count();
    assert_eq!((count(Rose), count(Volume)), (500, 1));
}

#[test]
fn a_quiet_night_is_no_evidence_that_a_sale_has_ended() {
    let events = shop(3, 120, |visit, random| {
        if visit.is_in(30, 120) && random.random_bool(0.1) {
            visit.pages.push("/sale".to_owned());
        }
        if visit.is_in(60, 120) && random.random_bool(0.99) {
            visit.pages.clear();
        }
    });
    assert_alerts(&alerts_of(&events), &[(Rose, 31..33, "/sale", ""), (Volume, 61..65, "", "")]);
}

#[test]
fn a_change_that_outlasts_the_hold_is_the_new_normal() {
    let events = shop(4, 150, |visit, _| {
        if visit.is_in(30, 130) {
            visit.stop_at("/cart");
        }
    });
    let alerts = alerts_in(&finals_of(&events, &holding(HOUR)));
    assert_alerts(
        &alerts,
        &[
            (Fell, 31..36, "/cart", ""),
            (Recovered, 91..96, "/cart", ""),
            (Rose, 131..134, "/cart", ""),
        ],
    );
    let reasons = alerts.iter().flat_map(|(_, it)| it.incident.as_ref()?.reason.as_deref());
    assert_eq!(Vec::from_iter(reasons), ["new_normal"]);
}

#[test]
fn an_outage_longer_than_the_baseline_is_one_incident_that_reaches_zero() {
    let events = shop(5, 130, |visit, _| {
        if visit.is_in(30, 90) {
            visit.pages.clear();
        }
    });
    let alerts = alerts_of(&events);
    assert_alerts(&alerts, &[(Volume, 31..35, "", ""), (Recovered, 91..98, "", "")]);
    assert_eq!(
        (alerts[1].1.kind, alerts[1].1.incident.as_ref().unwrap().transactions),
        (Worse, Some(0))
    );
}

#[test]
fn a_silent_stream_alerts_by_the_clock_and_its_backlog_is_still_counted() {
    let events = shop(6, 70, |_, _| {});
    let (before, backlog) = events.split_at(events.partition_point(|it| it.time < 30 * MINUTE));
    let mut harness = Harness::new(&holding(DAY), 1);
    harness.feed(0, before);
    harness.wait(30 * MINUTE, &[0]);
    let kinds = |reports: &[Report]| Vec::from_iter(alerts_in(reports).iter().map(|it| it.1.kind));
    assert_eq!(kinds(&harness.out.reports), [Volume, Worse]);

    harness.feed(0, backlog);
    let reports = harness.finish(StopReason::Input).reports;
    assert_eq!(kinds(&reports), [Volume, Worse, Recovered]);
    let in_silence = |it: &&Report| it.is_final && end_of(it) == 50 * MINUTE;
    let expected = finals_of(&events, &holding(DAY));
    assert_eq!(
        reports.iter().find(in_silence).unwrap().itemsets,
        expected.iter().find(in_silence).unwrap().itemsets
    );
}

#[test]
fn steady_traffic_opens_nothing() {
    let reports = finals_of(&shop(7, 500, |_, _| {}), &holding(DAY));
    let compared = reports.iter().filter(|it| it.changes.as_ref().unwrap().baseline.compared);
    assert_eq!(compared.count(), 476);
    assert_alerts(&alerts_in(&reports), &[]);
}

#[test]
fn a_sampled_window_has_the_same_incidents_and_an_estimated_volume() {
    let events = shop_at(20.0, 8, 70, |visit, random| {
        if visit.is_in(30, 70) && random.random_bool(0.5) {
            visit.pages.clear();
        } else if visit.is_in(55, 70) {
            visit.stop_at("/cart");
        }
    });
    let reports = finals_of(&events, &holding(DAY).with_epsilon(0.1));
    assert!(reports[40].sample_size < reports[40].transactions * 2 / 3);
    let alerts = alerts_in(&reports);
    assert_alerts(&alerts, &[(Volume, 31..37, "", ""), (Fell, 56..61, "/cart", "")]);
    let expected = alerts[0].1.incident.as_ref().unwrap().expected.unwrap();
    assert!((5500..7200).contains(&expected), "{expected}");
}

#[test]
fn restarts_from_stored_bytes_change_no_report() {
    let events = shop(9, 110, |visit, _| {
        if visit.is_in(30, 60) && visit.browser == "safari" {
            visit.stop_at("/cart");
        } else if visit.is_in(70, 85) {
            visit.pages.clear();
        }
    });
    let mut harness = Harness::new(&holding(DAY), 1);
    for part in events.chunks(1500) {
        harness.feed(0, part);
        harness.restart_from_bytes();
    }
    let alerts = alerts_in(&harness.finish(StopReason::Input).reports);
    assert!(alerts.len() >= 5 && alerts == alerts_of(&events), "{:#?}", texts_of(&alerts));
}

#[test]
fn a_small_site_is_told_what_it_cannot_see() {
    let sensitivity = |rate| {
        let reports = finals_of(&shop_at(rate, 10, 40, |_, _| {}), &holding(DAY));
        reports[35].changes.clone().unwrap().baseline.sensitivity.unwrap()
    };
    let (small, busy) = (sensitivity(0.25), sensitivity(3.0));
    assert!(
        small.rarest_visible > 0.15 && small.better_window.as_deref() == Some("1h"),
        "{small:?}"
    );
    assert!(busy.rarest_visible < 0.03 && busy.better_window.is_none(), "{busy:?}");
}

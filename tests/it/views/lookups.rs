//! The lookups behind the page, against recounts.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::queries::exploring;
use crate::support::shop::{INCIDENTS, SAMPLING, events};
use crate::support::{Process, eventually, get, json_lines};

fn look_up(server: &Process, query: &str) -> Value {
    let (status, body) = get(&server.url(&format!("/api/page/{query}"))).unwrap();
    assert_eq!(status, 200, "{query}: {body}");
    serde_json::from_str(&body).unwrap()
}

/// The number of visits within a point of a chart, and the share of them that saw `/pay`.
fn recount(events: &[Value], point: &Value, browser: Option<&str>) -> (f64, f64) {
    let extent = point["extent"]["start"].as_i64()..point["extent"]["end"].as_i64();
    let mut visits = BTreeMap::<_, bool>::new();
    for event in events.iter().filter(|it| extent.contains(&it["time"].as_i64())) {
        if browser.is_none_or(|browser| event["browser"] == browser) {
            *visits.entry(event["visit"].as_u64()).or_default() |= event["page"] == "/pay";
        }
    }
    let all = visits.len() as f64;
    (all, visits.values().filter(|has_paid| **has_paid).count() as f64 / all)
}

#[test]
fn a_chart_equals_a_recount_up_to_the_last_closed_window() {
    let input = events(0..76);
    let mut watch = Process::topsets(&format!("watch {SAMPLING} {INCIDENTS} --listen 0"));
    watch.write(&input);
    watch
        .await_report(|it| it["complete"] == true && it["window"]["end"] == "2025-01-01T01:15:00Z");
    let events = json_lines(&input);
    for (given, browser) in [("", None), ("&given=browser=safari", Some("safari"))] {
        let points = eventually("the history", || {
            let points = look_up(&watch, &format!("timeline?with=/pay{given}"))["points"].take();
            let is_whole = |it: &Value| it["volume"].is_f64() && it["is_cut"] == false;
            serde_json::from_value(points)
                .ok()
                .filter(|it: &Vec<Value>| it.len() >= 15 && it.iter().all(is_whole))
        });
        for point in &points {
            let (volume, frequency) = recount(&events, point, browser);
            assert_eq!(
                (&point["volume"], &point["frequency"][0]),
                (&json!(volume), &json!(frequency))
            );
        }
        assert_eq!(points.last().unwrap()["ends"][1], "2025-01-01T01:15");
        // The expected level is that from before the incident, for as long as that lasts.
        let expected =
            BTreeSet::from_iter(points[1..].iter().map(|it| it["expected_frequency"].to_string()));
        assert_eq!(expected, BTreeSet::from([json!(1.0 / 3.0).to_string()]));
    }
}

#[test]
fn a_chart_has_steps_of_local_days_and_expects_the_same_weekday() {
    // Berlin's clocks go back on 2024-10-27. Saturdays have twice the traffic of other days.
    let hours = (0..300 * 24).flat_map(|hour| {
        let time = jiff::Timestamp::from_second(1_704_063_600 + hour * 3600).unwrap();
        let is_saturday =
            time.in_tz("Europe/Berlin").unwrap().weekday() == jiff::civil::Weekday::Saturday;
        vec![
            format!("{}\n", json!({ "time": time.to_string(), "page": "/" }));
            1 + usize::from(is_saturday)
        ]
    });
    let input = String::from_iter(hours) + r#"{"time": "2024-10-27T22:30:00Z", "page": "/"}"#;
    let flags = "--items page --size 1 --time time --window 1h --timezone Europe/Berlin --baseline 2 --season 1w";
    let chart = look_up(&exploring(&input, flags), "timeline?span=200d");
    let points = chart["points"].as_array().unwrap();
    let [saturday, sunday] = points.last_chunk().unwrap();
    assert_eq!(saturday["ends"], json!(["2024-10-26", "2024-10-27"]));
    assert_eq!((&saturday["volume"], &saturday["expected_volume"]), (&json!(48.0), &json!(48.0)));
    let [start, end] = ["start", "end"].map(|it| sunday["extent"][it].as_i64().unwrap());
    assert_eq!((end - start) / 3_600_000, 25);
}

#[test]
fn partners_by_lift_are_certain_only_beyond_chance() {
    let holds = |row: u64, item: u64| {
        xxhash_rust::xxh3::xxh3_64(&(row << 8 | item).to_le_bytes()).is_multiple_of(5)
    };
    let basket = |row| {
        let planted =
            (holds(row, 0) && row % 4 == 0 || row % 7 == 0).then(|| "planted ".to_owned());
        let items = (0..60).filter(|&item| holds(row, item)).map(|item| format!("i{item} "));
        String::from_iter(items.chain(planted)) + "always\n"
    };
    let baskets = Vec::from_iter((0..5000).map(basket));
    let answer =
        look_up(&exploring(&baskets.concat(), "--format words"), "ranking?with=i0&rank=lift");
    let rows = answer["ranking"]["rows"].as_array().unwrap();
    let certain =
        rows.iter().filter(|row| row["certain"] == true).map(|row| &row["items"][0]["text"]);
    assert_eq!((Vec::from_iter(certain), rows.len()), (vec![&json!("planted")], 10));
    let count = |items: &[&str]| {
        baskets.iter().filter(|it| items.iter().all(|item| it.contains(item))).count() as f64
    };
    let lift = count(&["i0 ", "planted"]) * 5000.0 / count(&["i0 "]) / count(&["planted"]);
    assert!((rows[0]["lift"].as_f64().unwrap() - lift).abs() < 1e-9);
}

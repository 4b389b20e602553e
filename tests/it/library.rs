//! The library gives the reports of the command.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use topsets::ErrorKind::*;
use topsets::{Builder, ErrorKind, Question, RankBy, Report, TopSets};

use crate::support::{json_lines, run};

const MINUTE: Duration = Duration::from_secs(60);

/// Page views over ten minutes, with a trend in the last four.
fn clicks() -> String {
    run("generate --events -n 30000 --density 50 --trend-at 18000 --trend-share 0.5", "").stdout
}

fn why<T>(result: Result<T, topsets::Error>) -> (ErrorKind, String) {
    let error = result.err().unwrap();
    (error.kind(), error.to_string())
}

fn windowed() -> Builder {
    TopSets::builder().keyed().epsilon(0.15).window(2 * MINUTE, MINUTE).baseline(1)
}

fn push_clicks(top: &mut TopSets, events: &[Value]) -> Vec<Report> {
    let push = |event: &Value| {
        let time: jiff::Timestamp = event["time"].as_str().unwrap().parse().unwrap();
        let time = SystemTime::UNIX_EPOCH + Duration::from_millis(time.as_millisecond() as u64);
        top.push_at(time, event["session"].as_str(), event["page"].as_str()).unwrap()
    };
    events.iter().flat_map(push).collect()
}

#[test]
fn pushed_baskets_give_the_report_of_the_same_baskets_in_a_file() {
    let awkward =
        [" tea ", "cafe\u{301}", "café", "a,b", "say \"hi\"", "two\nlines", "", "[x]", "a\u{a0}b"];
    let basket = |number: usize| {
        (0..number % 5).map(move |at| awkward[(number / 7 + at * at) % awkward.len()])
    };
    let mut top = TopSets::builder().k(20).sizes(1..=2).epsilon(0.1).seed(3).build().unwrap();
    let mut lines = String::new();
    for number in 0..20_000 {
        top.push(basket(number)).unwrap();
        lines += &format!("{}\n", json!(basket(number).collect::<Vec<_>>()));
    }
    let report: Value = serde_json::from_str(&top.finish().unwrap().to_json()).unwrap();
    assert_eq!(report["sample_size"], report["cap"]);
    assert_eq!(report, run("top -k 20 --size 1-2 --epsilon 0.1 --seed 3", lines).report());
}

#[test]
fn a_bad_basket_is_an_error_and_more_can_be_pushed() {
    let mut top = TopSets::builder().build().unwrap();
    let error = |pushed: Result<(), topsets::Error>| {
        let (kind, text) = why(pushed);
        assert!(kind == BadRecord && !text.contains("--"), "{text}");
        text
    };
    assert!(error(top.push((0..4097).map(|item| item.to_string()))).contains("4,096"));
    assert!(error(top.push(["x".repeat(4097)])).contains("4 KiB"));
    assert!(error(top.push(std::iter::repeat_n("tea", 300_000))).contains("1 MiB"));
    (0..4).for_each(|_| top.push(["jam", "tea"]).unwrap());
    let report = top.finish().unwrap();
    assert_eq!((report.rejected, report.itemsets[0].count), (3, 4));
}

#[test]
fn windows_of_keyed_events_give_the_reports_of_the_command_across_a_save() {
    let (mut top, mut reports) = (windowed().build().unwrap(), Vec::new());
    for events in json_lines(&clicks()).chunks(7001) {
        reports.extend(push_clicks(&mut top, events));
        top.query(&Question::default().rank(RankBy::Lift)).unwrap();
        top.report().unwrap();
        top = windowed().load(&top.save()).unwrap();
    }
    assert!(reports.len() > 5 && reports.iter().any(|report| !report.rose().is_empty()));
    reports.extend(top.finish_windows().unwrap());

    let flags = "--group-by session --items page --time time --window 2m --slide 1m --baseline 1";
    let expected = run(&format!("top {flags} --epsilon 0.15"), clicks()).reports();
    assert_eq!(reports.len(), expected.len());
    for (report, expected) in reports.iter().zip(expected) {
        for field in ["window", "status", "itemsets", "rose", "fell", "entered", "records"] {
            assert_eq!(json!(report)[field], expected[field], "{field}");
        }
    }
}

#[test]
fn merged_samples_of_keys_equal_one_sample_of_all_their_events() {
    let mut samples = [(); 4].map(|()| TopSets::builder().keyed().epsilon(0.15).build().unwrap());
    for (number, event) in json_lines(&clicks()).iter().enumerate() {
        for sample in [number % 3, 3] {
            let key = event["session"].as_str().unwrap();
            samples[sample].push_keyed(key, event["page"].as_str()).unwrap();
        }
    }
    let [mut merged, second, third, whole] = samples;
    [second, third].iter().for_each(|other| merged.merge(other).unwrap());
    let report = merged.finish().unwrap();
    assert_eq!(report.sample_size, report.cap);
    assert_eq!(report, whole.finish().unwrap());
}

#[test]
fn merged_shards_are_sampled_in_proportion_and_only_once() {
    let filled = |shard, item, baskets| {
        let mut top = TopSets::builder().sizes(1..=1).epsilon(0.05).shard(shard).build().unwrap();
        (0..baskets).for_each(|_| top.push([item]).unwrap());
        top
    };
    let (mut top, other) = (filled(0, "tea", 80_000), filled(1, "jam", 20_000));
    top.merge(&other).unwrap();
    assert!(top.merge(&other).unwrap_err().to_string().contains("shard 1"));
    let report = top.finish().unwrap();
    assert_eq!((report.transactions, report.sample_size), (100_000, report.cap));
    assert!(report.itemsets[1].lower < 0.2 && 0.2 < report.itemsets[1].upper);
}

#[test]
fn a_sample_that_version_2_saved_loads() {
    let mut top = windowed().load(include_bytes!("../fixtures/v2/library")).unwrap();
    let events = json_lines(&clicks());
    let mut whole = windowed().build().unwrap();
    push_clicks(&mut whole, &events[..1000]);
    assert_eq!(push_clicks(&mut top, &events[1000..]), push_clicks(&mut whole, &events[1000..]));
}

#[test]
fn misuse_is_an_error_that_says_what_to_do() {
    let (mut plain, mut timed) = (TopSets::builder().build().unwrap(), windowed().build().unwrap());
    let before_1970 = SystemTime::UNIX_EPOCH - MINUTE;
    let mut spoilt = TopSets::builder().build().unwrap();
    spoilt.push(["\0"]).unwrap_err();
    let mut newer = plain.save();
    newer[12] += 1;
    let checksum = crc32fast::hash(&newer[12..]);
    newer[8..12].copy_from_slice(&checksum.to_le_bytes());
    let load = |seed, saved: &[u8]| why(TopSets::builder().seed(seed).load(saved));
    for ((kind, text), expected, advice) in [
        (why(plain.push_keyed("key", ["a"])), WrongCall, "call push"),
        (why(timed.push(["a"])), WrongCall, "push_at with a key"),
        (why(timed.push_at(before_1970, Some("key"), ["a"])), BadRecord, "1970"),
        (why(timed.report()), NoData, "no open window"),
        (why(spoilt.finish()), TooManyBadRecords, "more than half"),
        (why(plain.query(&Question::default().maximal())), InvalidQuestion, "minimum frequency"),
        (why(plain.merge(&timed)), IncompatibleSample, "the other has"),
        (load(1, &plain.save()), IncompatibleSample, "seed 1, but the saved one has seed 0"),
        (load(0, b"topsets"), DamagedSample, "damaged"),
        (load(0, &newer), NewerFormat, "upgrade"),
        (why(TopSets::builder().baseline(1).build()), InvalidSettings, "needs windows"),
        (why(TopSets::builder().window(MINUTE, 2 * MINUTE).build()), InvalidSettings, "slide"),
    ] {
        assert!(
            kind == expected && text.contains(advice) && !text.contains("--"),
            "{kind:?}: {text}"
        );
    }
}

#[test]
fn late_and_misdated_events_are_left_out_without_an_error() {
    let (mut top, mut reports) =
        (TopSets::builder().window(MINUTE, MINUTE).build().unwrap(), vec![]);
    let start = 1_700_000_040;
    // One event has a clock that was never set, and most of the others come after their window.
    let seconds = [0].into_iter().chain(start..start + 110).chain([start; 600]);
    for second in seconds {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        reports.extend(top.push_at(time, None, ["jam", "tea"]).unwrap());
    }
    reports.extend(top.finish_windows().unwrap());
    let summary = |it: &Report| (it.itemsets[0].count, it.rejected, it.late_share);
    assert_eq!(
        Vec::from_iter(reports.iter().map(summary)),
        [(60, 1, 0.0), (50, 600, 600.0 / 650.0)]
    );
}

#[test]
fn the_public_types_can_cross_threads_and_panics() {
    fn check<T: Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    check::<(TopSets, Builder, Question, Report, topsets::Error)>();
}

//! `/api/query` and `topsets explore`.

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::questions::groceries;
use crate::support::{Process, eventually, get, ranking, run};

/// `explore`, once it has read these baskets.
pub fn exploring(baskets: &str, flags: &str) -> Process {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, baskets).unwrap();
    let explore = Process::topsets(&format!("explore {} {flags}", file.path().display()));
    explore.await_log("the input has been read");
    explore
}

fn ask(server: &Process, query: &str) -> (u16, Value) {
    let (status, body) = get(&server.url(&format!("/api/query?{query}"))).unwrap();
    (status, serde_json::from_str(&body).unwrap())
}

#[test]
fn explore_answers_as_top_does_with_the_same_flags_until_it_is_stopped() {
    let explore = exploring(&groceries(), "--format words --size 1-3");
    for (query, flags) in [
        ("", "--size 1-3"),
        ("k=2&size=2&contains=flour", "-k 2 --contains flour"),
        ("rank=lift&min_confidence=0.8", "--size 1-3 --rank lift --min-confidence 0.8"),
        ("closed&rules=true", "--size 1-3 --closed --rules"),
        ("maximal=1&min_frequency=0.2", "--size 1-3 --maximal --min-frequency 0.2"),
        ("given=%66lour&size=1", "--given flour --size 1"),
    ] {
        let (_, answer) = ask(&explore, query);
        let report = run(&format!("top --format words {flags}"), groceries()).report();
        for field in ["itemsets", "rules", "given", "transactions", "status"] {
            assert_eq!(answer[field], report[field], "{query}");
        }
    }
    assert_eq!(ranking(&ask(&explore, "itemset=tea&itemset=milk").1), ["milk+tea=300"]);
    assert_eq!(ranking(&ask(&explore, "itemset=tea&itemset=no+such").1), ["no such+tea=0"]);
    assert_eq!(get(&explore.url("/readyz")).unwrap().0, 200);
    assert_eq!(explore.end_by(Signal::INT).reports().len(), 1);
}

#[test]
fn a_bad_question_is_refused_with_the_reason() {
    let explore = exploring(&groceries(), "--format words");
    for (query, why) in [
        ("k=1001", "from 1 to 1,000"),
        ("size=9", "from 1 to 8"),
        ("rank=best", "frequency or lift"),
        ("min_confidence=NaN", "from 0 to 1"),
        ("k=1&k=2", "more than once"),
        ("containz=a", "no parameter `containz`"),
        ("rank=lift&size=1", "no lift"),
        ("itemset=a&k=3", "not ranked"),
        ("itemset=a&given=a", "left out"),
    ] {
        let (status, body) = ask(&explore, query);
        assert!(status == 400 && body["error"].as_str().unwrap().contains(why), "{query}: {body}");
    }
}

#[test]
fn watch_answers_from_the_sample_behind_its_last_published_report() {
    let mut watch = Process::topsets("watch --format words --window 1000 --every 50ms --listen 0");
    assert_eq!(ask(&watch, "").0, 503);
    watch.write(groceries() + "other basket\n");
    let published = watch.await_report(|report| report["complete"] == true);
    watch.await_metric("topsets_sample_size", 1.0);
    assert_eq!(ask(&watch, "").1, published);
    assert_eq!(ask(&watch, "size=3").1["window"], json!({ "start": 0, "end": 1000 }));
}

#[test]
fn costly_questions_are_stopped_and_then_refused_while_the_run_goes_on() {
    // Every basket has a different half of 200 items, so that nothing prunes a search.
    let basket = |row: u64| {
        let is_held =
            |item: &u64| xxhash_rust::xxh3::xxh3_64(&(row << 8 | item).to_le_bytes()) & 1 == 0;
        (0..200).filter(is_held).map(|item| format!("{item} ")).collect::<String>() + "\n"
    };
    let window: String = (0..2000).map(basket).collect();
    let mut watch = Process::topsets("watch --format words --window 2000 --listen 0");
    watch.write(&window);
    watch.await_report(|report| report["complete"] == true);
    assert_eq!(ask(&watch, "size=8&k=1000").0, 422);
    eventually("a refusal", || (ask(&watch, "size=8&k=1000").0 == 429).then_some(()));
    watch.write(&window);
    watch.await_report(|report| report["window"]["end"] == 4000);
    watch.finish().success();
}

//! The paper's algorithms and the exact ones, against formulas and a plain recount.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use rand::prelude::*;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::{Outcome, data, expected, finish, ranking, rows, run, topsets};

/// A sample of a few dozen transactions, whose proposals are mostly wrong.
const TINY_SAMPLE: &str = "--epsilon 0.25 --delta 0.99 --max-items 12";
const PAPERS: &str = "-k 100 --epsilon 0.05 --delta 0.0001 --bound hoeffding --candidates apriori";

type Basket = Vec<String>;

fn file_of(text: &str) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}

fn text_of(baskets: &[Basket]) -> String {
    baskets.iter().map(|basket| basket.join(" ") + "\n").collect()
}

fn top(file: &NamedTempFile, flags: &str) -> Outcome {
    finish(topsets(&format!("top {flags}")).arg(file.path()), "")
}

/// Skewed baskets with repeated items, and names both short and long.
fn baskets(count: usize, items: usize, seed: u64) -> Vec<Basket> {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut basket = || {
        let length = rng.random_range(1..=6);
        let name = |_| match (rng.random::<f64>().powi(3) * items as f64) as usize {
            item if item % 3 == 1 => format!("/product/{item}"),
            item => item.to_string(),
        };
        (0..length).map(name).collect()
    };
    (0..count).map(|_| basket()).collect()
}

/// Every itemset that occurs, in report order, by listing all subsets.
fn recount(baskets: &[Basket]) -> Vec<(Vec<&str>, usize)> {
    let mut counts = BTreeMap::<Vec<&str>, usize>::new();
    for basket in baskets {
        let items: BTreeSet<_> = basket.iter().map(String::as_str).collect();
        for bits in 1..1_u32 << items.len() {
            let chosen = items.iter().enumerate().filter(|(at, _)| bits >> at & 1 == 1);
            *counts.entry(chosen.map(|(_, item)| *item).collect()).or_default() += 1;
        }
    }
    let mut ranked = Vec::from_iter(counts);
    ranked.sort_by_key(|(items, count)| (Reverse(*count), items.len()));
    ranked
}

/// The first `k` rows that `keep` accepts, as `ranking` writes them.
fn first(
    truth: &[(Vec<&str>, usize)],
    k: usize,
    keep: impl Fn(&[&str], usize) -> bool,
) -> Vec<String> {
    let kept = truth.iter().filter(|(items, count)| keep(items, *count)).take(k);
    kept.map(|(items, count)| format!("{}={count}", items.join("+"))).collect()
}

fn itemsets(report: &Value) -> &[Value] {
    report["itemsets"].as_array().unwrap()
}

/// The paper's precomputed sample size at ε = 0.05 and δ = 0.0001.
fn papers_size(observed: f64) -> u64 {
    (((2.0 * observed).ln() + 1e4_f64.ln()) / (2.0 * 0.05 * 0.05)).ceil() as u64
}

#[test]
fn exact_is_exact_however_poor_the_sample() {
    for (seed, items) in [(0, 6), (1, 40), (2, 400), (3, 100_000)] {
        let mut baskets = baskets(3000, items, seed);
        if seed % 2 == 1 {
            baskets.sort();
        }
        let (file, truth) = (file_of(&text_of(&baskets)), recount(&baskets));
        for (k, min, max) in [(1, 2, 2), (30, 1, 1), (200, 2, 2), (50, 3, 3), (500, 1, 4)] {
            let flags =
                format!("--exact {TINY_SAMPLE} -k {k} --size {min}-{max} --threads {}", seed + 1);
            let report = top(&file, &flags).report();
            let wanted = first(&truth, k, |items, _| (min..=max).contains(&items.len()));
            assert_eq!(ranking(&report), wanted, "{items} items, {flags}");
            assert_eq!(
                (&report["status"], &report["sample_size"]),
                (&json!("exact"), &json!(3000))
            );
            // A sample that holds everything gives lift and ties by another route.
            let whole = top(&file, &format!("-k {k} --size {min}-{max}")).report();
            assert_eq!(report["itemsets"], whole["itemsets"], "{items} items, {flags}");
        }
        let report = top(&file, &format!("--exact {TINY_SAMPLE} --size 1-3 --contains 0")).report();
        assert_eq!(
            ranking(&report),
            first(&truth, 10, |items, _| items.len() <= 3 && items.contains(&"0"))
        );
    }
}

#[test]
fn exact_finds_what_is_frequent_in_only_some_parts() {
    let mut baskets = baskets(140_000, 500, 4);
    baskets.iter_mut().for_each(|basket| basket.truncate(2));
    for basket in &mut baskets[100_000..100_300] {
        *basket = vec!["burst".into(), "of".into(), "traffic".into()];
    }
    let (file, truth) = (file_of(&text_of(&baskets)), recount(&baskets));
    let wanted = first(&truth, 300, |items, _| (2..=3).contains(&items.len()));
    assert!(wanted.contains(&"burst+of+traffic=300".to_owned()));
    // The file is long enough for each of the threads to get a share.
    for threads in 1..=3 {
        let flags = format!("--exact {TINY_SAMPLE} -k 300 --size 2-3 --threads {threads}");
        let report = top(&file, &flags).report();
        assert_eq!((ranking(&report), &report["transactions"]), (wanted.clone(), &json!(140_000)));
    }
}

#[test]
fn exact_gathers_more_keys_than_fit_in_memory() {
    let baskets = baskets(3000, 30, 5);
    let events = baskets
        .iter()
        .enumerate()
        .flat_map(|(visit, basket)| basket.iter().map(move |item| format!("v{visit},{item}\n")));
    let crawler = (0..13).map(|page| format!("crawler,{page}\n"));
    let mut events: Vec<_> = events.chain(crawler).collect();
    events.shuffle(&mut StdRng::seed_from_u64(0));
    let file = file_of(&format!("visit,page\n{}", events.concat()));
    let flags = format!("--exact {TINY_SAMPLE} --group-by visit --items page --max-memory 2MiB");
    let report = top(&file, &flags).report();
    assert_eq!(ranking(&report), first(&recount(&baskets), 10, |items, _| items.len() == 2));
    assert_eq!((&report["transactions"], &report["rejected"]), (&json!(3000), &json!(1)));
}

#[test]
fn exact_counts_and_logs_each_bad_record_once() {
    let good = text_of(&baskets(3000, 400, 6));
    let file = file_of(&format!("{good}a b c d e f g h i j k l m\n{good}"));
    let outcome = top(&file, &format!("--exact {TINY_SAMPLE} -k 100"));
    assert_eq!(
        (&outcome.report()["rejected"], &outcome.report()["transactions"]),
        (&json!(1), &json!(6000))
    );
    assert_eq!(outcome.stderr.matches("line 3001").count(), 1, "{}", outcome.stderr);
    assert_eq!(outcome.stderr.matches("reading").count(), 1, "{}", outcome.stderr);
    top(&file, &format!("--exact {TINY_SAMPLE} --strict")).ends_with(1, &["line 3001"]);
}

#[test]
fn exact_refuses_more_ties_than_memory_holds() {
    let text: String = (0..5000).map(|row| format!("a{row} b{row}\n")).collect();
    let file = file_of(&text);
    let flags = format!("--exact {TINY_SAMPLE} -k 2");
    top(&file, &format!("{flags} --max-memory 1MiB")).ends_with(1, &["no answer is proven"]);
    assert_eq!(ranking(&top(&file, &flags).report()), ["a0+b0=1", "a1+b1=1"]);
}

#[test]
fn min_frequency_is_exact_or_marks_what_is_certain() {
    let baskets = baskets(20_000, 40, 7);
    let (text, truth) = (text_of(&baskets), recount(&baskets));
    let file = file_of(&text);
    // A threshold that one itemset meets exactly.
    let least = truth[60].1;
    let flags = format!("--size 1-6 --min-frequency {}", least as f64 / 20_000.0);
    let frequent = first(&truth, usize::MAX, |_, count| count >= least);
    let exact = top(&file, &format!("{flags} --exact {TINY_SAMPLE}")).report();
    assert_eq!((ranking(&exact), exact.get("truncated")), (frequent.clone(), None));
    assert_eq!(ranking(&run(&format!("top {flags}"), &text).report()), frequent);
    for method in ["", &format!("--exact {TINY_SAMPLE}")] {
        let cut = top(&file, &format!("{flags} {method} -k 5")).report();
        assert_eq!((&ranking(&cut)[..], &cut["truncated"]), (&frequent[..5], &json!(true)));
    }

    let sampled = run("top --size 1-2 --min-frequency 0.05 --epsilon 0.05", &text).report();
    let figure = |row: &Value, name: &str| row[name].as_f64().unwrap();
    for row in itemsets(&sampled) {
        assert!(figure(row, "frequency") >= 0.05);
        assert_eq!(row["certain"], figure(row, "lower") >= 0.05);
    }
    let marks: BTreeSet<_> = itemsets(&sampled).iter().map(|row| row["certain"] == true).collect();
    assert_eq!((marks.len(), &sampled["status"]), (2, &json!("capped")));
}

#[test]
fn plans_follow_the_papers_formula() {
    let cap =
        |flags: &str| run(&format!("plan --epsilon 0.05 {flags}"), "").report()["cap"].clone();
    assert_eq!(cap("--observed 4950"), 3683);
    assert_eq!(cap("--universe 100"), 3683);
    assert_eq!(cap("--universe 75 --size all"), papers_size(2_f64.powi(75)));
    // 2^41270 is far past what a float holds.
    assert_eq!(cap("--universe 41270 --size all"), 5_723_218);
}

#[test]
fn every_itemset_of_a_small_universe_is_estimated() {
    let baskets = baskets(20_000, 10, 8);
    let (file, truth) = (file_of(&text_of(&baskets)), recount(&baskets));
    let truth: BTreeMap<_, _> =
        truth.iter().map(|(items, count)| (json!(items).to_string(), *count)).collect();
    let report = top(&file, "--size all -k all --epsilon 0.05").report();
    assert_eq!(
        (itemsets(&report).len(), &report["sample_size"]),
        (1023, &json!(papers_size(1024.0)))
    );
    for row in itemsets(&report) {
        let frequency =
            truth.get(&row["items"].to_string()).map_or(0.0, |&count| count as f64 / 20_000.0);
        assert!(
            (row["lower"].as_f64().unwrap()..=row["upper"].as_f64().unwrap()).contains(&frequency)
        );
    }
    let wide = file_of("a b c d e f g h i j k l m n o p q\n");
    top(&wide, "--size all -k all").ends_with(1, &["at most 16", "has 17"]);
    top(&file, "--size all --universe 9").ends_with(1, &["10 distinct items"]);
}

#[test]
fn every_observed_itemset_is_listed() {
    let list = file_of(&(0..12).map(|item| format!("tea x{item}\n")).collect::<String>());
    let file = file_of(&"tea x3\ntea x3 x7\n".repeat(500));
    for method in ["", &format!("--exact {TINY_SAMPLE}")] {
        let flags = format!("--observe {} -k all {method}", list.path().display());
        let found = ranking(&top(&file, &flags).report());
        assert_eq!(
            (found.len(), &found[..3]),
            (12, &["tea+x3=1000", "tea+x7=500", "tea+x0=0"].map(String::from)[..])
        );
    }
}

#[test]
fn apriori_adds_up_two_samples() {
    let baskets = baskets(20_000, 119, 9);
    let file = file_of(&text_of(&baskets));
    let report = top(&file, PAPERS).report();
    assert_eq!((&report["samples"], &report["sample_size"]), (&json!([2937, 3683]), &json!(6620)));
    assert_eq!(top(&file, &format!("{PAPERS} --universe 468")).report()["sample_size"], 6894);

    let clear = file_of(&"a b c\na b c\na b\nd\na b e\n".repeat(20_000));
    let early = top(&clear, "-k 3 --candidates apriori --progressive").report();
    assert_eq!(early["samples"][0], 1000);
    assert_eq!(itemsets(&early)[0]["items"], json!(["a", "b"]));
}

#[test]
fn son_keeps_the_pairs_as_frequent_as_the_kth_item() {
    let baskets = baskets(5000, 60, 10);
    let (file, truth) = (file_of(&text_of(&baskets)), recount(&baskets));
    let threshold = truth.iter().filter(|(items, _)| items.len() == 1).nth(29).unwrap().1;
    let wanted = first(&truth, 30, |items, count| items.len() == 2 && count >= threshold);
    assert!((2..30).contains(&wanted.len()));
    for method in ["", "--exact"] {
        assert_eq!(
            ranking(&top(&file, &format!("-k 30 --candidates son {method}")).report()),
            wanted
        );
    }
}

#[test]
fn flags_that_cannot_work_are_usage_errors() {
    for (line, phrase) in [
        ("top --exact", "save it to a file"),
        ("top --candidates son", "save it to a file"),
        ("top --size all", "save it to a file"),
        ("top --exact kafka://127.0.0.1:1/clicks", "needs files"),
        ("top --exact --window 10", "--window"),
        ("top --min-frequency 0.1 --progressive", "too soon"),
        ("top --candidates apriori --size 3", "plain pairs"),
        ("top --candidates apriori -k 1", "from 2 to 1,000"),
        ("top --candidates son --min-frequency 0.1", "give one"),
        ("top -k all", "--observe"),
        ("watch --size all", "`top` on files"),
        ("plan --size all", "--universe"),
    ] {
        run(line, "").ends_with(2, &[phrase]);
    }
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn sample_sizes_are_the_papers() {
    for (name, flags, size) in [
        ("mushroom", "", 6620),
        ("connect", "", 6636),
        ("retail", "", 7606),
        ("chess", "", 3196),
        ("accidents_first10k", "--universe 468", 6894),
        // The paper prints 7,657, which its formula does not give.
        ("kosarak_first100k", "--universe 41270", 7790),
    ] {
        let file = data(&format!("fimi/{name}.dat.gz"));
        let report = finish(topsets(&format!("top {PAPERS} {flags}")).arg(file), "").report();
        assert_eq!(report["sample_size"], size, "{name}");
    }
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn exact_gives_the_known_answers_from_a_small_sample() {
    for (file, flags, name) in [
        ("fimi/chess.dat.gz", "", "chess"),
        ("fimi/connect.dat.gz", "", "connect"),
        ("fimi/retail.dat.gz", "", "retail"),
        ("fimi/kosarak_first100k.dat.gz", "", "kosarak_first100k"),
        ("fimi/pumsb_first2k.dat.gz", "", "pumsb_first2k"),
        ("as-saved/groceries.csv", "", "groceries"),
        ("clicks/epub_sessions.csv", "--group-by 1 --items 2", "epub"),
        ("clicks/online_retail.csv.gz", "--group-by InvoiceNo --items StockCode", "online_retail"),
    ] {
        for size in ["1", "2", "3", "1-4"] {
            let line = format!("top -k 100 --exact --epsilon 0.2 --size {size} {flags}");
            let report = finish(topsets(&line).arg(data(file)), "").report();
            assert_eq!(
                ranking(&report),
                rows(&expected(name)["top"][size]),
                "{file} at size {size}"
            );
        }
    }
}

//! The same baskets, saved in many ways, give the same report.

use std::collections::BTreeMap;
use std::io::Write;

use rand::prelude::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use crate::support::{Process, finish, get, mock_cluster, ranking, run, topsets};

const ITEMS: [&str; 7] = ["green tea", "jam", "café noir", "bun", "crème", "whole milk", "eggs"];

type Basket = Vec<&'static str>;

fn baskets(count: usize) -> Vec<Basket> {
    let mut rng = StdRng::seed_from_u64(1);
    let mut basket = |_| {
        let size = rng.random_range(1..=4);
        ITEMS.sample(&mut rng, size).copied().collect()
    };
    (0..count).map(&mut basket).collect()
}

fn lines(baskets: &[Basket], line: impl Fn(usize, &Basket) -> String) -> String {
    baskets.iter().enumerate().map(|(number, basket)| line(number, basket) + "\n").collect()
}

/// Each layout that has a basket a record, with the flags that it needs.
fn layouts(all: &[Basket]) -> Vec<(String, &'static str)> {
    let quoted =
        |basket: &Basket| basket.iter().map(|item| format!("\"{item}\"")).collect::<Vec<_>>();
    let padded = |basket: &Basket| basket.join(",") + &",".repeat(4 - basket.len());
    let flags = |basket: &Basket, no: &'static str, yes| {
        ITEMS.map(|item| if basket.contains(&item) { yes } else { no }).join(",")
    };
    let number = |item: &&str| ITEMS.iter().position(|other| other == item).unwrap();
    let names: String =
        ITEMS.iter().map(|item| format!("@ITEM={}={item}\n", number(item))).collect();
    let spmf = |basket: &Basket| {
        basket.iter().map(|item| format!("{} -1 ", number(item))).collect::<String>()
    };
    let objects: Value = all.iter().map(|basket| json!({"cart": {"items": basket}})).collect();
    let (columns, listed) =
        (ITEMS.join(","), |n, b: &Basket| format!("{n},\"{}\",\"a\nb\"", b.join(",")));
    vec![
        (lines(all, |_, b| b.join(",")), ""),
        (lines(all, |_, b| b.join(" ; ")), ""),
        (lines(all, |_, b| b.join("\t")), ""),
        (lines(all, |_, b| quoted(b).join(" ")), ""),
        (lines(all, |_, b| quoted(b).join(",")), ""),
        ("sep=|\n".to_owned() + &lines(all, |_, b| b.join("|")), ""),
        ("Sales\n\nItem 1,Item 2,Item 3,Item 4\n".to_owned() + &lines(all, |_, b| padded(b)), ""),
        ("id,Bought Items,note\n".to_owned() + &lines(all, listed), "--items bought_items"),
        (format!("{columns}\n") + &lines(all, |_, b| flags(b, "0", "1")), ""),
        (format!("Sales,,,,,,\n{columns}\n") + &lines(all, |_, b| flags(b, "0", "1")), ""),
        (
            format!("id,{columns}\n")
                + &lines(all, |n, b| format!("{n},{}", flags(b, "FALSE", "TRUE"))),
            "",
        ),
        (names + &lines(all, |_, b| spmf(b) + "-2"), ""),
        (lines(all, |_, b| json!(b).to_string()), ""),
        (lines(all, |n, _| objects[n].to_string()), "--items cart.items"),
        (objects.to_string(), "--items cart.items"),
        (format!("// exported today\n{objects:#}"), "--items cart.items"),
    ]
}

/// The ways to save one text, each with the flags that it needs.
fn savings(text: &str) -> Vec<(&'static str, Vec<u8>, &'static str)> {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(bytes).collect::<Vec<_>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    vec![
        ("as it is", text.into(), ""),
        ("with a mark", format!("\u{feff}{text}").into(), ""),
        ("with CRLF", text.replace('\n', "\r\n").into(), ""),
        ("with CR", text.replace('\n', "\r").into(), ""),
        ("with blank rows", text.replace('\n', "\n\n").into(), ""),
        ("without the last line end", text.trim_end().into(), ""),
        ("decomposed", text.nfd().collect::<String>().into(), ""),
        ("with no-break spaces", text.replace("whole milk", "whole\u{a0}milk").into(), ""),
        ("as UTF-16BE", utf16(u16::to_be_bytes), ""),
        ("as windows-1252", encoding_rs::WINDOWS_1252.encode(text).0.into(), "--encoding cp1252"),
        ("with gzip", gzip.finish().unwrap(), ""),
        ("as UTF-16LE with zstd", zstd::encode_all(&*utf16(u16::to_le_bytes), 1).unwrap(), ""),
    ]
}

/// Every pair with its count, as `ranking` writes them.
fn recount(baskets: &[Basket]) -> Vec<String> {
    let mut counts = BTreeMap::<_, usize>::new();
    for basket in baskets {
        let pairs = basket.iter().flat_map(|one| basket.iter().map(move |other| (one, other)));
        pairs
            .filter(|(one, other)| one < other)
            .for_each(|pair| *counts.entry(pair).or_default() += 1);
    }
    let mut ranked = Vec::from_iter(counts);
    ranked.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    ranked.iter().map(|((one, other), count)| format!("{one}+{other}={count}")).collect()
}

#[test]
fn every_layout_saved_in_every_way_gives_the_exact_answer() {
    let baskets = baskets(60);
    let long_form = lines(&baskets, |n, basket| {
        basket.iter().map(|item| format!("{n};2024-05-01;{item}")).collect::<Vec<_>>().join("\n")
    });
    let mut layouts = layouts(&baskets);
    layouts.push((
        format!("Order No;Day;Product\n{long_form}"),
        "--group-by order_no --items product",
    ));
    layouts.push((long_form, "--group-by 1 --items 3"));
    for (text, flags) in &layouts {
        for (how, bytes, more) in savings(text) {
            let outcome = run(&format!("top -k 30 {flags} {more}"), &bytes);
            let context = format!("{text:.80} saved {how}: {}", outcome.stderr);
            assert_eq!(outcome.code, Some(0), "{context}");
            assert_eq!(ranking(&outcome.report()), recount(&baskets), "{context}");
            assert_eq!(outcome.report()["transactions"], 60, "{context}");
            if !more.is_empty() {
                let detected = run(&format!("top -k 30 {flags}"), bytes);
                detected.ends_with(0, &["windows-1252 (detected)"]);
                assert_eq!(ranking(&detected.report()), recount(&baskets), "{context}");
            }
        }
    }
}

#[test]
fn input_larger_than_the_sample_gives_the_same_report_however_it_is_saved() {
    let layouts = layouts(&baskets(20_000));
    let report =
        |flags: &str, bytes: &[u8]| run(&format!("top --epsilon 0.1 {flags}"), bytes).report();
    let expected = report("", layouts[0].0.as_bytes());
    assert!(expected["sample_size"].as_u64() < Some(2000));
    for (text, flags) in &layouts {
        assert_eq!(report(flags, text.as_bytes())["itemsets"], expected["itemsets"], "{text:.80}");
    }
    for (how, bytes, flags) in savings(&layouts[0].0) {
        assert_eq!(report(flags, &bytes), expected, "saved {how}");
    }
}

#[test]
fn several_files_are_one_input_each_with_its_own_layout() {
    let (baskets, folder) = (baskets(6000), tempfile::tempdir().unwrap());
    let mut command = topsets("top --epsilon 0.1");
    let forms = [(0, 1), (5, 3), (6, 5), (8, 8), (11, 10), (12, 11)];
    for (part, (layout, saving)) in baskets.chunks(1000).zip(forms) {
        let path = folder.path().join(layout.to_string());
        std::fs::write(&path, &savings(&layouts(part)[layout].0)[saving].1).unwrap();
        command.arg(path);
    }
    let whole = run("top --epsilon 0.1", &layouts(&baskets)[0].0).report();
    assert_eq!(finish(&mut command, "").report(), whole);
}

#[test]
fn a_live_stream_whose_first_line_comes_alone_is_not_misread() {
    let fed = |first: &str, rest: &str| {
        let mut watch = Process::topsets("watch");
        watch.write(first);
        watch.await_log("stdin");
        watch.write(rest);
        watch.finish()
    };
    for (first, rest) in [("tea\n", "whole milk,tea\n"), ("tea,\n", "tea,whole milk\n")] {
        assert_eq!(ranking(&fed(first, rest).report()), ["tea+whole milk=1"]);
    }
    assert_eq!(ranking(&fed("/a\n", "/a /b?at=1,2\n").report()), ["/a+/b?at=1,2=1"]);
    fed("whole milk\n", "whole milk,tea\n").ends_with(1, &["line 2", "--delimiter comma"]);
    fed("session,page\n", "").ends_with(1, &["--group-by session --items page"]);
}

/// Single items that fill the head, and then rows that show a comma to be the delimiter.
fn late_commas(is_alone: impl Fn(usize) -> bool) -> (String, Vec<String>) {
    let alone = (0..30_000).filter(|&row| is_alone(row)).count();
    let row = |row| if is_alone(row) { "whole milk\n" } else { "whole milk,tea\n" };
    let text = "tea\n".repeat(50_000) + &(0..30_000).map(row).collect::<String>();
    let counts =
        [("tea", 80_000 - alone), ("whole milk", 30_000), ("tea+whole milk", 30_000 - alone)];
    (text, counts.map(|(items, count)| format!("{items}={count}")).into())
}

#[test]
fn a_file_whose_delimiter_shows_late_is_read_alike_by_any_number_of_threads() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mixes: [fn(usize) -> bool; 3] =
        [|row| row % 2 == 1, |row| row % 20 < 19, |row| row < 25_000];
    for (text, expected) in mixes.map(late_commas) {
        std::fs::write(&file, text).unwrap();
        let top = |flags: &str| {
            let line = format!("top {} --size 1-2 --epsilon 0.1 {flags}", file.path().display());
            run(&line, "").ends_with(0, &["comma-separated"]).report()
        };
        for threads in 1..=4 {
            assert_eq!(ranking(&top(&format!("--exact --threads {threads}"))), expected);
        }
        assert_eq!(top(""), top("--delimiter comma"));
    }
}

#[test]
fn json_arrays_are_still_read_after_a_late_delimiter() {
    let text = "tea\n".repeat(20_000) + "[\"c\",\"d\"]\na,b\n[\"c\",\"d\"]\n";
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &text).unwrap();
    for outcome in [run(&format!("top {}", file.path().display()), ""), run("top", &text)] {
        assert_eq!(ranking(&outcome.report()), ["c+d=2", "a+b=1"]);
    }
}

#[test]
fn a_stream_whose_delimiter_shows_late_is_read_rightly_or_stops() {
    let (text, expected) = late_commas(|row| row % 2 == 1);
    assert_eq!(ranking(&run("top --size 1-2", text).report()), expected);

    // A small sample leaves most rows undecoded, and the contradiction is found all the same.
    let (text, expected) = late_commas(|row| row != 7000);
    let stopped = run("top --size 1-2 --epsilon 0.25", &text);
    assert_eq!(stopped.ends_with(1, &["line 57001", "--delimiter comma"]).stdout, "");
    assert_eq!(ranking(&run("top --size 1-2 --delimiter comma", text).report()), expected);
}

#[test]
fn a_topic_whose_delimiter_shows_after_its_first_batch_is_read_rightly_or_stops() {
    let (_cluster, brokers) = mock_cluster(&[("commas", 1), ("mixed", 1)]);
    let singles = || std::iter::repeat_n("tea", 3000);
    brokers.produce("commas", 0..1, singles().chain(["whole milk,tea"]));
    brokers.produce("mixed", 0..1, singles().chain(["whole milk", "whole milk,tea"]));
    let top = |topic| run(&format!("top {}", brokers.address(topic)), "");
    assert_eq!(ranking(&top("commas").report()), ["tea+whole milk=1"]);
    top("mixed").ends_with(1, &["offset 3001", "--delimiter comma"]);
}

#[test]
fn each_limit_is_refused_by_name() {
    for (flags, input, code, phrase) in [
        ("--strict", "x".repeat((1 << 20) + 1), 1, "limit of 1 MiB"),
        ("--strict", "x".repeat(4097), 1, "over 4 KiB"),
        ("--strict", format!("[\"a\",{}{}]", "[".repeat(64), "]".repeat(64)), 1, "deeper than 64"),
        ("--strict --max-items 2", "a b c".into(), 1, "--max-items"),
        ("-k 100001", String::new(), 2, "100,000"),
        ("--size 9", String::new(), 2, "from 1 to 8"),
        ("--window 1001s --slide 1s", String::new(), 2, "limit is 1,000"),
        ("--epsilon 0.0001 --max-memory 100MiB", String::new(), 2, "--epsilon 0.0"),
    ] {
        run(&format!("top {flags}"), input).ends_with(code, &[phrase]);
    }
}

#[test]
fn hostile_items_get_metric_labels_of_their_own() {
    let mut watch =
        Process::topsets("watch --listen 0 --size 1-2 -k 100 --emit all --batch 1 --every 10ms");
    watch.write(
        json!(["a", "b", "a, b", "\"a\"", "x\"} 1\nup 1", "\u{1b}[2J", "=1+1", "\\"]).to_string()
            + "\n",
    );
    let text = crate::support::eventually("itemsets", || {
        get(&watch.url("/metrics"))
            .map(|(_, text)| text)
            .filter(|text| text.contains("itemset_rank{"))
    });
    let labels: std::collections::BTreeSet<_> = (text.lines())
        .filter_map(|line| Some(line.strip_prefix("topsets_itemset_rank{")?.rsplit_once("} ")?.0))
        .collect();
    assert_eq!(labels.len(), 8 + 28, "{text}");
    assert!(labels.contains(r#"itemset="a, b""#) && labels.contains(r#"itemset="\"a, b\"""#));
    assert!(
        text.lines().all(|line| line.starts_with("topsets_") || line.starts_with(['#', 'p'])),
        "{text}"
    );
    assert!(!text.contains('\u{1b}'));
    watch.end_by(Signal::TERM).success();
}

#[test]
fn dead_letters_reach_a_topic_with_their_place_and_reason() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1), ("dead", 1)]);
    let good = br#"{"items": ["a", "b"]}"#;
    brokers.produce("in", 0..1, [&good[..], b"{\"items\"", good, b"\xff", good]);
    let (input, dead) = (brokers.address("in"), brokers.address("dead"));
    let report = run(&format!("top {input} --items items --dead-letter {dead}"), "").report();
    assert_eq!((ranking(&report), &report["rejected"]), (vec!["a+b=3".into()], &json!(2)));
    let essence = |letter: &Value| {
        json!([letter["position"], letter["reason"], letter["record"], letter["record_base64"]])
    };
    assert_eq!(
        brokers.json("dead").iter().map(essence).collect::<Vec<_>>(),
        [
            json!(["in, partition 0, offset 1", "undecodable", "{\"items\"", null]),
            json!(["in, partition 0, offset 3", "undecodable", null, "/w=="]),
        ]
    );
}

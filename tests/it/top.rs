//! `top` and `plan` on files and pipes.

use std::collections::HashMap;

use serde_json::json;

use crate::support::{finish, ranking, run, topsets};

#[test]
fn a_small_input_is_counted_exactly() {
    let report = run("top -k 3", "tea jam tea\n\n[\"jam\", \"tea\", 7]\nbun  tea\r\n \n").report();
    assert_eq!(ranking(&report), ["jam+tea=2", "7+jam=1", "7+tea=1"]);
    let expected = json!({"rank": 1, "items": ["jam", "tea"], "count": 2, "frequency": 2.0 / 3.0,
        "lower": 2.0 / 3.0, "upper": 2.0 / 3.0, "lift": 1.0, "certain": true});
    assert_eq!(report["itemsets"][0], expected);
    assert_eq!(report["itemsets"][1]["certain"], false, "it ties with bun and tea");
    for (field, value) in [
        ("status", json!("exact")),
        ("epsilon", json!(0.0)),
        ("transactions", json!(3)),
        ("window", json!(null)),
    ] {
        assert_eq!(report[field], value);
    }
}

#[test]
fn an_empty_input_gives_an_empty_report() {
    for flags in ["", "--group-by id --items page"] {
        let report = run(&format!("top {flags}"), "").report();
        assert_eq!((&report["itemsets"], &report["records"]), (&json!([]), &json!(0)));
    }
}

#[test]
fn sorted_input_is_sampled_fairly_however_it_is_read() {
    const ROWS: usize = 2_000_000;
    // Each twentieth of the input has a pair of its own, and a run of `late` that grows.
    let basket = |row: usize| {
        [
            format!("a{}", row * 20 / ROWS),
            "all".into(),
            if row % 20 < row * 20 / ROWS { "late" } else { "early" }.into(),
        ]
    };
    let (mut text, mut truth) = (String::new(), HashMap::<_, f64>::new());
    for [one, two, three] in (0..ROWS).map(basket) {
        text += &format!("{one} {two} {three}\n");
        for pair in [json!([one, two]), json!([one, three]), json!([two, three])] {
            *truth.entry(pair).or_default() += 1.0 / ROWS as f64;
        }
    }
    let piped = run("top -k 100", &text).report();
    assert_eq!((&piped["sample_size"], &piped["transactions"]), (&json!(152_254), &json!(ROWS)));
    assert_eq!(piped["itemsets"].as_array().unwrap().len(), truth.len());
    for row in piped["itemsets"].as_array().unwrap() {
        let [frequency, lower, upper] =
            ["frequency", "lower", "upper"].map(|field| row[field].as_f64().unwrap());
        let truth = truth[&row["items"]];
        assert!(
            (frequency - truth).abs() <= 0.01 && (lower..=upper).contains(&truth),
            "{row} misses {truth}"
        );
    }

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &text).unwrap();
    for flags in ["--threads 1", "--threads 3 --isa portable"] {
        assert_eq!(
            finish(topsets(&format!("top -k 100 {flags}")).arg(file.path()), "").report(),
            piped,
            "{flags}"
        );
    }
    assert_eq!(run("watch -k 100", &text).report(), piped);
    assert_ne!(run("top -k 100 --seed 1", &text).report()["itemsets"], piped["itemsets"]);
}

#[test]
fn observed_itemsets_use_the_papers_cap_and_keep_zero_counts() {
    let list = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&list, "tea jam\njam tea\nbun\nno such pair\n").unwrap();
    let report =
        finish(topsets("top --epsilon 0.05 --observe").arg(list.path()), "tea jam bun\nbun\n")
            .report();
    assert_eq!(ranking(&report), ["bun=2", "jam+tea=1", "no+pair+such=0"]);
    assert_eq!(report["cap"], ((6_f64.ln() + 1e4_f64.ln()) / (2.0 * 0.05 * 0.05)).ceil() as u64);
}

#[test]
fn filters_choose_records_items_and_itemsets() {
    let events =
        [("view", "a b x"), ("view", "a c x"), ("buy", "a b"), ("bot", "b c"), ("view", "b c")];
    let events = events
        .map(|(kind, items)| {
            json!({"kind": kind, "cart": items.split(' ').collect::<Vec<_>>()}).to_string()
        })
        .join("\n");
    let top = |flags: &str| {
        ranking(&run(&format!("top --items cart --exclude x {flags}"), &events).report())
    };
    assert_eq!(top("--where kind=view --where kind=buy"), ["a+b=2", "a+c=1", "b+c=1"]);
    assert_eq!(top("--where kind!=view"), ["a+b=1", "b+c=1"]);
    assert_eq!(top("--contains c"), ["b+c=2", "a+c=1"]);
}

#[test]
fn bad_records_are_counted_placed_and_kept() {
    let input = [
        b"a b\n\xff\xfe z\n[\"a\",\n".as_slice(),
        &vec![b'x'; 3 << 20],
        b"\na b c d\n",
        &b"a b\n".repeat(9),
    ]
    .concat();
    let letters = tempfile::NamedTempFile::new().unwrap();
    let outcome = finish(topsets("top --max-items 3 --dead-letter").arg(letters.path()), &input);
    outcome.ends_with(
        0,
        &[
            "stdin, line 2: rejected (undecodable)",
            "line 4: rejected (too_large)",
            "line 5: rejected (too_many_items)",
        ],
    );
    assert_eq!(
        (&outcome.report()["rejected"], ranking(&outcome.report())),
        (&json!(4), vec!["a+b=10".to_owned()])
    );
    let letters = crate::support::json_lines(&std::fs::read_to_string(&letters).unwrap());
    assert_eq!(
        (letters.len(), &letters[0]["record_base64"], &letters[1]["record"]),
        (4, &json!("//4geg=="), &json!("[\"a\","))
    );
    assert_eq!(
        (&letters[3]["position"], &letters[3]["reason"]),
        (&json!("stdin, line 5"), &json!("too_many_items"))
    );

    assert_eq!(
        run("top --strict", &input).ends_with(1, &["stdin, line 2", "--encoding"]).stdout,
        ""
    );
}

#[test]
fn strict_finds_a_bad_record_that_loses_the_draw() {
    let input = format!("{}[1,\n", "a b\n".repeat(200_000));
    assert_eq!(run("top --epsilon 0.25", &input).report()["rejected"], 0);
    run("top --epsilon 0.25 --strict", &input).ends_with(1, &["line 200001"]);
}

#[test]
fn a_run_with_mostly_bad_records_ranks_nothing() {
    let input = format!("{{\"p\":[1,2]}}\n{}", "{\"p\":{}}\n".repeat(3));
    assert_eq!(
        run("top --items p", &input)
            .ends_with(1, &["75%", "`p` holds an object", "--max-rejected"])
            .stdout,
        ""
    );
    assert_eq!(ranking(&run("top --items p --max-rejected 1", &input).report()), ["1+2=1"]);
}

/// A file of 100,000 events, of which `bad` have an object for their items and stand first, last or spread out.
fn with_bad_events(bad: usize) -> [tempfile::NamedTempFile; 3] {
    let orders: [&dyn Fn(usize) -> bool; 3] =
        [&|row| row < bad, &|row| row >= 100_000 - bad, &|row| row * bad % 100_000 < bad];
    orders.map(|is_bad| {
        let line = |row| {
            format!("{{\"k\":{},\"p\":{}}}\n", row / 2, if is_bad(row) { "{}" } else { "[1,2]" })
        };
        let file = tempfile::NamedTempFile::new().unwrap();
        // The first line shows detection that the field exists.
        let text =
            "{\"k\":0,\"p\":[1,2]}\n".to_owned() + &(0..100_000).map(line).collect::<String>();
        std::fs::write(&file, text).unwrap();
        file
    })
}

#[test]
fn the_limit_on_bad_records_does_not_depend_on_their_order_in_a_finished_input() {
    for (bad, limit, code) in [(40_000, 0.5, 0), (60_000, 0.5, 1), (2, 0.0001, 0), (20, 0.0001, 1)]
    {
        for (order, file) in with_bad_events(bad).iter().enumerate() {
            for command in ["top", "top --exact", "top --group-by k", "top --window 5000", "watch"]
            {
                let path = file.path().display();
                let outcome = run(
                    &format!("{command} {path} --items p --epsilon 0.1 --max-rejected {limit}"),
                    "",
                );
                assert_eq!(
                    outcome.code,
                    Some(code),
                    "{bad} bad in order {order}, {command}: {}",
                    outcome.stderr
                );
            }
        }
    }
}

#[test]
fn a_stream_of_bad_records_fails_without_waiting_for_an_end() {
    let mut watch = crate::support::Process::topsets("watch --items p --every 50ms");
    watch.write(format!("{{\"p\":[1,2]}}\n{}", "{\"p\":{}}\n".repeat(199)));
    watch.await_exit().ends_with(1, &["of the records are bad", "--max-rejected 1"]);
}

#[test]
fn a_crawler_is_dropped_whole_and_counted() {
    let crawler: String = (0..9).map(|page| format!("bot,p{page}\n")).collect();
    let outcome =
        run("top --group-by 1 --items 2 --max-items 4", format!("ann,p1\n{crawler}ann,p2\n"));
    let report = outcome.ends_with(0, &["line 6: rejected (too_many_items)"]).report();
    assert_eq!(
        (ranking(&report), &report["rejected"], &report["transactions"]),
        (vec!["p1+p2=1".to_owned()], &json!(1), &json!(1))
    );
}

#[test]
fn bad_flags_are_usage_errors_that_give_the_range() {
    for (flags, phrase) in [
        ("-k 0", "from 1 to 100,000"),
        ("-k -3", "from 1 to 100,000"),
        ("--size 9", "from 1 to 8"),
        ("--epsilon 0.5", "at most 0.25"),
        ("--delta NaN", "below 1"),
        ("--window 5m --slide 100", "both as times"),
        ("--window 1d --slide 1s", "the limit is 1,000"),
        ("kafka://host/", "topic"),
        ("-X no.such=1", "no.such"),
    ] {
        run(&format!("top {flags}"), "").ends_with(2, &[phrase]);
    }
    run("top no-such-file", "").ends_with(1, &["no-such-file"]);
}

#[test]
fn the_epsilon_that_is_said_to_fit_does() {
    let top = |epsilon: &str| run(&format!("top --epsilon {epsilon} --max-memory 100MiB"), "a b\n");
    let warning = top("0.001").stderr;
    assert!(warning.contains("will stop"), "{warning}");
    let outcome = top(warning.rsplit("--epsilon ").next().unwrap().split(' ').next().unwrap());
    assert!(!outcome.stderr.contains("will stop") && outcome.report()["records"] == 1);
}

#[test]
fn plan_gives_the_reference_caps() {
    assert_eq!(run("plan", "").report()["cap"], 152_254);
    assert_eq!(run("plan --size 2-3", "").report()["cap"], 188_351);
}

#[test]
fn hostile_items_stay_text_in_tables_and_csv() {
    let input = json!(["=1+1", "\u{1b}[2Jline\nbreak \"quoted\""]).to_string();
    let table = run("top --size 1 -o table", &input).stdout;
    assert!(
        table.contains(r#""\u{1b}[2Jline\nbreak \"quoted\"""#) && !table.contains('\u{1b}'),
        "{table}"
    );
    let csv = run("top --size 1 -o csv", &input).stdout;
    let items: Vec<_> = csv::Reader::from_reader(csv.as_bytes())
        .records()
        .map(|row| row.unwrap()[1].to_owned())
        .collect();
    assert_eq!(items, [r#""\u{1b}[2Jline\nbreak \"quoted\"""#, r#""=1+1""#]);
}

#[test]
fn a_planted_trend_enters_in_its_first_window() {
    let events = run("generate --events -n 480000 --trend-at 240000 --density 2000", "").stdout;
    let reports =
        run("top --group-by session --items page --time time --window 1m -k 4", events).reports();
    let entered: Vec<_> = reports.iter().map(|report| report["entered"].clone()).collect();
    assert_eq!(
        entered,
        [json!([]), json!([]), json!([["/flash-sale", "/product/umbrella"]]), json!([])]
    );
    assert_eq!(
        reports[2]["window"],
        json!({"start": "2025-01-01T00:02:00Z", "end": "2025-01-01T00:03:00Z"})
    );
    assert_eq!(reports[2]["left"], json!([["/product/kettle", "/product/teapot"]]));
}

#[test]
fn events_read_ahead_on_other_threads_give_the_same_reports() {
    // Some events lack their key or time, and in the table some hold a quoted line break.
    let event = |n: usize| {
        let key = if n % 9001 == 9000 { String::new() } else { (n / 4 + n % 7 * 50).to_string() };
        let time =
            if n % 977 == 976 { String::new() } else { (1_000_000 + n / 100 - n % 5).to_string() };
        (key, format!("p{}", n * n % 13), time)
    };
    let (mut lines, mut table) = (String::new(), "key,note,page,time\r\n".to_owned());
    for (n, (key, page, time)) in (0..150_000).map(event).enumerate() {
        lines += &format!("{}\n", json!({"key": key, "page": page, "time": time}));
        table += &format!(
            "{key},{},{page},{time}\r\n",
            if n % 40_000 == 7 { "\"a\n1,2,3,4\"" } else { "" }
        );
    }
    for flags in [
        "--group-by key --window 5m --slide 1m",
        "--group-by key --window 40000",
        "--size 1 --window 5m",
    ] {
        let top = |input: &str, more: &str| {
            let line = format!("top --items page --time time --epsilon 0.1 {flags} {more}");
            run(&line, input).reports()
        };
        // Checking every record takes each through the plain path, one at a time.
        let plain = top(&lines, "--check-all");
        assert!(plain.iter().any(|report| report["status"] == "capped" && report["rejected"] != 0));
        assert_eq!((top(&lines, ""), top(&table, "")), (plain.clone(), plain), "{flags}");
    }
}

#[test]
fn a_json_string_is_split_only_on_request_whatever_the_size() {
    let input = "{\"p\":\"tea,jam\"}\n{\"p\":\"tea,jam\"}\n{\"p\":\"tea\"}\n";
    for size in ["1", "1-2", "2"] {
        run(&format!("top --items p --size {size}"), input)
            .ends_with(1, &["--item-separator comma", "--item-separator none"]);
    }
    let with =
        |separator| run(&format!("top --items p --size 1-2 --item-separator {separator}"), input);
    assert_eq!(ranking(&with("comma").report()), ["tea=3", "jam=2", "jam+tea=2"]);
    assert_eq!(ranking(&with("none").report()), ["tea,jam=2", "tea=1"]);
}

#[test]
fn rows_that_stray_quotes_swallow_are_all_named() {
    let (rows, stray) = ("tea,jam,bun\ntea,jam\n".repeat(5000), "tea,\"5 inch,bun\n");
    run("top", [&*rows, stray, &rows, stray, &rows].concat())
        .ends_with(0, &["lines 10001 to 20002"]);
}

#[test]
fn dead_letters_never_go_into_the_input() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "[\"a\"]\n[\"a\"]\n[oops\n").unwrap();
    let path = file.path().display();
    run(&format!("top {path} --dead-letter {path}"), "").ends_with(2, &["input being read"]);
}

//! Exports whose keys, times or cells are not what they seem.

use crate::support::{Outcome, first_offer, ranking, run, shell};

/// A table of 30 orders with tea and jam. `row` is given the order's number and the item.
fn orders(header: &str, row: impl Fn(usize, &str) -> String) -> String {
    let rows = (0..30).flat_map(|order| ["tea", "jam"].map(|item| row(order, item) + "\n"));
    format!("{header}\n{}", rows.collect::<String>())
}

fn warnings(outcome: &Outcome) -> Vec<&str> {
    outcome.ends_with(0, &[]).stderr.lines().filter(|it| it.starts_with("warning:")).collect()
}

#[test]
fn dates_without_separators_are_not_read_as_epoch_times() {
    for (time, start) in [
        ("240513", "2024-05-13"),
        ("202405", "2024-05-01"),
        ("13052024", "2024-05-13"),
        ("2024051309", "2024-05-13"),
    ] {
        let table = orders("order,when,item", |order, item| format!("{order},{time},{item}"));
        let top = |flags: &str| {
            run(
                &format!("top --group-by order --items item --time when --window 1d {flags}"),
                &table,
            )
        };
        let report = top(&first_offer(&top(""))).report();
        assert_eq!(report["window"]["start"], format!("{start}T00:00:00Z"), "{time}");
    }
    let table = orders("order,when,item", |order, item| format!("{order},240513,{item}"));
    let seconds =
        run("top --group-by order --items item --time when --window 1d --time-format epoch", table);
    assert_eq!(seconds.report()["window"]["start"], "1970-01-03T00:00:00Z");
}

#[test]
fn a_doubtful_key_gets_one_warning_wherever_it_begins() {
    let top = |flags: &str, later: &str| {
        let key = |row: usize| if row < 20_000 { (row / 2).to_string() } else { later.to_owned() };
        let rows = (0..24_000).map(|row| format!("{},item{}\n", key(row), row % 2));
        run(
            &format!("top --group-by id --items item {flags}"),
            format!("id,item\n{}", rows.collect::<String>()),
        )
    };
    for (key, advice) in
        [("5.1234E+12", "as text"), ("1001.0", "as integers"), ("undefined", "id!=undefined")]
    {
        let outcome = top("", key);
        assert!(
            matches!(warnings(&outcome)[..], [only] if only.contains(advice)),
            "{}",
            outcome.stderr
        );
    }
    assert_eq!(warnings(&top("--where id!=undefined", "undefined")), [""; 0]);
    assert_eq!(warnings(&top("", "5e12")), [""; 0]);
}

#[test]
fn the_advice_on_quantities_joins_the_items() {
    let baskets = "2 x jam,tea\njam x3,tea (2)\njam,tea\n".repeat(10);
    let outcome = run("top --format csv", &baskets);
    let (_, advice) = warnings(&outcome)[0].split_once("; ").unwrap();
    let mended = shell(
        &format!("topsets top --format csv {}", advice.trim_end_matches("joins them")),
        baskets,
    );
    assert_eq!(ranking(&mended.report()), ["jam+tea=30"]);
    assert_eq!(warnings(&run("top --format csv", "2 x 4 timber,nails\n".repeat(30))), [""; 0]);
}

#[test]
fn what_is_around_the_items_is_left_out() {
    let each = |row: fn(usize) -> String| (0..30).map(row).collect::<String>();
    let keyed = |row| format!("{{{}}}", each(row).trim_end_matches(','));
    for (flags, text) in [
        (
            "--group-by order --items item",
            orders(" order | item\n-------+------", |order, item| format!(" {order} | {item}")),
        ),
        (
            "--group-by order --items item",
            orders("| order | item |\n|:--|---|", |order, item| format!("| {order} | {item} |")),
        ),
        (
            "--group-by order --items item",
            orders("order item", |order, item| {
                format!("{} {order} {item}", order * 2 + 1 + usize::from(item == "jam"))
            }),
        ),
        (
            "--group-by order --items item",
            orders("", |order, item| {
                format!(r#"{{"a":NaN,"order":{order},"item":"{item}","b":[-Infinity]}}"#)
            }),
        ),
        ("", each(|row| format!("tea,jam,{}\n", ["-,-", "bun,-", "fig,egg"][row % 3]))),
        (
            "",
            each(|row| format!("{} {} tea jam{}\n", row / 3, row % 3 + 1, " bun".repeat(row % 2))),
        ),
        ("", each(|row| format!("tea,jam{}\n", ",bun".repeat(row % 2))) + "\n(30 rows affected)\n"),
        (
            "--group-by order --items item",
            orders("order,item", |order, item| {
                format!("{},{order},{item}", 900 - order * 2 - usize::from(item == "jam"))
            }),
        ),
        (
            "--group-by u --items page",
            orders("u ip t request page", |order, item| {
                format!(r#"{order} 10.0.0.1 2024-05-13T09:00:00 "GET / HTTP/1.1" {item}"#)
            }),
        ),
        (
            "",
            "kind,,food,food,drink,All\nitem,,bun,jam,tea,\nshop,order,,,,\n".to_owned()
                + &each(|row| format!("s,{},{},1,1,{}\n", 100 + row, row % 2, 2 + row % 2)),
        ),
        ("", keyed(|row| format!(r#""T{row}":["tea","jam"],"#))),
        (
            "--items cart[].sku",
            keyed(|row| format!(r#""{row}":{{"cart":[{{"sku":"tea"}},{{"sku":"jam"}}]}},"#)),
        ),
    ] {
        let report = run(&format!("top --strict {flags}"), &text).report();
        assert_eq!(
            (&*ranking(&report)[0], &report["transactions"]),
            ("jam+tea=30", &30.into()),
            "{text}"
        );
        assert!(ranking(&report).iter().all(|row| row.starts_with(char::is_alphabetic)), "{text}");
    }
}

#[test]
fn a_measure_is_no_key_and_a_guess_says_so() {
    let flight = |row: usize| {
        format!(
            "2001-01-01 {:02}:00,{},{},A{},B{}\n",
            row / 30,
            row * 7 % 45,
            200 + row * 13 % 97,
            row * 5 % 31,
            row * 11 % 29
        )
    };
    let table =
        format!("date,wait,miles,origin,destination\n{}", (0..600).map(flight).collect::<String>());
    let outcome = run("top", table);
    assert!(
        !outcome.ends_with(1, &["only a guess"]).stderr.contains("--group-by miles"),
        "{}",
        outcome.stderr
    );
}

//! Paths through JSON arrays, objects and strings, compared with the same data as a flat table.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::support::{mock_cluster, ranking, run};

/// Orders with a time and some lines, each of which is sold or returned.
fn orders(count: u64) -> Vec<Value> {
    let mut random = StdRng::seed_from_u64(1);
    let order = |id: u64| {
        let lines = (0..random.random_range(1..5)).map(|_| {
            json!({"sku": format!("p{}", random.random_range(0..8)), "qty": random.random_range(-1..4)})
        });
        json!({"id": id % 700, "lines": lines.collect::<Vec<_>>(), "at": 1_700_000_000 + id})
    };
    (0..count).map(order).collect()
}

fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

/// The reports' rows and populations.
fn answer(line: &str, input: impl AsRef<[u8]>) -> Vec<(Vec<String>, Value)> {
    let reports = run(&format!("top -k 30 {line}"), input).reports();
    assert!(reports.iter().any(|report| ranking(report).len() > 20));
    reports.iter().map(|report| (ranking(report), report["transactions"].clone())).collect()
}

/// The answer from a table with a row for each line that is sold. `order` numbers the orders.
fn flat_answer(orders: &[Value], flags: &str) -> Vec<(Vec<String>, Value)> {
    let rows = orders.iter().enumerate().flat_map(|(number, order)| {
        let sold =
            order["lines"].as_array().unwrap().iter().filter(|it| it["qty"].as_i64() > Some(0));
        sold.map(move |line| format!("{number},{},{},{}\n", order["id"], order["at"], line["sku"]))
    });
    answer(
        &format!("--items sku {flags}"),
        "order,id,at,sku\n".to_owned() + &rows.collect::<String>(),
    )
}

#[test]
fn a_condition_chooses_among_the_elements_that_hold_the_items() {
    let orders = orders(300);
    let expected = flat_answer(&orders, "--group-by order");
    assert_eq!(
        answer("--items lines[].sku --where lines[].qty>0", lines(orders.clone())),
        expected
    );
    let as_text = orders.iter().map(|order| json!({"body": order.to_string()}));
    let flags = "--items body.lines.sku --where body.lines.qty!=0 --where body.lines.qty!=-1";
    assert_eq!(answer(flags, lines(as_text)), expected);
}

#[test]
fn elements_with_keys_or_times_of_their_own_are_records() {
    let orders = orders(2000);
    let batches = || orders.chunks(7).map(|orders| json!({"sent": 1, "batch": orders}));
    let flags = "--items batch[].lines[].sku --where batch[].lines[].qty>=1 --group-by batch[].id";
    let expected = flat_answer(&orders, "--group-by id");
    assert_eq!(answer(flags, lines(batches())), expected);
    assert_eq!(
        answer(&format!("{flags} --time batch[].at --window 10m"), lines(batches())),
        flat_answer(&orders, "--group-by id --time at --window 10m")
    );
    let (_cluster, brokers) = mock_cluster(&[("batches", 3)]);
    brokers.produce("batches", 0..3, batches().map(|batch| batch.to_string()));
    assert_eq!(answer(&format!("{} {flags}", brokers.address("batches")), ""), expected);
}

#[test]
fn one_object_around_an_array_is_streamed_at_any_size() {
    for count in [300, 3000, 20_000] {
        let orders = orders(count);
        let expected = flat_answer(&orders, "--group-by order");
        let object = json!({"a": [1], "data": {"orders": orders, "z": "]}"}, "next": [{"id": 1}]});
        let flags = "--items data.orders[].lines[].sku --where data.orders[].lines[].qty>0";
        for text in [object.to_string(), format!("{object:#}\n")] {
            assert_eq!(answer(flags, &text), expected, "{count}");
            if count == 20_000 {
                run("top", &text)
                    .ends_with(1, &["one JSON object", "--items 'data.orders[].lines[].sku'"]);
                run(&format!("top {flags}"), text.repeat(2)).ends_with(1, &["another JSON value"]);
            }
        }
    }
}

#[test]
fn an_object_gives_its_keys_only_if_it_is_a_set() {
    let pages = lines((0..9).map(|n| json!({"page": {"url": format!("/{n}"), "title": "t"}})));
    run("top --items page", &pages).ends_with(1, &["--items 'page.title'", "--items 'page.*'"]);
    assert_eq!(ranking(&run("top --items page.*", &pages).report()), ["title+url=9"]);
    let flags = lines((0..9).map(|n| json!({"has": {"tea": true, "jam": n < 4, "bun": false}})));
    assert_eq!(ranking(&run("top --items has", flags).report()), ["jam+tea=4"]);
}

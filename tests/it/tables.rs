//! Tables whose rows depend on each other, null markers, attributes and long preambles.

use crate::support::{first_offer, ranking, run};

/// Orders of `tea` and `jam`, with every third having `bun` too. Only a first row has an id and a time.
fn first_row_keys(orders: usize) -> String {
    let order = |n: usize| {
        let bun = if n.is_multiple_of(3) { ",,bun\n" } else { "" };
        format!("\"o,{n}\",{},tea\n,,\"j\nam\"\n{bun}", 1_700_000_040 + n / 1000 * 60)
    };
    "order,time,product\n".to_owned() + &(0..orders).map(order).collect::<String>()
}

#[test]
fn fill_down_reaches_across_chunks_filters_passes_and_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let (path, state) = (folder.path().join("orders.csv"), folder.path().join("state"));
    let flags = format!("{} --group-by order --items product --fill-down", path.display());
    std::fs::write(&path, first_row_keys(30_000)).unwrap();
    let all = ["j\nam+tea=30000", "bun+j\nam=10000", "bun+tea=10000"];
    for more in ["--threads 1", "--threads 3", "--exact --epsilon 0.1"] {
        assert_eq!(ranking(&run(&format!("top {flags} {more}"), "").report()), all, "{more}");
    }
    // The row that has the key is filtered out, and the rows below it are not.
    assert_eq!(ranking(&run(&format!("top {flags} --where product!=tea"), "").report()), [all[1]]);
    let windows = run(&format!("top {flags} --time time --window 1m"), "").reports();
    assert!(windows.len() == 30 && windows.iter().all(|report| report["transactions"] == 1000));

    // The first run ends after an order's first row.
    let whole = first_row_keys(3000);
    std::fs::write(&path, &whole[..whole.rfind(",,\"j").unwrap()]).unwrap();
    let watch = format!("watch {flags} --state {}", state.display());
    run(&watch, "").success();
    std::fs::write(&path, whole).unwrap();
    assert_eq!(ranking(&run(&watch, "").report())[0], "j\nam+tea=3000");
}

#[test]
fn a_marker_is_empty_only_where_the_file_shows_it_or_a_flag_says_so() {
    let items = |flags: &str, text: &str| {
        let outcome = run(&format!("top --size 1 {flags}"), text);
        (ranking(&outcome.report()).join(" "), outcome.stderr.contains("as an empty cell"))
    };
    let long = "--group-by id --items item";
    for (flags, text, expected, has_notice) in [
        ("", "tea,NA,NA\njam,tea,NA\n", "tea=2 jam=1", true),
        ("--null none", "tea,NA,NA\njam,tea,NA\n", "NA=2 tea=2 jam=1", false),
        ("", "\"NA\",NA,NA\n\"EU\",\"NA\",NA\n", "NA=2 EU=1", true),
        ("", "EU,NA\nAPAC,NA\n", "NA=2 APAC=1 EU=1", false),
        ("", "rice,nan\nnan,dal,rice\n", "nan=2 rice=2 dal=1", false),
        (long, "id,item\n1,tea\n1,NULL\n2,\\N\n", "tea=1", true),
        (long, "id,item\n1,US\n1,NA\n2,DE\n", "DE=1 NA=1 US=1", false),
        (
            "--group-by id --items item --where note!=NA",
            "id,item,note\n1,a,NA\n2,b,ok\n",
            "b=1",
            false,
        ),
        ("--null - --null ?", "a - b\n? a\n", "a=2 b=1", false),
        ("--items i --null n/a", "{\"i\":[\"a\",\"n/a\"]}\n", "a=1", false),
    ] {
        assert_eq!(items(flags, text), (expected.to_owned(), has_notice), "{text:?}");
    }
    // Sorting puts the rows without a key last, far beyond the rows that detection sees.
    let sorted: String = (0..20_000).map(|n| format!("{n},a\n")).collect();
    let report =
        run(&format!("top --size 1 {long}"), format!("id,item\n{sorted}NA,b\nNULL,b\n")).report();
    assert_eq!((&report["transactions"], &report["rejected"]), (&20_000.into(), &2.into()));
}

#[test]
fn attributes_come_from_columns_and_from_json_and_join_the_items() {
    let table = "visit,browser,country,page\n1,Edge,NO,/a\n1,Edge,NO,/b\n2,Edge,,/a\n";
    let json = r#"{"visit":1,"browser":"Edge","country":"NO","page":"/a"}
        {"visit":1,"browser":"Edge","country":"NO","page":"/b"}
        {"visit":2,"browser":"Edge","page":"/a"}"#;
    for input in [table, json] {
        for attributes in ["all", "browser,country"] {
            let line =
                format!("top --size 1 --group-by visit --items page --attributes {attributes}");
            assert_eq!(
                ranking(&run(&line, input).report()),
                ["/a=2", "browser=Edge=2", "/b=1", "country=NO=1"]
            );
        }
    }
    let unnamed = run("top -k 1 --attributes all", "p,x,x\np,x,y\ne,y,y\n");
    assert_eq!(ranking(&unnamed.report()), ["1=p+2=x=2"]);
}

#[test]
fn a_preamble_may_be_far_longer_than_the_head() {
    let notes = "a note, of no use\n".repeat(50_000);
    let skipped = run("top --skip-rows 50000", format!("{notes}tea;jam\nbun;tea;jam\n")).report();
    assert_eq!((ranking(&skipped)[0].as_str(), &skipped["transactions"]), ("jam+tea=2", &2.into()));

    let attributes: String = (0..5000).map(|n| format!("@attribute word{n} numeric\n")).collect();
    let arff = format!("@relation words\n{attributes}@data\n{}", "{7 1, 4999 3}\n".repeat(30_000));
    assert_eq!(ranking(&run("top", arff).report()), ["word4999+word7=30000"]);
}

#[test]
fn an_offer_can_be_pasted_whatever_the_columns_are_called() {
    let rows: String = (0..30).map(|n| format!("{},p{}\n", n / 3, n % 3)).collect();
    for (header, offer) in [
        ("Order's id,$(item)", r"--group-by 'Order'\''s id' --items '$(item)'"),
        ("\"order, id\",item \u{1b}[2J", "--group-by 1 --items 2"),
    ] {
        let input = format!("{header}\n{rows}");
        let refused = run("top", &input);
        assert!(
            first_offer(&refused) == offer && !refused.stderr.contains('\u{1b}'),
            "{}",
            refused.stderr
        );
        let followed = crate::support::shell(&format!("topsets top {offer}"), input);
        assert_eq!(ranking(&followed.report())[0], "p0+p1=10");
    }
}

#[test]
fn a_row_of_totals_is_never_a_transaction() {
    let table = "id,tea,jam\n".to_owned()
        + &String::from_iter((0..40).map(|n| format!("{n},1,{}\n", n % 2)));
    for (last_row, rejected) in [("Total,40,20\n", 0), ("Yhteensä,40,20\n", 1), (",40,20\n", 1)] {
        let report = run("top", format!("{table}{last_row}")).report();
        assert_eq!(
            (ranking(&report), &report["rejected"]),
            (vec!["jam+tea=20".into()], &rejected.into())
        );
    }
}

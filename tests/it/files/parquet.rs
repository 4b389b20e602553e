//! Parquet files that pyarrow wrote. `tests/fixtures/files/make.py` has their values.

use super::{FIXTURES, fixture, folder_of, gzip, run_in};
use crate::support::{json_lines, ranking, run};

const CODECS: &str = "codecs.parquet --group-by order --items";

/// The ranking of the numbers in `codecs.parquet` and `encodings.parquet`, read as CSV.
fn expected() -> Vec<String> {
    let row = |row: u32| format!("{},{}\n", row / 3, row * row % (row / 500 + 7));
    let csv: String = (0..3000).filter(|row| row % 11 != 0).map(row).collect();
    ranking(&run("top -k 100 --group-by 1 --items 2", csv).report())
}

#[test]
fn every_codec_and_encoding_gives_the_answer_of_the_same_rows_as_csv() {
    let expected = expected();
    assert!(expected.len() > 10);
    for (file, columns) in [
        ("codecs", "none snappy gzip brotli zstd lz4"),
        ("encodings", "plain lengths prefixes deltas split overflow"),
    ] {
        for column in columns.split(' ') {
            let line = format!("top -k 100 {file}.parquet --group-by order --items {column}");
            assert_eq!(ranking(&run_in(FIXTURES, &line).report()), expected, "{column}");
        }
    }
}

#[test]
fn every_command_and_method_reads_parquet() {
    let expected = &expected()[..3];
    for command in ["watch", "top --exact --threads 2", "top --exact --epsilon 0.25"] {
        let report = run_in(FIXTURES, &format!("{command} -k 3 {CODECS} zstd")).report();
        assert_eq!(ranking(&report), expected, "{command}");
    }
    let piped = run("top -k 3 --group-by 1 --items 3", gzip(&fixture("codecs.parquet")));
    assert_eq!(ranking(&piped.ends_with(0, &["as gzip, Parquet"]).report()), expected);
    let of = |file| {
        let line = format!("top nested.{file} --items events.sku -k 3 --candidates apriori");
        ranking(&run_in(FIXTURES, &line).report())
    };
    assert_eq!(of("parquet"), of("jsonl"));
}

#[test]
fn each_type_has_its_exact_text_and_a_null_is_no_item() {
    for (column, text) in [
        ("text", "jam, \"red\"\\\né"),
        ("flag", "true"),
        ("small", "-8"),
        ("u32", "4294967295"),
        ("u64", "18446744073709551615"),
        ("whole", "17"),
        ("single", "0.1"),
        ("nan,small", "-8"),
        ("price", "-0.05"),
        ("wide", "12345678901234567890123456789.012"),
        ("day", "1969-12-31"),
        ("clock", "08:26:01"),
        ("millis", "2024-05-01T12:00:00.25Z"),
        ("local", "1969-12-31T23:59:59.999999999"),
        ("id", "00000000-0000-0000-0000-0000000000ff"),
        ("bytes", "AP8="),
    ] {
        // Naming the list has the rows read as JSON is, and not as a table.
        for list in ["", ",list --exclude x"] {
            let line = format!("top types.parquet --size 1 --group-by row --items {column}{list}");
            assert_eq!(ranking(&run_in(FIXTURES, &line).report()), [format!("{text}=1")], "{line}");
        }
    }
}

#[test]
fn a_uuid_and_a_decimal_may_be_null_without_a_dictionary() {
    let report = run_in(FIXTURES, "top fixed.parquet --size 1 --items id,price").report();
    assert_eq!(ranking(&report), ["-0.05=1", "00000000-0000-0000-0000-0000000000ff=1"]);
    assert_eq!((&report["skipped"], &report["rejected"]), (&1.into(), &0.into()));
}

#[test]
fn a_row_that_is_too_large_is_rejected_alone() {
    let outcome = run_in(FIXTURES, "top long-row.parquet --size 1 --items a");
    let report = outcome.ends_with(0, &["row 2: rejected (too_large)"]).report();
    assert_eq!((ranking(&report), &report["rejected"]), (vec!["tea=2".into()], &1.into()));
}

#[test]
fn a_rejected_row_is_kept_as_text() {
    let folder = folder_of(&[("visits.parquet", &fixture("visits.parquet"))]);
    run_in(
        &folder,
        "top visits.parquet --group-by user --items type,utm.source --dead-letter dead",
    )
    .success();
    let letters = json_lines(&std::fs::read_to_string(folder.path().join("dead")).unwrap());
    assert_eq!(letters[1]["position"], "visits.parquet, row 5");
    assert_eq!(letters[1]["record"], r#"{"user":null,"type":"view","utm":{"source":null}}"#);
}

/// Release 0.1.0 wrote these checkpoints.
#[test]
fn a_checkpoint_of_the_first_release_resumes() {
    for (name, flags) in
        [("codecs", "--group-by order --items zstd"), ("nested", "--items cart.*,at")]
    {
        let folder = folder_of(&[
            ("file", &fixture(&format!("{name}.parquet"))),
            ("state/checkpoint", &fixture(&format!("{name}.checkpoint"))),
        ]);
        let resumed = run_in(&folder, &format!("watch file --state state {flags}"));
        let whole = run_in(&folder, &format!("watch file {flags}")).report();
        assert_eq!(ranking(&resumed.ends_with(0, &["skipping the"]).report()), ranking(&whole));
    }
}

#[test]
fn lists_structs_and_maps_give_the_answers_of_the_same_rows_as_json() {
    for flags in [
        "--items user.tags",
        "--items events[].sku --group-by user.id",
        "--items events[].sku --where events[].type=order",
        "--items events[type=order].sku,groups",
        "--items cart.*",
        "--size 1 --items events[].type --group-by events[].sku --max-rejected 1",
        "--items user.tags,groups --window 15",
        "--items user.tags --where cart.tea>0",
        "--items groups --time at --window 1d",
    ] {
        let read = |file| {
            let reports =
                run_in(FIXTURES, &format!("top -k 50 --threads 2 nested.{file} {flags}")).reports();
            let of = |it| (ranking(it), it["transactions"].clone(), it["window"].clone());
            reports.iter().map(of).collect::<Vec<_>>()
        };
        let expected = read("jsonl");
        assert!(!expected[0].0.is_empty(), "{flags}");
        assert_eq!(read("parquet"), expected, "{flags}");
    }
}

#[test]
fn only_the_named_columns_are_read_and_damage_to_one_is_an_error() {
    let mut bytes = fixture("codecs.parquet");
    // This is in the first page of the column `none`, which has a checksum.
    bytes[300] ^= 1;
    let folder = folder_of(&[("codecs.parquet", &bytes), ("short.parquet", &bytes[..3000])]);
    assert_eq!(ranking(&run_in(&folder, &format!("top -k 100 {CODECS} lz4")).report()), expected());
    run_in(&folder, &format!("top {CODECS} none")).ends_with(1, &["codecs.parquet", "damaged"]);
    run_in(&folder, "top short.parquet").ends_with(1, &["short.parquet", "cut short"]);
}

#[test]
fn errors_list_the_columns_and_give_the_number_of_a_row() {
    run_in(FIXTURES, &format!("top {CODECS} nothing")).ends_with(1, &["nothing", "`snappy`"]);
    run_in(FIXTURES, "top nested.parquet").ends_with(1, &["Parquet", "events[].sku"]);
    run_in(FIXTURES, "top types.parquet --strict --group-by text --items row")
        .ends_with(1, &["types.parquet, row 2:"]);
}

#[test]
fn a_partitioned_folder_is_one_input_whose_folders_are_columns() {
    let part = fixture("codecs.parquet");
    let folder = folder_of(&[
        ("t/day=1/part-0.parquet", &part),
        ("t/day=2/part-0.parquet", &part),
        ("t/day=2/.part-0.parquet.crc", b"\0"),
        ("t/_SUCCESS", b""),
        ("delta/part-0.parquet", &part),
        ("delta/_delta_log/0.json", b"{}"),
    ]);
    let transactions = |flags| {
        run_in(&folder, &format!("top t --items zstd {flags}")).report()["transactions"].clone()
    };
    assert_eq!(transactions("--group-by order"), 1000);
    assert_eq!(transactions("--group-by day,order"), 2000);
    assert_eq!(transactions("--group-by day,order --where day=2"), 1000);
    run_in(&folder, "top delta").ends_with(1, &["Delta Lake"]);
}

#[test]
fn peek_and_attributes_read_the_columns_that_they_need() {
    let peek = run_in(FIXTURES, "peek types.parquet --group-by row --items small");
    assert!(peek.success().contains("4294967295"), "{}", peek.stdout);
    assert!(run_in(FIXTURES, "peek nested.parquet").success().contains("topsets top"));
    let report = run_in(FIXTURES, "top types.parquet --attributes flag,small").report();
    assert_eq!(ranking(&report), ["flag=true+small=-8=1"]);
}

//! Folders that Spark and the table formats write: their stale files, and their `key=value` folders.

use super::{fixture, folder_of, run_in};
use crate::support::ranking;

#[test]
fn no_part_of_a_table_with_a_log_of_deletions_is_read() {
    let rows = fixture("rows.parquet");
    for (log, name) in [
        ("_delta_log/0.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/x", "Hudi"),
    ] {
        let folder = folder_of(&[
            (&format!("t/{log}"), b"{}"),
            ("t/data/a.parquet", &rows),
            ("t/data/b.parquet", &rows),
        ]);
        for operands in ["t", "t/data", "t/data/a.parquet t/data/b.parquet"] {
            run_in(&folder, &format!("top {operands}"))
                .ends_with(1, &[name, "deleted or replaced"]);
        }
    }
}

#[test]
fn only_committed_files_are_read() {
    let (current, stale): (&[u8], &[u8]) = (b"tea,jam\n", b"old,row\n");
    let streamed = br#"v1
{"path":"s3://bucket/out/day=1/part-0-a.csv","size":8,"action":"add"}"#;
    let commit = br#"{"added":["part-0-tid-2-a.csv"],"removed":["part-0-tid-1-a.csv"]}"#;
    for files in [
        &[
            ("out/_spark_metadata/0", &streamed[..]),
            ("out/day=1/part-0-a.csv", current),
            ("out/day=1/part-0-b.csv", stale),
        ][..],
        &[
            ("out/_committed_2", commit),
            ("out/_started_2", b""),
            ("out/_started_3", b""),
            ("out/part-0-tid-1-a.csv", stale),
            ("out/part-0-tid-2-a.csv", current),
            ("out/part-0-tid-3-a.csv", stale),
        ],
        &[("out/part-0.csv", current), ("out/_tmp/part-0.csv", stale)],
    ] {
        let outcome = run_in(&folder_of(files), "top out");
        assert_eq!(ranking(&outcome.ends_with(0, &["skipping"]).report()), ["jam+tea=1"]);
    }
}

#[test]
fn a_folder_gives_a_field_that_the_file_lacks() {
    let folder = folder_of(&[
        ("t/shop=a%20b/x.jsonl", br#"{"id":1,"items":["tea","jam"]}"#),
        ("t/shop=c/x.csv", b"id,items\n1,\"tea,bun\"\n"),
        ("t/shop=d/x.csv", b"id,items,shop\n1,\"tea,fig\",e\n"),
    ]);
    let report = run_in(
        &folder,
        "top t --items items --item-separator comma --attributes shop --size 1 --where shop!=c",
    )
    .report();
    assert_eq!(ranking(&report), ["tea=2", "fig=1", "jam=1", "shop=a b=1", "shop=e=1"]);
}

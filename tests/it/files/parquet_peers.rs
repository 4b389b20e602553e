//! Parquet files from other writers, compared with what pyarrow reads in them.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::peers::peer;
use crate::support::{data, finish, json_lines, topsets};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/parquet_values.py");

fn script(command: &str, folder: &Path) -> Vec<Value> {
    let mut python = Command::new(peer("venv/bin/python"));
    json_lines(finish(python.args([SCRIPT, command]).arg(folder), "").success())
}

/// Compares the number of rows that hold each value of each field, in all files of `folder`.
fn assert_agrees_with_pyarrow(folder: &Path, least_fields: usize) {
    let (fields, mut faults) = (script("count", folder), Vec::new());
    assert!(fields.len() >= least_fields, "only {} fields", fields.len());
    for field in fields {
        let [file, path] = ["file", "path"].map(|key| field[key].as_str().unwrap());
        let mut top = topsets("top --size 1 -k 10000 --item-separator none --strict --items");
        let outcome = finish(top.args([path, file]).current_dir(folder), "");
        let report = outcome.code.filter(|&code| code == 0).map(|_| outcome.report());
        let count = |row: &Value| (row["items"][0].as_str().unwrap().into(), row["count"].clone());
        let counts = report.map(|report| {
            report["itemsets"]
                .as_array()
                .unwrap()
                .iter()
                .map(count)
                .collect::<BTreeMap<String, _>>()
        });
        if counts != serde_json::from_value(field["counts"].clone()).ok() {
            let found =
                format!("{:.300} for {:.300}", format!("{counts:?}"), field["counts"].to_string());
            faults.push(format!("{file}, {path}: {found}\n{}", outcome.stderr));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs TOPSETS_PEERS and TOPSETS_DATA"]
fn the_test_files_of_the_parquet_project_agree_with_pyarrow() {
    assert_agrees_with_pyarrow(&data("parquet-testing"), 400);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn nulls_in_every_type_from_three_writers_agree_with_pyarrow() {
    let folder = tempfile::tempdir().unwrap();
    script("write", folder.path());
    assert_agrees_with_pyarrow(folder.path(), 200);
}

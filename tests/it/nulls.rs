//! A null or absent field is no value, in every format with nested fields and under any flags.

use apache_avro::types::Value as Avro;
use serde_json::{Value, json};

use crate::support::{Outcome, finish, mock_cluster, ranking, run, topsets};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/files");
const AVRO: &str = r#"{"type": "record", "name": "Visit", "fields": [
    {"name": "user", "type": ["null", "long"]}, {"name": "type", "type": "string"},
    {"name": "at", "type": "long"}, {"name": "tag", "type": ["null", "string"]},
    {"name": "utm", "type": ["null", {"type": "record", "name": "Utm", "fields": [
        {"name": "source", "type": ["null", "string"]}, {"name": "cost", "type": "long"}]}]}]}"#;
const PROTOBUF: &str = r#"syntax = "proto3"; message Visit {
    message Utm { optional string source = 1; int32 cost = 2; }
    optional int32 user = 1; string type = 2; int64 at = 3; Utm utm = 4; optional string tag = 5; }"#;

/// The rows of `visits.parquet`, apart from their times.
fn visits() -> Vec<Value> {
    let visit = |user: Option<u8>, kind: &str, utm: Value, tag: Option<&str>| json!({"user": user, "type": kind, "at": 1, "utm": utm, "tag": tag});
    let visits = [
        visit(None, "view", Value::Null, None),
        visit(Some(1), "view", json!({"source": "mail", "cost": 7}), None),
        visit(Some(2), "view", json!({"source": null, "cost": 7}), Some("new")),
        visit(Some(3), "ping", Value::Null, None),
    ];
    visits.iter().cycle().take(20).cloned().collect()
}

/// Checks the answers of `top`, which is given the flags to read [`visits`] with.
fn assert_nulls_are_no_values(top: impl Fn(&str) -> Outcome, more_flags: &[&str]) {
    let cases = [
        ("--items utm.source", "mail=5"),
        ("--items utm.cost", "7=10"),
        ("--items utm.source --where type=view", "mail=5"),
        ("--items utm.source --where type=ping", ""),
        ("--items utm.source --time at --window 1d", "mail=5"),
        ("--items utm.source --group-by type", "mail=1"),
        ("--items utm.source --group-by user --where user!=", "mail=1"),
        ("--items utm.source,tag --check-all", "mail=5 new=5"),
        ("--attributes utm.source,tag", "tag=new=5 utm.source=mail=5"),
        ("--items type --where utm.source=", "view=10 ping=5"),
        ("--items type --where utm.source!=", "view=5"),
        ("--items type --where utm.cost<9", "view=10"),
    ];
    for (flags, expected) in cases.into_iter().chain(more_flags.iter().map(|it| (*it, "mail=5"))) {
        let report = top(&format!("--size 1 {flags}")).report();
        assert_eq!(
            (&*ranking(&report).join(" "), &report["rejected"]),
            (expected, &json!(0)),
            "{flags}"
        );
    }
    for flags in ["--items utm.sorce", "--items tag,utm.sorce", "--items tag --where utm.sorce="] {
        top(&format!("--size 1 {flags}")).ends_with(1, &["utm.sorce: none of the first records"]);
    }
}

#[test]
fn in_json_and_parquet() {
    let with_nulls: String = visits().iter().map(|visit| format!("{visit}\n")).collect();
    let without = ["source", "tag", "user", "utm"].iter().fold(with_nulls.clone(), |text, key| {
        text.replace(&format!(r#""{key}":null"#), r#""other":0"#)
    });
    let parquet = std::fs::read(format!("{FIXTURES}/visits.parquet")).unwrap();
    for bytes in [with_nulls.into_bytes(), without.into_bytes(), parquet] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let top = |flags: &str| finish(topsets(&format!("top {flags}")).arg(file.path()), "");
        assert_nulls_are_no_values(top, &["--items utm.source --where type=view --exact"]);
    }
}

#[test]
fn in_avro_and_protobuf() {
    let schema = apache_avro::Schema::parse_str(AVRO).unwrap();
    let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema).build().unwrap();
    let as_avro = |visit| {
        writer.write_value_to_vec(Avro::try_from(visit).unwrap().resolve(&schema).unwrap()).unwrap()
    };
    let protobuf: [&[u8]; 4] = [
        b"\x12\x04view\x18\x01",
        b"\x08\x01\x12\x04view\x18\x01\x22\x08\x0a\x04mail\x10\x07",
        b"\x08\x02\x12\x04view\x18\x01\x22\x02\x10\x07\x2a\x03new",
        b"\x08\x03\x12\x04ping\x18\x01",
    ];
    let (_cluster, brokers) = mock_cluster(&[("avsc", 1), ("proto", 1)]);
    brokers.produce("avsc", 0..1, visits().into_iter().map(as_avro));
    brokers.produce("proto", 0..1, protobuf.repeat(5));
    let folder = tempfile::tempdir().unwrap();
    for (kind, text) in [("avsc", AVRO), ("proto", PROTOBUF)] {
        std::fs::write(folder.path().join(format!("visit.{kind}")), text).unwrap();
        let line = format!("top {} --schema visit.{kind}", brokers.address(kind));
        let top =
            |flags: &str| finish(topsets(&format!("{line} {flags}")).current_dir(&folder), "");
        assert_nulls_are_no_values(top, &[]);
    }
}

#[test]
fn a_field_that_the_first_records_do_not_show_is_still_checked() {
    let pings = "{\"type\":\"ping\",\"utm\":null}\n".repeat(5000);
    let input = pings + &"{\"type\":\"view\",\"utm\":{\"source\":\"mail\"}}\n".repeat(6000);
    for filter in ["", "--where type=view"] {
        let top = |field| run(&format!("top --size 1 --items {field} {filter}"), &input);
        assert_eq!(ranking(&top("utm.source").report()), ["mail=6000"]);
        top("utm.sorce").ends_with(1, &["`utm.sorce` (--items) is absent", "utm.source"]);
    }
}

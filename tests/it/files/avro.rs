//! Avro container files, as fastavro writes them.

use super::{fixture, folder_of, run_in};
use crate::support::{ranking, run};

const FLAGS: &str = "--group-by order --items lines[].sku --time at --window 1d";

#[test]
fn every_codec_is_read_from_a_file_and_a_pipe() {
    for codec in ["null", "deflate", "snappy", "zstandard"] {
        let bytes = fixture(&format!("orders-{codec}.avro"));
        let from_file = run_in(&folder_of(&[("orders", &bytes)]), &format!("top orders {FLAGS}"));
        for outcome in [from_file, run(&format!("top {FLAGS}"), &bytes)] {
            let report = outcome.ends_with(0, &["as Avro"]).report();
            assert_eq!(ranking(&report), ["jam+tea=20"], "{codec}");
            assert_eq!(report["window"]["start"], "2024-05-13T00:00:00Z");
        }
    }
}

#[test]
fn a_damaged_file_gives_no_report() {
    let bytes = fixture("orders-snappy.avro");
    let mut flipped = bytes.clone();
    flipped[bytes.len() - 30] ^= 1;
    for damaged in [&bytes[..bytes.len() - 5], &bytes[..40], &flipped] {
        assert_eq!(run(&format!("top {FLAGS}"), damaged).ends_with(1, &["damaged"]).stdout, "");
    }
}

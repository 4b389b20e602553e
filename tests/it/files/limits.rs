//! Small files that expand past a limit, which must be refused within a cap on memory and time.

use std::process::Command;

use super::{fixture, folder_of, tar_of, zip_of, zstd};
use crate::support::finish;

/// Asserts that `top` refuses the file with 768 MiB for data and 30 s of processor time. Passing
/// either cap would end it with a signal.
#[track_caller]
fn assert_refused(bytes: &[u8], cause: &str) {
    let folder = folder_of(&[("file", bytes)]);
    let script = "ulimit -d 786432 && ulimit -t 30 && exec \"$0\" top file --size 1 --items a";
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_topsets")]).current_dir(&folder);
    assert_eq!(finish(&mut shell, "").ends_with(1, &[cause]).stdout, "");
}

/// A zip archive whose directory gives `size` as the size of its first member.
fn with_declared_size(mut zip: Vec<u8>, size: u32) -> Vec<u8> {
    let entry = zip.windows(4).position(|window| window == b"PK\x01\x02").unwrap();
    zip[entry + 24..][..4].copy_from_slice(&size.to_le_bytes());
    zip
}

#[test]
fn parquet_pages_and_rows_are_limited() {
    for name in ["page-zstd.parquet", "page-brotli.parquet", "prefixes.parquet"] {
        assert_refused(&fixture(name), "one of its pages takes more than 256 MiB");
    }
    for name in ["list.parquet", "wide.parquet"] {
        assert_refused(&fixture(name), "a batch of its rows takes more than 256 MiB");
    }
    assert_refused(&fixture("rows.parquet"), "10,000 times its size");
}

#[test]
fn archives_are_limited() {
    let rows = b"a\n".repeat(1 << 19);
    let zip = zip_of(&[("a.csv", &rows)]);
    assert_refused(&with_declared_size(zip.clone(), 1 << 31), "200 times its size");
    assert_refused(&with_declared_size(zip, 100), "damaged");

    // Compressed frames that follow one another are one stream, here of 8 GiB.
    let tar_with = |name: &str, kind| {
        let mut header = tar::Header::new_gnu();
        header.set_path(name).unwrap();
        header.set_entry_type(kind);
        header.set_size(8 << 30);
        header.set_cksum();
        [zstd(header.as_bytes()), zstd(&rows).repeat(8 << 10)].concat()
    };
    assert_refused(&tar_with("a.pdf", tar::EntryType::Regular), "200 times its size");
    assert_refused(&tar_with("long", tar::EntryType::GNULongName), "of headers or padding");
    let member = [zstd(b"a\n"), zstd(&vec![b'\n'; 1 << 20]).repeat(8 << 10)].concat();
    assert_refused(&tar_of(&[("a.csv.zst", &member)]), "200 times its size");
}

#[test]
fn workbooks_are_limited() {
    assert_refused(&with_declared_size(fixture("shop.xlsx"), 1 << 30), "100 times its size");
    let styles = b"<xf/>".repeat(1_100_000);
    let workbook = zip_of(&[("xl/workbook.xml", b""), ("xl/styles.xml", &styles)]);
    assert_refused(&workbook, "its styles have more than");
}

//! Folders, zip archives and tar archives.

use super::{NamedBytes, fixture, folder_of, gzip, run_in, tar_of, zip_of, zstd};
use crate::support::{ranking, run};

#[test]
fn the_data_files_of_a_folder_or_an_archive_are_one_input() {
    let compressed = gzip(b"jam;tea\njam;bun\n");
    let files: [NamedBytes<'_>; 5] = [
        ("shop/README.txt", b"jam tea\n"),
        ("shop/bread_menu.csv", b"jam,tea\njam,tea,bun\n"),
        ("shop/more/2.csv.gz", &compressed),
        ("shop/.hidden.csv", b"jam,tea\n"),
        ("shop/__MACOSX/._2.csv", b"\0\x05"),
    ];
    let (folder, tar) = (folder_of(&files), tar_of(&files));
    let check = |outcome: crate::support::Outcome| {
        outcome.ends_with(0, &["the 2 files", "README.txt"]);
        assert_eq!(ranking(&outcome.report()), ["jam+tea=3", "bun+jam=2", "bun+tea=1"]);
    };
    check(run_in(&folder, "top shop"));
    for archive in [zip_of(&files), gzip(&tar), zstd(&tar), tar] {
        std::fs::write(folder.path().join("archive"), &archive).unwrap();
        check(run_in(&folder, "top archive"));
        check(run_in(&folder, "top archive --exact --threads 2"));
        check(run("watch", archive));
    }
}

#[test]
fn members_may_be_parquet_or_workbooks_but_not_archives() {
    let parquet = tar_of(&[("a.parquet", &fixture("codecs.parquet"))]);
    assert_eq!(run("top --group-by order --items zstd", &parquet).report()["transactions"], 1000);
    let workbook = zip_of(&[("a.xlsx", &fixture("shop.xlsx"))]);
    let report = run("top --sheet 1 --group-by order --items sku", workbook).report();
    assert_eq!(ranking(&report), ["101+102=2"]);
    run("top", zip_of(&[("a.tar", &parquet)])).ends_with(1, &["a.tar in stdin", "unpack"]);
}

#[test]
fn an_archive_that_is_cut_short_or_holds_no_data_is_an_error() {
    let files: [NamedBytes<'_>; 2] = [("1.txt", b"a b\n"), ("2.txt", b"a c\n")];
    let (tar, zip) = (tar_of(&files), zip_of(&files));
    let compressed = gzip(&tar);
    for cut in
        [&tar[..514], &tar[..1024], &zip[..zip.len() - 9], &compressed[..compressed.len() - 9]]
    {
        assert_eq!(run("top", cut).ends_with(1, &["cut short"]).stdout, "");
    }
    run("top", zip_of(&[("\x1b[2J.pdf", b"%PDF")])).ends_with(1, &["no data files"]);
    assert!(!run("top", zip_of(&[("\x1b[2J.csv", b"a,b\n")])).stderr.contains('\x1b'));
}

#[test]
fn a_checkpoint_resumes_only_in_the_same_files() {
    let folder = folder_of(&[("in/1.txt", b"a b\n"), ("in/3.txt", b"a b\n")]);
    let watch = || run_in(&folder, "watch in --state state");
    assert_eq!(ranking(&watch().report()), ["a+b=2"]);
    watch().ends_with(0, &["skipping the 2 records"]);
    std::fs::write(folder.path().join("in/2.txt"), "a c\n").unwrap();
    watch().ends_with(1, &["checkpoint"]);
}

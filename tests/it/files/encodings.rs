//! Text in legacy encodings.

use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use super::{folder_of, gzip, run_in};
use crate::support::{ranking, run};

#[test]
fn a_legacy_encoding_is_detected_and_named() {
    for (encoding, first, second) in [
        (WINDOWS_1252, "café crème", "pâté à l’ail"),
        (WINDOWS_1251, "молоко цельное", "яблоки красные"),
        (SHIFT_JIS, "おにぎり", "コーヒー牛乳"),
    ] {
        let text = format!("{first},{second}\n").repeat(3);
        let bytes = encoding.encode(&text).0;
        let folder = folder_of(&[("a.csv", &bytes)]);
        for outcome in [run_in(&folder, "top a.csv --exact"), run("top", gzip(&bytes))] {
            outcome.ends_with(0, &[&format!("{} (detected)", encoding.name())]);
            assert_eq!(ranking(&outcome.report()), [format!("{first}+{second}=3")]);
        }
    }
}

#[test]
fn accents_that_come_late_are_found_and_a_given_encoding_is_obeyed() {
    let bytes = [&b"a,b\n".repeat(100_000)[..], &b"caf\xe9,th\xe9 glac\xe9\n".repeat(2)].concat();
    let folder = folder_of(&[("a.csv", &bytes)]);
    for outcome in [run_in(&folder, "top a.csv"), run("top", &bytes)] {
        outcome.ends_with(0, &["windows-1252 (detected)"]);
        assert_eq!(ranking(&outcome.report())[1], "café+thé glacé=2");
    }
    let given = run_in(&folder, "top a.csv --encoding windows-1251").report();
    assert_eq!(ranking(&given)[1], "cafй+thй glacй=2");
}

#[test]
fn damaged_rows_among_utf8_are_rejected_and_change_no_other() {
    let bytes = ["café,thé\n".repeat(5).as_bytes(), &b"caf\xe9,th\xe9\n".repeat(2)].concat();
    let report = run_in(&folder_of(&[("a.csv", &bytes)]), "top a.csv").report();
    assert_eq!((ranking(&report), &report["rejected"]), (vec!["café+thé=5".into()], &2.into()));
}

#[test]
fn an_export_that_switches_to_utf8_keeps_its_names() {
    let bytes =
        [&b"caf\xe9,th\xe9\n".repeat(9000)[..], "café,thé\n".repeat(9000).as_bytes()].concat();
    let folder = folder_of(&[("a.csv", &bytes)]);
    for outcome in [run_in(&folder, "top a.csv"), run("top", &bytes)] {
        assert_eq!(ranking(&outcome.report()), ["café+thé=18000"]);
    }
}

#[test]
fn a_row_that_is_invalid_in_the_given_encoding_is_rejected() {
    let bytes = [&SHIFT_JIS.encode(&"おにぎり,お茶\n".repeat(5)).0[..], b"a\xfc\xfc,b\n"].concat();
    let report = run("top --encoding shift_jis", bytes).report();
    assert_eq!(
        (ranking(&report), &report["rejected"]),
        (vec!["おにぎり+お茶=5".into()], &1.into())
    );
}

//! A workbook that openpyxl wrote. `tests/fixtures/files/make.py` has its cells.

use super::{FIXTURES, fixture, folder_of, run_in};
use crate::support::{Outcome, ranking};

fn orders(flags: &str) -> Outcome {
    run_in(FIXTURES, &format!("top shop.xlsx --sheet orders --group-by order {flags}"))
}

#[test]
fn numbers_dates_and_empty_cells_are_read_under_a_title() {
    let outcome = orders("--items sku");
    assert_eq!(ranking(&outcome.report()), ["101+102=2"]);
    outcome.ends_with(0, &["the Excel sheet `Orders`", "shop.xlsx, row 9"]);
    let items = |column| ranking(&orders(&format!("--size 1 --items {column}")).report());
    assert_eq!(items("day"), ["2024-05-01=1", "2024-05-01T08:26:00=1", "2024-05-03=1"]);
    assert_eq!(items("price"), ["0.3=1", "2=1"]);
    assert_eq!(items("note --item-separator none"), ["a, \"b\"=1", "two lines=1"]);
    let windows = orders("--items sku --time day --window 1d").reports();
    assert_eq!(windows[0]["window"]["start"], "2024-05-01T00:00:00Z");
    assert_eq!(ranking(&windows[0]), ["101+102=1"]);
}

#[test]
fn the_lines_of_a_cell_are_items_and_a_rounded_midnight_keeps_its_day() {
    let report =
        run_in(FIXTURES, "top lists.xlsx --items products --time when --window 1h").report();
    assert_eq!(ranking(&report)[0], "green tea+plum jam=14");
    assert_eq!(report["window"]["start"], "2024-05-13T00:00:00Z");
}

#[test]
fn a_sheet_must_be_chosen_if_several_have_data() {
    let top = |flags| run_in(FIXTURES, &format!("top shop.xlsx {flags}"));
    top("").ends_with(1, &["--sheet", "1 `Orders`, 2 `Products`"]);
    top("--sheet Sales").ends_with(1, &["no such sheet", "3 `Empty`"]);
    top("--sheet Empty").ends_with(1, &["has no data"]);
    let second = top("--sheet 2 --size 1 --group-by sku --items name --item-separator none");
    assert_eq!(ranking(&second.report()), ["jam, red=1", "tea=1"]);
}

#[test]
fn a_damaged_workbook_is_an_error() {
    let mut bytes = fixture("shop.xlsx");
    let name = b"xl/worksheets/sheet1.xml";
    let sheet = bytes.windows(name.len()).position(|window| window == name).unwrap();
    bytes[sheet + 300] ^= 1;
    let folder = folder_of(&[("flipped.xlsx", &bytes), ("short.xlsx", &bytes[..4000])]);
    for name in ["flipped.xlsx", "short.xlsx"] {
        run_in(&folder, &format!("top {name} --sheet 1")).ends_with(1, &[name, "damaged"]);
    }
}

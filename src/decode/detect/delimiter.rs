use std::collections::HashSet;

use anyhow::{Result, bail};

use super::Head;
use super::grid::Grid;
use crate::decode::Delimiter;
use crate::decode::syntax::opens_json;

/// The delimiters looked for, least likely to be part of an item first.
const CANDIDATES: [u8; 4] = *b"\t;|,";

/// The delimiter of the rows from `start` on; `None` if no row has more than one cell.
pub fn detect(head: &Head<'_>, start: usize) -> Result<Option<Delimiter>> {
    // The commas of a JSON array among rows of words say nothing about the words.
    if head.rows(None).any(|row| opens_json(row.text)) {
        let rows = head.rows(None).filter(|row| row.start >= start && !opens_json(row.text));
        let payloads = rows.map(|row| row.text).collect();
        return detect(&Head::Messages { payloads, is_whole: head.is_whole() }, 0);
    }
    let spaced = Grid::new(head, start, Delimiter::SPACE);
    let rows = || head.rows(None).filter(|row| row.start >= start);
    let divisible = rows()
        .filter(|row| row.text.trim_ascii().iter().any(|b| *b == b' ' || CANDIDATES.contains(b)))
        .count();
    let grids = CANDIDATES.map(|byte| Grid::new(head, start, Delimiter(byte)));
    // The first of equals wins, hence the reversal.
    let best = grids.iter().rev().max_by_key(|grid| {
        (
            grid.is_rectangular(),
            grid.divided_rows() * 20 / divisible.max(1),
            grid.divided_rows() > 0,
        )
    });
    let Some(best) = best.filter(|grid| grid.divided_rows() > 0) else {
        return Ok((spaced.divided_rows() > 0).then_some(Delimiter::SPACE));
    };
    if best.delimiter.0 == b'\t' && spaces_divide_too(best) {
        return Ok(Some(Delimiter::SPACE));
    }
    let share = best.divided_rows() as f64 / divisible.max(1) as f64;
    if share >= 0.5 || best.is_rectangular() {
        return Ok(Some(best.delimiter));
    }
    if share >= 0.1 && !spaces_divide_too(best) {
        bail!(
            "some rows have a {0} and others only spaces. If items hold spaces, pass --delimiter {0}; \
             if spaces divide them, pass --delimiter space",
            best.delimiter
        );
    }
    Ok(Some(Delimiter::SPACE))
}

/// Whether the cells that hold spaces are mostly runs of items, rather than names like `whole milk`.
fn spaces_divide_too(grid: &Grid<'_>) -> bool {
    let cells = || grid.rows.iter().flat_map(|row| &row.cells);
    let alone: HashSet<&str> = cells().map(String::as_str).collect();
    let spaced: HashSet<&str> = alone.iter().copied().filter(|cell| cell.contains(' ')).collect();
    let is_item = |word: &str| {
        word.len() <= 1 || alone.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())
    };
    let runs = spaced.iter().filter(|cell| cell.split(' ').all(is_item)).count();
    // Names repeat, and runs of items seldom do; but in a table, a column of text may do neither.
    let occurrences = cells().filter(|cell| cell.contains(' ')).count();
    let never_repeat =
        occurrences >= 200 && spaced.len() * 10 > occurrences * 8 && grid.delimiter.0 != b'\t';
    !grid.is_rectangular() && !spaced.is_empty() && (runs * 2 > spaced.len() || never_repeat)
}

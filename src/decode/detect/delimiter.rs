//! Detects the delimiter between the cells of the first rows.

use std::cmp::Reverse;

use anyhow::{Result, bail};
use foldhash::HashSet;

use super::grid::{CellGrid, has_words, share};
use super::head::InputHead;
use crate::decode::delimiter::Delimiter;
use crate::decode::delimiter_evidence::{DELIMITERS, delimiter_advice, is_url_list};
use crate::decode::syntax::starts_like_json;

/// Detects the delimiter of the rows from byte offset `start` on. Returns `None` if no row has more
/// than one cell.
pub fn detect(head: &InputHead<'_>, start: usize) -> Result<Option<Delimiter>> {
    let rows: Vec<_> =
        head.rows(None).filter(|row| row.start >= start).map(|row| row.text).collect();
    // JSON rows are ignored, because their commas do not show how the other rows are delimited.
    if rows.iter().any(|row| starts_like_json(row)) {
        let payloads = rows.into_iter().filter(|row| !starts_like_json(row)).collect();
        return detect(&InputHead::Messages { payloads, is_whole: head.is_whole() }, 0);
    }
    let has_words = has_words(head, start);
    if has_words && rows.iter().all(|row| is_url_list(row)) {
        return Ok(Some(Delimiter::SPACE));
    }
    let divisible = rows.iter().filter(|row| is_divisible(row)).count();
    let coverage = |grid: &CellGrid<'_>| share(grid.divided_rows(), divisible);
    // Coverage is rounded down to steps of 5%, so that the order of `DELIMITERS` breaks near ties.
    let score = |grid: &CellGrid<'_>| (grid.is_rectangular(), (coverage(grid) * 20.0) as usize);
    let best = (DELIMITERS.into_iter())
        .filter(|byte| rows.iter().any(|row| row.contains(byte)))
        .map(|byte| CellGrid::new(head, start, Delimiter(byte)))
        .filter(|grid| grid.divided_rows() > 0)
        .min_by_key(|grid| Reverse(score(grid)));
    let Some(best) = best else { return Ok(has_words.then_some(Delimiter::SPACE)) };

    if best.delimiter == Delimiter::TAB && spaces_divide_too(&best) {
        return Ok(Some(Delimiter::SPACE));
    }
    if coverage(&best) >= 0.5 || best.is_rectangular() {
        return Ok(Some(best.delimiter));
    }
    if coverage(&best) >= 0.1 && !spaces_divide_too(&best) {
        let delimiter = best.delimiter;
        bail!(
            "some rows have a {delimiter} and others only spaces. {}",
            delimiter_advice(delimiter)
        );
    }
    Ok(Some(Delimiter::SPACE))
}

fn is_divisible(row: &[u8]) -> bool {
    row.trim_ascii().iter().any(|byte| *byte == b' ' || DELIMITERS.contains(byte))
}

/// Whether the cells that contain spaces are mostly lists of items, and not names such as
/// `whole milk`.
fn spaces_divide_too(grid: &CellGrid<'_>) -> bool {
    let all: HashSet<&str> = grid.cells().collect();
    let spaced: HashSet<&str> = grid.cells().filter(|cell| cell.contains(' ')).collect();
    let is_item = |word: &str| {
        word.len() <= 1 || all.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())
    };
    let runs = spaced.iter().filter(|cell| cell.split(' ').all(is_item)).count();
    let are_made_of_items = share(runs, spaced.len()) > 0.5;
    // Item names repeat, whereas lists of items seldom do. This test does not apply to a table,
    // where a column of free text seldom repeats either.
    let occurrences = grid.cells().filter(|cell| cell.contains(' ')).count();
    let seldom_repeat = occurrences >= 200
        && share(spaced.len(), occurrences) > 0.8
        && grid.delimiter != Delimiter::TAB;
    !grid.is_rectangular() && (are_made_of_items || seldom_repeat)
}

//! Follows the `#Fields` lines of a W3C log, which a server writes again when its settings change.

use crate::decode::Delimiter;
use crate::decode::cells::CellSplitter;

/// The most fields that a log may declare. It bounds how far a row can grow when it is reordered.
const MAX_W3C_FIELDS: usize = 256;

/// How the W3C format and Zeek begin the line that names the fields.
const DECLARATIONS: [&str; 2] = ["#Fields:", "#fields\t"];

/// The names that a row declares, if it is a `#Fields` line.
pub fn w3c_field_names(row: &[u8]) -> Option<Vec<String>> {
    let row = str::from_utf8(row).ok()?.trim_start_matches('\u{feff}');
    let names = DECLARATIONS.iter().find_map(|start| row.strip_prefix(start))?;
    Some(names.split_whitespace().take(MAX_W3C_FIELDS).map(str::to_owned).collect())
}

/// Puts the cells of later rows into the columns that the log had at first.
#[derive(Clone, Debug)]
pub struct W3cColumns {
    first: Vec<String>,
    delimiter: Delimiter,
    cells: CellSplitter,
    /// If the latest `#Fields` line differs from the first: how many fields it has, and the index
    /// of each of the `first` fields among them.
    current: Option<(usize, Vec<Option<usize>>)>,
}

impl W3cColumns {
    pub fn new(first: Vec<String>, delimiter: Delimiter, cells: CellSplitter) -> Self {
        Self { first, delimiter, cells, current: None }
    }

    pub(super) fn may_change(&self, text: &[u8]) -> bool {
        self.current.is_some()
            || memchr::memmem::find_iter(text, b"ields")
                .any(|at| text[..at].ends_with(b"#F") || text[..at].ends_with(b"#f"))
    }

    pub(super) fn rewrite(&mut self, row: &[u8], out: &mut Vec<u8>) {
        if let Some(names) = w3c_field_names(row) {
            let index = |name: &String| names.iter().position(|it| it.eq_ignore_ascii_case(name));
            let indexes = self.first.iter().map(index).collect();
            self.current = (names != self.first).then_some((names.len(), indexes));
            return out.push(b'#');
        }
        let Some((width, indexes)) = self.current.as_ref().filter(|_| !row.starts_with(b"#"))
        else {
            return out.extend_from_slice(row);
        };
        let mut cells = Vec::new();
        let _ = self.cells.split(row, self.delimiter, usize::MAX, |_, cell| {
            cells.push(cell.raw.to_vec());
            Ok(())
        });
        if cells.len() == *width {
            let ordered: Vec<_> =
                indexes.iter().map(|at| at.map_or(&b"-"[..], |at| &cells[at])).collect();
            return out.extend(ordered.join(self.delimiter.as_bytes()));
        }
        out.extend_from_slice(row);
        // The row is to be rejected, even if it happens to have as many cells as the first rows.
        if cells.len() == self.first.len() {
            out.extend([self.delimiter.as_bytes(), b"-"].concat());
        }
    }
}

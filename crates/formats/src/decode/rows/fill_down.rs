//! Fills a blank key, and a blank time beside it, from the rows above, as `--fill-down` asks.

use super::table::TableSyntax;
use crate::decode::Delimiter;

/// A longer cell is not repeated. This bounds how far a chunk of rows can grow.
const MAX_REPEATED_BYTES: usize = 256;

/// Remembers the latest key and time of a delimited table.
#[derive(Clone, Debug)]
pub struct FillDown {
    table: Box<TableSyntax>,
    delimiter: Delimiter,
    /// The columns of the key and then those of the time, each with its latest cell as written.
    latest: Vec<(usize, Vec<u8>)>,
    key_columns: usize,
}

impl FillDown {
    /// Fills the first `fields` fields of `table`, of which the first `keys` are the key. Returns
    /// `None` if the table is not delimited text.
    pub fn new(table: &TableSyntax, keys: usize, fields: usize) -> Option<Self> {
        let latest = (0..fields).map(|it| (table.columns.first_of(it), Vec::new())).collect();
        let delimiter = table.rows.delimiter()?;
        Some(Self { table: Box::new(table.clone()), delimiter, latest, key_columns: keys })
    }

    pub(super) fn rewrite(&mut self, row: &[u8], out: &mut Vec<u8>) {
        if self.table.is_blank(row) {
            return out.extend_from_slice(row);
        }
        let last = self.latest.iter().map(|(column, _)| *column).max().unwrap_or(0);
        // The fields that this row has a value for, and the columns where it lacks one.
        let (mut given, mut blanks) = (Vec::new(), Vec::new());
        let mut at = 0;
        let row = if self.delimiter == Delimiter::SPACE { row.trim_ascii() } else { row };
        let split = self.table.rows.split(row, last, |column, cell| {
            let span = at..at + cell.raw.len();
            if let Some(field) = self.latest.iter().position(|(it, _)| *it == column) {
                if cell.is_blank() { &mut blanks } else { &mut given }.push((field, span.clone()));
            }
            at = match &row[span.end..] {
                [] => span.end,
                rest => row.len() - self.delimiter.after(rest).len(),
            };
            Ok(())
        });
        let key_columns = self.key_columns;
        let has_whole_key =
            given.iter().filter(|(field, _)| *field < key_columns).count() == key_columns;
        // A row that starts a transaction, or may do so, must not inherit from the one before it.
        if has_whole_key || split.is_err() {
            self.latest.iter_mut().for_each(|(_, cell)| cell.clear());
        }
        for (field, span) in given.into_iter().filter(|_| split.is_ok()) {
            let cell = Some(&row[span]).filter(|it| it.len() <= MAX_REPEATED_BYTES);
            cell.unwrap_or_default().clone_into(&mut self.latest[field].1);
        }
        let mut copied = 0;
        for (field, span) in blanks {
            out.extend_from_slice(&row[copied..span.start]);
            out.extend_from_slice(&self.latest[field].1);
            copied = span.end;
        }
        out.extend_from_slice(&row[copied..]);
    }
}

//! Splits a delimited row into cells.

use super::delimiter::Delimiter;
use crate::model::RecordError;
use crate::util::excerpt;

/// Splits one row into cells, with RFC 4180 quoting.
///
/// The `csv` crate is not used, because it reads whole streams and accepts quoting that must be
/// rejected here. Rows arrive one at a time, most are never split, and the rest are often split
/// only as far as their key.
#[derive(Clone, Debug, Default)]
pub struct CellSplitter {
    unescaped: Vec<u8>,
}

impl CellSplitter {
    /// Visits the cells up to and including column `last`, and returns how many it visited.
    #[inline]
    pub fn split(
        &mut self,
        row: &[u8],
        delimiter: Delimiter,
        last: usize,
        mut visit: impl FnMut(usize, &[u8]) -> Result<(), RecordError>,
    ) -> Result<usize, RecordError> {
        let by_space = delimiter == Delimiter::SPACE;
        let divides = |byte: &u8| *byte == delimiter.0 || (by_space && byte.is_ascii_whitespace());
        let mut rest = if by_space { row.trim_ascii() } else { row };
        let mut column = 0;
        loop {
            let padding = rest.iter().take_while(|&&byte| byte == b' ').count();
            if let Some(quoted) = rest[padding..].strip_prefix(b"\"") {
                let (cell, after) = self.unquote(quoted).ok_or_else(|| unclosed(row))?;
                let end = after.iter().position(divides).unwrap_or(after.len());
                if !after[..end].trim_ascii().is_empty() {
                    return Err(text_after_quote(row));
                }
                visit(column, cell)?;
                rest = &after[end..];
            } else {
                let end = rest.iter().position(divides).unwrap_or(rest.len());
                visit(column, &rest[..end])?;
                rest = &rest[end..];
            }
            column += 1;
            if rest.is_empty() || column > last {
                return Ok(column);
            }
            rest = if by_space { rest.trim_ascii_start() } else { &rest[1..] };
        }
    }

    /// Reads a quoted cell from `rest`, which starts after the opening quote. Returns the unescaped
    /// text and what follows the closing quote, or `None` if there is no closing quote.
    fn unquote<'a, 's>(&'s mut self, mut rest: &'a [u8]) -> Option<(&'s [u8], &'a [u8])> {
        self.unescaped.clear();
        loop {
            let quote = memchr::memchr(b'"', rest)?;
            let is_doubled = rest.get(quote + 1) == Some(&b'"');
            self.unescaped.extend_from_slice(&rest[..quote + usize::from(is_doubled)]);
            rest = &rest[quote + 1 + usize::from(is_doubled)..];
            if !is_doubled {
                return Some((&self.unescaped, rest));
            }
        }
    }
}

fn unclosed(row: &[u8]) -> RecordError {
    RecordError::undecodable(format!(
        "a quote in {} is never closed; close it or remove it",
        excerpt(row)
    ))
}

fn text_after_quote(row: &[u8]) -> RecordError {
    let row = excerpt(row);
    RecordError::undecodable(format!(
        "text follows a closing quote in {row}; double any quote inside a quoted cell"
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn split(row: &[u8], delimiter: u8) -> Result<Vec<String>, RecordError> {
        let mut cells = Vec::new();
        CellSplitter::default().split(row, Delimiter(delimiter), usize::MAX, |_, cell| {
            cells.push(String::from_utf8_lossy(cell).into_owned());
            Ok(())
        })?;
        Ok(cells)
    }

    #[test]
    fn quotes_matter_only_at_the_start_of_a_cell() {
        assert_eq!(split(br#"12" pizza, "a,b" ,"#, b',').unwrap(), ["12\" pizza", "a,b", ""]);
        assert_eq!(split(b" a\t \"b c\"  d ", b' ').unwrap(), ["a", "b c", "d"]);
        assert!(split(br#""a"b,c"#, b',').is_err());
        assert!(split(br#"a,"b"#, b',').is_err());
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn reads_back_what_the_csv_crate_writes(
            cells in prop::collection::vec("[a,;\t\"\n é]{0,5}", 1..6),
            delimiter in prop::sample::select(b",;\t|".to_vec()),
        ) {
            let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
            writer.write_record(&cells).unwrap();
            let row = writer.into_inner().unwrap();
            prop_assert_eq!(split(&row[..row.len() - 1], delimiter).unwrap(), cells);
        }
    }
}

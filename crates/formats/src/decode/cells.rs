//! Splits a delimited row into cells.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::columns::ColumnRow;
use super::delimiter::Delimiter;
use super::nulls::NullMarkers;
use super::quoting::Quoting;

#[derive(Clone, Copy, Debug)]
pub struct Cell<'a> {
    /// The cell's value, without quotes and escapes. It is empty for a null marker.
    pub text: &'a [u8],
    /// The cell as it was written.
    pub raw: &'a [u8],
}

impl<'a> Cell<'a> {
    /// A cell that is written as it is meant.
    pub fn plain(text: &'a [u8]) -> Self {
        Self { text, raw: text }
    }

    pub fn is_blank(&self) -> bool {
        self.text.trim_ascii().is_empty()
    }

    pub fn is_quoted(&self) -> bool {
        self.raw.trim_ascii_start().starts_with(b"\"")
    }
}

/// Whether a row is the count with which a database's client ends its output, such as `(40 rows)`.
#[inline]
pub fn is_row_count(row: &[u8]) -> bool {
    let [b'(', b'0'..=b'9', rest @ ..] = row else { return false };
    let words = &rest[rest.iter().take_while(|it| it.is_ascii_digit()).count()..];
    matches!(
        words.trim_ascii(),
        b"rows)" | b"row)" | b"rows affected)" | b"row affected)" | b"row(s) affected)"
    )
}

/// Splits one row into cells.
///
/// The `csv` crate is not used, because it reads whole streams and accepts quoting that must be
/// rejected here. Rows arrive one at a time, most are never split, and the rest are often split
/// only as far as their key.
#[derive(Clone, Debug, Default)]
pub struct CellSplitter {
    pub quoting: Quoting,
    pub nulls: NullMarkers,
    unescaped: Vec<u8>,
}

impl CellSplitter {
    pub fn new(quoting: Quoting, nulls: NullMarkers) -> Self {
        Self { quoting, nulls, unescaped: Vec::new() }
    }

    /// Visits the cells up to and including column `last`, and returns how many it visited.
    #[inline]
    pub fn split(
        &mut self,
        row: &[u8],
        delimiter: Delimiter,
        last: usize,
        mut visit: impl FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<usize, RecordError> {
        let mut rest = if delimiter == Delimiter::SPACE { row.trim_ascii() } else { row };
        // Most tables have a delimiter of one byte, and most cells need no more than a search for it.
        let is_usual = self.quoting == Quoting::Double && self.nulls.texts.is_empty();
        let plain_delimiter = delimiter.single_byte().filter(|_| is_usual);
        let mut column = 0;
        loop {
            let cell = match plain_delimiter {
                Some(by) if !matches!(rest, [b' ' | b'"', ..]) => {
                    Cell::plain(&rest[..rest.iter().position(|&it| it == by).unwrap_or(rest.len())])
                }
                _ => self.first_cell(rest, delimiter, row)?,
            };
            rest = &rest[cell.raw.len()..];
            visit(column, cell)?;
            column += 1;
            if rest.is_empty() || column > last {
                return Ok(column);
            }
            rest = if plain_delimiter.is_some() { &rest[1..] } else { delimiter.after(rest) };
        }
    }

    /// Visits the cells of a row of columns whose numbers `is_needed` accepts.
    #[inline(never)]
    pub fn split_columns(
        &mut self,
        row: ColumnRow<'_>,
        is_needed: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        row.columns().enumerate().filter(|(at, _)| is_needed(*at)).try_for_each(|(at, column)| {
            let text = column.text(row.index, &mut self.unescaped);
            visit(at, Cell::plain(text.filter(|it| !self.nulls.contains(it)).unwrap_or_default()))
        })
    }

    /// Reads the cell with which `rest`, a part of `row`, starts.
    #[inline]
    fn first_cell<'a: 's, 's>(
        &'s mut self,
        rest: &'a [u8],
        delimiter: Delimiter,
        row: &[u8],
    ) -> Result<Cell<'s>, RecordError> {
        let padding = rest.iter().take_while(|&&byte| byte == b' ').count();
        let quoted = rest[padding..].strip_prefix(b"\"").filter(|_| self.quoting != Quoting::None);
        if let Some(quoted) = quoted {
            let after = self.unquote(quoted).ok_or_else(|| unclosed(row))?;
            let end = delimiter.cell_length(after);
            if !after[..end].trim_ascii().is_empty() {
                return Err(text_after_quote(row));
            }
            let is_null = self.nulls.contains_given(&self.unescaped);
            let raw = &rest[..rest.len() - after.len() + end];
            return Ok(Cell { text: if is_null { b"" } else { &self.unescaped }, raw });
        }
        let mut cell = Cell::plain(&rest[..delimiter.cell_length(rest)]);
        if self.nulls.contains(cell.raw) {
            cell.text = b"";
        } else if self.quoting == Quoting::Backslash && cell.raw.contains(&b'\\') {
            let raw = self.unescape(rest, delimiter);
            cell = Cell { text: if raw == br"\N" { b"" } else { &self.unescaped }, raw };
        }
        Ok(cell)
    }

    /// Reads a quoted cell from `rest`, which starts after the opening quote. Returns what follows
    /// the closing quote, or `None` if there is no closing quote.
    fn unquote<'a>(&mut self, mut rest: &'a [u8]) -> Option<&'a [u8]> {
        let escape = if self.quoting == Quoting::Backslash { b'\\' } else { b'"' };
        self.unescaped.clear();
        loop {
            let at = memchr::memchr2(b'"', escape, rest)?;
            self.unescaped.extend_from_slice(&rest[..at]);
            match rest[at..] {
                [b'"', b'"', ..] => self.unescaped.push(b'"'),
                [b'\\', escaped, ..] => self.unescaped.push(escaped_byte(escaped)),
                [b'"', ..] => return Some(&rest[at + 1..]),
                _ => return None,
            }
            rest = &rest[at + 2..];
        }
    }

    /// Reads a cell that has escapes but no quotes, and returns it as it was written.
    #[cold]
    fn unescape<'a>(&mut self, rest: &'a [u8], delimiter: Delimiter) -> &'a [u8] {
        self.unescaped.clear();
        let (mut start, mut end) = (0, delimiter.cell_length(rest));
        while let Some(at) = memchr::memchr(b'\\', &rest[start..end]).map(|at| start + at)
            && let Some(&escaped) = rest.get(at + 1)
        {
            self.unescaped.extend_from_slice(&rest[start..at]);
            self.unescaped.push(escaped_byte(escaped));
            start = at + 2;
            if start > end {
                end = start + delimiter.cell_length(&rest[start..]);
            }
        }
        self.unescaped.extend_from_slice(&rest[start..end]);
        &rest[..end]
    }
}

/// The byte that a backslash before `byte` stands for.
pub fn escaped_byte(byte: u8) -> u8 {
    match byte {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        other => other,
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
        "text follows a closing quote in {row}; double any quote inside a quoted cell, or pass \
         --quoting backslash or --quoting none"
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn split(row: &[u8], delimiter: u8) -> Result<Vec<String>, RecordError> {
        split_as(row, Delimiter::of(&[delimiter]), Quoting::Double)
    }

    fn split_as(row: &[u8], by: Delimiter, quoting: Quoting) -> Result<Vec<String>, RecordError> {
        let mut cells = Vec::new();
        CellSplitter::new(quoting, NullMarkers::default()).split(
            row,
            by,
            usize::MAX,
            |_, cell| {
                cells.push(String::from_utf8_lossy(cell.text).into_owned());
                Ok(())
            },
        )?;
        Ok(cells)
    }

    #[test]
    fn quotes_matter_only_at_the_start_of_a_cell() {
        assert_eq!(split(br#"12" pizza, "a,b" ,"#, b',').unwrap(), ["12\" pizza", "a,b", ""]);
        assert_eq!(split(b" a\t \"b c\"  d ", b' ').unwrap(), ["a", "b c", "d"]);
        assert!(split(br#""a"b,c"#, b',').is_err());
        assert!(split(br#"a,"b"#, b',').is_err());
    }

    #[test]
    fn escapes_and_long_delimiters_are_followed() {
        for (row, delimiter, quoting, cells) in [
            (
                r#""12\" pan",a\,b\\,\N,c\"#,
                ",",
                Quoting::Backslash,
                &["12\" pan", r"a,b\", "", r"c\"][..],
            ),
            (r#"a:b::"c::d"::"#, "::", Quoting::Double, &["a:b", "c::d", ""]),
            ("茶、ジャム。", "、", Quoting::Double, &["茶", "ジャム。"]),
            ("\"Big\" Ben\t\"x", "tab", Quoting::None, &["\"Big\" Ben", "\"x"]),
        ] {
            assert_eq!(
                split_as(row.as_bytes(), delimiter.parse().unwrap(), quoting).unwrap(),
                cells
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(500))]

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

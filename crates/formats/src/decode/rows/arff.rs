//! Splits the data rows of Weka's ARFF, which are dense, as in `t,?,1`, or sparse, as in
//! `{0 t, 2 1}`.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use crate::decode::cells::Cell;
use crate::decode::printed_list::read_string;

/// Splits the rows of one ARFF file.
#[derive(Clone, Debug)]
pub struct ArffRows {
    /// For each attribute, the value that it has in a sparse row that leaves it out.
    omitted: Vec<String>,
    /// Whether spaces divide the values of a dense row. Otherwise they may be part of a value.
    is_spaced: bool,
    value: Vec<u8>,
}

impl ArffRows {
    pub fn new(omitted: Vec<String>, is_spaced: bool) -> Self {
        Self { omitted, is_spaced, value: Vec::new() }
    }

    /// Visits the cells in order. A missing value is blank, and an empty omitted one is not
    /// visited.
    pub(super) fn split(
        &mut self,
        row: &[u8],
        visit: &mut dyn FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        let width = self.omitted.len();
        let malformed = || {
            RecordError::undecodable(format!(
                "{} does not fit the {width} attributes of the header; quote values that hold a comma",
                excerpt(row)
            ))
        };
        let Some(mut rest) = row.trim_ascii_start().strip_prefix(b"{") else {
            let (mut rest, ends) = (row, if self.is_spaced { &b", \t"[..] } else { b",\t" });
            for column in 0..width {
                rest = read_arff_value(rest, ends, &mut self.value).ok_or_else(malformed)?;
                visit(column, Cell::plain(&self.value))?;
            }
            // A weight or a comment may follow.
            return matches!(rest, [] | [b'{' | b'%', ..]).then_some(()).ok_or_else(malformed);
        };
        let mut next = 0;
        loop {
            rest = rest.trim_ascii_start();
            let (index, after) =
                rest.split_at(rest.iter().take_while(|it| it.is_ascii_digit()).count());
            let index = str::from_utf8(index).ok().and_then(|it| it.parse::<usize>().ok());
            let column = match index {
                None if rest.starts_with(b"}") => width,
                _ => index.filter(|index| (next..width).contains(index)).ok_or_else(malformed)?,
            };
            for omitted in (next..column).filter(|&at| !self.omitted[at].is_empty()) {
                visit(omitted, Cell::plain(self.omitted[omitted].as_bytes()))?;
            }
            if column == width {
                return Ok(());
            }
            rest = read_arff_value(after, b",}", &mut self.value).ok_or_else(malformed)?;
            visit(column, Cell::plain(&self.value))?;
            next = column + 1;
        }
    }
}

/// Puts the value at the start of `text` in `value`, and returns what follows it and its comma. A
/// value without quotes stops at one of `ends` or at a comment. The missing value `?` is empty.
pub fn read_arff_value<'a>(text: &'a [u8], ends: &[u8], value: &mut Vec<u8>) -> Option<&'a [u8]> {
    let text = Some(text.trim_ascii_start()).filter(|it| !it.is_empty())?;
    let rest = if matches!(text[0], b'\'' | b'"') {
        read_string(text, value)?
    } else {
        let is_end = |&at: &usize| ends.contains(&text[at]) || text[at..].starts_with(b" %");
        let (bare, rest) = text.split_at((0..text.len()).find(is_end).unwrap_or(text.len()));
        Some(bare.trim_ascii()).filter(|it| *it != b"?").unwrap_or_default().clone_into(value);
        rest
    };
    let rest = rest.trim_ascii_start();
    Some(rest.strip_prefix(b",").unwrap_or(rest).trim_ascii_start())
}

//! Chooses the delimiter when the first rows, such as `tea` or `whole milk`, could be either words
//! or one-item CSV rows. [`DelimiterEvidence`] then examines every later row, sampled or not, so
//! that the choice depends only on the input and not on the sample or the number of threads.

use anyhow::{Result, bail};
use foldhash::HashSet;
use topsets_core::util::excerpt;
use xxhash_rust::xxh3::xxh3_64;

use super::basket_syntax::starts_like_json;
use super::cells::CellSplitter;
use super::delimiter::Delimiter;

/// The delimiters that are looked for besides the space. The earlier ones are less likely to be
/// part of an item.
pub const DELIMITERS: [u8; 4] = *b"\t;|,";

/// The number of rows with the same delimiter that is enough to make the choice.
const ENOUGH_ROWS: u64 = 10_000;
/// The maximum number of rows that are remembered as possible names.
const MAX_REMEMBERED_ROWS: usize = 16_384;

/// Counts the rows of an input that each delimiter splits.
#[derive(Clone, Debug, Default)]
pub struct DelimiterEvidence {
    /// The hashes of the rows that only spaces split. Each may be one name, such as `whole milk`.
    possible_names: HashSet<u64>,
    /// The number of rows that are split by spaces and by no other delimiter.
    spaced_rows: u64,
    /// The counts of the rows that each of the [`DELIMITERS`] splits.
    delimited: [DelimitedRows; DELIMITERS.len()],
    splitter: CellSplitter,
}

#[derive(Clone, Copy, Debug, Default)]
struct DelimitedRows {
    total: u64,
    /// The number of these rows with a cell that holds spaces and was also seen as a whole row.
    /// Such a cell shows that the spaces are part of a name.
    with_known_name: u64,
}

impl DelimiterEvidence {
    /// Whether `text` contains a space or one of the [`DELIMITERS`]. If it does not, its rows need
    /// not be observed.
    pub fn has_any_delimiter(text: &[u8]) -> bool {
        let [tab, semicolon, bar, comma] = DELIMITERS;
        memchr::memchr3(b' ', tab, comma, text).is_some()
            || memchr::memchr2(semicolon, bar, text).is_some()
    }

    /// Counts a row, and returns the delimiter that divides it unless that is the space.
    pub fn observe(&mut self, row: &[u8]) -> Option<Delimiter> {
        let row = row.trim_ascii();
        if !Self::has_any_delimiter(row) || starts_like_json(row) {
            return None;
        }
        let has_space = row.contains(&b' ');
        for (index, byte) in DELIMITERS.into_iter().enumerate() {
            // A row with tabs and no space reads the same with either as the delimiter.
            let may_divide =
                row.contains(&byte) && (byte != b'\t' || has_space) && !is_url_list(row);
            if may_divide && let (2.., has_known_name) = self.split(row, Delimiter::of(&[byte])) {
                self.delimited[index].total += 1;
                self.delimited[index].with_known_name += u64::from(has_known_name);
                return Some(Delimiter::of(&[byte]));
            }
        }
        let words = self.splitter.split(row, Delimiter::SPACE, 1, |_, _| Ok(()));
        if has_space && words == Ok(2) {
            self.spaced_rows += 1;
            if self.possible_names.len() < MAX_REMEMBERED_ROWS {
                self.possible_names.insert(xxh3_64(row));
            }
        }
        None
    }

    /// Whether so many rows hold a delimiter that the rest of a file need not be searched.
    pub fn is_conclusive(&self) -> bool {
        self.delimited.iter().any(|rows| rows.total >= ENOUGH_ROWS)
    }

    /// Returns the delimiter that fits the rows so far. Fails if they are ambiguous.
    pub fn delimiter(&self) -> Result<Delimiter> {
        let candidates =
            DELIMITERS.map(|byte| Delimiter::of(&[byte])).into_iter().zip(self.delimited);
        let best = candidates.rev().max_by_key(|(_, rows)| rows.total);
        let Some((delimiter, rows)) = best.filter(|(_, rows)| rows.total > 0) else {
            return Ok(Delimiter::SPACE);
        };
        if rows.total >= self.spaced_rows || 2 * rows.with_known_name > rows.total {
            return Ok(delimiter);
        }
        // A delimiter in under a tenth of the divided rows is part of some words, as in `1,000`.
        if 9 * rows.total < self.spaced_rows {
            return Ok(Delimiter::SPACE);
        }
        let advice = delimiter_advice(delimiter);
        bail!("some rows have a {delimiter} and others only spaces. {advice}")
    }

    /// Counts the next row of a stream, and returns the delimiter once that is certain.
    ///
    /// A stream cannot be read again, so this fails if the row shows that earlier rows, which were
    /// divided at their spaces, were misread.
    pub fn observe_in_stream(&mut self, row: &[u8]) -> Result<Option<Delimiter>> {
        match self.observe(row) {
            // Every earlier row was a single item, so it decodes the same with any delimiter.
            Some(delimiter) if self.spaced_rows == 0 => Ok(Some(delimiter)),
            Some(delimiter) if self.delimiter().ok() != Some(Delimiter::SPACE) => bail!(
                "{} has a {delimiter}, but earlier records were divided at their spaces. {}",
                excerpt(row),
                delimiter_advice(delimiter)
            ),
            _ => Ok((self.spaced_rows >= ENOUGH_ROWS).then_some(Delimiter::SPACE)),
        }
    }

    /// Returns how many cells `delimiter` splits a row into, and whether one is a possible name.
    fn split(&mut self, row: &[u8], delimiter: Delimiter) -> (usize, bool) {
        let mut has_known_name = false;
        let cells = self.splitter.split(row, delimiter, usize::MAX, |_, cell| {
            has_known_name |= self.possible_names.contains(&xxh3_64(cell.text.trim_ascii()));
            Ok(())
        });
        (cells.unwrap_or(0), has_known_name)
    }
}

/// Tells the user how to choose between `delimiter` and the space.
fn delimiter_advice(delimiter: Delimiter) -> String {
    format!(
        "If items hold spaces, pass --delimiter {delimiter}; if spaces divide them, pass \
         --delimiter space"
    )
}

/// Whether a row is a space-separated list of URLs or paths, and any other delimiter in it is part
/// of a URL.
pub fn is_url_list(row: &[u8]) -> bool {
    let starts_url = |text: &[u8]| {
        [&b"/"[..], b"http://", b"https://"].iter().any(|start| text.starts_with(start))
    };
    let is_one_url = |word: &[u8]| {
        let mut later_parts = word.split(|byte| DELIMITERS.contains(byte)).skip(1);
        starts_url(word) && later_parts.all(|part| !part.is_empty() && !starts_url(part))
    };
    row.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).all(is_one_url)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(rows: &[(&str, usize)]) -> DelimiterEvidence {
        let mut evidence = DelimiterEvidence::default();
        for &(row, times) in rows {
            (0..times).for_each(|_| _ = evidence.observe(row.as_bytes()));
        }
        evidence
    }

    #[test]
    fn the_delimiter_follows_from_all_rows() {
        for (rows, expected) in [
            (&[("bun", 9)][..], Some(Delimiter::SPACE)),
            (&[("bun jam", 9)], Some(Delimiter::SPACE)),
            (&[("brown bread", 2), ("jam;bun", 3)], Some(Delimiter::of(b";"))),
            (&[("whole milk", 500), ("whole milk,tea", 1)], Some(Delimiter::COMMA)),
            (&[("bun jam", 500), ("bun 1,000", 1)], Some(Delimiter::SPACE)),
            (
                &[("\"a,b\" c", 5), ("[\"a\",\"b\"]", 5), ("/a /b?at=1,2", 5)],
                Some(Delimiter::SPACE),
            ),
            (&[("tea", 9), ("bun", 9), ("tea bun", 500), ("tea,bun", 1)], Some(Delimiter::SPACE)),
            (&[("bun jam", 3), ("bun\tjam", 4)], Some(Delimiter::SPACE)),
            (&[("bun\tjam", 4), ("whole milk\ttea", 1)], Some(Delimiter::TAB)),
            (&[("bun jam", 6), ("bun 1,000", 2)], None),
        ] {
            assert_eq!(after(rows).delimiter().ok(), expected, "{rows:?}");
        }
    }

    #[test]
    fn a_stream_stops_only_if_earlier_rows_were_misread() {
        let next = |rows, row: &str| after(rows).observe_in_stream(row.as_bytes()).ok();
        assert_eq!(next(&[("bun", 9)], "whole milk,tea"), Some(Some(Delimiter::COMMA)));
        assert_eq!(next(&[("whole milk", 99)], "whole milk,tea"), None);
        assert_eq!(next(&[("bun jam", 99)], "bun 1,000"), Some(None));
        assert_eq!(next(&[("bun jam", 1)], "bun\tjam"), Some(None));
        assert_eq!(next(&[("bun jam", 9999)], "bun jam"), Some(Some(Delimiter::SPACE)));
    }
}

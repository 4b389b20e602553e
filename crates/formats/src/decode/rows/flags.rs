//! Reads the cells of a one-hot table or a crosstab: booleans, quantities and the label of totals.

use crate::decode::nulls::is_common_null;

/// True and false as spreadsheets write them in their languages, and yes and no as people do.
const TRUE_WORDS: &str = "wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda pravda \
    igaz doğru истина ja oui sí si sì sim tak ano evet kyllä да 是 はい ✓ ✔";
const FALSE_WORDS: &str = "falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis \
    yanliş yanlış ложь nein non não nee nej nei nie ne hayır ei нет 否 いいえ ✗ ✘";
/// What pandas, R and spreadsheets call the row and the column of sums.
const TOTAL_LABELS: [&str; 10] = [
    "all",
    "total",
    "totals",
    "sum",
    "grand total",
    "gesamt",
    "gesamtergebnis",
    "summe",
    "total général",
    "total general",
];

/// Parses a one-hot cell as a boolean. Returns `None` if it is not a known spelling of one.
#[inline]
pub fn parse_boolean(cell: &[u8]) -> Option<bool> {
    let is_one_of = |words: &[&str]| {
        words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell.trim_ascii()))
    };
    match cell {
        b"0" | b"" => Some(false),
        b"1" => Some(true),
        _ if is_one_of(&["1", "1.0", "1,0", "true", "t", "yes", "y", "x"]) => Some(true),
        _ if is_one_of(&["0", "0.0", "0,0", "false", "f", "no", "n", "?", ""]) => Some(false),
        [b'0'..=b'9', ..] => None,
        _ => parse_rare_boolean(cell.trim_ascii()),
    }
}

fn parse_rare_boolean(cell: &[u8]) -> Option<bool> {
    if is_common_null(cell) {
        return Some(false);
    }
    let word = str::from_utf8(cell).ok().filter(|it| it.len() <= 12)?.to_lowercase();
    let is_in = |words: &str| words.split(' ').any(|it| it == word);
    is_in(TRUE_WORDS).then_some(true).or_else(|| is_in(FALSE_WORDS).then_some(false))
}

/// Parses a cell as a number, which may have a decimal comma.
pub fn parse_quantity(cell: &[u8]) -> Option<f64> {
    let text = str::from_utf8(cell).ok()?.trim();
    let number = text.parse().ok().or_else(|| text.replacen(',', ".", 1).parse().ok());
    number.filter(|it: &f64| it.is_finite())
}

/// Whether a cell labels a row or a column of sums.
pub fn is_total_label(cell: &[u8]) -> bool {
    TOTAL_LABELS.iter().any(|label| label.as_bytes().eq_ignore_ascii_case(cell.trim_ascii()))
}

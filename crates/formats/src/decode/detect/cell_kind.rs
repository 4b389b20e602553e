//! Classifies the text of a cell as a number, a time or text.

use crate::decode::rows::parse_boolean;

/// The kind of value that a cell, or nearly every cell of a column, holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellKind {
    Integer,
    Decimal,
    /// A date, a time of day, or an epoch time from 1998 to 2036.
    Time,
    Text,
    /// The column has cells of several kinds.
    Mixed,
    /// The column has no value.
    Empty,
}

impl CellKind {
    pub fn of(cell: &str) -> Self {
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        if !digits.starts_with(|c: char| c.is_ascii_digit()) {
            return Self::Text;
        }
        let (whole, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_digit).count());
        let is_epoch = match whole.len() {
            9 | 12 => whole >= "88",
            10 | 13 | 16 | 19 => ("1".."21").contains(&whole),
            _ => false,
        };
        match rest.as_bytes() {
            [] if is_epoch => Self::Time,
            [] => Self::Integer,
            [b'.', fraction @ ..]
                if is_epoch && whole.len() == 10 && fraction.iter().all(u8::is_ascii_digit) =>
            {
                Self::Time
            }
            [b'.' | b',', fraction @ ..] if fraction.iter().all(u8::is_ascii_digit) => {
                Self::Decimal
            }
            _ if looks_like_time(cell) => Self::Time,
            _ => Self::Text,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Decimal)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Integer => "integer",
            Self::Decimal => "number",
            Self::Time => "time",
            Self::Text | Self::Mixed => "text",
            Self::Empty => "empty",
        }
    }
}

/// Whether a cell starts with a date, such as `2024-05-01` or `1/May/24`, or with `12:30`.
fn looks_like_time(cell: &str) -> bool {
    let is_digits = |part: &str, lengths: &[usize]| {
        lengths.contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let start = cell.split([' ', 'T', ':']).next().unwrap_or_default();
    let is_date = |separator| match start.split(separator).collect::<Vec<_>>()[..] {
        [first, month, last] => {
            let is_month = is_digits(month, &[1, 2])
                || (month.len() == 3 && month.bytes().all(|it| it.is_ascii_alphabetic()));
            is_month && is_digits(first, &[1, 2, 4]) && is_digits(last, &[2, 4])
        }
        _ => false,
    };
    let minutes = cell.get(start.len()..start.len() + 3).and_then(|it| it.strip_prefix(':'));
    let is_time_of_day = is_digits(start, &[1, 2])
        && minutes.is_some_and(|it| is_digits(it, &[2]))
        && !cell.contains(|c: char| c.is_ascii_lowercase() && !"apm".contains(c));
    ['-', '/', '.'].into_iter().any(is_date) || is_time_of_day
}

/// Whether a cell is a boolean, such as `1`, `no` or `true`.
pub fn is_boolean(cell: &str) -> bool {
    parse_boolean(cell.as_bytes()).is_some() || matches!(cell.parse::<f64>(), Ok(0.0 | 1.0))
}

/// Whether `cell` is a whole number, and `next` is one more.
pub fn is_successor(cell: &str, next: &str) -> bool {
    let number = |cell: &str| cell.parse::<u32>().ok().map(u64::from);
    number(cell).is_some_and(|n| number(next) == Some(n + 1))
}

/// Whether a cell is a number, a date or a time.
pub fn is_numeric(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && (cell.chars().all(|c| c.is_ascii_digit() || "-+.,/: TZ".contains(c))
            || CellKind::of(cell) == CellKind::Time)
}

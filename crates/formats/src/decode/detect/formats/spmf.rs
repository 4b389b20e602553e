//! Detects the text formats of the SPMF data mining library, and reads its item names.

use crate::decode::basket_syntax::{BasketSyntax, spmf_items};
use crate::decode::detect::InputHead;
use crate::decode::{InputOptions, Layout};

/// Whether the input has SPMF's metadata, or its separators, utilities or times on every row.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let is_metadata = |row: &[u8]| row.starts_with(b"@ITEM=") || row.starts_with(b"@CONVERTED");
    let data = || head.lines().map(|row| row.text.trim_ascii()).filter(|row| !is_comment(row));
    // `1 2|1700000000` could also be a table with a list and a time, and flags may ask for that.
    let has_no_table_flags = options.delimiter.is_none() && !options.uses_fields();
    let has_times = || data().all(has_time) && data().any(|row| row.contains(&b' '));
    head.lines().any(|row| is_metadata(row.text))
        || (data().next().is_some()
            && (data().all(|row| spmf_items(row).trim_ascii_end().ends_with(b" -2"))
                || (has_no_table_flags && (data().all(has_utilities) || has_times()))))
}

/// Whether a row is items, their total utility, the utility of each, and perhaps a period.
fn has_utilities(row: &[u8]) -> bool {
    let words =
        |part: &[u8]| part.split(u8::is_ascii_whitespace).filter(|it| !it.is_empty()).count();
    match row.split(|&byte| byte == b':').collect::<Vec<_>>()[..] {
        [items, total, each] | [items, total, each, _] => {
            spmf_items(row) == items
                && words(total) == 1
                && words(items) == words(each)
                && is_numbers(items)
        }
        _ => false,
    }
}

/// Whether a row is items and a time.
fn has_time(row: &[u8]) -> bool {
    let (items, rest) = row.split_at(spmf_items(row).len());
    is_numbers(items) && matches!(rest, [b'|', time @ ..] if time.iter().all(u8::is_ascii_digit))
}

fn is_numbers(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_digit() || *byte == b' ')
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Layout {
    let comments: Vec<_> =
        head.lines().take_while(|row| is_comment(row.text) && head.is_stream()).collect();
    let names = comments.iter().filter_map(|row| {
        let definition = row.text.strip_prefix(b"@ITEM=")?;
        let equals = memchr::memchr(b'=', definition)?;
        Some((definition[..equals].trim_ascii().to_vec(), definition[equals + 1..].to_vec()))
    });
    let layout = Layout::baskets(BasketSyntax::Spmf(names.collect()), options, "SPMF baskets");
    Layout { preamble: comments.last().map_or(0, |row| row.end()), ..layout }
}

fn is_comment(row: &[u8]) -> bool {
    matches!(row, [b'@' | b'#' | b'%', ..])
}

//! Formats numbers, sizes and items for tables, logs and error messages.

use std::borrow::Cow;

/// Formats a number with thousands separators: `1234567` becomes `1,234,567`.
pub fn thousands(number: u64) -> String {
    let digits = number.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.char_indices() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// Formats a number with a singular or plural noun: `1 record`, `2 records`.
pub fn counted(number: u64, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", thousands(number))
}

/// Formats a size in the largest binary unit that keeps the number at 1 or more: `1.5 KiB`.
pub fn byte_size(bytes: u64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = bytes.max(1).ilog2() / 10;
    let scaled = bytes as f64 / 1024_f64.powi(power as i32);
    let decimals = usize::from(scaled < 10.0 && scaled.fract() >= 0.05);
    format!("{scaled:.decimals$} {}", units[power as usize])
}

/// Formats two shares as percentages with two significant digits, or with more if it takes more to
/// tell them apart.
pub fn short_percents(shares: [f64; 2]) -> [String; 2] {
    let with_digits = |digits: i32| {
        shares.map(|share| {
            let magnitude =
                if share > 0.0 { (share * 100.0).log10().floor() as i32 } else { digits };
            let scale = 10_f64.powi((digits - 1 - magnitude).max(0));
            format!("{}%", (share * 100.0 * scale).round() / scale)
        })
    };
    (2..6).map(with_digits).find(|[one, other]| one != other).unwrap_or_else(|| with_digits(2))
}

/// Escapes the characters that could control a terminal: control characters, line and paragraph
/// separators, and bidirectional formatting characters.
pub fn printable(text: &str) -> Cow<'_, str> {
    let needs_escape =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(needs_escape) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::new();
    for c in text.chars() {
        if needs_escape(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}

/// The start of some input, safe to quote in a message.
pub fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 60;
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SHOWN)]);
    let more = if bytes.len() > SHOWN { "…" } else { "" };
    format!("`{}{more}`", printable(&start))
}

/// Quotes `text`, if it needs that, so that a shell reads it as one word.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-+.,/:@%=".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", printable(text).replace('\'', r"'\''"))
}

/// Formats an itemset on one line. Items that could be misread are quoted, so no two itemsets have
/// the same label.
pub fn label(items: &[String]) -> String {
    label_quoting(items, |_| false)
}

/// Like [`label`], but also quotes the items for which `needs_quotes` returns true.
pub fn label_quoting(items: &[String], needs_quotes: impl Fn(&str) -> bool) -> String {
    let shown = items.iter().map(|item| {
        let plain = !item.contains([',', '"']) && matches!(printable(item), Cow::Borrowed(_));
        if plain && !needs_quotes(item) {
            item.clone()
        } else {
            let escaped = item.replace('\\', r"\\").replace('"', "\\\"");
            format!("\"{}\"", printable(&escaped))
        }
    });
    shown.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn numbers_and_sizes_are_formatted() {
        assert_eq!(thousands(999), "999");
        assert_eq!(thousands(1_234_567), "1,234,567");
        assert_eq!(counted(1, "record"), "1 record");
        assert_eq!(byte_size(1 << 20), "1 MiB");
        assert_eq!(byte_size(1536), "1.5 KiB");
        assert_eq!(short_percents([0.124, 0.0]), ["12%", "0%"]);
        assert_eq!(short_percents([1.0, 0.000_316]), ["100%", "0.032%"]);
        assert_eq!(short_percents([0.124, 0.121]), ["12.4%", "12.1%"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn different_itemsets_have_different_printable_labels(
            one in prop::collection::vec("[n, \"\\\\\n\u{1b}]{1,3}", 1..3),
            other in prop::collection::vec("[n, \"\\\\\n\u{1b}]{1,3}", 1..3),
        ) {
            prop_assert_eq!(label(&one) == label(&other), one == other);
            prop_assert!(!label(&one).contains(char::is_control));
        }
    }
}

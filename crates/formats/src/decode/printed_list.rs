//! Reads lists as programs print them: `['a', 'b']`, `('a',)`, `{a,b}`, `c("a", "b")` or `<a><b>`.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::cells::escaped_byte;
use super::delimiter::Delimiter;

/// The names that Python, R, SQL and Spark write before the brackets of a list.
const CONSTRUCTORS: [&str; 13] = [
    "",
    "c",
    "list",
    "set",
    "frozenset",
    "tuple",
    "array",
    "ARRAY",
    "Array",
    "List",
    "Set",
    "WrappedArray",
    "ArraySeq",
];
/// Lists inside lists are flattened down to this depth. Deeper ones stay text.
const MAX_LIST_DEPTH: usize = 4;

/// The inside of a printed list.
#[derive(Clone, Copy, Debug)]
pub enum PrintedList<'a> {
    /// What stands between the brackets.
    Bracketed(&'a [u8]),
    /// What stands between the first `<` and the last `>`.
    Tags(&'a [u8]),
}

impl<'a> PrintedList<'a> {
    /// Recognises `text` as one list.
    #[inline]
    pub fn of(text: &'a [u8]) -> Option<Self> {
        match text.trim_ascii() {
            [b'<', inside @ .., b'>'] => {
                let is_tag = |tag: &[u8]| !tag.contains(&b'<') && !tag.contains(&b'>');
                tags(inside).all(is_tag).then_some(Self::Tags(inside))
            }
            b"character(0)" | b"integer(0)" | b"numeric(0)" => Some(Self::Bracketed(b"")),
            text @ [.., b']' | b')' | b'}'] => Self::bracketed(text),
            _ => None,
        }
    }

    fn bracketed(text: &'a [u8]) -> Option<Self> {
        let open = text.iter().position(|byte| b"[({".contains(byte))?;
        // NumPy wraps each scalar, as in `np.str_('a')`.
        let name = &text[..open];
        let is_known =
            CONSTRUCTORS.iter().any(|it| it.as_bytes() == name) || name.starts_with(b"np.");
        let is_whole = is_known && group_length(&text[open..])? == text.len() - open;
        is_whole.then(|| Self::Bracketed(&text[open + 1..text.len() - 1]))
    }

    /// Visits each element. Those without quotes end at `separator`.
    pub fn for_each(
        self,
        separator: Delimiter,
        visit: &mut dyn FnMut(&[u8]) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        self.visit_at(0, separator, visit)
    }

    fn visit_at(
        self,
        depth: usize,
        separator: Delimiter,
        visit: &mut dyn FnMut(&[u8]) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        let inside = match self {
            Self::Tags(inside) => return tags(inside).try_for_each(visit),
            Self::Bracketed(inside) => inside,
        };
        // NumPy writes numbers with only spaces between them.
        let is_spaced =
            inside.iter().all(|byte| b"0123456789.-".contains(byte) || byte.is_ascii_whitespace());
        let separator =
            if is_spaced && separator == Delimiter::COMMA { Delimiter::SPACE } else { separator };
        let has_quotes =
            inside.split(|&byte| byte == b',').any(|it| string_prefix(it.trim_ascii()).is_some());
        let (mut rest, mut unquoted) = (inside.trim_ascii(), Vec::new());
        while !rest.is_empty() {
            if let Some(after) = read_string(rest, &mut unquoted) {
                if after.trim_ascii_start().starts_with(b":") {
                    return Err(is_mapping(inside));
                }
                visit(&unquoted)?;
                rest = after;
            } else {
                let element;
                (element, rest) = rest.split_at(element_length(rest, separator));
                match (element.trim_ascii(), PrintedList::of(element)) {
                    (b"" | b"None" | b"NULL" | b"null" | b"NaN", _) => {}
                    (b"nan" | b"NA", _) if has_quotes => {}
                    (text, _) if text.starts_with(b"dtype=") => {}
                    (_, Some(inner @ PrintedList::Bracketed(_))) if depth < MAX_LIST_DEPTH => {
                        inner.visit_at(depth + 1, separator, visit)?
                    }
                    (text, _) => visit(text)?,
                }
            }
            rest = rest.strip_prefix(separator.as_bytes()).unwrap_or(rest).trim_ascii_start();
        }
        Ok(())
    }
}

fn tags(inside: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memmem::find_iter(inside, b"><").chain([inside.len()]).map(move |end| {
        let tag = &inside[start..end];
        start = end + 2;
        tag
    })
}

#[cold]
fn is_mapping(inside: &[u8]) -> RecordError {
    RecordError::undecodable(format!(
        "{} is part of an object; name a field inside it, as in --items 'COLUMN[].FIELD', or its \
         keys with --items 'COLUMN.*'",
        excerpt(inside)
    ))
}

/// The length of the element without quotes at the start of `text`. Brackets hide separators.
fn element_length(text: &[u8], separator: Delimiter) -> usize {
    let mut at = 0;
    while at < text.len() {
        let window = &text[at..text.len().min(at + separator.as_bytes().len())];
        if separator.cell_length(window) == 0 {
            break;
        }
        at += match text[at] {
            b'[' | b'(' | b'{' => group_length(&text[at..]).unwrap_or(text.len() - at),
            _ => 1,
        };
    }
    at
}

/// The length of the text from the bracket at the start of `text` to its partner.
fn group_length(text: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    // An apostrophe inside a word, as in `Kellogg's`, does not start a string.
    let mut may_quote = true;
    while let Some(&byte) = text.get(at) {
        if let Some(prefix) = string_prefix(&text[at..]).filter(|_| may_quote) {
            at += prefix + quoted_length(&text[at + prefix..])?;
            continue;
        }
        match byte {
            b'[' | b'(' | b'{' => depth += 1,
            b']' | b')' | b'}' if depth <= 1 => return Some(at + 1),
            b']' | b')' | b'}' => depth -= 1,
            _ => {}
        }
        may_quote = b"[({,;|:=".contains(&byte) || (may_quote && byte.is_ascii_whitespace());
        at += 1;
    }
    None
}

/// If `text` starts with a string, the number of letters before its quote, as in `u'a'`.
fn string_prefix(text: &[u8]) -> Option<usize> {
    match text {
        [b'\'' | b'"', ..] => Some(0),
        [b'u' | b'b', b'\'' | b'"', ..] => Some(1),
        _ => None,
    }
}

/// The length of the string at the start of `text`, with its quotes.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let (quote, mut at) = (text[0], 1);
    loop {
        at += memchr::memchr2(quote, b'\\', text.get(at..)?)?;
        if text[at] == quote && text.get(at + 1) != Some(&quote) {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// If `text` starts with a string as JSON, Python, R or SQL write it, puts its value in `value` and
/// returns what follows it.
pub fn read_string<'a>(text: &'a [u8], value: &mut Vec<u8>) -> Option<&'a [u8]> {
    let text = &text[string_prefix(text)?..];
    let (quoted, after) = text.split_at(quoted_length(text)?);
    let mut rest = &quoted[1..quoted.len() - 1];
    value.clear();
    while let Some(at) = memchr::memchr2(quoted[0], b'\\', rest) {
        value.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        if let Some((character, length)) = numbered_character(rest) {
            value.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[length..];
        } else {
            value.push(escaped_byte(rest[1]));
            rest = &rest[2..];
        }
    }
    value.extend_from_slice(rest);
    Some(after)
}

/// The character of an escape such as `\xe9` or `\u00e9` at the start of `text`, and its length.
fn numbered_character(text: &[u8]) -> Option<(char, usize)> {
    let hex = |at: usize, digits: usize| {
        let digits = text.get(at..at + digits)?.iter().map(|&it| char::from(it).to_digit(16));
        digits.into_iter().try_fold(0, |number, digit| Some(number << 4 | digit?))
    };
    let (number, length) = match text {
        [b'\\', b'x', ..] => (hex(2, 2)?, 4),
        [b'\\', b'U', ..] => (hex(2, 8)?, 10),
        [b'\\', b'u', ..] => match hex(2, 4)? {
            high @ 0xd800..0xdc00 if text[6..].starts_with(br"\u") => {
                (0x10000 + ((high & 0x3ff) << 10 | hex(8, 4)? & 0x3ff), 12)
            }
            number => (number, 6),
        },
        _ => return None,
    };
    Some((char::from_u32(number)?, length))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn elements(text: &str) -> Option<Result<Vec<String>, RecordError>> {
        let mut found = Vec::new();
        let visited =
            PrintedList::of(text.as_bytes())?.for_each(Delimiter::COMMA, &mut |element| {
                found.push(String::from_utf8_lossy(element).into_owned());
                Ok(())
            });
        Some(visited.map(|()| found))
    }

    #[test]
    fn lists_are_read_as_each_language_prints_them() {
        for (text, expected) in [
            (r#"['it\'s', "a, b", None, nan, u'caf\xe9']"#, &["it's", "a, b", "café"][..]),
            ("('a',)", &["a"]),
            ("frozenset({'a', 'b)'})", &["a", "b)"]),
            ("['a' 'b c']", &["a", "b c"]),
            ("[ 1 22]", &["1", "22"]),
            ("array(['a', 'b'], dtype=object)", &["a", "b"]),
            ("[np.str_('a'), np.int64(3)]", &["a", "3"]),
            ("[['a', 'b'], ['c']]", &["a", "b", "c"]),
            (r#"c("a", NA, "b")"#, &["a", "b"]),
            ("character(0)", &[]),
            (r#"{a,"b c",NULL}"#, &["a", "b c"]),
            ("ARRAY['it''s','b']", &["it's", "b"]),
            ("[Kellogg's, tea (green, loose), NA]", &["Kellogg's", "tea (green, loose)", "NA"]),
            ("<c++><a-b>", &["c++", "a-b"]),
            (r#"["\ud83d\ude00"]"#, &["😀"]),
        ] {
            assert_eq!(elements(text).unwrap().unwrap(), expected, "{text}");
        }
        for text in ["(small) tea (hot)", "[home] [cart]", "tea (green)", "<b>tea</b>"] {
            assert!(elements(text).is_none(), "{text}");
        }
        assert!(elements("[{'sku': 1}]").unwrap().is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(500))]

        #[test]
        fn reads_back_what_serde_json_writes(items in prop::collection::vec(r#"[a,'"\\\n\]( é]{1,5}"#, 0..5)) {
            let text = serde_json::to_string(&items).unwrap();
            prop_assert_eq!(elements(&text).unwrap().unwrap(), items);
        }
    }
}

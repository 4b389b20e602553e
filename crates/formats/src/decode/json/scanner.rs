//! A JSON tokeniser that copies a string only if it contains escapes.

use topsets_core::util::ByteClass;

/// The maximum nesting depth of arrays and objects.
pub const MAX_DEPTH: usize = 64;
/// What ends a run of ordinary bytes in a string.
const STRING_BREAKS: ByteClass = ByteClass { either: [b'"', b'\\'], or_unprintable: false };

/// The byte offset of a JSON syntax error, and what was expected there.
pub struct JsonSyntaxError {
    pub at: usize,
    pub expected: &'static str,
}

/// The text of a string, or a literal as it is written.
#[derive(Clone, Copy)]
pub struct JsonScalar<'a> {
    pub text: &'a [u8],
    /// Whether the text is known to be printable ASCII.
    pub is_plain: bool,
}

/// Steps over the tokens of one JSON text.
#[derive(Clone)]
pub struct JsonScanner<'a> {
    json: &'a [u8],
    at: usize,
}

impl<'a> JsonScanner<'a> {
    #[inline(always)]
    pub fn new(json: &'a [u8]) -> Self {
        Self { json, at: 0 }
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.at
    }

    /// Steps over the next `length` bytes, which must exist.
    #[inline(always)]
    pub fn skip(&mut self, length: usize) {
        self.at += length;
    }

    /// Steps over a string or a literal.
    #[inline(always)]
    pub fn skip_scalar(&mut self) -> Result<(), JsonSyntaxError> {
        if self.json.get(self.at) == Some(&b'"') || self.peek() == b'"' {
            self.skip_string()
        } else {
            self.literal().map(drop)
        }
    }

    /// The next byte after any whitespace, or 0 at the end.
    #[inline(always)]
    pub fn peek(&mut self) -> u8 {
        loop {
            match self.json.get(self.at) {
                Some(b' ' | b'\t' | b'\n' | b'\r') => self.at += 1,
                byte => return byte.copied().unwrap_or(0),
            }
        }
    }

    /// Steps over an opening bracket and returns whether an element follows. If `closer` follows
    /// instead, it steps over that too.
    #[inline(always)]
    pub fn open(&mut self, closer: u8) -> bool {
        self.at += 1;
        !self.take(closer)
    }

    /// Steps over a comma or `closer`, and returns whether it was the comma.
    #[inline(always)]
    pub fn next_or(&mut self, closer: u8) -> Result<bool, JsonSyntaxError> {
        if self.take(b',') {
            return Ok(true);
        }
        self.require(closer, "a comma or a closing bracket").map(|()| false)
    }

    #[inline(always)]
    pub fn colon(&mut self) -> Result<(), JsonSyntaxError> {
        self.require(b':', "a colon")
    }

    pub fn end(&mut self) -> Result<(), JsonSyntaxError> {
        self.peek();
        if self.at == self.json.len() {
            Ok(())
        } else {
            Err(self.expected("the end of the record"))
        }
    }

    /// Steps over a string and returns its text, which lies in `unescaped` if it had escapes.
    #[inline(always)]
    pub fn string<'t>(&mut self, unescaped: &'t mut Vec<u8>) -> Result<&'t [u8], JsonSyntaxError>
    where
        'a: 't,
    {
        self.require(b'"', "a string")?;
        let start = self.at;
        if self.find_quote_or_backslash()? == b'"' {
            return Ok(&self.json[start..self.at - 1]);
        }
        self.unescape(start, unescaped)?;
        Ok(unescaped)
    }

    /// Steps over a string and returns its text, if one starts right here and is printable ASCII
    /// without escapes.
    #[inline(always)]
    pub fn plain_string(&mut self) -> Option<&'a [u8]> {
        self.json.get(self.at).filter(|&&byte| byte == b'"')?;
        let end =
            self.find::<32>(self.at + 1, ByteClass { or_unprintable: true, ..STRING_BREAKS })?;
        let (b'"', text) = self.json.get(self.at + 1..=end)?.split_last()? else { return None };
        self.at = end + 1;
        Some(text)
    }

    /// Steps over the string that [`JsonScanner::peek`] has just found.
    #[inline(always)]
    pub fn skip_string(&mut self) -> Result<(), JsonSyntaxError> {
        self.at += 1;
        while self.find_quote_or_backslash()? != b'"' {
            self.at += 1;
        }
        Ok(())
    }

    /// Steps over a number, `true`, `false` or `null`, and returns it as written.
    #[inline(always)]
    pub fn literal(&mut self) -> Result<&'a [u8], JsonSyntaxError> {
        let start = self.at;
        let is_valid = match self.json.get(start) {
            Some(b't') => self.take_word(b"true"),
            Some(b'f') => self.take_word(b"false"),
            Some(b'n') => self.take_word(b"null"),
            _ => self.take_number(),
        };
        if is_valid { Ok(&self.json[start..self.at]) } else { self.non_finite(start) }
    }

    /// Steps over `NaN` or `Infinity`, as Python writes them. They are read as they are in Parquet.
    #[cold]
    fn non_finite(&mut self, start: usize) -> Result<&'a [u8], JsonSyntaxError> {
        let words = [("NaN", "null"), ("Infinity", "inf"), ("-Infinity", "-inf")];
        let found = words.iter().find(|(word, _)| self.json[start..].starts_with(word.as_bytes()));
        let (word, meaning) = found.ok_or_else(|| self.expected("a value"))?;
        self.at = start + word.len();
        Ok(meaning.as_bytes())
    }

    #[inline(always)]
    fn take_number(&mut self) -> bool {
        self.take_one_of(b"-");
        (self.take_one_of(b"0") || self.take_digits())
            && (!self.take_one_of(b".") || self.take_digits())
            && (!self.take_one_of(b"eE") || {
                self.take_one_of(b"+-");
                self.take_digits()
            })
    }

    #[inline(always)]
    fn take_digits(&mut self) -> bool {
        let digits = self.json[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += digits;
        digits > 0
    }

    #[inline(always)]
    fn take_one_of<const N: usize>(&mut self, bytes: &[u8; N]) -> bool {
        let found = self.json.get(self.at).is_some_and(|byte| bytes.contains(byte));
        self.at += usize::from(found);
        found
    }

    fn take_word(&mut self, word: &[u8]) -> bool {
        let found = self.json[self.at..].starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    #[inline(always)]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.json.get(self.at) == Some(&byte) || self.peek() == byte;
        if found {
            self.at += 1;
        }
        found
    }

    #[inline(always)]
    fn require(&mut self, byte: u8, expected: &'static str) -> Result<(), JsonSyntaxError> {
        if self.take(byte) { Ok(()) } else { Err(self.expected(expected)) }
    }

    /// Steps past the next quote or backslash, and returns which it was.
    #[inline(always)]
    fn find_quote_or_backslash(&mut self) -> Result<u8, JsonSyntaxError> {
        let found = self.find::<32>(self.at, STRING_BREAKS);
        self.at = found.map_or(self.json.len(), |at| at + 1);
        found.map(|at| self.json[at]).ok_or_else(|| self.expected("a closing quote"))
    }

    /// The position of the first byte of `class` at or after `from`, searched `N` bytes at a time.
    #[inline(always)]
    fn find<const N: usize>(&self, mut from: usize, class: ByteClass) -> Option<usize> {
        let length = self.json.len();
        let Some(last) = length.checked_sub(N) else { return self.find_in_short_text(from, class) };
        while from < length {
            // Near the end the block starts earlier, and the bytes before `from` are shifted out.
            let start = from.min(last);
            let mask = class.mask::<N>(self.json[start..].first_chunk()?) >> (from - start);
            if mask != 0 {
                return Some(from + mask.trailing_zeros() as usize);
            }
            from += N;
        }
        None
    }

    #[inline(never)]
    fn find_in_short_text(&self, from: usize, class: ByteClass) -> Option<usize> {
        (from..self.json.len()).find(|&at| class.contains(self.json[at]))
    }

    /// Finishes a string that began at `start` and whose first backslash was just passed.
    fn unescape(&mut self, mut start: usize, text: &mut Vec<u8>) -> Result<(), JsonSyntaxError> {
        text.clear();
        loop {
            text.extend_from_slice(&self.json[start..self.at - 1]);
            if self.json[self.at - 1] == b'"' {
                return Ok(());
            }
            let escaped = self.escape().ok_or_else(|| self.expected("a valid escape"))?;
            text.extend_from_slice(escaped.encode_utf8(&mut [0; 4]).as_bytes());
            start = self.at;
            self.find_quote_or_backslash()?;
        }
    }

    fn escape(&mut self) -> Option<char> {
        let letter = *self.json.get(self.at)?;
        self.at += 1;
        match letter {
            b'"' | b'\\' | b'/' => Some(letter.into()),
            b'b' => Some('\u{8}'),
            b'f' => Some('\u{c}'),
            b'n' => Some('\n'),
            b'r' => Some('\r'),
            b't' => Some('\t'),
            b'u' => {
                let first = self.code_unit()?;
                let is_pair = (0xd800..0xdc00).contains(&first) && self.take_word(br"\u");
                let second = if is_pair { self.code_unit() } else { None };
                char::decode_utf16([first].into_iter().chain(second)).next()?.ok()
            }
            _ => None,
        }
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.json.get(self.at..self.at + 4)?;
        self.at += 4;
        digits
            .iter()
            .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    }

    #[cold]
    fn expected(&self, expected: &'static str) -> JsonSyntaxError {
        JsonSyntaxError { at: self.at.min(self.json.len()), expected }
    }
}

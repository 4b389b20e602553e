//! Finds the arrays of a JSON text whose elements are records of their own.

use std::ops::Range;

use smallvec::SmallVec;

use super::scanner::{JsonScanner, MAX_DEPTH};

/// An element of an array, which may be inside the elements of other arrays.
#[derive(Clone, Debug, Default)]
pub struct ArrayElement {
    /// The spans of all other elements of those arrays, in order.
    others: SmallVec<[Range<usize>; 2]>,
}

impl ArrayElement {
    /// The length that [`ArrayElement::write`] gives to a text of `length` bytes.
    pub fn written_length(&self, length: usize) -> usize {
        length - self.others.iter().map(Range::len).sum::<usize>()
    }

    /// Replaces `record` with `json`, in which this is then the only element of its arrays.
    pub fn write(&self, json: &[u8], record: &mut Vec<u8>) {
        record.clear();
        let mut done = 0;
        for span in &self.others {
            record.extend_from_slice(&json[done..span.start]);
            done = span.end;
        }
        record.extend_from_slice(&json[done..]);
    }
}

/// The innermost elements of the arrays on the way along `keys`, each of which ends in a dot. It is
/// empty if there are none, or if the text is not JSON.
pub fn elements_along(json: &[u8], keys: &str) -> Vec<ArrayElement> {
    descend(&mut JsonScanner::new(json), keys.as_bytes(), 0).unwrap_or_default()
}

fn descend(scanner: &mut JsonScanner<'_>, keys: &[u8], depth: usize) -> Option<Vec<ArrayElement>> {
    let mut found = Vec::new();
    match scanner.peek() {
        _ if depth > MAX_DEPTH => return None,
        b'[' => {
            let mut more = scanner.open(b']');
            let first = scanner.position();
            let mut ends = Vec::new();
            while more {
                let start = scanner.position();
                let mut inner = descend(scanner, keys, depth + 1)?;
                if inner.is_empty() {
                    inner.push(ArrayElement::default());
                }
                inner.iter_mut().for_each(|element| element.others.insert(0, first..start));
                ends.extend(inner.iter().map(|_| scanner.position()));
                found.append(&mut inner);
                more = scanner.next_or(b']').ok()?;
            }
            for (element, &end) in found.iter_mut().zip(&ends) {
                element.others.push(end..*ends.last()?);
            }
        }
        b'{' if !keys.is_empty() => {
            let mut more = scanner.open(b'}');
            while more {
                match after_key(keys, &member_key(scanner)?).filter(|_| found.is_empty()) {
                    Some(rest) => found = descend(scanner, rest, depth + 1)?,
                    None => skip_value(scanner, depth + 1)?,
                }
                more = scanner.next_or(b'}').ok()?;
            }
        }
        _ => skip_value(scanner, depth)?,
    }
    Some(found)
}

/// An array that is a member of the object with which a text begins, or of an object inside that.
#[derive(Clone, Debug)]
pub struct MemberArray {
    /// The offset of its opening bracket.
    pub start: usize,
    /// The keys that lead to it, with a dot after each.
    pub keys: String,
    /// The number of objects around it.
    pub depth: u8,
}

impl MemberArray {
    /// All such arrays, as far as the text goes.
    pub fn all_in(json: &[u8]) -> Vec<Self> {
        let mut found = Vec::new();
        Self::search(&mut JsonScanner::new(json), "", 0, &mut found);
        found
    }

    fn search(
        scanner: &mut JsonScanner<'_>,
        keys: &str,
        depth: u8,
        found: &mut Vec<Self>,
    ) -> Option<()> {
        const MAX_OBJECTS: u8 = 8;
        if scanner.peek() == b'[' {
            found.push(Self { start: scanner.position(), keys: keys.to_owned(), depth });
        }
        if scanner.peek() != b'{' || depth == MAX_OBJECTS || keys.len() > 1000 {
            return skip_value(scanner, depth.into());
        }
        let mut more = scanner.open(b'}');
        while more {
            let keys = format!("{keys}{}.", String::from_utf8_lossy(&member_key(scanner)?));
            Self::search(scanner, &keys, depth + 1, found)?;
            more = scanner.next_or(b'}').ok()?;
        }
        Some(())
    }
}

/// The rest of `keys`, if they begin with `key`.
fn after_key<'a>(keys: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    keys.strip_prefix(key)?.strip_prefix(b".")
}

/// Steps over a member's key and colon, and returns the key.
fn member_key(scanner: &mut JsonScanner<'_>) -> Option<Vec<u8>> {
    let key = scanner.string(&mut Vec::new()).ok()?.to_vec();
    scanner.colon().ok().map(|()| key)
}

fn skip_value(scanner: &mut JsonScanner<'_>, depth: usize) -> Option<()> {
    let closer = match scanner.peek() {
        b'"' => return scanner.skip_string().ok(),
        b'[' if depth <= MAX_DEPTH => b']',
        b'{' if depth <= MAX_DEPTH => b'}',
        _ => return scanner.literal().ok().map(drop),
    };
    let mut more = scanner.open(closer);
    while more {
        if closer == b'}' {
            (scanner.peek() == b'"').then(|| scanner.skip_string().ok())??;
            scanner.colon().ok()?;
        }
        skip_value(scanner, depth + 1)?;
        more = scanner.next_or(closer).ok()?;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_element_becomes_a_record_with_all_that_is_outside_its_arrays() {
        let json = br#"{"x":[0,0],"a":[ {"b":[1, 2],"c":3} , {"b":[]},{"b":4} ],"z":5}"#;
        let records = elements_along(json, "a.b.").into_iter().map(|element| {
            let mut record = Vec::new();
            element.write(json, &mut record);
            assert_eq!(record.len(), element.written_length(json.len()));
            String::from_utf8(record).unwrap().replace(' ', "")
        });
        let expected = [r#"{"b":[1],"c":3}"#, r#"{"b":[2],"c":3}"#, r#"{"b":[]}"#, r#"{"b":4}"#];
        let expected = expected.map(|element| format!(r#"{{"x":[0,0],"a":[{element}],"z":5}}"#));
        assert_eq!(records.collect::<Vec<_>>(), expected);
    }
}

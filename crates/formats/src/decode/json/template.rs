//! A fast path for JSON records whose keys come in an order that has been seen before.
//!
//! A record is values with gaps between them, such as `,"page":{"url":`. After a value at a given place,
//! the same gap always leads to the same fields, so such a record need not be walked. The places and
//! gaps form a graph, which fits any mix of kinds of record, optional fields and lengths of arrays.

use std::ops::Range;

use foldhash::HashMap;
use topsets_core::util::bytes_equal;

use super::scanner::{JsonScalar, JsonScanner};
use crate::decode::values::{FieldSet, FieldValues};

/// The limits of a graph. Objects whose keys are data would otherwise make it grow without end.
const MAX_PLACES: usize = 1024;
const MAX_GAPS_OF_PLACE: usize = 16;
const MAX_GAP_BYTES: usize = 512;
/// A graph is dropped once it has had this many more misses than hits.
const MAX_DEFICIT: u32 = 256;
/// The number of records to walk after that before building another.
const COOLDOWN_RECORDS: u32 = 32_768;

/// The scalar values that a walk found in one record.
#[derive(Clone, Debug, Default)]
pub struct WalkTrace {
    /// The span of each string or literal, its fields, and those of the arrays just before it.
    scalars: Vec<(Range<usize>, FieldSet, FieldSet)>,
    /// The fields that arrays have made present since the last scalar.
    pub of_arrays: FieldSet,
}

impl WalkTrace {
    #[cold]
    pub fn add(&mut self, span: Range<usize>, fields: FieldSet) {
        self.scalars.push((span, fields, std::mem::take(&mut self.of_arrays)));
    }
}

/// The bytes that follow a value, and what comes after them.
#[derive(Clone, Debug)]
struct TemplateGap {
    bytes: Box<[u8]>,
    /// The fields that arrays in the gap make present.
    of_arrays: FieldSet,
    /// The fields of the next value, and its place. That is 0 if the record ends instead.
    fields: FieldSet,
    next: usize,
    /// Whether that value is in an array, where a field may have further values.
    is_in_array: bool,
}

/// The graph for one set of wanted fields.
#[derive(Clone, Debug, Default)]
pub struct Template {
    /// The gaps that follow each place. Place 0 is the start of a record.
    gaps: Vec<Vec<TemplateGap>>,
    /// The number of each other place, by the brackets and keys that lead to it.
    places: HashMap<Vec<u8>, usize>,
    deficit: u32,
    cooldown: u32,
    /// Whether the last walk that was learnt from had to read most of its record.
    pub reads_most: bool,
}

impl Template {
    /// Passes `found` the same values as a walk would find, each with its fields. It gets `None` for
    /// fields that a null or an array makes present. It stops once all of `enough` are present.
    ///
    /// Returns `None` if `json` does not fit, or if `found` returns `None`. Some values may already
    /// have been passed by then, and the caller is to count the miss.
    #[inline(always)]
    pub fn visit(
        &mut self,
        json: &[u8],
        enough: FieldSet,
        unescaped: &mut Vec<u8>,
        mut found: impl FnMut(FieldSet, Option<JsonScalar<'_>>) -> Option<()>,
    ) -> Option<FieldSet> {
        let (mut scanner, mut place, mut present) = (JsonScanner::new(json), 0, 0);
        loop {
            let rest = &json[scanner.position()..];
            let gap = self.gaps.get(place)?.iter().find(|gap| gap.begins(rest))?;
            scanner.skip(gap.bytes.len());
            if gap.of_arrays != 0 {
                present |= gap.of_arrays;
                found(gap.of_arrays, None)?;
            }
            place = gap.next;
            if place == 0 {
                break;
            }
            if gap.fields == 0 {
                scanner.skip_scalar().ok()?;
                continue;
            }
            let value = match scanner.plain_string() {
                Some(text) => Some(JsonScalar { text, is_plain: true }),
                None if scanner.peek() == b'"' => {
                    Some(JsonScalar { text: scanner.string(unescaped).ok()?, is_plain: false })
                }
                None => Some(JsonScalar { text: scanner.literal().ok()?, is_plain: true })
                    .filter(|literal| literal.text != b"null"),
            };
            present |= gap.fields;
            found(gap.fields, value)?;
            if present & enough == enough && value.is_some() && !gap.is_in_array {
                break;
            }
        }
        self.deficit = self.deficit.saturating_sub(1);
        Some(present)
    }

    /// Extracts the values of `json` if it fits, and returns whether it did.
    #[inline(always)]
    pub fn fill(
        &mut self,
        json: &[u8],
        enough: FieldSet,
        unescaped: &mut Vec<u8>,
        values: &mut FieldValues,
    ) -> bool {
        let before = values.mark();
        let keep = |fields, value: Option<JsonScalar<'_>>| {
            value.inspect(|value| values.push(fields, value.text));
            Some(())
        };
        match self.visit(json, enough, unescaped, keep) {
            Some(present) => values.present |= present,
            None => {
                values.rewind(before);
                return false;
            }
        }
        true
    }

    /// Counts a record that did not fit, and returns whether to learn from it.
    #[inline]
    pub fn note_miss(&mut self) -> bool {
        if self.cooldown > 0 {
            self.cooldown -= 1;
            return false;
        }
        self.deficit += 1;
        if self.deficit > MAX_DEFICIT {
            *self = Self { cooldown: COOLDOWN_RECORDS, ..Self::default() };
        }
        self.cooldown == 0 && self.gaps.len() < MAX_PLACES
    }

    /// Adds the gaps of `json`. `reached_end` is whether the walk that gave `trace` read all of it.
    #[cold]
    pub fn learn(&mut self, json: &[u8], trace: &WalkTrace, reached_end: bool) {
        let (mut place, mut end, mut path) = (0, 0, Vec::new());
        self.gaps.resize_with(self.gaps.len().max(1), Vec::new);
        for (span, fields, of_arrays) in trace.scalars.iter().cloned() {
            let bytes = &json[end..span.start];
            if bytes.len() > MAX_GAP_BYTES || self.gaps.len() == MAX_PLACES {
                return;
            }
            follow(bytes, &mut path);
            let next = *self.places.entry(path.concat()).or_insert(self.gaps.len());
            self.gaps.resize_with(self.gaps.len().max(next + 1), Vec::new);
            let is_in_array = path.contains(&&b"["[..]);
            self.add(
                place,
                TemplateGap { bytes: bytes.into(), of_arrays, fields, next, is_in_array },
            );
            (place, end) = (next, span.end);
        }
        self.reads_most = reached_end || end * 2 > json.len();
        if reached_end && json.len() - end <= MAX_GAP_BYTES {
            let (bytes, of_arrays) = (json[end..].into(), trace.of_arrays);
            self.add(
                place,
                TemplateGap { bytes, of_arrays, fields: 0, next: 0, is_in_array: false },
            );
        }
    }

    fn add(&mut self, place: usize, gap: TemplateGap) {
        let gaps = &mut self.gaps[place];
        if gaps.len() < MAX_GAPS_OF_PLACE && gaps.iter().all(|it| it.bytes != gap.bytes) {
            gaps.push(gap);
        }
    }
}

impl TemplateGap {
    /// Whether `rest` is this gap and then a scalar, or only this gap if that ends a record.
    #[inline(always)]
    fn begins(&self, rest: &[u8]) -> bool {
        rest.split_at_checked(self.bytes.len()).is_some_and(|(start, after)| {
            bytes_equal(start, &self.bytes)
                && match after.first() {
                    Some(byte) => self.next != 0 && !matches!(byte, b'{' | b'[' | b']'),
                    None => self.next == 0,
                }
        })
    }
}

/// Updates the brackets and keys that lead to a value, for the value after `gap`.
fn follow<'a>(gap: &'a [u8], path: &mut Vec<&'a [u8]>) {
    let mut scanner = JsonScanner::new(gap);
    while let byte @ 1.. = scanner.peek() {
        let start = scanner.position();
        match byte {
            b'"' => _ = scanner.skip_string(),
            _ => scanner.skip(1),
        }
        if matches!(byte, b',' | b'}') {
            path.pop_if(|last| last.starts_with(b"\""));
        }
        match byte {
            b'{' | b'[' | b'"' => path.push(&gap[start..scanner.position()]),
            b'}' | b']' => _ = path.pop(),
            _ => {}
        }
    }
}

//! A fast path for JSON records that have the same keys in the same order, as most do.
//!
//! If the bytes between a record's values equal those of an earlier record, the values belong to
//! the same fields, so the record need not be walked.

use std::ops::Range;

use topsets_core::util::bytes_equal;

use super::scanner::{JsonScalar, JsonScanner};
use crate::decode::values::{FieldSet, FieldValues};

/// A record with more values than this gets no template.
const MAX_VALUES: usize = 1024;
/// The penalty at which a template is dropped. A miss adds two, and a hit subtracts one.
const MAX_PENALTY: u32 = 16;
/// The number of records to walk after a template is dropped before building another. This keeps
/// the overhead low when records vary.
const COOLDOWN_RECORDS: u32 = 256;

/// The scalar values that a walk found in one record.
#[derive(Clone, Debug, Default)]
pub struct WalkTrace {
    /// The span of each string or literal, and the fields that it belongs to.
    scalars: Vec<(Range<usize>, FieldSet)>,
}

impl WalkTrace {
    #[cold]
    pub fn add(&mut self, span: Range<usize>, fields: FieldSet) {
        if self.scalars.len() <= MAX_VALUES {
            self.scalars.push((span, fields));
        }
    }
}

/// A record with its values cut out.
#[derive(Clone, Debug)]
pub struct Template {
    /// The bytes before each value, and the fields that it belongs to.
    steps: Vec<(Box<[u8]>, FieldSet)>,
    /// The bytes after the last value, or `None` if the walk stopped at that value.
    tail: Option<Box<[u8]>>,
    present: FieldSet,
}

impl Template {
    /// Builds the template of `json`, or returns `None` if it has too many values. `present` holds
    /// the fields that the walk found, and `reached_end` is whether it read the whole record.
    pub fn new(
        json: &[u8],
        trace: &WalkTrace,
        present: FieldSet,
        reached_end: bool,
    ) -> Option<Self> {
        let mut end = 0;
        let step = |(span, fields): &(Range<usize>, FieldSet)| {
            (json[std::mem::replace(&mut end, span.end)..span.start].into(), *fields)
        };
        let steps: Vec<_> = trace.scalars.iter().map(step).collect();
        let tail = reached_end.then(|| json[end..].into());
        (steps.len() <= MAX_VALUES).then_some(Self { steps, tail, present })
    }

    /// Passes `found` the same values as a walk would find, each with its fields, and returns the
    /// fields that are present. Returns `None` if `json` does not fit, or if `found` returns
    /// `None`. Some values may already have been passed by then.
    #[inline(always)]
    pub fn visit(
        &self,
        json: &[u8],
        unescaped: &mut Vec<u8>,
        mut found: impl FnMut(FieldSet, JsonScalar<'_>) -> Option<()>,
    ) -> Option<FieldSet> {
        let mut scanner = JsonScanner::new(json);
        for &(ref before, fields) in &self.steps {
            scanner.skip_if(before.len(), |bytes| bytes_equal(bytes, before))?;
            let value = match scanner.plain_string() {
                Some(text) => JsonScalar { text, is_plain: true },
                None => other_scalar(&mut scanner, fields != 0, unescaped)?,
            };
            if fields != 0 {
                found(fields, value)?;
            }
        }
        if let Some(tail) = &self.tail {
            scanner.skip_if(tail.len(), |bytes| bytes_equal(bytes, tail))?;
            scanner.end().ok()?;
        }
        Some(self.present)
    }
}

/// Steps over a value that is not a plain string. The text of a string is returned only if it
/// `is_wanted`. A wanted `null` fits no template.
#[inline(always)]
fn other_scalar<'t, 'a: 't>(
    scanner: &mut JsonScanner<'a>,
    is_wanted: bool,
    unescaped: &'t mut Vec<u8>,
) -> Option<JsonScalar<'t>> {
    let (text, is_plain) = match (scanner.peek(), is_wanted) {
        (b'"', false) => (scanner.skip_string().ok().map(|()| &[][..])?, true),
        (b'"', true) => (scanner.string(unescaped).ok()?, false),
        _ => (scanner.literal().ok().filter(|text| !is_wanted || text != b"null")?, true),
    };
    Some(JsonScalar { text, is_plain })
}

/// Holds a template for as long as most records fit it.
#[derive(Clone, Debug, Default)]
pub struct TemplateCache {
    template: Option<Template>,
    penalty: u32,
    cooldown: u32,
}

impl TemplateCache {
    /// Calls [`Template::visit`]. If the record does not fit, the caller is to count the miss.
    #[inline(always)]
    pub fn visit(
        &mut self,
        json: &[u8],
        unescaped: &mut Vec<u8>,
        found: impl FnMut(FieldSet, JsonScalar<'_>) -> Option<()>,
    ) -> Option<FieldSet> {
        let present = self.template.as_ref()?.visit(json, unescaped, found)?;
        self.penalty = self.penalty.saturating_sub(1);
        Some(present)
    }

    /// Extracts the values of `json` if it fits the template, and returns whether it did.
    #[inline(always)]
    pub fn fill(&mut self, json: &[u8], unescaped: &mut Vec<u8>, values: &mut FieldValues) -> bool {
        if self.template.is_none() {
            return false;
        }
        let before = values.mark();
        let keep = |fields, value: JsonScalar<'_>| {
            values.push(fields, value.text);
            Some(())
        };
        if let Some(present) = self.visit(json, unescaped, keep) {
            values.present |= present;
            return true;
        }
        values.rewind(before);
        self.note_miss();
        false
    }

    /// Counts a record that did not fit the template, if there is one.
    pub fn note_miss(&mut self) {
        self.penalty += if self.template.is_some() { 2 } else { 0 };
        if self.penalty >= MAX_PENALTY {
            self.set_template(None);
        }
    }

    /// Counts a record that is walked, and returns whether to build a template from it.
    #[inline]
    pub fn wants_template(&mut self) -> bool {
        self.cooldown = self.cooldown.saturating_sub(1);
        self.template.is_none() && self.cooldown == 0
    }

    /// Replaces the template. Passing `None` starts a cooldown.
    pub fn set_template(&mut self, template: Option<Template>) {
        let cooldown = if template.is_none() { COOLDOWN_RECORDS } else { 0 };
        *self = Self { template, penalty: 0, cooldown };
    }
}

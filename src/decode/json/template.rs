//! Programs write record after record with the same keys in the same order. Where the bytes between
//! the values are those of an earlier record, a walk would take the same turns, so none is needed.

use std::ops::Range;

use super::scanner::{JsonScanner, is_same};
use crate::decode::values::{FieldSet, FieldValues};

/// A record with more values than this gets no template.
const MAX_STEPS: usize = 1024;
/// A miss adds two to the doubt in a template, and a hit takes one away. At this much it is dropped.
const MAX_DOUBT: u32 = 16;
/// How many records then go by before the next is made, so that varied records lose little.
const REST: u32 = 256;

/// What a walk passed through in one record.
#[derive(Clone, Debug, Default)]
pub struct WalkTrace {
    /// Each string or literal, and the fields that it is a value of.
    scalars: Vec<(Range<usize>, FieldSet)>,
}

impl WalkTrace {
    #[cold]
    pub fn note(&mut self, span: Range<usize>, fields: FieldSet) {
        if self.scalars.len() <= MAX_STEPS {
            self.scalars.push((span, fields));
        }
    }
}

/// A record with its values cut out.
#[derive(Clone, Debug)]
pub struct Template {
    /// The bytes before each value, and the fields that it belongs to.
    steps: Vec<(Box<[u8]>, FieldSet)>,
    /// The bytes after the last, unless the walk stopped there.
    tail: Option<Box<[u8]>>,
    present: FieldSet,
}

impl Template {
    /// The template of `json`, whose walk found the fields `present` and perhaps `reached_end`.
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
        (steps.len() <= MAX_STEPS).then_some(Self { steps, tail, present })
    }

    /// Gathers what a walk would, or gives `None` partway if `json` does not fit.
    #[inline(always)]
    fn fill(&self, json: &[u8], unescaped: &mut Vec<u8>, values: &mut FieldValues) -> Option<()> {
        let mut scanner = JsonScanner::new(json);
        for &(ref before, fields) in &self.steps {
            scanner.skip_if(before.len(), |bytes| is_same(bytes, before))?;
            match (scanner.peek(), fields) {
                (b'"', 0) => scanner.skip_string().ok()?,
                (b'"', _) => values.push(fields, scanner.string(unescaped).ok()?),
                (_, 0) => _ = scanner.literal().ok()?,
                (_, _) => {
                    values.push(fields, scanner.literal().ok().filter(|text| text != b"null")?)
                }
            }
        }
        if let Some(tail) = &self.tail {
            scanner.skip_if(tail.len(), |bytes| bytes == &**tail)?;
            scanner.end().ok()?;
        }
        values.present |= self.present;
        Some(())
    }
}

/// Holds a template for as long as most records fit it.
#[derive(Clone, Debug, Default)]
pub struct TemplateCache {
    template: Option<Template>,
    doubt: u32,
    rest: u32,
}

impl TemplateCache {
    /// Gathers the values of `json` if it fits the template, and says whether it did.
    #[inline(always)]
    pub fn fill(&mut self, json: &[u8], unescaped: &mut Vec<u8>, values: &mut FieldValues) -> bool {
        let Some(template) = &self.template else { return false };
        let before = values.mark();
        if template.fill(json, unescaped, values).is_some() {
            self.doubt = self.doubt.saturating_sub(1);
            return true;
        }
        values.rewind(before);
        self.doubt += 2;
        if self.doubt >= MAX_DOUBT {
            self.adopt(None);
        }
        false
    }

    /// Counts a record that is walked, and says whether to make a template of it.
    #[inline]
    pub fn wants_template(&mut self) -> bool {
        self.rest = self.rest.saturating_sub(1);
        self.template.is_none() && self.rest == 0
    }

    pub fn adopt(&mut self, template: Option<Template>) {
        *self = Self { rest: if template.is_none() { REST } else { 0 }, template, doubt: 0 };
    }
}

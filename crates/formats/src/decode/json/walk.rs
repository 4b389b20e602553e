//! Descends through one JSON record, and collects the values at some paths.

use topsets_core::model::{RecordError, clean};
use topsets_core::util::{bytes_equal, set_bits};

use super::scanner::{JsonScanner, JsonSyntaxError, MAX_DEPTH};
use super::template::WalkTrace;
use crate::decode::filter::Conditions;
use crate::decode::values::{FieldSet, FieldValues};

/// What a walk looks for.
#[derive(Clone, Debug, Default)]
pub struct WalkPlan {
    /// The keys of each field's path, with a dot after each. The fields that selectors compare
    /// follow those that the flags name.
    pub paths: Vec<Vec<u8>>,
    pub selections: Vec<Selection>,
    /// The fields that have a selector.
    pub selecting: FieldSet,
    /// The fields whose values are the keys of an object.
    pub listing_keys: FieldSet,
    /// The fields of `--items`, and those of `--where` that choose among the same array's elements.
    pub items: FieldSet,
    pub paired_filters: FieldSet,
}

/// A selector of a field's path.
#[derive(Clone, Debug)]
pub struct Selection {
    pub field: FieldSet,
    /// The length of the path up to the elements.
    pub at: usize,
    /// The field that must have `value` in an element.
    pub compared: FieldSet,
    pub value: String,
}

/// Why a walk ended before the record did.
pub enum WalkEnd {
    /// Every wanted field has a value.
    Satisfied,
    Malformed(JsonSyntaxError),
    TooDeep,
    /// The field with this number holds an object.
    NotText(usize),
    Rejected(RecordError),
}

impl From<JsonSyntaxError> for WalkEnd {
    fn from(malformed: JsonSyntaxError) -> Self {
        Self::Malformed(malformed)
    }
}

/// The fields whose paths match the keys that lead to the current value.
#[derive(Clone, Copy)]
pub struct PathMatch {
    /// The fields whose paths end at this value.
    pub ending: FieldSet,
    /// The fields whose paths continue inside this value.
    pub continuing: FieldSet,
    /// The number of bytes of those paths that have been matched.
    pub matched: usize,
}

/// The state of one recursive descent through a record.
pub struct JsonWalk<'a> {
    pub scanner: JsonScanner<'a>,
    pub plan: &'a WalkPlan,
    pub conditions: Option<&'a mut Conditions>,
    pub unescaped: &'a mut Vec<u8>,
    pub values: &'a mut FieldValues,
    /// The walk stops when these fields are all present.
    pub stop_when_present: FieldSet,
    /// What a template needs. It is dropped if another record of the same structure could give
    /// other values than those at the same places.
    pub trace: Option<WalkTrace>,
}

impl JsonWalk<'_> {
    #[inline(always)]
    pub fn value(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        let (first, start) = (self.scanner.peek(), self.scanner.position());
        let text = match first {
            b'{' => return self.object(path_match, depth + 1),
            b'[' => return self.array(path_match, depth + 1),
            _ if path_match.continuing != 0 => return self.scalar_on_path(path_match, depth),
            b'"' if path_match.ending == 0 => self.scanner.skip_string().map(|()| &[][..])?,
            b'"' => self.scanner.string(self.unescaped)?,
            _ => match self.scanner.literal()? {
                b"null" if path_match.ending != 0 => return Ok(()),
                literal => literal,
            },
        };
        if let Some(trace) = &mut self.trace {
            trace.add(start..self.scanner.position(), path_match.ending);
        }
        if path_match.ending != 0 {
            self.values.push(path_match.ending, text);
            if self.values.present & self.stop_when_present == self.stop_when_present {
                return Err(WalkEnd::Satisfied);
            }
        }
        Ok(())
    }

    /// Reads a string or literal from which some paths go on. They do if it is a string of JSON.
    #[cold]
    fn scalar_on_path(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        self.trace = None;
        if self.scanner.peek() != b'"' {
            return self.value(PathMatch { continuing: 0, ..path_match }, depth);
        }
        let text = self.scanner.string(self.unescaped)?.to_vec();
        if path_match.ending != 0 {
            self.values.push(path_match.ending, &text);
        }
        if !matches!(text.trim_ascii(), [b'{', .., b'}'] | [b'[', .., b']']) {
            return Ok(());
        }
        let before = self.values.mark();
        let mut inner = JsonWalk {
            scanner: JsonScanner::new(&text),
            plan: self.plan,
            conditions: self.conditions.as_deref_mut(),
            unescaped: self.unescaped,
            values: self.values,
            stop_when_present: FieldSet::MAX,
            trace: None,
        };
        let walked = inner.value(PathMatch { ending: 0, ..path_match }, depth);
        match walked.and_then(|()| Ok(inner.scanner.end()?)) {
            // It is only text that has brackets around it.
            Err(WalkEnd::Malformed(_)) => self.values.rewind(before),
            walked => walked?,
        }
        Ok(())
    }

    fn object(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        if let Some(field) = set_bits(path_match.ending).next() {
            return Err(WalkEnd::NotText(field));
        }
        if depth > MAX_DEPTH {
            return Err(WalkEnd::TooDeep);
        }
        if path_match.continuing & (self.plan.selecting | self.plan.listing_keys) != 0 {
            return self.selected_object(path_match, depth);
        }
        self.members::<false>(path_match, 0, depth)
    }

    /// Reads an object that a selector may rule out, or whose keys may be wanted.
    #[inline(never)]
    fn selected_object(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        let (plan, PathMatch { continuing, matched, .. }) = (self.plan, path_match);
        let ends_here = |field: &usize| &plan.paths[*field][matched..] == b"*.";
        let listing = set_bits(continuing & plan.listing_keys).filter(ends_here);
        let listing = listing.fold(0, |set, field| set | 1 << field);
        let before = self.values.mark();
        let stop_when_present = std::mem::replace(&mut self.stop_when_present, FieldSet::MAX);
        (self.trace, self.values.present) = (None, self.values.present | listing);
        let inside = PathMatch { continuing: continuing & !listing, ..path_match };
        self.members::<true>(inside, listing, depth)?;
        for selection in plan.selections_at(path_match) {
            let is_wanted = |it| clean(it).is_ok_and(|it| *it == *selection.value.as_bytes());
            if !self.values.since(before, selection.compared).any(is_wanted) {
                self.values.remove_since(before, selection.field);
            }
            self.values.present |= selection.field;
        }
        self.stop_when_present = stop_when_present;
        Ok(())
    }

    /// Reads the members of an object. If `LISTS` is set, the `listing` fields get each key whose
    /// value is not null, false or 0.
    #[inline(always)]
    fn members<const LISTS: bool>(
        &mut self,
        path_match: PathMatch,
        listing: FieldSet,
        depth: usize,
    ) -> Result<(), WalkEnd> {
        let mut more = self.scanner.open(b'}');
        while more {
            let key = self.scanner.string(self.unescaped)?;
            let mut inner =
                PathMatch { ending: 0, continuing: 0, matched: path_match.matched + key.len() + 1 };
            for field in set_bits(path_match.continuing) {
                let path = &self.plan.paths[field];
                let ends_a_key = path.get(inner.matched - 1) == Some(&b'.');
                if ends_a_key && bytes_equal(&path[path_match.matched..inner.matched - 1], key) {
                    *(if path.len() == inner.matched {
                        &mut inner.ending
                    } else {
                        &mut inner.continuing
                    }) |= 1 << field;
                }
            }
            let before = self.values.mark();
            if LISTS && listing != 0 {
                self.values.push(listing, key);
            }
            self.scanner.colon()?;
            if LISTS && listing != 0 && is_unset(self.scanner.clone()) {
                self.values.rewind(before);
            }
            self.value(inner, depth)?;
            more = self.scanner.next_or(b'}')?;
        }
        Ok(())
    }

    fn array(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        if depth > MAX_DEPTH {
            return Err(WalkEnd::TooDeep);
        }
        let mut more = self.scanner.open(b']');
        self.values.present |=
            if more { path_match.ending } else { path_match.ending | path_match.continuing };
        // A field may have several values in an array, so the walk must not stop at the first.
        let stop_when_present = std::mem::replace(&mut self.stop_when_present, FieldSet::MAX);
        let filters = self.plan.filters_on_elements(path_match);
        while more {
            let before = self.values.mark();
            self.value(path_match, depth)?;
            if let (1.., Some(conditions)) = (filters, &mut self.conditions) {
                self.trace = None;
                if !conditions.are_met(self.values, before, filters).map_err(WalkEnd::Rejected)? {
                    self.values.remove_since(before, filters | self.plan.items);
                    self.values.present |= path_match.continuing & self.plan.items;
                }
            }
            more = self.scanner.next_or(b']')?;
        }
        self.stop_when_present = stop_when_present;
        Ok(())
    }
}

impl WalkPlan {
    /// The selectors that apply to the objects at this place.
    fn selections_at(&self, place: PathMatch) -> impl Iterator<Item = &Selection> {
        let applies =
            move |it: &&Selection| it.at == place.matched && it.field & place.continuing != 0;
        self.selections.iter().filter(applies)
    }

    /// The filters that choose among the elements of an array at this place. They are those that go
    /// through it together with items, unless a selector says which elements either means.
    #[inline]
    fn filters_on_elements(&self, place: PathMatch) -> FieldSet {
        if place.continuing & self.paired_filters == 0 {
            return 0;
        }
        let fields = self.selections_at(place).fold(place.continuing, |set, it| set & !it.field);
        if fields & self.items == 0 { 0 } else { fields & self.paired_filters }
    }
}

/// Whether the value that comes next says that its key is absent from a set.
fn is_unset(mut scanner: JsonScanner<'_>) -> bool {
    scanner.peek();
    matches!(scanner.literal().ok(), Some(b"null" | b"false" | b"0" | b"0.0"))
}

//! Descends through one JSON record, and collects the values at some paths.

use topsets_core::model::{RecordError, clean};
use topsets_core::util::{bytes_equal, set_bits};

use super::scanner::{JsonScanner, JsonSyntaxError, MAX_DEPTH};
use super::template::WalkTrace;
use crate::decode::filter::Conditions;
use crate::decode::logs::write_fields_of;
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
                b"null" if path_match.ending != 0 => {
                    self.values.present |= path_match.ending;
                    if let Some(trace) = &mut self.trace {
                        trace.add(start..self.scanner.position(), path_match.ending);
                    }
                    return Ok(());
                }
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

    /// Reads a string or literal from which some paths go on. They do if it holds JSON or a log line.
    #[cold]
    fn scalar_on_path(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        self.trace = None;
        if self.scanner.peek() == b'n' {
            // Everything inside a null is null.
            self.values.present |= path_match.continuing;
        }
        if self.scanner.peek() != b'"' {
            return self.value(PathMatch { continuing: 0, ..path_match }, depth);
        }
        let text = self.scanner.string(self.unescaped)?.to_vec();
        self.string_on_path(&text, path_match, depth)
    }

    /// Reads the text of a string from which some paths go on.
    pub fn string_on_path(
        &mut self,
        text: &[u8],
        path_match: PathMatch,
        depth: usize,
    ) -> Result<(), WalkEnd> {
        if path_match.ending != 0 {
            self.values.push(path_match.ending, text);
        }
        let mut json = Vec::new();
        let text = match text.trim_ascii() {
            [b'{', .., b'}'] | [b'[', b'{' | b'[', .., b']'] => text,
            _ if write_fields_of(text, &mut json) => &json,
            [b'[', .., b']'] => text,
            _ => return Ok(()),
        };
        let before = self.values.mark();
        let mut inner = JsonWalk {
            scanner: JsonScanner::new(text),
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
            return self.selected_object(path_match, |walk, inside, listing| {
                walk.members::<true>(inside, listing, depth)
            });
        }
        self.members::<false>(path_match, 0, depth)
    }

    /// Reads an object that a selector may rule out, or whose keys may be wanted. `members`
    /// reads what it holds, given the paths that go on inside it and the fields that list its keys.
    #[inline(never)]
    pub fn selected_object(
        &mut self,
        path_match: PathMatch,
        members: impl FnOnce(&mut Self, PathMatch, FieldSet) -> Result<(), WalkEnd>,
    ) -> Result<(), WalkEnd> {
        let (plan, PathMatch { continuing, matched, .. }) = (self.plan, path_match);
        let ends_here = |field: &usize| &plan.paths[*field][matched..] == b"*.";
        let listing = set_bits(continuing & plan.listing_keys).filter(ends_here);
        let listing = listing.fold(0, |set, field| set | 1 << field);
        let before = self.values.mark();
        let stop_when_present = std::mem::replace(&mut self.stop_when_present, FieldSet::MAX);
        (self.trace, self.values.present) = (None, self.values.present | listing);
        let inside = PathMatch { continuing: continuing & !listing, ..path_match };
        members(self, inside, listing)?;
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
            let inner = self.plan.after_key(path_match, key);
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
        let filters = self.enter_array(path_match, !more);
        // A field may have several values in an array, so the walk must not stop at the first.
        let stop_when_present = std::mem::replace(&mut self.stop_when_present, FieldSet::MAX);
        while more {
            self.element(
                path_match,
                filters,
                #[inline(always)]
                |walk| walk.value(path_match, depth),
            )?;
            more = self.scanner.next_or(b']')?;
        }
        self.stop_when_present = stop_when_present;
        Ok(())
    }

    /// Notes the fields that an array makes present, and returns the filters on its elements.
    #[inline(always)]
    pub fn enter_array(&mut self, path_match: PathMatch, is_empty: bool) -> FieldSet {
        let fields = path_match.ending | if is_empty { path_match.continuing } else { 0 };
        self.values.present |= fields;
        if let Some(trace) = &mut self.trace {
            trace.of_arrays |= fields;
        }
        self.plan.filters_on_elements(path_match)
    }

    /// Has `read` read one element of an array, and drops its items unless it passes `filters`.
    #[inline(always)]
    pub fn element(
        &mut self,
        path_match: PathMatch,
        filters: FieldSet,
        read: impl FnOnce(&mut Self) -> Result<(), WalkEnd>,
    ) -> Result<(), WalkEnd> {
        let before = self.values.mark();
        read(self)?;
        if let (1.., Some(conditions)) = (filters, &mut self.conditions) {
            self.trace = None;
            if !conditions.are_met(self.values, before, filters).map_err(WalkEnd::Rejected)? {
                self.values.remove_since(before, filters | self.plan.items);
                self.values.present |= path_match.continuing & self.plan.items;
            }
        }
        Ok(())
    }
}

impl WalkPlan {
    /// Where a walk for the `wanted` fields starts. The paths of `roots` end at the record itself.
    #[inline]
    pub fn start(&self, wanted: FieldSet, roots: FieldSet) -> PathMatch {
        let selections = self.selections.iter().filter(|it| it.field & wanted != 0);
        let continuing = selections.fold(wanted & !roots, |set, it| set | it.compared);
        PathMatch { ending: wanted & roots, continuing, matched: 0 }
    }

    /// The paths that go on from an object to its member `key`.
    #[inline(always)]
    pub fn after_key(&self, object: PathMatch, key: &[u8]) -> PathMatch {
        let mut inner =
            PathMatch { ending: 0, continuing: 0, matched: object.matched + key.len() + 1 };
        for field in set_bits(object.continuing) {
            let path = &self.paths[field];
            let ends_a_key = path.get(inner.matched - 1) == Some(&b'.');
            if ends_a_key && bytes_equal(&path[object.matched..inner.matched - 1], key) {
                let has_ended = path.len() == inner.matched;
                *(if has_ended { &mut inner.ending } else { &mut inner.continuing }) |= 1 << field;
            }
        }
        inner
    }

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
    scanner.literal().is_ok_and(is_unset_literal)
}

pub fn is_unset_literal(literal: &[u8]) -> bool {
    matches!(literal, b"null" | b"false" | b"0" | b"0.0")
}

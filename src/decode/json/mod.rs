//! Reads chosen fields out of JSON in one pass, without building a tree.
//!
//! Start reading at [`JsonPaths::extract`], which walks a record with the tokeniser in
//! `scanner.rs`. `template.rs` avoids the walk for records that have the same structure as an
//! earlier one. `survey.rs` lists the fields of records, for detection and error messages.

mod scanner;
mod survey;
mod template;

use super::field::Field;
use super::values::{FieldSet, FieldValues};
use crate::model::RecordError;
use crate::util::{excerpt, set_bits};
use scanner::{JsonScanner, JsonSyntaxError, bytes_equal};
use template::{Template, TemplateCache, WalkTrace};

pub use survey::{FieldSurvey, SurveyedField};

/// The maximum nesting depth of arrays and objects.
pub const MAX_DEPTH: usize = 64;

/// The paths to read. Arrays are transparent: a path leads through each of their elements.
#[derive(Clone, Debug)]
pub struct JsonPaths {
    /// The path of each field, with a dot after every key. The empty path is the record itself.
    paths: Vec<Vec<u8>>,
    /// The fields with the empty path.
    roots: FieldSet,
    unescaped: Vec<u8>,
    /// A template cache for each pair of `wanted` and `whole` that `extract` has been called with.
    caches: Vec<((FieldSet, bool), TemplateCache)>,
}

/// Why a walk ended before the record did.
enum WalkEnd {
    /// Every wanted field has a value.
    Satisfied,
    Malformed(JsonSyntaxError),
    TooDeep,
    /// The field with this number holds an object.
    NotText(usize),
}

impl From<JsonSyntaxError> for WalkEnd {
    fn from(malformed: JsonSyntaxError) -> Self {
        Self::Malformed(malformed)
    }
}

impl JsonPaths {
    pub fn new<'a>(fields: impl Iterator<Item = &'a Field>) -> Self {
        let terminated = |field: &Field| match field.json_path() {
            path if path.is_empty() => Vec::new(),
            path => (path + ".").into_bytes(),
        };
        let paths: Vec<_> = fields.map(terminated).collect();
        let roots = paths
            .iter()
            .enumerate()
            .map(|(field, path)| FieldSet::from(path.is_empty()) << field)
            .sum();
        Self { paths, roots, unescaped: Vec::new(), caches: Vec::new() }
    }

    /// Creates a single path, numbered 0, that selects the elements of a top-level array.
    pub fn root() -> Self {
        Self { paths: vec![Vec::new()], roots: 1, unescaped: Vec::new(), caches: Vec::new() }
    }

    /// Extracts the values of the `wanted` fields. Unless `whole` is set, it stops as soon as each
    /// has a value.
    #[inline]
    pub fn extract(
        &mut self,
        json: &[u8],
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let known = self.caches.iter().position(|(asked, _)| *asked == (wanted, whole));
        let cache = known.unwrap_or_else(|| {
            self.caches.push(((wanted, whole), TemplateCache::default()));
            self.caches.len() - 1
        });
        if self.caches[cache].1.fill(json, &mut self.unescaped, values) {
            return Ok(());
        }
        self.walk(json, cache, values)
    }

    #[inline(never)]
    fn walk(
        &mut self,
        json: &[u8],
        cache: usize,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let ((wanted, whole), ref mut cache) = self.caches[cache];
        let mut walk = JsonWalk {
            scanner: JsonScanner::new(json),
            paths: &self.paths,
            unescaped: &mut self.unescaped,
            values,
            stop_when_present: if whole { FieldSet::MAX } else { wanted },
            trace: cache.wants_template().then(WalkTrace::default),
        };
        let roots = wanted & self.roots;
        let walked =
            walk.value(PathMatch { ending: roots, continuing: wanted & !roots, matched: 0 }, 0);
        let reached_end = match walked.and_then(|()| Ok(walk.scanner.end()?)) {
            Ok(()) => true,
            Err(WalkEnd::Satisfied) => false,
            Err(stop) => return Err(self.explain(stop, json)),
        };
        if let Some(trace) = walk.trace {
            cache.set_template(Template::new(json, &trace, values.present & wanted, reached_end));
        }
        Ok(())
    }

    #[cold]
    fn explain(&self, stop: WalkEnd, json: &[u8]) -> RecordError {
        RecordError::undecodable(match stop {
            WalkEnd::Malformed(JsonSyntaxError { at, expected }) => {
                format!("{} is not JSON: expected {expected} at byte {}", excerpt(json), at + 1)
            }
            WalkEnd::NotText(field) if self.paths[field].is_empty() => {
                format!("{} holds objects; name the field with the items in --items", excerpt(json))
            }
            WalkEnd::NotText(field) => {
                let path = String::from_utf8_lossy(&self.paths[field]);
                format!(
                    "`{}` holds an object; name a field inside it, as in {path}FIELD",
                    path.trim_end_matches('.')
                )
            }
            WalkEnd::TooDeep | WalkEnd::Satisfied => {
                format!("it nests deeper than {MAX_DEPTH} levels")
            }
        })
    }
}

/// The fields whose paths match the keys that lead to the current value.
#[derive(Clone, Copy)]
struct PathMatch {
    /// The fields whose paths end at this value.
    ending: FieldSet,
    /// The fields whose paths continue inside this value.
    continuing: FieldSet,
    /// The number of bytes of those paths that have been matched.
    matched: usize,
}

/// The state of one recursive descent through a record.
struct JsonWalk<'a> {
    scanner: JsonScanner<'a>,
    paths: &'a [Vec<u8>],
    unescaped: &'a mut Vec<u8>,
    values: &'a mut FieldValues,
    /// The walk stops when these fields are all present.
    stop_when_present: FieldSet,
    trace: Option<WalkTrace>,
}

impl JsonWalk<'_> {
    #[inline(always)]
    fn value(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        let (first, start) = (self.scanner.peek(), self.scanner.position());
        let text = match first {
            b'{' => return self.object(path_match, depth + 1),
            b'[' => return self.array(path_match, depth + 1),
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

    fn object(&mut self, path_match: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        if let Some(field) = set_bits(path_match.ending).next() {
            return Err(WalkEnd::NotText(field));
        }
        if depth > MAX_DEPTH {
            return Err(WalkEnd::TooDeep);
        }
        let mut more = self.scanner.open(b'}');
        while more {
            let key = self.scanner.string(self.unescaped)?;
            let mut inner =
                PathMatch { ending: 0, continuing: 0, matched: path_match.matched + key.len() + 1 };
            for field in set_bits(path_match.continuing) {
                let path = &self.paths[field];
                let ends_a_key = path.get(inner.matched - 1) == Some(&b'.');
                if ends_a_key && bytes_equal(&path[path_match.matched..inner.matched - 1], key) {
                    *(if path.len() == inner.matched {
                        &mut inner.ending
                    } else {
                        &mut inner.continuing
                    }) |= 1 << field;
                }
            }
            self.scanner.colon()?;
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
        while more {
            self.value(path_match, depth)?;
            more = self.scanner.next_or(b']')?;
        }
        self.stop_when_present = stop_when_present;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::*;
    use crate::testing::seeded;

    const EDIT: &str = r#"|null|1|a| |"|"b"|\\|\[|\]|\{\}|,"#;

    fn extract(json: &[u8], path: &str) -> Result<Vec<String>, RecordError> {
        let mut values = FieldValues::default();
        JsonPaths::new([path.parse().unwrap()].iter()).extract(json, 1, true, &mut values)?;
        Ok(values.of(1).map(|value| String::from_utf8_lossy(value).into_owned()).collect())
    }

    /// The reference implementation, on a parsed tree. Returns `None` if the path ends at an
    /// object.
    fn look_up(value: &Value, path: &[&str]) -> Option<Vec<String>> {
        Some(match (value, path) {
            (Value::Array(elements), _) => elements
                .iter()
                .map(|element| look_up(element, path))
                .collect::<Option<Vec<_>>>()?
                .concat(),
            (Value::Object(_), []) => return None,
            (Value::Object(map), [key, rest @ ..]) => {
                look_up(map.get(*key).unwrap_or(&Value::Null), rest)?
            }
            (Value::Null, _) | (_, [_, ..]) => Vec::new(),
            (Value::String(text), []) => vec![text.clone()],
            (scalar, []) => vec![scalar.to_string()],
        })
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            (-1e30..1e30).prop_map(Value::from),
            "[ab\"\\\\/\n\u{1}é😀 ]{0,20}".prop_map(Value::from),
        ];
        leaf.prop_recursive(4, 30, 4, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::btree_map("a|b|ab|\"", inner, 0..4).prop_map(Value::from_iter),
            ]
        })
    }

    #[test]
    fn paths_reach_dotted_keys_and_escapes() {
        let json = br#"{"page.url":"\/a\u00e9\ud83d\ude00","p\u0061ge":{"url":7}}"#;
        assert_eq!(extract(json, "page.url").unwrap(), ["/aé😀", "7"]);
    }

    #[test]
    fn depth_is_limited() {
        let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        assert!(extract(nested(MAX_DEPTH).as_bytes(), "a").is_ok());
        assert!(
            extract(nested(100_000).as_bytes(), "a").unwrap_err().to_string().contains("deeper")
        );
    }

    proptest! {
        #![proptest_config(seeded(1500))]

        #[test]
        fn finds_what_a_tree_holds(value in any_json(), pretty: bool, path in "(a|b|ab)(\\.(a|b))?") {
            let json = if pretty { format!("{value:#}") } else { value.to_string() };
            let keys: Vec<_> = path.split('.').collect();
            prop_assert_eq!(extract(json.as_bytes(), &path).ok(), look_up(&value, &keys));
        }

        #[test]
        fn a_record_reads_the_same_after_any_other(
            value in any_json(),
            edits in prop::collection::vec((any::<prop::sample::Index>(), 0..5_usize, EDIT), 0..3),
            names in prop::collection::vec("(a|b|ab)(\\.(a|b))?", 1..3),
            whole: bool,
        ) {
            let first = format!(r#"{{"b":7,"a":{value},"ab":null,"b":"x"}}"#).into_bytes();
            let mut second = first.clone();
            for (place, cut, text) in edits {
                let at = place.index(second.len());
                second.splice(at..second.len().min(at + cut), text.bytes());
            }
            let fields: Vec<Field> = names.iter().map(|name| name.parse().unwrap()).collect();
            let read = |paths: &mut JsonPaths, json: &[u8]| {
                let mut values = FieldValues::default();
                let outcome = paths.extract(json, (1 << fields.len()) - 1, whole, &mut values);
                format!("{outcome:?} {values:?}")
            };
            let (mut primed, mut fresh) = (JsonPaths::new(fields.iter()), JsonPaths::new(fields.iter()));
            read(&mut primed, &first);
            prop_assert_eq!(read(&mut primed, &second), read(&mut fresh, &second));
        }

        #[test]
        fn accepts_the_same_structure_as_serde_json(text in r#"(\[|\]|\{|\}|,|:| |"a"|"|0|1|-|\.|e|true|nul){0,9}"#) {
            let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            prop_assert_eq!(extract(text.as_bytes(), "z").is_ok(), is_json);
        }
    }
}

//! Reads chosen fields out of JSON in one pass, without building a tree.

mod scanner;
mod survey;
mod template;

use super::field::Field;
use super::values::{FieldSet, FieldValues};
use crate::model::RecordError;
use crate::util::{excerpt, members};
use scanner::{JsonScanner, JsonSyntaxError, is_same};
use template::{Template, TemplateCache, WalkTrace};

pub use survey::{FieldSurvey, SurveyedField};

/// The deepest nesting of arrays and objects.
pub const MAX_DEPTH: usize = 64;

/// The paths to read. Arrays are transparent: a path leads through each of their elements.
#[derive(Clone, Debug)]
pub struct JsonPaths {
    /// Each field's keys, each followed by a dot. The empty path is the record itself.
    paths: Vec<Vec<u8>>,
    /// The fields with the empty path.
    roots: FieldSet,
    unescaped: Vec<u8>,
    /// A guess at the next record for each thing asked: the fields wanted, and whether in whole.
    guesses: Vec<((FieldSet, bool), TemplateCache)>,
}

/// Why a walk ended before the record did.
enum WalkEnd {
    /// Every field wanted has its value.
    Satisfied,
    Malformed(JsonSyntaxError),
    TooDeep,
    /// This field holds an object.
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
        Self { paths, roots, unescaped: Vec::new(), guesses: Vec::new() }
    }

    /// The path to a record's own elements, as field 0.
    pub fn root() -> Self {
        Self { paths: vec![Vec::new()], roots: 1, unescaped: Vec::new(), guesses: Vec::new() }
    }

    /// Gathers the values of the `wanted` fields. Unless `whole`, it stops once each has one.
    #[inline]
    pub fn extract(
        &mut self,
        json: &[u8],
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let known = self.guesses.iter().position(|(asked, _)| *asked == (wanted, whole));
        let guess = known.unwrap_or_else(|| {
            self.guesses.push(((wanted, whole), TemplateCache::default()));
            self.guesses.len() - 1
        });
        if self.guesses[guess].1.fill(json, &mut self.unescaped, values) {
            return Ok(());
        }
        self.walk(json, guess, values)
    }

    #[inline(never)]
    fn walk(
        &mut self,
        json: &[u8],
        guess: usize,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let ((wanted, whole), ref mut guess) = self.guesses[guess];
        let mut walk = JsonWalk {
            scanner: JsonScanner::new(json),
            paths: &self.paths,
            unescaped: &mut self.unescaped,
            values,
            enough: if whole { FieldSet::MAX } else { wanted },
            trace: guess.wants_template().then(WalkTrace::default),
        };
        let roots = wanted & self.roots;
        let walked =
            walk.value(PathMatch { ending: roots, passing: wanted & !roots, matched: 0 }, 0);
        let reached_end = match walked.and_then(|()| Ok(walk.scanner.end()?)) {
            Ok(()) => true,
            Err(WalkEnd::Satisfied) => false,
            Err(stop) => return Err(self.explain(stop, json)),
        };
        if let Some(trace) = walk.trace {
            guess.adopt(Template::new(json, &trace, values.present & wanted, reached_end));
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

/// Which paths have led to the value at hand.
#[derive(Clone, Copy)]
struct PathMatch {
    /// Those that end here.
    ending: FieldSet,
    /// Those that go on.
    passing: FieldSet,
    /// How many of their bytes are matched.
    matched: usize,
}

struct JsonWalk<'a> {
    scanner: JsonScanner<'a>,
    paths: &'a [Vec<u8>],
    unescaped: &'a mut Vec<u8>,
    values: &'a mut FieldValues,
    /// The walk stops when these fields are all present.
    enough: FieldSet,
    trace: Option<WalkTrace>,
}

impl JsonWalk<'_> {
    #[inline(always)]
    fn value(&mut self, reach: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        let (first, start) = (self.scanner.peek(), self.scanner.position());
        let text = match first {
            b'{' => return self.object(reach, depth + 1),
            b'[' => return self.array(reach, depth + 1),
            b'"' if reach.ending == 0 => self.scanner.skip_string().map(|()| &[][..])?,
            b'"' => self.scanner.string(self.unescaped)?,
            _ => match self.scanner.literal()? {
                b"null" if reach.ending != 0 => return Ok(()),
                literal => literal,
            },
        };
        if let Some(trace) = &mut self.trace {
            trace.note(start..self.scanner.position(), reach.ending);
        }
        if reach.ending != 0 {
            self.values.push(reach.ending, text);
            if self.values.present & self.enough == self.enough {
                return Err(WalkEnd::Satisfied);
            }
        }
        Ok(())
    }

    fn object(&mut self, reach: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        if let Some(field) = members(reach.ending).next() {
            return Err(WalkEnd::NotText(field));
        }
        if depth > MAX_DEPTH {
            return Err(WalkEnd::TooDeep);
        }
        let mut more = self.scanner.open(b'}');
        while more {
            let key = self.scanner.string(self.unescaped)?;
            let mut inner =
                PathMatch { ending: 0, passing: 0, matched: reach.matched + key.len() + 1 };
            for field in members(reach.passing) {
                let path = &self.paths[field];
                let ends_a_key = path.get(inner.matched - 1) == Some(&b'.');
                if ends_a_key && is_same(&path[reach.matched..inner.matched - 1], key) {
                    *(if path.len() == inner.matched {
                        &mut inner.ending
                    } else {
                        &mut inner.passing
                    }) |= 1 << field;
                }
            }
            self.scanner.colon()?;
            self.value(inner, depth)?;
            more = self.scanner.next_or(b'}')?;
        }
        Ok(())
    }

    fn array(&mut self, reach: PathMatch, depth: usize) -> Result<(), WalkEnd> {
        if depth > MAX_DEPTH {
            return Err(WalkEnd::TooDeep);
        }
        let mut more = self.scanner.open(b']');
        self.values.present |= if more { reach.ending } else { reach.ending | reach.passing };
        // A field may have several values here, so its first is not enough.
        let enough = std::mem::replace(&mut self.enough, FieldSet::MAX);
        while more {
            self.value(reach, depth)?;
            more = self.scanner.next_or(b']')?;
        }
        self.enough = enough;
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

    /// The same look-up on a tree. `None` if the path ends at an object.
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

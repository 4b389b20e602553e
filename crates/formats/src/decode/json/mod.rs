//! Reads chosen fields out of JSON in one pass, without building a tree.
//!
//! Start reading at [`JsonPaths::extract`]. It follows the paths of `path.rs` through a record in
//! `walk.rs`, with the tokeniser in `scanner.rs`. `template.rs` avoids the walk for records whose
//! keys come in a known order. `arrays.rs` finds the arrays whose elements are
//! records of their own. `survey.rs` lists the fields of records, for detection and error messages.
//! `column_walk.rs` follows the same paths through a row of columns.

mod arrays;
mod column_walk;
mod path;
mod scanner;
mod survey;
mod template;
mod walk;

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::columns::{ColumnRow, ColumnTree, Scalars};
use super::field::{Field, Role};
use super::filter::Conditions;
use super::options::InputOptions;
use super::values::{FieldSet, FieldValues};
use scanner::{JsonScanner, JsonSyntaxError};
use template::{Template, WalkTrace};
use walk::{JsonWalk, Selection, WalkEnd, WalkPlan};

pub use arrays::{ArrayElement, MemberArray, elements_along};
pub use path::JsonPath;
pub use scanner::{JsonScalar, MAX_DEPTH};
pub use survey::{FieldSurvey, SurveyedField};

/// The paths to read. Arrays are transparent: a path leads through each of their elements. So are
/// strings that hold JSON or a line of a known log.
#[derive(Clone, Debug, Default)]
pub struct JsonPaths {
    plan: WalkPlan,
    /// The conditions of `--where`, if they may choose among the elements of an array.
    conditions: Option<Conditions>,
    /// The fields with the empty path, which is the record itself.
    roots: FieldSet,
    unescaped: Vec<u8>,
    /// A template for each pair of `wanted` and `whole` that `extract` has been called with.
    templates: Vec<((FieldSet, bool), Template)>,
}

impl JsonPaths {
    /// The paths of `fields`. Those and their selectors must be fewer than a [`FieldSet`] holds.
    pub fn new<'a>(fields: impl Iterator<Item = &'a Field>) -> Self {
        let paths: Vec<_> = fields.map(JsonPath::of).collect();
        let keys = paths.iter().map(|path| path.keys.clone().into_bytes());
        let (mut plan, mut roots) = (WalkPlan { paths: keys.collect(), ..WalkPlan::default() }, 0);
        for (number, path) in paths.into_iter().enumerate() {
            let field = 1 << number;
            roots |= if path.keys.is_empty() { field } else { 0 };
            plan.listing_keys |= if path.lists_keys() { field } else { 0 };
            for selector in path.selectors {
                let (at, compared) = (selector.at, 1 << plan.paths.len());
                plan.selections.push(Selection { field, at, compared, value: selector.value });
                plan.paths.push(selector.keys.into_bytes());
                plan.selecting |= field;
            }
        }
        Self { plan, roots, ..Self::default() }
    }

    /// The paths of all fields in `options`. A condition that goes through the same array as the
    /// items chooses among its elements, unless it is on the items themselves.
    pub fn of_options(options: &InputOptions) -> Self {
        let mut paths = Self::new(options.fields().map(|(_, field)| field));
        let is_item = |field| {
            options.items.iter().any(|item| JsonPath::of(item).keys == JsonPath::of(&field).keys)
        };
        paths.plan.items = options.fields_where(|role, _| role.gives_items());
        paths.plan.paired_filters =
            options.fields_where(|role, field| role == Role::Filter && !is_item(field.clone()));
        Self { conditions: Some(options.conditions()), ..paths }
    }

    /// Creates a single path, numbered 0, that selects the elements of a top-level array.
    pub fn root() -> Self {
        let plan = WalkPlan { paths: vec![Vec::new()], ..WalkPlan::default() };
        Self { plan, roots: 1, ..Self::default() }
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
        let index = self.template_for((wanted, whole));
        let (template, enough) = (&mut self.templates[index].1, enough(wanted, whole));
        if template.fill(json, enough, &mut self.unescaped, values) {
            return Ok(());
        }
        let learns = template.note_miss();
        self.walk(json, index, learns, values)
    }

    /// Does the same for a row of columns.
    #[inline(never)]
    pub fn extract_row(
        &mut self,
        row: ColumnRow<'_>,
        wanted: FieldSet,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let mut walk = JsonWalk {
            scanner: JsonScanner::new(b""),
            plan: &self.plan,
            conditions: self.conditions.as_mut(),
            unescaped: &mut self.unescaped,
            values,
            stop_when_present: FieldSet::MAX,
            trace: None,
        };
        let walked = walk.column(&row.batch.root, row.index, self.plan.start(wanted, self.roots));
        walked.map_err(|stop| self.explain(stop, &row.text()))
    }

    /// The column that the path with this number leads to, if it passes only through structs.
    pub fn column_of<'a>(&self, field: usize, mut column: &'a ColumnTree) -> Option<&'a Scalars> {
        let mut at = self.plan.start(1 << field & !self.plan.selecting, self.roots);
        while at.ending == 0 {
            let members = column.fields().iter();
            (at, column) = members
                .map(|(name, member)| (self.plan.after_key(at, name.as_bytes()), member))
                .find(|(inner, _)| inner.ending | inner.continuing != 0)?;
        }
        column.scalars().filter(|_| self.plan.listing_keys >> field & 1 == 0)
    }

    /// Passes `found` the values that [`JsonPaths::extract`] would give, without copying them, and
    /// returns the fields that are present. Returns `None` if `found` does, or if the record does
    /// not fit the template that earlier calls of `extract` have built.
    #[inline(always)]
    pub fn visit_by_template(
        &mut self,
        json: &[u8],
        (wanted, whole): (FieldSet, bool),
        found: impl FnMut(FieldSet, Option<JsonScalar<'_>>) -> Option<()>,
    ) -> Option<FieldSet> {
        let (_, template) =
            self.templates.iter_mut().find(|(asked, _)| *asked == (wanted, whole))?;
        template.visit(json, enough(wanted, whole), &mut self.unescaped, found)
    }

    /// Whether most of a record has lately been read before all the `wanted` fields were found.
    pub fn are_far_in(&self, wanted: FieldSet) -> bool {
        self.templates.iter().any(|(asked, it)| *asked == (wanted, false) && it.reads_most)
    }

    /// Counts a miss of [`JsonPaths::visit_by_template`] that no call of `extract` will follow, and
    /// learns from the record if that is due. `scratch` is overwritten.
    #[cold]
    pub fn note_template_miss(
        &mut self,
        json: &[u8],
        asked: (FieldSet, bool),
        scratch: &mut FieldValues,
    ) {
        let index = self.template_for(asked);
        if self.templates[index].1.note_miss() {
            scratch.clear();
            _ = self.walk(json, index, true, scratch);
        }
    }

    /// The index of the template for these values of `wanted` and `whole`.
    #[inline]
    fn template_for(&mut self, asked: (FieldSet, bool)) -> usize {
        self.templates.iter().position(|(known, _)| *known == asked).unwrap_or_else(|| {
            self.templates.push((asked, Template::default()));
            self.templates.len() - 1
        })
    }

    #[inline(never)]
    fn walk(
        &mut self,
        json: &[u8],
        template: usize,
        learns: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let ((wanted, whole), ref mut template) = self.templates[template];
        let mut walk = JsonWalk {
            scanner: JsonScanner::new(json),
            plan: &self.plan,
            conditions: self.conditions.as_mut(),
            unescaped: &mut self.unescaped,
            values,
            stop_when_present: enough(wanted, whole),
            trace: learns.then(WalkTrace::default),
        };
        let walked = walk.value(self.plan.start(wanted, self.roots), 0);
        let reached_end = match walked.and_then(|()| Ok(walk.scanner.end()?)) {
            Ok(()) => true,
            Err(WalkEnd::Satisfied) => false,
            Err(stop) => return Err(self.explain(stop, json)),
        };
        if let Some(trace) = walk.trace {
            template.learn(json, &trace, reached_end);
        }
        Ok(())
    }

    #[cold]
    fn explain(&self, stop: WalkEnd, json: &[u8]) -> RecordError {
        RecordError::undecodable(match stop {
            WalkEnd::Malformed(JsonSyntaxError { at, expected }) => {
                format!("{} is not JSON: expected {expected} at byte {}", excerpt(json), at + 1)
            }
            WalkEnd::NotText(field) if self.plan.paths[field].is_empty() => {
                format!("{} holds objects; name the field with the items in --items", excerpt(json))
            }
            WalkEnd::NotText(field) => {
                let path = String::from_utf8_lossy(&self.plan.paths[field]);
                format!(
                    "`{}` holds an object; name a field inside it, as in {path}FIELD, or its keys \
                     with {path}*",
                    path.trim_end_matches('.')
                )
            }
            WalkEnd::Rejected(error) => return error,
            WalkEnd::TooDeep | WalkEnd::Satisfied => {
                format!("it nests deeper than {MAX_DEPTH} levels")
            }
        })
    }
}

/// The fields whose presence ends the reading of a record. No record has all.
#[inline(always)]
fn enough(wanted: FieldSet, whole: bool) -> FieldSet {
    if whole { FieldSet::MAX } else { wanted }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::*;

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
    fn selectors_keys_and_strings_of_json_are_followed() {
        let json = br#"{"p":[{"v":{"s":"a"},"k":"x"},{"k":"y","v":{"s":"b"}},{"k":"x","v":{"s":"c"}}],
            "cart":{"tea":2,"jam":0,"bun":{"n":0},"egg":false},"raw":"{\"in\":[{\"k\":1,\"s\":\"d\"}]}"}"#;
        for (path, values) in [
            ("p[k=x].v.s", &["a", "c"][..]),
            ("p[v.s='b'].k", &["y"]),
            ("p[k=z].v.s", &[]),
            ("p[k=y].v.*", &["s"]),
            ("cart.*", &["tea", "bun"]),
            ("raw.in[].s", &["d"]),
            ("raw.in[k=2].s", &[]),
        ] {
            assert_eq!(extract(json, path).unwrap(), values, "{path}");
        }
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
        #![proptest_config(ProptestConfig::with_cases(1500))]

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
        fn a_record_reads_the_same_after_many_others(
            records in prop::collection::vec(any_json(), 1..40),
            names in prop::collection::vec("(a|b|ab)(\\.(a|b))?", 1..3),
            whole: bool,
        ) {
            let fields: Vec<Field> = names.iter().map(|name| name.parse().unwrap()).collect();
            let mut primed = JsonPaths::new(fields.iter());
            for pair in records.windows(2).chain(records.rchunks_exact(2)) {
                let json = format!(r#"{{"a":{},"ab":1,"b":{}}}"#, pair[0], pair[1]);
                let [by_template, by_walk] = [&mut primed, &mut JsonPaths::new(fields.iter())].map(|paths| {
                    let mut values = FieldValues::default();
                    let outcome = paths.extract(json.as_bytes(), (1 << fields.len()) - 1, whole, &mut values);
                    format!("{outcome:?} {values:?}")
                });
                prop_assert_eq!(by_template, by_walk, "{}", json);
            }
        }

        #[test]
        fn accepts_the_same_structure_as_serde_json(text in r#"(\[|\]|\{|\}|,|:| |"a"|"|0|1|-|\.|e|true|nul){0,9}"#) {
            let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            prop_assert_eq!(extract(text.as_bytes(), "z").is_ok(), is_json);
        }
    }
}

//! Decides what the flags mean where their paths lead through JSON arrays or end at objects.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use topsets_core::util::{counted, printable};

use crate::decode::InputOptions;
use crate::decode::field::{Field, Role};
use crate::decode::json::{
    FieldSurvey, JsonPath, JsonPaths, MemberArray, SurveyedField, elements_along,
};
use crate::decode::values::FieldValues;

/// The keys that lead to the array whose elements are records, if a key or a time goes through the
/// same array as the items.
pub fn elements_with_keys(survey: &FieldSurvey, options: &InputOptions) -> Option<String> {
    let key_or_time = options.group_by.iter().chain(&options.time).map(JsonPath::of);
    let shared = key_or_time.flat_map(|key_or_time| {
        options.items.iter().filter_map(move |items| {
            let (items, arrays) = (JsonPath::of(items), survey.arrays_on(&key_or_time));
            let shared = key_or_time.shared_with(&items);
            let is_selected =
                |at| key_or_time.selectors.iter().chain(&items.selectors).any(|it| it.at == at);
            let array = arrays.into_iter().rfind(|&at| at <= shared.len() && !is_selected(at))?;
            Some(shared[..array].to_owned())
        })
    });
    shared.max_by_key(String::len)
}

/// Fails if a key or a time has several values in one of `records`, since any choice among them
/// would be arbitrary.
pub fn refuse_several_values(
    records: &[&[u8]],
    survey: &FieldSurvey,
    options: &InputOptions,
) -> Result<()> {
    let (mut values, mut element) = (FieldValues::default(), Vec::new());
    let own = options.record_fields().filter(|(role, _)| matches!(*role, Role::Key | Role::Time));
    for (role, field) in own {
        let mut paths = JsonPaths::new([field].into_iter());
        for &record in records {
            let elements = options.elements_at.iter().flat_map(|keys| elements_along(record, keys));
            elements.into_iter().next().unwrap_or_default().write(record, &mut element);
            values.clear();
            let _ = paths.extract(&element, 1, true, &mut values);
            let first = values.of(1).next();
            if values.of(1).any(|value| Some(value) != first) {
                bail!(
                    "{role} {field}: one record has {} there. Choose an element, as in {}",
                    counted(values.of(1).count() as u64, "value"),
                    selector_example(field, survey),
                );
            }
        }
    }
    Ok(())
}

/// The field with a selector in its last array, and the names that the selector can take.
fn selector_example(field: &Field, survey: &FieldSurvey) -> String {
    let path = JsonPath::of(field);
    let (array, rest) = path.keys.split_at(survey.arrays_on(&path).pop().unwrap_or(0));
    let (array, rest) = (array.trim_end_matches('.'), rest.trim_end_matches('.'));
    let inside = survey.inside(array);
    let named = |name: &str| inside.iter().find(|(key, it)| *key == name && !it.texts.is_empty());
    let Some((key, seen)) = ["key", "name", "type", "id"].into_iter().find_map(named) else {
        return format!("'{array}[FIELD=VALUE].{rest}'");
    };
    let names: BTreeSet<_> = seen.texts.iter().map(|it| printable(it)).collect();
    let names: Vec<_> = names.into_iter().take(30).collect();
    format!("'{array}[{key}=NAME].{rest}', where NAME is one of {}", names.join(", "))
}

/// The field for the keys of the objects at `field`, if those are sets of items and not structures.
/// Fails if they are structures.
pub fn keys_as_items(field: &Field, survey: &FieldSurvey) -> Result<Option<Field>> {
    let path = JsonPath::of(field);
    let inside = survey.inside(path.bare());
    let is_text = survey.paths.get(path.bare()).is_some_and(|it| !it.texts.is_empty());
    if path.lists_keys() || inside.is_empty() || is_text {
        return Ok(None);
    }
    // A structure has the same few keys in most records, or values of different types.
    let count =
        |of: fn(&SurveyedField) -> usize| inside.iter().map(|(_, seen)| of(seen)).sum::<usize>();
    let (texts, literals) = (count(|it| it.texts.len()), count(|it| it.literals.len()));
    let is_sparse = inside.len() >= 3 && (texts + literals) * 3 < inside.len() * survey.records * 2;
    let are_flags = texts == 0
        && inside.iter().flat_map(|(_, it)| &it.literals).all(|it| it == "true" || it == "false");
    let is_in_array = inside.iter().any(|(_, seen)| seen.path.contains("[]"));
    if !is_in_array && texts == 0 && (is_sparse || are_flags) {
        return Ok(format!("{field}.*").parse().ok());
    }
    bail!(
        "--items {field} holds objects. Name a field inside them, as in --items '{}', or take their \
         keys as the items with --items '{field}.*'. {}",
        printable(&inside[0].1.path),
        survey.listing()
    );
}

/// The array that all fields go through, among the `arrays` of one object.
pub fn array_of_fields<'a>(
    arrays: &'a [MemberArray],
    options: &InputOptions,
) -> Option<&'a MemberArray> {
    let holds_all = |array: &&MemberArray| {
        options.record_fields().all(|(_, field)| JsonPath::of(field).keys.starts_with(&array.keys))
    };
    arrays.iter().find(holds_all).filter(|_| options.locates_items())
}

/// The options with each field relative to an element of `array`.
pub fn within(array: &MemberArray, options: &InputOptions) -> InputOptions {
    let mut options = options.clone();
    let fields = (options.group_by.iter_mut().chain(&mut options.time).chain(&mut options.items))
        .chain(&mut options.attributes)
        .chain(options.dimensions.iter_mut().map(|(_, field)| field))
        .chain(options.filters.iter_mut().map(|filter| &mut filter.field));
    fields.for_each(|field| *field = JsonPath::of(field).after(array.keys.len()));
    options
}

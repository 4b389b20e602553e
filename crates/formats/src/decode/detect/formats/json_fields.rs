//! Checks the fields that flags name against the first JSON records, and suggests fields if none is
//! named.

use anyhow::{Result, bail, ensure};
use topsets_core::util::{counted, printable};

use super::json_columns::JsonColumns;
use super::nested_json;
use crate::decode::basket_syntax::BasketSyntax;
use crate::decode::detect::advice::{Advisor, Refusal, SuggestedFlag, Suggestion, summaries};
use crate::decode::detect::list_columns::ListKind;
use crate::decode::field::{Field, Role};
use crate::decode::json::{FieldSurvey, JsonPath, JsonPaths, SurveyedField};
use crate::decode::syntax::RecordSyntax;
use crate::decode::values::MAX_FIELDS;
use crate::decode::{Decoder, Delimiter, FieldSummary, InputOptions, Layout, RawRecord};

/// The layout of JSON that starts with `records`. `container` says how they are put together.
pub fn layout(
    container: &str,
    records: &[&[u8]],
    is_whole: bool,
    options: &InputOptions,
) -> Result<Layout> {
    let survey = FieldSurvey::of(records);
    if !options.locates_items() {
        if !survey.paths.is_empty() || options.uses_fields() {
            let problem =
                format!("it is {container}, so --items must name the field that holds the items");
            return Err(refuse(&problem, "", records, options));
        }
        let description = format!("{container}, one array per basket");
        return Ok(Layout::baskets(BasketSyntax::Array(JsonPaths::root()), options, description));
    }
    let mut options = options.clone();
    for field in options.items.iter_mut().filter(|field| !field.is_message_key()) {
        nested_json::keys_as_items(field, &survey)?.into_iter().for_each(|keys| *field = keys);
    }
    if options.all_attributes {
        let is_free = |field: &Field| {
            options.fields().all(|(_, it)| JsonPath::of(it).keys != JsonPath::of(field).keys)
        };
        let is_part = |seen: &&SurveyedField| {
            seen.path.strip_suffix(".ip").is_some_and(|it| survey.paths.contains_key(it))
        };
        let paths = survey
            .paths
            .values()
            .filter(|seen| !is_part(seen))
            .flat_map(|seen| seen.path.parse())
            .filter(is_free);
        options.attributes = paths.collect();
        ensure!(
            options.fields().count() < MAX_FIELDS,
            "its records have more than {} fields; name those that are attributes. {}",
            MAX_FIELDS - 1,
            survey.listing()
        );
    }
    options.elements_at = nested_json::elements_with_keys(&survey, &options);
    options.are_item_fields_seen =
        options.items.iter().chain(&options.attributes).all(|field| survey.has(field));
    let options = &options;
    nested_json::refuse_several_values(records, &survey, options)?;
    let syntax = RecordSyntax::Json(JsonPaths::of_options(options));
    // Records that `--where` filters out need not have the other fields.
    let mut decoder = Decoder::new(syntax.clone(), options);
    let matches_where = |text: &&[u8]| {
        decoder.matches_where(&RawRecord { payload: Some(text), ..RawRecord::default() })
            == Ok(true)
    };
    let wanted =
        FieldSurvey::of(&records.iter().copied().filter(matches_where).collect::<Vec<_>>());
    for (role, field) in options.record_fields() {
        if role.gives_items() && survey.has(field) {
            continue;
        }
        // If the only field of items is mistyped, later records are rejected for lacking it.
        let enters_nulls =
            role.gives_items() && options.items.len() + options.attributes.len() == 1;
        let survey = if role == Role::Filter { &survey } else { &wanted };
        // The first one or two records of a live stream may be untypical.
        let has_enough_records = survey.records >= if is_whole { 1 } else { 3 };
        if has_enough_records && !survey.may_have(field, enters_nulls) {
            bail!("{role} {field}: none of the first records has that field. {}", survey.listing());
        }
    }
    refuse_unsplit_items(records, &survey, options)?;
    let split = options
        .effective_item_separator()
        .map_or_else(String::new, |by| format!(", items split by {by}"));
    let elements = options.elements_at.as_ref().map_or_else(String::new, |keys| {
        format!(", a record for each element of {}[]", printable(keys.trim_end_matches('.')))
    });
    let attributes = match options.all_attributes {
        true => format!(
            ", with the {} of the first records",
            counted(options.attributes.len() as u64, "attribute")
        ),
        false => String::new(),
    };
    let description = format!("{container}{elements}{split}{attributes}");
    let fields = fields_of("", records, options);
    Ok(Layout { fields, ..Layout::new(syntax, options.clone(), description) })
}

fn fields_of(path: &str, records: &[&[u8]], options: &InputOptions) -> Vec<FieldSummary> {
    match options.describes_fields {
        true => summaries(&JsonColumns::under(path, records).profile()),
        false => Vec::new(),
    }
}

/// The refusal of records whose items no flag names. They are the elements at `path`, if that is not
/// empty.
pub fn refuse(
    problem: &str,
    path: &str,
    records: &[&[u8]],
    options: &InputOptions,
) -> anyhow::Error {
    let (columns, survey) = (JsonColumns::under(path, records), FieldSurvey::under(path, records));
    let profile = columns.profile();
    let is_named = |field: &Field, name: &str| {
        name.parse().is_ok_and(|it| JsonPath::of(&it) == JsonPath::of(field))
    };
    let advisor = Advisor::new(&profile, |at| {
        !options.fields().any(|(_, it)| is_named(it, &profile.columns[at].field))
    });
    let mut suggestions = match options.group_by.first() {
        Some(key) => advisor.items_for(profile.columns.iter().find(|it| is_named(key, &it.field))),
        None => advisor.all(),
    };
    // An object whose keys are the items looks like many sparse fields.
    let mut parents: Vec<_> =
        survey.paths.values().filter_map(|it| Some(it.path.rsplit_once('.')?.0)).collect();
    parents.dedup();
    let as_keys = |parent: &str| nested_json::keys_as_items(&parent.parse().ok()?, &survey).ok()?;
    let keys = parents.into_iter().take(20).find_map(as_keys);
    suggestions.splice(
        0..0,
        keys.map(|it| {
            Suggestion::new(
                "the keys of that object are the items",
                [SuggestedFlag::Items(it.to_string())],
            )
        }),
    );
    let (listing, fields) = (survey.listing(), fields_of(path, records, options));
    Refusal { listing, fields, ..Refusal::new(problem, suggestions) }.into()
}

/// Fails if the items field holds strings that may be lists, or single items where the query needs
/// several. JSON has arrays for lists, so a string is split only with `--item-separator`.
fn refuse_unsplit_items(
    records: &[&[u8]],
    survey: &FieldSurvey,
    options: &InputOptions,
) -> Result<()> {
    let ([field], [], None) = (&options.items[..], &options.attributes[..], options.item_separator)
    else {
        return Ok(());
    };
    let path = JsonPath::of(field);
    let is_lone = |it: &&SurveyedField| !it.path.contains("[]") && !path.lists_keys();
    let Some(seen) = survey.paths.get(path.bare()).filter(is_lone) else { return Ok(()) };
    let lists = ListKind::of(seen.texts.iter().map(String::as_str));
    let is_grouped = !options.group_by.is_empty();
    let (problem, otherwise) = match lists {
        None | Some(ListKind::Doubtful(_) | ListKind::Objects) if is_grouped => return Ok(()),
        Some(_) => (
            format!("`{field}` may hold lists"),
            "If each value is one item, pass --item-separator none.",
        ),
        None if options.needs_several_items => (
            format!(
                "`{field}` holds one item per record, so no record has an itemset of this size"
            ),
            "--group-by gathers the events of one visitor, and --item-separator splits text.",
        ),
        None => return Ok(()),
    };
    let columns = JsonColumns::under("", records);
    let profile = columns.profile();
    let items = profile.columns.iter().position(|column| column.name == seen.path);
    let advisor = Advisor::new(&profile, |at| Some(at) != items && !is_grouped);
    let mut suggestions = advisor.keys_for(items.map(|at| &profile.columns[at]));
    let split_by =
        |by: Delimiter| Suggestion::new("each value is a list", [SuggestedFlag::ItemSeparator(by)]);
    let place = if matches!(lists, Some(ListKind::Doubtful(_))) { suggestions.len() } else { 0 };
    suggestions.splice(place..place, lists.map(ListKind::separator).map(split_by));
    let (listing, fields) = (survey.listing(), fields_of("", records, options));
    Err(Refusal {
        otherwise: otherwise.to_owned(),
        listing,
        fields,
        ..Refusal::new(problem, suggestions)
    }
    .into())
}

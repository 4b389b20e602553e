//! Suggests flags for a table, or for JSON records, from the profile of its columns.

use foldhash::HashSet;

use super::roles::{
    is_detail_name, is_key_name, item_score, key_score, names_items, names_page, names_visitor,
    variety,
};
use super::suggestion::{SuggestedFlag, Suggestion};
use crate::decode::Delimiter;
use crate::decode::detect::cell_kind::CellKind;
use crate::decode::detect::list_columns::{ListKind, pieces_recombine};
use crate::decode::detect::profile::{ColumnProfile, TableProfile};

/// Only this many columns are considered, which bounds the time that a very wide table takes.
const MAX_COLUMNS: usize = 300;
const ONE_ITEM_PER_RECORD: &str = "each record has one item of a transaction";

type KeyAndItem<'a> = (&'a ColumnProfile<'a>, &'a ColumnProfile<'a>);

/// Suggests flags that name the free columns, which are those that no flag has named yet.
pub struct Advisor<'a> {
    rows: usize,
    free: Vec<&'a ColumnProfile<'a>>,
}

/// The value that `key` has in each row. A key that is written only on the first row of each
/// transaction is repeated in the rows below.
fn grouped_by<'a>(key: &ColumnProfile<'a>, rows: usize) -> Vec<Option<&'a str>> {
    let mut groups = vec![None; rows];
    key.cells.iter().for_each(|&(row, cell)| groups[row] = Some(cell));
    if key.is_on_first_rows() {
        (1..rows).for_each(|row| groups[row] = groups[row].or(groups[row - 1]));
    }
    groups
}

/// Sorts candidates by their scores, best first. Ties keep their order.
fn best_first<T>(scored: impl Iterator<Item = (f64, T)>) -> Vec<(f64, T)> {
    let mut scored: Vec<_> = scored.collect();
    scored.sort_by(|one, other| other.0.total_cmp(&one.0));
    scored
}

/// The best of the `scored` candidates, and the next if it is close.
fn best_one_or_two<T>(scored: impl Iterator<Item = (f64, T)>) -> Vec<T> {
    let scored = best_first(scored);
    let top = scored.first().map_or(0.0, |(score, _)| *score);
    scored.into_iter().take(2).filter(|(score, _)| *score > top - 2.0).map(|(_, it)| it).collect()
}

impl<'a> Advisor<'a> {
    /// `is_free` is given the index of each column.
    pub fn new(profile: &'a TableProfile<'a>, is_free: impl Fn(usize) -> bool) -> Self {
        let columns = profile.columns.iter().enumerate().filter(|(at, _)| is_free(*at));
        Self { rows: profile.rows, free: columns.map(|(_, it)| it).take(MAX_COLUMNS).collect() }
    }

    fn free(&self) -> impl Iterator<Item = &'a ColumnProfile<'a>> + Clone {
        self.free.iter().copied()
    }

    fn keys(&self) -> Vec<(f64, &'a ColumnProfile<'a>)> {
        let single =
            self.free().filter(|it| !it.is_in_array() && (is_key_name(it.name) || !has_lists(it)));
        best_first(single.filter_map(|column| {
            Some((key_score(column, self.rows, std::ptr::eq(column, self.free[0]))?, column))
        }))
    }

    fn items(&self, key: Option<&ColumnProfile<'_>>) -> Vec<(f64, &'a ColumnProfile<'a>)> {
        let groups = key.map_or_else(|| vec![None; self.rows], |key| grouped_by(key, self.rows));
        let others = self.free().filter(|it| key.is_none_or(|key| !std::ptr::eq(*it, key)));
        best_first(others.filter_map(|column| Some((item_score(column, &groups)?, column))))
    }

    /// All suggestions, likeliest first. Weak guesses are given only if there is nothing else.
    pub fn all(&self) -> Vec<Suggestion> {
        let (pairs, lists) = (self.keys_and_items(), self.list_columns());
        let is_convincing = |(key, item): &&KeyAndItem<'_>| {
            let has_good_names =
                is_key_name(key.name) && names_items(item.name) && !key.is_unique();
            key.comes_in_runs() || key.is_on_first_rows() || has_good_names
        };
        let convincing: Vec<_> = pairs.iter().filter(is_convincing).copied().collect();
        // An export of orders may have a column of tags beside its column of products.
        let has_item_column = convincing
            .first()
            .is_some_and(|(_, it)| !has_lists(it) && (names_items(it.name) || it.name.is_empty()));
        let has_unnamed_key = convincing.first().is_some_and(|(key, _)| !is_key_name(key.name));
        let clear_lists: Vec<_> =
            lists.iter().filter(|it| has_lists(it)).map(|it| as_list(it)).collect();
        let long_forms: Vec<_> = convincing.into_iter().map(as_long_form).collect();
        let ordered =
            if has_item_column { [long_forms, clear_lists] } else { [clear_lists, long_forms] };
        // The best suggestion of each kind comes before the second best of either.
        let firsts = ordered.iter().filter_map(|kind| kind.first().cloned());
        let others = ordered.iter().flat_map(|kind| kind.iter().skip(1).cloned());
        let mut strong: Vec<_> = firsts.chain(others).collect();
        if let Some(web) = self.visitor_and_page().filter(|_| strong.is_empty() || has_unnamed_key)
        {
            strong.insert(0, as_long_form(web));
        }
        let has_names = self.free().any(|column| !column.name.is_empty());
        match self.attributes() {
            _ if !strong.is_empty() => strong,
            Some(attributes) if has_names && self.free.len() > 4 => {
                vec![Suggestion { is_guess: true, ..attributes }]
            }
            attributes => {
                let weak =
                    pairs.into_iter().map(as_long_form).chain(lists.into_iter().map(as_list));
                weak.take(2)
                    .chain(attributes)
                    .map(|it| Suggestion { is_guess: true, ..it })
                    .collect()
            }
        }
    }

    /// The columns of a web log, by their names. Its first lines may all be from one visitor.
    fn visitor_and_page(&self) -> Option<KeyAndItem<'a>> {
        let most_varied = |has_name: fn(&str) -> bool| {
            let named = self.free.iter().rev().filter(|it| has_name(it.name) && !it.is_in_array());
            named.max_by_key(|it| (it.fill >= 0.5, it.distinct())).copied()
        };
        most_varied(names_visitor).zip(most_varied(names_page))
    }

    /// Whether some column may be a key and another its items.
    pub fn has_key_and_item(&self) -> bool {
        !self.keys_and_items().is_empty()
    }

    /// The likeliest keys, each with the column that then most likely holds the items.
    fn keys_and_items(&self) -> Vec<KeyAndItem<'a>> {
        let pairs = self.keys().into_iter().take(4).filter_map(|(score, key)| {
            let (item_score, item) = *self.items(Some(key)).first()?;
            Some((score + item_score, (key, item)))
        });
        best_one_or_two(pairs)
    }

    /// Whether some column comes in runs like a key, while another changes within them like an
    /// item.
    pub fn has_runs_of_items(&self) -> bool {
        let is_key = |it: &&ColumnProfile<'_>| {
            it.distinct() >= 10 && it.comes_in_runs() && it.cells.len() * 2 >= it.runs * 3
        };
        self.free().filter(is_key).take(4).any(|key| {
            let groups = grouped_by(key, self.rows);
            let items = self.items(Some(key));
            items.iter().any(|(_, it)| variety(it, &groups) >= 0.7 && !it.is_unique())
        })
    }

    /// Suggests a key for the given items. `items` is their column, if they have one.
    pub fn keys_for(&self, items: Option<&ColumnProfile<'_>>) -> Vec<Suggestion> {
        let varies = |(_, key): &(f64, &ColumnProfile<'_>)| {
            !key.is_unique()
                && items.is_none_or(|it| variety(it, &grouped_by(key, self.rows)) > 0.05)
                || self.rows < 10
        };
        let suggestion = |(_, key): (f64, &ColumnProfile<'_>)| {
            Suggestion::new(ONE_ITEM_PER_RECORD, [SuggestedFlag::GroupBy(key.field.clone())])
        };
        self.keys().into_iter().filter(varies).take(2).map(suggestion).collect()
    }

    /// Suggests the items for the given key. `key` is its column, if it has one.
    pub fn items_for(&self, key: Option<&ColumnProfile<'_>>) -> Vec<Suggestion> {
        let suggestion = |(_, item): (f64, &ColumnProfile<'_>)| {
            let flag = SuggestedFlag::Items(item.field.clone());
            Suggestion::new("that field holds the items", [flag])
        };
        self.items(key).into_iter().take(2).map(suggestion).collect()
    }

    /// Suggests the columns that hold a list of items in each record.
    pub fn lists(&self) -> Vec<Suggestion> {
        self.list_columns().into_iter().map(as_list).collect()
    }

    /// The columns that most likely hold a list of items.
    fn list_columns(&self) -> Vec<&'a ColumnProfile<'a>> {
        let numbers: Vec<_> = (0..self.rows).map(|row| row.to_string()).collect();
        let each_row: Vec<_> = numbers.iter().map(|number| Some(number.as_str())).collect();
        let score = |column: &ColumnProfile<'_>| {
            let evidence = match ListKind::of(column.values()) {
                _ if column.is_in_array() => return item_score(column, &each_row),
                _ if !is_text(column) || is_detail_name(column.name) => return None,
                Some(ListKind::Doubtful(_)) => 0.0,
                Some(_) => 4.0,
                None if holds_words(column) => 2.5,
                None => return None,
            };
            Some(evidence + if names_items(column.name) { 2.0 } else { 0.0 })
        };
        best_one_or_two(self.free().filter_map(|column| Some((score(column)?, column))))
    }

    /// Suggests `--attributes`, if several columns hold categories.
    pub fn attributes(&self) -> Option<Suggestion> {
        const MAX_NAMED: usize = 8;
        let categories: Vec<_> =
            self.free().filter(|it| !it.is_in_array() && it.is_categorical()).collect();
        let others = self.free().filter(|it| !it.is_categorical() && it.distinct() > 1).count();
        let fields = if others == 0 || categories.len() > MAX_NAMED {
            "all".to_owned()
        } else {
            categories.iter().map(|it| it.field.as_str()).collect::<Vec<_>>().join(",")
        };
        let flag = SuggestedFlag::Attributes(fields);
        (categories.len() >= others.max(2))
            .then(|| Suggestion::new("each field is an attribute of its record", [flag]))
    }
}

/// The flags for a table in long form, where a transaction has several rows with the same key.
fn as_long_form((key, item): KeyAndItem<'_>) -> Suggestion {
    let flags =
        [SuggestedFlag::GroupBy(key.field.clone()), SuggestedFlag::Items(item.field.clone())];
    let meaning = match has_lists(item) {
        true => "each record has some items of a transaction",
        false => ONE_ITEM_PER_RECORD,
    };
    Suggestion::new(meaning, flags)
}

fn as_list(column: &ColumnProfile<'_>) -> Suggestion {
    let separator = match ListKind::of(column.values()) {
        _ if column.is_in_array() => None,
        None => Some(Delimiter::SPACE),
        Some(ListKind::Doubtful(by)) => Some(by),
        Some(_) => None,
    };
    let mut flags = vec![SuggestedFlag::Items(column.field.clone())];
    flags.extend(separator.map(SuggestedFlag::ItemSeparator));
    Suggestion::new("the field has a list of items", flags)
}

fn is_text(column: &ColumnProfile<'_>) -> bool {
    matches!(column.kind, CellKind::Text | CellKind::Mixed) && column.fill >= 0.3
}

/// Whether the values of a column are clearly lists.
fn has_lists(column: &ColumnProfile<'_>) -> bool {
    match ListKind::of(column.values()) {
        _ if column.is_in_array() => true,
        Some(kind) => is_text(column) && !matches!(kind, ListKind::Doubtful(_)),
        None => is_text(column) && holds_words(column),
    }
}

/// Whether the cells of a column are lists of words. Lists combine a few words into many
/// distinct cells, whereas names such as `whole milk` have about as many distinct words as cells.
fn holds_words(column: &ColumnProfile<'_>) -> bool {
    let words = || column.counts.keys().flat_map(|cell| cell.split(' ')).collect::<HashSet<_>>();
    column.share_of(|cell| cell.contains(' ')) >= 0.2
        && words().len() * 3 <= column.distinct() * 2
        && pieces_recombine(column.values(), Delimiter::SPACE)
}

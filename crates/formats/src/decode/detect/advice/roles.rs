//! Scores columns as the key, the item or the time of a record, by their values and their names.

use foldhash::HashSet;

use crate::decode::FieldSummary;
use crate::decode::detect::cell_kind::{CellKind, is_successor};
use crate::decode::detect::profile::{ColumnProfile, TableProfile, share, share_of};

/// Words in the names of columns that identify a transaction, and of those that identify a person.
const KEY_WORDS: &str = "transaction tid trans invoice order basket session visit receipt bill \
    ticket cart checkout playlist bestellung commande pedido";
const PERSON_WORDS: &str = "user uid customer member visitor client ip distinct anonymous shopper \
    forwarded fwd xff remote orig";
/// Words that may follow those.
const ID_WORDS: &str = "id no nr num number name code key uuid guid ref hash token pseudo \
    host addr address h for";
/// Words in the names of columns that hold items, and of those that may.
const ITEM_WORDS: &str = "item lineitem product sku stock page url uri path urlpath pathname stem article \
    description track artist movie book aid ingredient tag genre artikel produkt produit producto";
const VAGUE_WORDS: &str = "name title category label event location";
/// Words in the names of columns that describe a record or an item, and identify neither.
const DETAIL_WORDS: &str = "date time timestamp hour day dow month year status state count total \
    price amount quantity qty value cost discount tax weight rating score agent referer referrer \
    method query bytes priority position rank sequence index distance delay duration latency elapsed length \
    height width age port upstream";

/// The words of a name in lower case, as in `order` and `id` for `OrderID`.
fn words_of(name: &str) -> Vec<String> {
    // An event's parameters all end alike, as in `params[key=page].value.string_value`.
    let name = name.split_once('=').and_then(|(_, rest)| rest.split(']').next()).unwrap_or(name);
    let mut spaced = String::new();
    for (c, before) in name.chars().zip([' '].into_iter().chain(name.chars())) {
        spaced.extend((c.is_uppercase() && before.is_lowercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
    }
    let words = spaced.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    words.map(str::to_owned).collect()
}

/// Whether `word` is one of `words`, or a plural or a compound of one, such as `orderid`.
fn is_among(word: &str, words: &str) -> bool {
    let mut endings = words.split(' ').filter_map(|it| word.strip_prefix(it));
    endings
        .any(|rest| matches!(rest, "" | "s" | "list") || ID_WORDS.split(' ').any(|it| it == rest))
}

fn has_word(name: &str, words: &str) -> bool {
    words_of(name).iter().any(|word| is_among(word, words))
}

/// Whether a name is that of a column that identifies a transaction or a person.
pub fn is_key_name(name: &str) -> bool {
    let words = words_of(name);
    let last = words.iter().rfind(|word| !is_among(word, ID_WORDS));
    last.is_some_and(|word| is_among(word, KEY_WORDS) || is_among(word, PERSON_WORDS))
}

/// Whether a name is that of a column that identifies a person or an address, and not one visit.
pub fn names_visitor(name: &str) -> bool {
    is_key_name(name) && !has_word(name, KEY_WORDS)
}

/// Whether a name is that of a column with the page of a request.
pub fn names_page(name: &str) -> bool {
    has_word(name, "path urlpath pathname stem uri url") && !is_detail_name(name)
}

/// Whether a name is that of a column such as a price, which is neither a key nor an item.
pub fn is_detail_name(name: &str) -> bool {
    let last_step = name.rsplit('.').next().filter(|_| !name.contains('='));
    has_word(last_step.unwrap_or(name), DETAIL_WORDS)
}

/// Whether a name is that of a column that holds items.
pub fn names_items(name: &str) -> bool {
    has_word(name, ITEM_WORDS) && !is_detail_name(name)
}

/// How well a column would serve as `--group-by`, or `None` if nothing speaks for it.
pub fn key_score(column: &ColumnProfile<'_>, rows: usize, is_first: bool) -> Option<f64> {
    let is_named = is_key_name(column.name);
    if rows == 0 {
        return is_named.then_some(0.0);
    }
    let (distinct, filled) = (column.distinct(), column.cells.len());
    let is_on_first_rows = column.is_on_first_rows() && distinct >= 2;
    let has_many = distinct >= 20 && distinct < filled && share(distinct, rows) >= 0.03;
    // Whole numbers that recur all over a table are amounts, unless their name or place says otherwise.
    let is_measure = column.kind == CellKind::Integer
        && !(is_named || is_first || column.name.is_empty() || has_word(column.name, ID_WORDS))
        && !(column.comes_in_runs() || is_on_first_rows);
    let is_possible = (is_named || !matches!(column.kind, CellKind::Decimal | CellKind::Time))
        && (column.fill >= 0.5 || is_on_first_rows)
        && (distinct >= 2 || rows < 10)
        && (is_named || !column.holds_booleans() || rows < 10)
        && !is_measure
        && !is_detail_name(column.name);
    let name = match () {
        _ if names_items(column.name) => -3.0,
        _ if is_named && has_word(column.name, KEY_WORDS) => 3.0,
        _ if is_named => 2.0,
        _ => 0.0,
    };
    let grouping = match () {
        _ if is_on_first_rows => 1.0,
        _ if distinct == filled => -2.0,
        _ => 2.5 * column.contiguity(),
    };
    // A good key has many values. This reaches 1 when a third of the rows have a new one.
    let cardinality = ((distinct as f64).ln() / (rows as f64 / 3.0).max(2.0).ln()).min(1.0);
    let id = if has_word(column.name, "id no") { 0.5 } else { 0.0 };
    (is_possible && (is_named || column.comes_in_runs() || has_many || is_on_first_rows))
        .then_some(name + id + grouping + 3.0 * cardinality)
}

/// How well a column would serve as `--items` when `groups` has the transaction of each row, or
/// `None` if it would not.
pub fn item_score(column: &ColumnProfile<'_>, groups: &[Option<&str>]) -> Option<f64> {
    if groups.is_empty() {
        return names_items(column.name).then_some(0.0);
    }
    let variety = variety(column, groups);
    let is_named = names_items(column.name);
    let is_row_id = column.cells.len() >= 20 && column.distinct() == column.cells.len();
    let is_possible = !matches!(column.kind, CellKind::Decimal | CellKind::Time | CellKind::Empty)
        && column.fill >= 0.3
        && (column.distinct() >= 2 || groups.len() < 3)
        && (groups.len() < 10 || !column.holds_booleans())
        && variety > 0.05
        && !is_detail_name(column.name)
        && !counts_up(column, groups)
        && (is_named || !is_row_id);
    let scores = [
        (is_named, 3.0),
        (has_word(column.name, VAGUE_WORDS), 1.0),
        // A title may be in any language, and many pages may share one.
        (is_named && has_word(column.name, "title"), -2.0),
        (is_key_name(column.name) && !is_named, -2.0),
        (column.kind != CellKind::Integer, 0.5),
        (is_row_id, -4.0),
    ];
    let bonus: f64 = scores.iter().filter(|(holds, _)| *holds).map(|(_, score)| score).sum();
    is_possible.then(|| bonus + 3.0 * variety + column.fill + 0.3 * (column.distinct() as f64).ln())
}

/// How much a column varies within the groups of rows. It is 1 if no value repeats within a group,
/// 0 if each group repeats a single value, and 0.5 if no group has a second row.
pub fn variety(column: &ColumnProfile<'_>, groups: &[Option<&str>]) -> f64 {
    let pairs = || column.cells.iter().filter_map(|&(row, cell)| Some((groups[row]?, cell)));
    let keys = pairs().map(|(key, _)| key).collect::<HashSet<_>>().len();
    match pairs().count() - keys {
        0 => 0.5,
        further => share(pairs().collect::<HashSet<_>>().len() - keys, further),
    }
}

/// Whether a column numbers the rows within each group.
fn counts_up(column: &ColumnProfile<'_>, groups: &[Option<&str>]) -> bool {
    let steps = || column.cells.windows(2).filter(|it| groups[it[0].0] == groups[it[1].0]);
    steps().count() >= 5 && share_of(steps(), |it| is_successor(it[0].1, it[1].1)) >= 0.9
}

/// A summary of each column, in which the one that most likely holds the time is marked.
pub fn summaries(profile: &TableProfile<'_>) -> Vec<FieldSummary> {
    let is_time = |it: &&ColumnProfile<'_>| {
        it.kind == CellKind::Time && it.fill >= 0.9 && !is_key_name(it.name)
    };
    // A time of day alone cannot place a record.
    let has_date =
        |it: &&ColumnProfile<'_>| it.values().all(|cell| cell.find(':').is_none_or(|at| at > 2));
    let times = profile.columns.iter().filter(is_time).filter(has_date);
    let time = times.rev().max_by_key(|it| it.distinct());
    // A date may have its time of day in another column.
    let is_date = |it: &&ColumnProfile<'_>| {
        it.values().all(|cell| !cell.contains(':') && cell.parse::<f64>().is_err())
    };
    let of_day = profile
        .columns
        .iter()
        .filter(is_time)
        .find(|it| !has_date(it))
        .filter(|_| time.is_some_and(|it| is_date(&it)));
    let summary = |column: &ColumnProfile<'_>| match time {
        Some(time) if time.field == column.field => time.summary_as_time(of_day),
        _ => column.summary(),
    };
    profile.columns.iter().map(summary).collect()
}

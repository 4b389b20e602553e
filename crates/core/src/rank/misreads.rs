//! Looks in a sample for signs that its input was not read as it was meant.

use foldhash::{HashMap, HashSet};

use crate::model::{Candidates, Query};
use crate::util::has_query;
use crate::window::SampleSnapshot;

/// The fewest records from which a whole input, and a part of a stream, is judged.
const MIN_RECORDS: u64 = 10;
const MIN_RECORDS_OF_PART: u64 = 200;
/// The share of the items' occurrences that must look wrong.
const MIN_SHARE: f64 = 0.1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MisreadSign {
    /// All of this many records have the same key.
    OneKey(u64),
    /// No transaction has several items, though the query asks for such itemsets.
    SingleItems,
    /// Many items are like this one, which seems to be a piece of a list.
    StrayBrackets(String),
    /// Many items are like this one, which is a URL with a query.
    QueryStrings(String),
    /// Many items are like this one, which has a quantity before or after its name.
    Quantities(String),
    /// This item is frequent, and looks like a marker for a missing value.
    NullMarker(String),
    /// This item occurs both as it is and with `.0` after it.
    SplitNumber(String),
}

impl MisreadSign {
    /// The signs in a snapshot, or `None` if it has too few records to tell.
    pub fn all_in(snapshot: &SampleSnapshot, query: &Query) -> Option<Vec<Self>> {
        let is_whole_input = snapshot.is_unbounded() && snapshot.is_complete;
        let records = snapshot.counted().totals.accepted;
        if records < if is_whole_input { MIN_RECORDS } else { MIN_RECORDS_OF_PART } {
            return None;
        }
        let items: Vec<_> = snapshot.transactions().item_counts().collect();
        let occurrences: u64 = items.iter().map(|&(_, count)| u64::from(count)).sum();
        let as_text = |(item, count)| Some((count, str::from_utf8(item).ok()?));
        let items: Vec<_> = items.into_iter().filter_map(as_text).collect();
        let texts = || items.iter().copied();
        let common_example = |looks_wrong: fn(&str) -> bool| {
            let wrong = texts().filter(|(_, item)| looks_wrong(item));
            let share =
                wrong.clone().map(|(count, _)| f64::from(count)).sum::<f64>() / occurrences as f64;
            wrong.max().filter(|_| share >= MIN_SHARE).map(|(_, item)| item.to_owned())
        };
        let wants_several =
            matches!(query.candidates, Candidates::Mined { sizes, .. } if sizes.max > 1);
        let is_frequent = |count: u32| u64::from(count) * 100 >= snapshot.size();
        let null =
            texts().filter(|&(count, item)| is_frequent(count) && looks_like_null(item)).max();
        let decimals: HashSet<_> =
            texts().filter_map(|(_, item)| item.strip_suffix(".0")).collect();
        let split = texts()
            .filter(|(_, item)| decimals.contains(item) && item.parse::<u64>().is_ok())
            .max();
        // A name such as `2 x 4 timber` is left alone, because it comes with no other quantity.
        let mut spellings = HashMap::<&str, u32>::default();
        if texts().any(|(_, item)| without_quantity(item).is_some()) {
            texts().for_each(|(_, item)| {
                *spellings.entry(without_quantity(item).unwrap_or(item)).or_default() += 1
            });
        }
        let with_quantities = texts()
            .filter(|(_, item)| without_quantity(item).is_some_and(|name| spellings[name] > 1));
        let counted_twice = with_quantities.clone().max().filter(|_| {
            with_quantities.map(|(count, _)| u64::from(count)).sum::<u64>() * 50 >= occurrences
        });
        // A sample with given items has only some of the transactions, and those in part.
        let is_whole = snapshot.sampling().given_items().is_empty();
        let keys = snapshot.size() + snapshot.counted().dropped_keys.len() as u64;
        // A first window may hold only a moment, in which each key had a single record.
        let has_had_time = !snapshot.sampling().grouped
            || !snapshot.sampling().windowing.is_by_time()
            || snapshot.counted().totals.records() > 3 * keys;
        let signs = [
            null.map(|(_, item)| Self::NullMarker(item.to_owned())),
            split.map(|(_, item)| Self::SplitNumber(item.to_owned())),
            (keys == 1 && snapshot.sampling().grouped && is_whole).then_some(Self::OneKey(records)),
            (wants_several
                && is_whole
                && has_had_time
                && snapshot.size() > 1
                && occurrences == snapshot.size())
            .then_some(Self::SingleItems),
            common_example(has_stray_bracket).map(Self::StrayBrackets),
            common_example(has_query).map(Self::QueryStrings),
            counted_twice.map(|(_, item)| Self::Quantities(item.to_owned())),
        ];
        Some(signs.into_iter().flatten().collect())
    }
}

/// The name in an item such as `2 x jam`, `jam x2`, `jam*2` or `jam (2)`.
fn without_quantity(item: &str) -> Option<&str> {
    let (is_digit, times) = (|c: char| c.is_ascii_digit(), ['x', 'X', '×', '*']);
    let number_last = item.strip_suffix(')').unwrap_or(item);
    let (after, before) =
        (item.trim_start_matches(is_digit), number_last.trim_end_matches(is_digit));
    let leading = after
        .trim_start()
        .strip_prefix(times)
        .filter(|_| after != item)
        .and_then(|it| it.strip_prefix(' '));
    let trailing = [" x", " X", " ×", "*", " ("]
        .into_iter()
        .find_map(|sign| before.trim_end().strip_suffix(sign));
    leading.or(trailing
        .filter(|_| (1..=2).contains(&(number_last.len() - before.len())))
        .map(str::trim_end))
}

fn looks_like_null(item: &str) -> bool {
    let markers =
        ["na", "nan", "null", "none", r"\n", "n/a", "#n/a", "<na>", "undefined", "(not set)"];
    markers.iter().any(|marker| marker.eq_ignore_ascii_case(item))
}

/// Whether an item has a bracket without its partner, or is still in quotes.
fn has_stray_bracket(item: &str) -> bool {
    if !item
        .bytes()
        .any(|byte| matches!(byte, b'[' | b']' | b'(' | b')' | b'{' | b'}' | b'\'' | b'"' | b'<'))
    {
        return false;
    }
    let is_unpaired = |(open, close)| item.contains::<char>(open) != item.contains::<char>(close);
    [('[', ']'), ('(', ')'), ('{', '}')].into_iter().any(is_unpaired)
        || matches!(item.as_bytes(), [b'\'', .., b'\''] | [b'"', .., b'"'])
        || item.contains("><")
}

//! Finds what each rise or fall is due to, and groups the itemsets that share a cause.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::findings::{Finding, Findings, split_value};
use crate::model::MAX_SIZE;
use crate::stats::{ChangeTest, Direction};
use crate::util::set_bits;

/// An itemset explains the change of one of its parts if it makes up this much of that change.
pub const EXPLAINED_SHARE: f64 = 0.75;

/// An item, or a combination of items, whose change brings that of larger itemsets with it.
pub type Cause = Vec<String>;

#[derive(Debug)]
pub struct ExplainedFinding<'a> {
    pub finding: &'a Finding,
    /// The items that changed by themselves.
    pub because: Vec<String>,
    /// The causes, of which there is at least one.
    pub causes: Vec<Cause>,
    /// Under `--incidents`, the other causes of which those are effects.
    pub upstream: Vec<Cause>,
}

/// Explains the findings of one direction.
///
/// The causes of an itemset are its items that changed significantly by the square root of the
/// ratio. The full ratio would be too strict, because an item's pairs can reach it a little before
/// the item does. Without such items, the causes are the itemset's smallest subsets that were found
/// too, which may be the itemset itself. The volume, or an item within a value, is its own cause.
pub fn explain<'a>(findings: &'a Findings<'_>, direction: Direction) -> Vec<ExplainedFinding<'a>> {
    let found = &findings.strongest[direction as usize];
    let all_found: HashSet<_> = found.iter().map(|finding| finding.items.as_slice()).collect();
    let strict = findings.item_test;

    let explain_one = |finding: &'a Finding| {
        if finding.items.is_empty() || split_value(&finding.items).0.is_some() {
            let (because, causes, upstream) = (Vec::new(), vec![finding.items.clone()], Vec::new());
            return ExplainedFinding { finding, because, causes, upstream };
        }
        let passing = |test: ChangeTest| -> Vec<String> {
            let counts = |item: &String| findings.samples.item_counts(item.as_bytes());
            let has_changed = |item: &&String| test.has_changed(direction, counts(item));
            finding.items.iter().filter(has_changed).cloned().collect()
        };
        let (because, items) = (passing(strict), passing(strict.lenient()));
        let causes = if items.is_empty() {
            smallest_subsets_among(&finding.items, &all_found)
        } else {
            items.into_iter().map(|item| vec![item]).collect()
        };
        ExplainedFinding { finding, because, causes, upstream: Vec::new() }
    };
    found.iter().map(explain_one).collect()
}

/// The subsets of `items` that are in `found` and have the least size. `items` must be in `found`.
fn smallest_subsets_among(items: &[String], found: &HashSet<&[String]>) -> Vec<Cause> {
    // Only an observed itemset can be longer, and its subsets are too many to try.
    if items.len() > MAX_SIZE {
        return vec![items.to_vec()];
    }
    let of_size = |size: u32| -> Vec<Cause> {
        let chosen = (1..1_u64 << items.len()).filter(|bits| bits.count_ones() == size);
        let subsets =
            chosen.map(|bits| set_bits(bits).map(|at| items[at].clone()).collect::<Cause>());
        subsets.filter(|subset| found.contains(subset.as_slice())).collect()
    };
    (1..=items.len() as u32).map(of_size).find(|subsets| !subsets.is_empty()).unwrap_or_default()
}

/// Divides the rows that `chosen` marks into the smallest groups of which no two share a cause,
/// be it upstream. Returns each group as ascending indices into `rows`.
pub fn group(rows: &[ExplainedFinding<'_>], chosen: &[bool]) -> Vec<Vec<usize>> {
    let chosen = rows.iter().enumerate().filter(|&(index, _)| chosen[index]);
    let mut rows_of = BTreeMap::<&Cause, Vec<usize>>::new();
    for (index, row) in chosen.clone() {
        row.all_causes().for_each(|cause| rows_of.entry(cause).or_default().push(index));
    }
    let mut groups = Vec::new();
    for (_, row) in chosen {
        let (mut group, mut waiting) = (Vec::new(), Vec::from_iter(row.all_causes()));
        while let Some(cause) = waiting.pop() {
            let sharing = rows_of.remove(cause).unwrap_or_default();
            waiting.extend(sharing.iter().flat_map(|&index| rows[index].all_causes()));
            group.extend(sharing);
        }
        group.sort_unstable();
        group.dedup();
        groups.extend((!group.is_empty()).then_some(group));
    }
    groups
}

/// Chooses up to `k` rows, given the name of each one's group, and returns their ascending indices.
/// The first row of each group comes before all others, so that a large group cannot hide the rest.
pub fn choose(names: &[Vec<String>], k: usize) -> Vec<usize> {
    let mut seen = HashSet::default();
    let (mut chosen, others): (Vec<_>, Vec<_>) =
        (0..names.len()).partition(|&it| seen.insert(&names[it]));
    chosen.extend(others);
    chosen.truncate(k);
    chosen.sort_unstable();
    chosen
}

impl ExplainedFinding<'_> {
    /// The row's own causes, and then those upstream.
    pub fn all_causes(&self) -> impl Iterator<Item = &Cause> {
        self.causes.iter().chain(&self.upstream)
    }

    /// The item alone, if the row is of an item within a value.
    pub fn plain_item(&self) -> Option<&[String]> {
        let (value, item) = split_value(&self.finding.items);
        value.map(|_| item)
    }

    /// How little the row suits as the one that an incident follows. An item is best, unless one
    /// value of a dimension explains it, and the volume says least.
    pub fn vagueness(&self) -> u8 {
        let is_within = |items: &Cause| matches!(split_value(items), (Some(_), [_]));
        match self.finding.items.len() {
            0 => 3,
            1 if !self.upstream.iter().any(is_within) => 0,
            _ if is_within(&self.finding.items) => 1,
            _ => 2,
        }
    }

    /// The items that are part of any cause, sorted bytewise.
    pub fn causing_items(&self) -> Vec<String> {
        let is_causing = |item: &&String| self.causes.iter().any(|cause| cause.contains(item));
        self.finding.items.iter().filter(is_causing).cloned().collect()
    }
}

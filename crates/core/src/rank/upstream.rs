//! Links the causes of one window that are effects of each other, so that they make one incident.
//!
//! A cause is *upstream* of another if the transactions that hold both make up most of the other's
//! change, and the other has not changed without it. So a dead checkout is upstream of the page
//! that follows it, and a new client is upstream of the pages that it fetches.

use std::collections::{BTreeMap, BTreeSet};

use super::causes::{Cause, EXPLAINED_SHARE, ExplainedFinding};
use super::findings::{Findings, split_value};
use super::location::items_carrying;
use crate::model::marked;
use crate::stats::{ChangeTest, CountPair, Direction};

/// How many of the strongest causes are looked at, and how many of those may be upstream.
const MAX_EFFECTS: usize = 512;
const MAX_UPSTREAM: usize = 16;
/// A cause has changed without another if its tail is at most this. The level is lax, because a
/// needless incident costs less than a hidden one.
const OWN_CHANGE_LEVEL: f64 = 0.01;

/// Fills in what is upstream of `rows`, which are the findings of one direction.
pub fn link(rows: &mut [ExplainedFinding<'_>], findings: &Findings<'_>, direction: Direction) {
    let (samples, Some(exposures), false) = (findings.samples, findings.exposures, rows.is_empty())
    else {
        return;
    };
    let mut seen = BTreeSet::new();
    let causes =
        rows.iter().flat_map(|row| &row.causes).filter(|it| !it.is_empty() && seen.insert(*it));
    let effects = Vec::from_iter(causes.take(MAX_EFFECTS).cloned());
    let values = changed_values(findings, direction);
    let candidates =
        Vec::from_iter(effects.iter().take(MAX_UPSTREAM).chain(values.iter().map(|it| &it.0)));

    let with_each = |effect: &Cause| {
        let both = candidates.iter().map(|&candidate| [effect.as_slice(), candidate].concat());
        Vec::from_iter([effect.clone()].into_iter().chain(both))
    };
    let counts = samples.counts(&Vec::from_iter(effects.iter().flat_map(with_each)));
    let (sizes, mut upstream) = (samples.sizes(), BTreeMap::new());
    let min_ratio = findings.test.lenient().min_ratio;
    let own_test = ChangeTest { min_ratio, ..ChangeTest::alone(sizes, OWN_CHANGE_LEVEL) };
    for (effect, counts) in effects.iter().zip(counts.chunks(1 + candidates.len())) {
        let explains = |candidate: &Cause, both: CountPair| {
            // An item's count in all values can drift by more than its change in one.
            let is_most = split_value(candidate).1 == effect
                || both.change_in(sizes, direction)
                    >= EXPLAINED_SHARE * counts[0].change_in(sizes, direction);
            candidate != effect
                && is_most
                && !own_test.has_changed_alone(direction, counts[0].minus(both))
        };
        let found = candidates.iter().zip(&counts[1..]).filter(|&(&it, &both)| explains(it, both));
        upstream.insert(effect, Vec::from_iter(found.map(|(&it, _)| it.clone())));
    }

    for row in rows {
        row.upstream = if row.finding.items.is_empty() {
            let change = sizes.change_in(exposures, direction);
            let carrying = values
                .iter()
                .filter(|it| it.1.change_in(exposures, direction) >= EXPLAINED_SHARE * change);
            let items =
                items_carrying(samples, direction, exposures).into_iter().map(|item| vec![item]);
            items.chain(carrying.map(|it| it.0.clone())).collect()
        } else {
            let all = row.causes.iter().filter_map(|cause| upstream.get(cause)).flatten();
            BTreeSet::from_iter(all).into_iter().cloned().collect()
        };
    }
}

/// The values of dimensions whose own share of the transactions changed most, with their counts.
fn changed_values(findings: &Findings<'_>, direction: Direction) -> Vec<(Cause, CountPair)> {
    let test = findings.item_test.lenient();
    let mut values = findings.samples.values_with(&[]);
    values.retain(|&(_, counts, _)| test.has_changed(direction, counts));
    let change = |counts: CountPair| counts.change_in(test.sizes, direction);
    values.sort_unstable_by(|one, other| {
        change(other.1).total_cmp(&change(one.1)).then(one.0.cmp(other.0))
    });
    let named = values
        .into_iter()
        .map(|(name, counts, _)| (vec![marked(&String::from_utf8_lossy(name))], counts));
    named.take(MAX_UPSTREAM).collect()
}

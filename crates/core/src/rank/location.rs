//! Finds where a change happened: the few values of a dimension, or the few items, that carry it.

use std::collections::BTreeMap;

use crate::mine::SamplePair;
use crate::model::{ChangedItemset, dimension_of};
use crate::stats::{ChangeTest, CountPair, Direction, JUDGEMENT_LEVEL};

/// At most this many parts are named, and they must carry this much of a change between them.
pub const MAX_CARRIERS: usize = 3;
const CARRIED: f64 = 2.0 / 3.0;
/// Each must carry this many times its share of the transactions.
const CONCENTRATION: f64 = 2.0;
/// Once enough is carried, a further part is named only if it carries this much.
const WORTH_NAMING: f64 = 0.2;
/// The most rows in each direction of a report that are located.
const MAX_LOCATED_ROWS: usize = 256;

/// The values that carried the change of each episode when it began, by direction and itemset.
pub type EpisodeLocations = BTreeMap<(Direction, Vec<String>), Vec<String>>;

/// The transactions that have one value or item, as a candidate for carrying a change.
#[derive(Clone, Copy)]
struct Carrier<'a> {
    name: &'a [u8],
    /// How much of the change is among them.
    carried: f64,
    /// Their normal share of all transactions.
    share: f64,
    /// Their number in the window, and how many of those hold the itemset.
    size: u64,
    count: u64,
}

/// Adds the rows that begin an episode to `locations`. Those of an alert also get their `location`.
pub fn locate_new_rows(
    (direction, rows): (Direction, &mut [ChangedItemset]),
    samples: SamplePair<'_>,
    dimensions: &[String],
    locations: &mut EpisodeLocations,
) {
    let (alerting, others): (Vec<_>, Vec<_>) =
        rows.iter_mut().filter(|row| row.new).partition(|row| row.alert);
    for row in alerting.into_iter().chain(others).take(MAX_LOCATED_ROWS) {
        let counts = CountPair { window: row.count, baseline: row.baseline_count };
        let location = values_carrying(
            samples,
            dimensions,
            (&row.items, direction),
            (counts, samples.sizes()),
        );
        row.location = row.alert.then(|| location.clone());
        locations.insert((direction, row.items.clone()), location);
    }
}

/// The values of one dimension that carry the change of `items`, or none if it is everywhere.
/// `counts` are out of `sizes`, which for the volume are the exposures.
pub fn values_carrying(
    samples: SamplePair<'_>,
    dimensions: &[String],
    (items, direction): (&[String], Direction),
    (counts, sizes): (CountPair, CountPair),
) -> Vec<String> {
    let (change, all) = (counts.change_in(sizes, direction), samples.sizes());
    let mut by_dimension = BTreeMap::<_, Vec<_>>::new();
    for (name, with_value, holders) in samples.values_with(items) {
        let (share_now, share_before) = with_value.shares_of(all);
        let (own_change, share) = if direction == Direction::Fell && !items.is_empty() {
            // The loss is measured against the value's own frequency, or the general one if it is
            // new. A value that has merely been replaced by another is then not blamed.
            let normal = (holders.baseline as f64 + counts.shares_of(sizes).1)
                / (with_value.baseline + 1) as f64;
            (normal * share_now - holders.shares_of(sizes).0, share_now)
        } else {
            (
                holders.change_in(sizes, direction),
                if all.baseline > 0 { share_before } else { share_now },
            )
        };
        let (size, count) = (with_value.window, holders.window);
        let dimension = str::from_utf8(name).ok().and_then(|value| dimension_of(value, dimensions));
        let carrier = Carrier { name, carried: own_change / change, share, size, count };
        by_dimension.entry(dimension).or_default().push(carrier);
    }
    let chosen = by_dimension.into_values().filter_map(|values| {
        let (variety, chosen) = (values.len() as f64, choose(values)?);
        // The few transactions of a small rise can share a value by chance.
        let sum = |part: fn(&Carrier<'_>) -> u64| chosen.iter().map(part).sum::<u64>();
        let inside = sum(|it| it.size).min(all.window);
        let outside = all.window - inside;
        let count = sum(|it| it.count)
            .clamp(counts.window.saturating_sub(outside), counts.window.min(inside));
        let test = ChangeTest::alone(
            CountPair { window: inside, baseline: outside },
            JUDGEMENT_LEVEL / variety,
        );
        let holders = CountPair { window: count, baseline: counts.window - count };
        (direction == Direction::Fell
            || items.is_empty()
            || test.has_changed_alone(direction, holders))
        .then_some((chosen, variety))
    });
    // The best dimension carries the most with the fewest transactions and values. Among equals,
    // the one with the most values says most, as a client does beside its browser.
    let cost = |(chosen, variety): &(Vec<Carrier<'_>>, f64)| {
        let sum = |part: fn(&Carrier<'_>) -> f64| chosen.iter().map(part).sum::<f64>();
        sum(|it| it.share) - sum(|it| it.carried).min(1.0)
            + WORTH_NAMING / 2.0 * chosen.len() as f64
            - variety.ln() / 1e3
    };
    names_of(
        chosen.min_by(|one, other| cost(one).total_cmp(&cost(other))).map(|(chosen, _)| chosen),
    )
}

/// The items that carry a change in the volume, sorted bytewise, or none unless a few do.
pub fn items_carrying(
    samples: SamplePair<'_>,
    direction: Direction,
    exposures: CountPair,
) -> Vec<String> {
    let all = samples.sizes();
    let change = all.change_in(exposures, direction);
    let carriers = samples.items(direction).map(|(name, counts)| {
        let (carried, share) =
            (counts.change_in(exposures, direction) / change, counts.shares_of(all).1);
        Carrier { name, carried, share, size: counts.window, count: counts.window }
    });
    let mut items = names_of(choose(carriers.collect()));
    items.sort_unstable();
    items
}

/// The few of `candidates` that carry the change, the largest first, if there are such.
fn choose(mut candidates: Vec<Carrier<'_>>) -> Option<Vec<Carrier<'_>>> {
    candidates.retain(|it| it.carried > 0.0 && it.carried >= CONCENTRATION * it.share);
    candidates.sort_unstable_by(|one, other| {
        other.carried.total_cmp(&one.carried).then(one.name.cmp(other.name))
    });
    let (mut chosen, mut carried) = (Vec::new(), 0.0);
    for candidate in candidates.into_iter().take(MAX_CARRIERS) {
        if carried < CARRIED || candidate.carried >= WORTH_NAMING {
            carried += candidate.carried;
            chosen.push(candidate);
        }
    }
    (carried >= CARRIED).then_some(chosen)
}

fn names_of(chosen: Option<Vec<Carrier<'_>>>) -> Vec<String> {
    chosen.iter().flatten().map(|it| String::from_utf8_lossy(it.name).into_owned()).collect()
}

//! Finds the itemsets that pass the change test, as a function of two samples and a query.

use std::cmp::Ordering;

use crate::mine::{ContrastSearch, Itemset, SamplePair};
use crate::model::{Candidates, Query, SizeRange, VALUE_MARK};
use crate::stats::{ChangeTest, CountPair, Direction};

/// How many findings beyond k are kept in each direction. Some of the first k may only be returns
/// to an earlier level, and the levels of the others are needed to recognise their returns later.
pub const SPARE_FINDINGS: usize = 4096;
/// What it costs to look at an itemset's counts, and to compute a tail, in steps of the search.
const STEPS_PER_RATIO: u64 = 8;
const STEPS_PER_TAIL: u64 = 400;

/// Under `--incidents`, the tests within values and that of the volume each get this part of δ, and
/// the itemsets get the rest.
pub const FURTHER_TESTS_SHARE: f64 = 0.25;

/// An itemset that passed the test.
///
/// Under `--incidents` there are two more sorts. An item that changed within one value of a
/// dimension has that value, marked, before it. The volume is the empty itemset.
#[derive(Clone, Debug)]
pub struct Finding<Items = Vec<String>> {
    pub items: Items,
    pub counts: CountPair,
    /// The test that it passed, which has the sizes that the counts are out of.
    pub test: ChangeTest,
    pub ln_tail: f64,
}

/// The result of comparing a window with its baseline.
#[derive(Debug)]
pub struct Findings<'a> {
    pub samples: SamplePair<'a>,
    /// The test that the itemsets passed.
    pub test: ChangeTest,
    /// The test for whether an item changed by itself.
    pub item_test: ChangeTest,
    /// The exposures of the two samples, if the findings are for incidents.
    pub exposures: Option<CountPair>,
    /// The strongest findings in each [`Direction`], the smallest tail first.
    pub strongest: [Vec<Finding>; 2],
    /// Whether each direction had more findings than are kept.
    pub overflowed: [bool; 2],
    /// Whether the search stopped at its limit on work.
    pub is_cut_short: bool,
}

impl Finding {
    /// By how many transactions the count in the window differs from what the baseline suggests.
    pub fn effect(&self) -> u64 {
        (self.counts.change_in(self.test.sizes, Direction::Rose).abs()
            * self.test.sizes.window as f64) as u64
    }
}

/// Divides a [`Finding`]'s items into the value that it is within, if any, and the items proper.
pub fn split_value(items: &[String]) -> (Option<&str>, &[String]) {
    match items.first().and_then(|first| first.strip_prefix(VALUE_MARK)) {
        Some(value) => (Some(value), &items[1..]),
        None => (None, items),
    }
}

/// Some items and marked values as a report shows them.
pub fn without_marks(items: &[String]) -> Vec<String> {
    items.iter().map(|item| item.trim_start_matches(VALUE_MARK).to_owned()).collect()
}

impl<'a> Findings<'a> {
    /// Tests the query's candidates. With `exposures`, it does so by the rules for incidents, and
    /// tests single items too.
    pub fn of(
        samples: SamplePair<'a>,
        query: &Query,
        min_ratio: f64,
        exposures: Option<CountPair>,
    ) -> Self {
        const SINGLE: SizeRange = SizeRange { min: 1, max: 1 };
        let (sizes, delta, limit) =
            (samples.sizes(), query.guarantee.delta, query.k + SPARE_FINDINGS);
        let test_for = |occurrences| {
            let test = ChangeTest::new(sizes, occurrences, delta, min_ratio);
            let delta = delta * (1.0 - 2.0 * FURTHER_TESTS_SHARE);
            exposures.map_or(test, |it| {
                ChangeTest { delta, is_by_odds: true, ..test }.with_exposures(it)
            })
        };
        let (test, strongest, is_whole) = match &query.candidates {
            _ if sizes.window == 0 || sizes.baseline == 0 => {
                (test_for(0.0), Default::default(), true)
            }
            Candidates::Observed(list) => {
                let counts = samples.counts(list);
                let test = test_for(counts.iter().map(|it| (it.window + it.baseline) as f64).sum());
                let mut strongest = Strongest::new(limit);
                for (items, counts) in list.iter().zip(counts) {
                    strongest.offer(&test, counts, || {
                        let mut items = items.clone();
                        items.sort_unstable();
                        items
                    });
                }
                (test, strongest.into_sorted(), true)
            }
            Candidates::Mined { sizes, contains } => {
                let adds_items = exposures.is_some() && sizes.min > 1;
                let of_items = if adds_items { samples.occurrences(SINGLE) } else { 0.0 };
                let test = test_for(samples.occurrences(*sizes) + of_items);
                let mut search = ContrastSearch::new(samples, contains, test.least_counts());
                let mut strongest = Strongest::new(limit);
                for (index, name) in (0..).zip(search.names()) {
                    if adds_items && contains.iter().all(|item| item.as_bytes() == *name) {
                        strongest.offer(&test, samples.item_counts(name), || {
                            Itemset::from_slice(&[index])
                        });
                    }
                }
                let is_whole =
                    search.run(*sizes, |counts, items| strongest.offer(&test, counts, items));
                let name =
                    |&index: &u32| String::from_utf8_lossy(search.names()[index as usize]).into();
                let named = |Finding { items, counts, test, ln_tail }: Finding<Itemset>| Finding {
                    items: items.iter().map(name).collect(),
                    counts,
                    test,
                    ln_tail,
                };
                let strongest =
                    strongest.into_sorted().map(|it| it.into_iter().map(named).collect());
                (test, strongest, is_whole)
            }
        };
        // The test for items is made no stricter than that for itemsets, so that an item passes
        // whenever an itemset with the same counts does.
        let item_test = test_for(samples.occurrences(SINGLE).min(test.occurrences));
        let overflowed = strongest.each_ref().map(|found: &Vec<Finding>| found.len() == limit);
        Self { samples, test, item_test, exposures, strongest, overflowed, is_cut_short: !is_whole }
    }

    /// Whether the findings are for incidents, so that every single item has been tested too.
    pub fn are_for_incidents(&self) -> bool {
        self.exposures.is_some()
    }

    /// Drops the findings that rest on one odd day or burst in the baseline, which is in `spread`
    /// consecutive windows. A change must also hold when those that most favour it are left out.
    pub fn drop_echoes(&mut self, spread: usize, delta: f64) {
        let Self { samples, strongest, .. } = self;
        for (direction, found) in Direction::BOTH.into_iter().zip(strongest) {
            if found.is_empty() || samples.baseline.windows() < 2 {
                continue;
            }
            let list = Vec::from_iter(found.iter().flat_map(|it| with_denominator(&it.items)));
            let by_window = samples
                .baseline
                .counts_by_window(&list)
                .into_iter()
                .zip(samples.baseline.window_sizes());
            let by_window =
                Vec::from_iter(by_window.filter(|(_, size)| *size > 0).map(|(counts, _)| counts));
            let mut places = (0..).step_by(2);
            found.retain(|&Finding { counts, test, .. }| {
                let place = places.next().unwrap_or_default();
                let rests = by_window.windows(spread.min(by_window.len() - 1)).map(|left_out| {
                    let whole = (counts.baseline, test.sizes.baseline);
                    left_out.iter().fold(whole, |rest, counts| {
                        (rest.0 - u64::from(counts[place]), rest.1 - u64::from(counts[place + 1]))
                    })
                });
                let by_share = |a: &(u64, u64), b: &(u64, u64)| (a.0 * b.1).cmp(&(b.0 * a.1));
                let least_favourable = match direction {
                    Direction::Rose => rests.max_by(by_share),
                    Direction::Fell => rests.min_by(by_share),
                };
                least_favourable.is_some_and(|(baseline, size)| {
                    let test = test.with_sizes(CountPair { baseline: size, ..test.sizes });
                    ChangeTest { delta, ..test }
                        .has_changed_alone(direction, CountPair { baseline, ..counts })
                })
            });
        }
    }
}

/// A [`Finding`]'s items, and the itemset whose count is the size that their count is out of.
pub fn with_denominator(items: &[String]) -> [Vec<String>; 2] {
    let is_within = matches!(split_value(items), (Some(_), [_]));
    [items.to_vec(), items[..usize::from(is_within)].to_vec()]
}

/// Applies the test, and keeps a bounded number of the findings in each direction.
pub struct Strongest<Items> {
    limit: usize,
    found: [Vec<Finding<Items>>; 2],
}

impl<Item: Ord, Items: std::ops::Deref<Target = [Item]>> Strongest<Items> {
    pub fn new(limit: usize) -> Self {
        Self { limit, found: Default::default() }
    }

    /// Tests one itemset, and returns the steps that this took.
    #[inline]
    pub fn offer(
        &mut self,
        test: &ChangeTest,
        counts: CountPair,
        items: impl FnOnce() -> Items,
    ) -> u64 {
        let is_large = |&direction: &Direction| test.is_large(direction, counts);
        let Some(direction) = Direction::BOTH.into_iter().find(is_large) else {
            return STEPS_PER_RATIO;
        };
        if let Some(ln_tail) = test.ln_tail_if_changed(direction, counts) {
            let found = &mut self.found[direction as usize];
            found.push(Finding { items: items(), counts, test: *test, ln_tail });
            if found.len() == 2 * self.limit {
                found.select_nth_unstable_by(self.limit, Self::order);
                found.truncate(self.limit);
            }
        }
        STEPS_PER_TAIL
    }

    pub fn into_sorted(self) -> [Vec<Finding<Items>>; 2] {
        self.found.map(|mut found| {
            found.sort_unstable_by(Self::order);
            found.truncate(self.limit);
            found
        })
    }

    /// Orders findings by their tails, then by size, then by their items.
    pub fn order(one: &Finding<Items>, other: &Finding<Items>) -> Ordering {
        let by_items = || (one.items.len(), &*one.items).cmp(&(other.items.len(), &*other.items));
        one.ln_tail.total_cmp(&other.ln_tail).then_with(by_items)
    }
}

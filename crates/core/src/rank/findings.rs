//! Finds the itemsets that pass the change test, as a function of two samples and a query.

use std::cmp::Ordering;

use crate::mine::{ContrastSearch, Itemset, SamplePair};
use crate::model::{Candidates, Query, SizeRange};
use crate::stats::{ChangeTest, CountPair, Direction};

/// How many findings beyond k are kept in each direction. Some of the first k may only be returns
/// to an earlier level, and the levels of the others are needed to recognise their returns later.
const SPARE_FINDINGS: usize = 4096;
/// What it costs to look at an itemset's counts, and to compute a tail, in steps of the search.
const STEPS_PER_RATIO: u64 = 8;
const STEPS_PER_TAIL: u64 = 400;

/// An itemset that passed the test.
#[derive(Clone, Debug)]
pub struct Finding<Items = Vec<String>> {
    pub items: Items,
    pub counts: CountPair,
    ln_tail: f64,
}

/// The result of comparing a window with its baseline.
#[derive(Debug)]
pub struct Findings<'a> {
    pub samples: SamplePair<'a>,
    /// The test that the itemsets passed.
    pub test: ChangeTest,
    /// The test for whether an item changed by itself.
    pub item_test: ChangeTest,
    /// The strongest findings in each [`Direction`], the smallest tail first.
    pub strongest: [Vec<Finding>; 2],
    /// Whether each direction had more findings than are kept.
    pub overflowed: [bool; 2],
    /// Whether the search stopped at its limit on work.
    pub is_cut_short: bool,
}

impl<'a> Findings<'a> {
    /// Tests the query's candidates. Neither sample may be empty.
    pub fn of(samples: SamplePair<'a>, query: &Query, min_ratio: f64) -> Self {
        let (sizes, delta, limit) =
            (samples.sizes(), query.guarantee.delta, query.k + SPARE_FINDINGS);
        let test_for = |occurrences| ChangeTest { sizes, occurrences, delta, min_ratio };
        let (test, strongest, is_whole) = match &query.candidates {
            Candidates::Observed(list) => {
                let counts = samples.counts(list);
                let test = test_for(counts.iter().map(|it| (it.window + it.baseline) as f64).sum());
                let mut strongest = Strongest::new(test, limit);
                for (items, counts) in list.iter().zip(counts) {
                    strongest.offer(counts, || {
                        let mut items = items.clone();
                        items.sort_unstable();
                        items
                    });
                }
                (test, strongest.into_sorted(), true)
            }
            Candidates::Mined { sizes, contains } => {
                let test = test_for(samples.occurrences(*sizes));
                let mut search = ContrastSearch::new(samples, contains, test.least_counts());
                let mut strongest = Strongest::new(test, limit);
                let is_whole = search.run(*sizes, |counts, items| strongest.offer(counts, items));
                let name =
                    |&index: &u32| String::from_utf8_lossy(search.names()[index as usize]).into();
                let named = |Finding { items, counts, ln_tail }: Finding<Itemset>| Finding {
                    items: items.iter().map(name).collect(),
                    counts,
                    ln_tail,
                };
                let strongest =
                    strongest.into_sorted().map(|it| it.into_iter().map(named).collect());
                (test, strongest, is_whole)
            }
        };
        // The test for items is made no stricter than that for itemsets, so that an item passes
        // whenever an itemset with the same counts does.
        let items = samples.occurrences(SizeRange { min: 1, max: 1 }).min(test.occurrences);
        let item_test = test_for(items);
        let overflowed = strongest.each_ref().map(|found: &Vec<Finding>| found.len() == limit);
        Self { samples, test, item_test, strongest, overflowed, is_cut_short: !is_whole }
    }

    /// Drops the findings that rest on one odd day of the baseline, which is in `per_day`
    /// consecutive windows. A change must also hold when those that most favour it are left out.
    pub fn drop_echoes(&mut self, per_day: usize) {
        let Self { samples, test, strongest, .. } = self;
        for (direction, found) in Direction::BOTH.into_iter().zip(strongest) {
            if found.is_empty() || samples.baseline.windows() < 2 {
                continue;
            }
            let list = Vec::from_iter(found.iter().map(|finding| finding.items.clone()));
            let (by_window, mut indices) = (samples.baseline.counts_by_window(&list), 0..);
            found.retain(|&Finding { counts, .. }| {
                let index = indices.next().unwrap_or_default();
                let rests = by_window.windows(per_day.min(by_window.len() - 1)).map(|left_out| {
                    let whole = (counts.baseline, test.sizes.baseline);
                    left_out.iter().fold(whole, |rest, (size, counts)| {
                        (rest.0 - u64::from(counts[index]), rest.1 - size)
                    })
                });
                let by_share = |a: &(u64, u64), b: &(u64, u64)| (a.0 * b.1).cmp(&(b.0 * a.1));
                let least_favourable = match direction {
                    Direction::Rose => rests.max_by(by_share),
                    Direction::Fell => rests.min_by(by_share),
                };
                least_favourable.is_some_and(|(baseline, size)| {
                    let test =
                        ChangeTest { sizes: CountPair { baseline: size, ..test.sizes }, ..*test };
                    test.has_changed_alone(direction, CountPair { baseline, ..counts })
                })
            });
        }
    }
}

/// Applies the test, and keeps a bounded number of the findings in each direction.
struct Strongest<Items> {
    test: ChangeTest,
    limit: usize,
    found: [Vec<Finding<Items>>; 2],
}

impl<Item: Ord, Items: std::ops::Deref<Target = [Item]>> Strongest<Items> {
    fn new(test: ChangeTest, limit: usize) -> Self {
        Self { test, limit, found: Default::default() }
    }

    /// Tests one itemset, and returns the steps that this took.
    #[inline]
    fn offer(&mut self, counts: CountPair, items: impl FnOnce() -> Items) -> u64 {
        let is_large = |&direction: &Direction| self.test.is_large(direction, counts);
        let Some(direction) = Direction::BOTH.into_iter().find(is_large) else {
            return STEPS_PER_RATIO;
        };
        if let Some(ln_tail) = self.test.ln_tail_if_changed(direction, counts) {
            let found = &mut self.found[direction as usize];
            found.push(Finding { items: items(), counts, ln_tail });
            if found.len() == 2 * self.limit {
                found.select_nth_unstable_by(self.limit, Self::order);
                found.truncate(self.limit);
            }
        }
        STEPS_PER_TAIL
    }

    fn into_sorted(self) -> [Vec<Finding<Items>>; 2] {
        self.found.map(|mut found| {
            found.sort_unstable_by(Self::order);
            found.truncate(self.limit);
            found
        })
    }

    /// Orders findings by their tails, then by size, then by their items.
    fn order(one: &Finding<Items>, other: &Finding<Items>) -> Ordering {
        let by_items = || (one.items.len(), &*one.items).cmp(&(other.items.len(), &*other.items));
        one.ln_tail.total_cmp(&other.ln_tail).then_with(by_items)
    }
}

//! The tests that only a run with incidents has: of each item within each value of a dimension, and
//! of the volume.

use super::findings::{FURTHER_TESTS_SHARE, Finding, Findings, SPARE_FINDINGS, Strongest};
use crate::mine::{JoinedRows, SegmentTally};
use crate::model::{Candidates, Query, marked};
use crate::stats::{ChangeTest, CountPair, Direction, JUDGEMENT_LEVEL, exposure};

/// The factor by which the volume must fall for cut visits to distort a window.
const COLLAPSE: f64 = 4.0;

impl Findings<'_> {
    /// Adds the items that changed within a value of a dimension, and clearly more than outside it.
    pub fn add_segments(&mut self, query: &Query) {
        let (samples, Some(exposures)) = (self.samples, self.exposures) else { return };
        let window = JoinedRows::all_of(samples.window);
        let tally = SegmentTally::new([&window, samples.baseline]);
        let (occurrences, delta) = (tally.occurrences(), query.guarantee.delta);
        let family = ChangeTest { occurrences, delta: delta * FURTHER_TESTS_SHARE, ..self.test };
        let is_candidate = |item: &[u8]| {
            let is_item = |items: &[String]| items.iter().all(|it| it.as_bytes() == item);
            match &query.candidates {
                Candidates::Observed(list) => list.iter().any(|items| is_item(items)),
                Candidates::Mined { contains, .. } => is_item(contains),
            }
        };
        // When an item moves everywhere, each value has a chance to seem to stand out.
        let level = JUDGEMENT_LEVEL / samples.window.value_counts().count() as f64;
        let mut strongest = Strongest::new(SPARE_FINDINGS);
        tally.each(|segment| {
            // A small value may have too few transactions to show a change in volume that all have.
            let test = family.with_sizes(segment.sizes).with_exposures(exposures);
            let test = ChangeTest { exposures: test.exposures.or(family.exposures), ..test };
            let least = test.least_counts();
            for direction in Direction::BOTH {
                for (item, counts) in segment.items(direction, least.higher_first(direction).0) {
                    if test.is_large(direction, counts)
                        && stands_out(counts, samples.item_counts(item), direction, level)
                        && is_candidate(item)
                    {
                        let [value, item] = [segment.value, item].map(String::from_utf8_lossy);
                        strongest.offer(&test, counts, || vec![marked(&value), item.into_owned()]);
                    }
                }
            }
        });
        for (found, more) in self.strongest.iter_mut().zip(strongest.into_sorted()) {
            found.extend(more);
            found.sort_by(Strongest::order);
        }
    }

    /// Adds the volume, if it is beyond that of every window of the baseline by the square root of
    /// the ratio.
    ///
    /// Just after most traffic has stopped, a window holds mainly the ends of visits, which lack
    /// their first pages. So if transactions `are_grouped` and the volume has fallen by
    /// [`COLLAPSE`], the other falls are dropped.
    pub fn add_volume(&mut self, query: &Query, are_grouped: bool) {
        let (baseline, Some(exposures)) = (self.samples.baseline, self.exposures) else { return };
        let counts = self.samples.sizes();
        let test = ChangeTest {
            occurrences: (counts.window + counts.baseline) as f64,
            delta: query.guarantee.delta * FURTHER_TESTS_SHARE,
            ..self.test.with_sizes(exposures).lenient()
        };
        let sizes = CountPair { baseline: exposure(1, baseline.sampling_rate), ..exposures };
        let against_one = ChangeTest { sizes, delta: JUDGEMENT_LEVEL, ..test };
        for direction in Direction::BOTH {
            let is_beyond_all = |min_ratio| {
                let test = ChangeTest { min_ratio, ..against_one };
                baseline.window_sizes().all(|baseline| {
                    test.has_changed_alone(direction, CountPair { baseline, ..counts })
                })
            };
            let found = &mut self.strongest[direction as usize];
            if let Some(ln_tail) = test.ln_tail_if_changed(direction, counts)
                && is_beyond_all(test.min_ratio)
            {
                if are_grouped && direction == Direction::Fell && is_beyond_all(COLLAPSE) {
                    found.clear();
                }
                found.push(Finding { items: Vec::new(), counts, test, ln_tail });
            }
        }
    }
}

/// Whether an item's counts within a value have moved significantly further than the rest of `all`.
fn stands_out(within: CountPair, all: CountPair, direction: Direction, level: f64) -> bool {
    ChangeTest::alone(all, level).has_changed_alone(direction, within)
}

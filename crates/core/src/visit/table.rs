//! Finds the visit that a record belongs to, or begins one.

use std::collections::BTreeMap;

use super::latest::{LatestVisits, Visit};
use crate::util::Millis;

/// What a visit takes in a B-tree whose nodes are about half full.
const BYTES_PER_EARLIER_VISIT: usize = 80;

/// The visits that are remembered. Two of one key are always more than the gap apart.
#[derive(Clone, Debug)]
pub struct VisitTable {
    pub gap: Millis,
    latest: LatestVisits,
    /// The other visits, by key and start. Only records that are out of order need them.
    earlier: BTreeMap<(u64, Millis), Visit>,
    /// More of those. They are sorted into the map only when a record needs it.
    unsorted: Vec<Visit>,
    /// How many earlier visits were left when the old ones were last removed.
    earlier_kept: usize,
    /// A visit that ends before this may be forgotten.
    pub horizon: Millis,
    pub begun: u64,
    pub split: u64,
}

impl VisitTable {
    pub fn new(gap: Millis) -> Self {
        let (latest, earlier, horizon) = (LatestVisits::new(), BTreeMap::new(), Millis::MIN);
        Self {
            gap,
            latest,
            earlier,
            unsorted: Vec::new(),
            earlier_kept: 0,
            horizon,
            begun: 0,
            split: 0,
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, key: u64) {
        self.latest.prefetch(key);
    }

    /// Adds a record to its visit, and returns that visit's number.
    #[inline(always)]
    pub fn number_of(&mut self, key: u64, time: Millis) -> u32 {
        let gap = self.gap;
        let latest = self.latest.slot(key, self.horizon);
        if latest.key != 0 && time < latest.first {
            return self.number_of_early(key, time);
        }
        if latest.key != 0 && time.saturating_sub(latest.last) <= gap {
            latest.last = time.max(latest.last);
            return latest.number;
        }
        let visit = Visit { key, first: time, last: time, number: number_at(time, gap) };
        let before = std::mem::replace(latest, visit);
        self.begun += 1;
        match before.key {
            0 => self.split += u64::from(self.may_continue_forgotten(time)),
            _ => self.keep_earlier(before),
        }
        visit.number
    }

    /// Does the same for a record that comes before its key's latest visit.
    #[inline(never)]
    fn number_of_early(&mut self, key: u64, time: Millis) -> u32 {
        self.earlier.extend(self.unsorted.drain(..).map(|visit| ((visit.key, visit.first), visit)));
        let before = self.earlier.range((key, Millis::MIN)..=(key, time)).next_back();
        let before =
            before.map(|(_, it)| *it).filter(|it| time.saturating_sub(it.last) <= self.gap);
        if let Some(visit) = before.filter(|visit| time <= visit.last) {
            return visit.number;
        }
        let is_doubtful = before.is_none() && self.may_continue_forgotten(time);
        let next = self.earlier.range((key, time + 1)..=(key, Millis::MAX)).next();
        let latest = self.latest.slot(key, Millis::MIN);
        let after = Some(next.map_or(*latest, |(_, it)| *it))
            .filter(|it| it.first.saturating_sub(time) <= self.gap);
        let visit = Visit {
            key,
            first: before.map_or(time, |it| it.first),
            last: after.map_or(time, |it| it.last),
            number: after.or(before).map_or(number_at(time, self.gap), |it| it.number),
        };
        self.begun += u64::from(before.or(after).is_none());
        self.split += u64::from(is_doubtful || before.and(after).is_some());
        for joined in before.into_iter().chain(after) {
            self.earlier.remove(&(key, joined.first));
        }
        if after == Some(*latest) {
            *latest = visit;
        } else {
            self.keep_earlier(visit);
        }
        visit.number
    }

    fn may_continue_forgotten(&self, time: Millis) -> bool {
        time.saturating_sub(self.gap) <= self.latest.forgotten_until
    }

    #[inline]
    fn keep_earlier(&mut self, visit: Visit) {
        self.unsorted.push(visit);
        if self.earlier.len() + self.unsorted.len() > 2 * self.earlier_kept {
            self.forget_earlier();
        }
    }

    #[cold]
    fn forget_earlier(&mut self) {
        let (horizon, forgotten_until) = (self.horizon, &mut self.latest.forgotten_until);
        let mut is_kept = |visit: &Visit| {
            if visit.last < horizon {
                *forgotten_until = visit.last.max(*forgotten_until);
            }
            visit.last >= horizon
        };
        self.unsorted.retain(&mut is_kept);
        self.earlier.retain(|_, visit| is_kept(visit));
        self.earlier_kept = self.earlier.len() + self.unsorted.len();
    }

    /// Numbers each visit by its start, as if its records had come in order.
    pub fn renumber(&mut self) {
        let visits =
            self.latest.iter_mut().chain(self.earlier.values_mut()).chain(&mut self.unsorted);
        visits.for_each(|visit| visit.number = number_at(visit.first, self.gap));
        self.split = 0;
    }

    pub fn len(&self) -> usize {
        self.latest.len() + self.earlier.len() + self.unsorted.len()
    }

    pub fn footprint(&self) -> usize {
        self.latest.footprint()
            + self.earlier.len() * BYTES_PER_EARLIER_VISIT
            + self.unsorted.capacity() * size_of::<Visit>()
    }

    /// The visits that may not be forgotten, by key and start.
    pub fn save(&self) -> Vec<Visit> {
        let visits = self.latest.iter().chain(self.earlier.values()).chain(&self.unsorted).copied();
        let mut visits = Vec::from_iter(visits.filter(|visit| visit.last >= self.horizon));
        visits.sort_unstable_by_key(|visit| (visit.key, visit.first));
        visits
    }

    pub fn restore(&mut self, visits: Vec<Visit>) {
        // Sorted keys would crowd into the first slots of a growing shard, so they are mixed.
        let mut by_key = Vec::from_iter(visits.chunk_by(|one, other| one.key == other.key));
        by_key.sort_unstable_by_key(|visits| visits[0].key.swap_bytes());
        for &visit in by_key.into_iter().flatten() {
            let before = std::mem::replace(self.latest.slot(visit.key, Millis::MIN), visit);
            if before.key != 0 {
                self.keep_earlier(before);
            }
        }
    }
}

/// The number of a visit that has a record at `time`. Two visits of a key are more than `gap` apart,
/// so their numbers differ. Checkpoints and histories depend on it.
#[inline]
fn number_at(time: Millis, gap: Millis) -> u32 {
    time.div_euclid(gap) as u32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const GAP: Millis = 10;

    /// For each record, the index of the first record that is in the same visit.
    fn groups<T: PartialEq>(visits: impl Iterator<Item = T>) -> Vec<usize> {
        let visits = Vec::from_iter(visits);
        visits.iter().flat_map(|visit| visits.iter().position(|it| it == visit)).collect()
    }

    /// The start of a record's visit, by walking back through all the records of its key.
    fn start_of(records: &[(u64, Millis)], (key, time): (u64, Millis)) -> (u64, Millis) {
        let before = records.iter().find(|it| it.0 == key && (time - GAP..time).contains(&it.1));
        before.map_or((key, time), |&before| start_of(records, before))
    }

    proptest! {
        #[test]
        fn one_pass_is_right_or_says_that_it_is_not_and_a_survey_is_right(
            records in prop::collection::vec((1..4_u64, -60..60_i64), 0..30),
            restart_at in 0..30_usize,
        ) {
            let expected = groups(records.iter().map(|&record| start_of(&records, record)));
            let (mut table, mut split) = (VisitTable::new(GAP), 0);
            let one_pass = groups(records.iter().enumerate().map(|(index, &(key, time))| {
                if index == restart_at {
                    let saved = std::mem::replace(&mut table, VisitTable::new(GAP));
                    split = saved.split;
                    table.restore(saved.save());
                }
                (key, table.number_of(key, time))
            }));
            prop_assert_eq!(one_pass == expected, split + table.split == 0);
            table.renumber();
            for &(key, time) in &records {
                let (_, start) = start_of(&records, (key, time));
                prop_assert_eq!(table.number_of(key, time), number_at(start, GAP));
            }
            prop_assert_eq!(table.split, 0);
        }
    }

    #[test]
    fn old_visits_are_forgotten_and_a_record_of_one_is_noticed() {
        let mut table = VisitTable::new(1000);
        let key_of = |number: i64| (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        for time in 0..200_000 {
            table.horizon = time - 1000;
            let number = table.number_of(key_of(time), time);
            assert_eq!(number, number_at(time, 1000));
            if time >= 500 {
                assert_eq!(table.number_of(key_of(time - 500), time), number_at(time - 500, 1000));
            }
        }
        assert!(table.len() < 10_000, "{}", table.len());
        assert_eq!((table.begun, table.split), (200_000, 0));
        table.number_of(key_of(7), 600);
        assert_eq!(table.split, 1);
    }
}

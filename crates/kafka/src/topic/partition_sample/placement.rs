//! Checks that a topic keeps each visitor in one partition, which `--sample-partitions` assumes.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use topsets_core::model::partition_number;
use topsets_core::util::{excerpt, thousands};
use topsets_formats::CheckedDecoder;
use topsets_formats::decode::RawBatch;
use tracing::warn;

use super::PartitionSample;
use crate::client::Partitioner;
use crate::topic::assignment::Assignment;

/// How many messages of each batch are checked.
const CHECKS_PER_BATCH: usize = 32;
/// The share of messages that may be misplaced. A stream may have `SLACK` more, so that a few at
/// its start do not end the run.
const TOLERATED_SHARE: f64 = 0.01;
const SLACK: u32 = 16;
/// The counts are halved at this many checks, so that they follow recent messages.
const HALVE_AT: u32 = 20_000;
/// How many misplaced keys are kept to find the cause, and the fewest that can show it.
const KEPT_KEYS: usize = 12;
const MIN_KEYS: usize = 6;
/// While few keys are misplaced, the partition count is looked up again at most this often.
const ASK_EVERY: Duration = Duration::from_secs(1);

/// Counts the messages that are not in the partition to which their visitor's key hashes.
pub struct PlacementCheck {
    sample: PartitionSample,
    /// The numbers of partitions that producers may have used.
    counts: BTreeSet<i32>,
    asked_at: Option<Instant>,
    tally: Tally,
    has_warned: bool,
}

/// What the checks of recent messages found.
#[derive(Clone, Default)]
struct Tally {
    checked: u32,
    /// The messages whose key is not their `--group-by` key.
    other_keys: u32,
    /// For each of [`Partitioner::ALL`], how many of the rest it would put in another partition.
    elsewhere: [u32; Partitioner::ALL.len()],
    /// The place and the key of the last message with another key, in words.
    last_other_key: String,
    /// The last keys that the best partitioner would have put elsewhere, with their partitions.
    last_elsewhere: VecDeque<(Vec<u8>, i32)>,
}

impl PlacementCheck {
    pub fn new(sample: PartitionSample) -> Self {
        let counts = BTreeSet::from([sample.first_count]);
        Self { sample, counts, asked_at: None, tally: Tally::default(), has_warned: false }
    }

    /// Checks some messages of the last batch, and fails if too many are misplaced. If the
    /// topic has grown, it then removes the messages of visitors that are not in the sample.
    pub fn apply(
        &mut self,
        assignment: &mut Assignment,
        decoder: &mut CheckedDecoder,
    ) -> Result<()> {
        self.counts.insert(assignment.monitor().partition_count());
        let mut tally = self.tally_with(assignment.queues().batch(), decoder);
        if tally.misplaced() > self.tally.misplaced() {
            // Producers may have learned of new partitions before this reader has.
            if tally.is_over(SLACK) || self.asked_at.is_none_or(|at| at.elapsed() > ASK_EVERY) {
                self.asked_at = Some(Instant::now());
                self.counts.extend(assignment.monitor().fetch_partition_count());
                tally = self.tally_with(assignment.queues().batch(), decoder);
            }
        }
        self.tally = if tally.checked < HALVE_AT { tally } else { tally.halved() };
        self.check(SLACK, assignment)?;
        if self.tally.misplaced() > 0 && !std::mem::replace(&mut self.has_warned, true) {
            warn!(
                "some visits may lack events under --sample-partitions: {}. The run stops if this \
                 affects over {}% of the messages",
                self.cause(),
                TOLERATED_SHARE * 100.0
            );
        }
        if self.counts.len() > 1 {
            let partitioner = self.tally.best_partitioner();
            let is_sampled = |key: &[u8]| self.sample.holds(key, partitioner);
            assignment.queues_mut().retain_keys(|key| key.is_none_or(is_sampled));
        }
        Ok(())
    }

    /// Fails if too many of the messages of a bounded read were misplaced.
    pub fn finish(&self, assignment: &Assignment) -> Result<()> {
        self.check(0, assignment)
    }

    fn check(&self, slack: u32, assignment: &Assignment) -> Result<()> {
        if self.tally.is_over(slack) {
            bail!(
                "some partitions of {} are not a sample of its visitors, as {} of {} checked \
                 messages show: {}. Leave out --sample-partitions to read all of them",
                assignment.names().source(),
                thousands(self.tally.misplaced().into()),
                thousands(self.tally.checked.into()),
                self.cause()
            );
        }
        Ok(())
    }

    /// The tally so far, plus the checks of some messages spread over `batch`.
    fn tally_with(&self, batch: &impl RawBatch, decoder: &mut CheckedDecoder) -> Tally {
        let (mut tally, partition) = (self.tally.clone(), partition_number(batch.partition()));
        for index in (0..batch.count()).step_by(batch.count().div_ceil(CHECKS_PER_BATCH)) {
            let record = batch.record(index);
            let Some(is_group_key) = decoder.is_keyed_by_group(&record) else { continue };
            tally.checked += 1;
            let Some(key) = record.key.filter(|_| is_group_key) else {
                let key =
                    record.key.map_or("no key".into(), |key| format!("the key {}", excerpt(key)));
                tally.other_keys += 1;
                tally.last_other_key = format!("{} has {key}", batch.location(index));
                continue;
            };
            let fits = |partitioner: Partitioner| {
                self.counts.iter().any(|&count| partitioner.partition(key, count) == partition)
            };
            for (elsewhere, partitioner) in tally.elsewhere.iter_mut().zip(Partitioner::ALL) {
                *elsewhere += u32::from(!fits(partitioner));
            }
            if !fits(tally.best_partitioner()) {
                tally.last_elsewhere.truncate(KEPT_KEYS - 1);
                tally.last_elsewhere.push_front((key.to_vec(), partition));
            }
        }
        tally
    }

    /// Says what is wrong with most of the misplaced messages.
    fn cause(&self) -> String {
        let Tally { other_keys, last_other_key, last_elsewhere: keys, .. } = &self.tally;
        let Some((key, partition)) =
            keys.front().filter(|_| 2 * other_keys < self.tally.misplaced())
        else {
            return format!("{last_other_key}, which is not its value of --group-by");
        };
        let most = self.counts.last().copied().unwrap_or(0);
        let earlier_count = (2..most).rev().filter(|_| keys.len() >= MIN_KEYS).find(|&count| {
            let fits_all =
                |it: Partitioner| keys.iter().all(|(key, at)| it.partition(key, count) == *at);
            !self.counts.contains(&count) && Partitioner::ALL.into_iter().any(fits_all)
        });
        match earlier_count {
            Some(count) => format!(
                "they were written when the topic had {count} partitions, so start after that with \
                 --from and without the old --state"
            ),
            None => format!(
                "the key {} is in partition {partition}, and no one standard partitioner ({}) puts \
                 all keys where they are",
                excerpt(key),
                Partitioner::ALL.map(|it| it.to_string()).join(", ")
            ),
        }
    }
}

impl Tally {
    /// The partitioner that explains the most messages.
    fn best_partitioner(&self) -> Partitioner {
        let best = (0..self.elsewhere.len()).min_by_key(|&index| self.elsewhere[index]);
        Partitioner::ALL[best.unwrap_or(0)]
    }

    fn misplaced(&self) -> u32 {
        self.other_keys + self.elsewhere.into_iter().min().unwrap_or(0)
    }

    fn is_over(&self, slack: u32) -> bool {
        f64::from(self.misplaced()) > TOLERATED_SHARE * f64::from(self.checked) + f64::from(slack)
    }

    fn halved(self) -> Self {
        let elsewhere = self.elsewhere.map(|count| count / 2);
        Self { checked: self.checked / 2, other_keys: self.other_keys / 2, elsewhere, ..self }
    }
}

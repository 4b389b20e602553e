//! Reads the first records into transactions, to show how a set of flags reads an input.

use foldhash::HashMap;
use topsets_core::model::{Batch, PartitionId, RecordError, value_in};
use topsets_core::util::Millis;

use super::field_summary::mean_interval;

/// A trial reads at most this many records, and keeps at most this many bytes of items.
const MAX_RECORDS: usize = 5000;
const MAX_BYTES: usize = 4 << 20;

/// The transactions that the first records of an input make.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// The number of records that were read.
    pub records: usize,
    /// The distinct items of each transaction, in the order of the input.
    pub transactions: Vec<Vec<String>>,
    /// The number of records that were rejected.
    pub rejected: usize,
    /// The location of the first of them, and its error.
    pub first_rejection: Option<(String, RecordError)>,
    /// The partition of the first record with a time, and the times of its records.
    times: Option<(PartitionId, Vec<Millis>)>,
    /// The index of each key's transaction.
    by_key: HashMap<u64, usize>,
    bytes: usize,
}

impl Trial {
    /// Whether the trial has reached its limit on records or on bytes.
    pub fn is_full(&self) -> bool {
        self.records >= MAX_RECORDS || self.bytes >= MAX_BYTES
    }

    /// The mean number of milliseconds between the records of one partition, if they show it.
    pub fn interval(&self) -> Option<f64> {
        mean_interval(self.times.as_ref()?.1.clone())
    }

    /// Reads the records of `batch`, until the trial is full.
    pub fn read(&mut self, batch: &mut dyn Batch) {
        for index in 0..batch.count() {
            if self.is_full() {
                break;
            }
            self.records += 1;
            if let Err(error) = self.read_record(batch, index) {
                self.rejected += 1;
                self.first_rejection.get_or_insert_with(|| (batch.location(index), error));
            }
        }
        for items in &mut self.transactions {
            let mut seen = foldhash::HashSet::default();
            items.retain(|item| seen.insert(item.clone()));
        }
    }

    fn read_record(&mut self, batch: &mut dyn Batch, index: usize) -> Result<(), RecordError> {
        let Some(found) = batch.key_and_time(index)? else { return Ok(()) };
        if let Some(time) = found.time {
            let (partition, times) = self.times.get_or_insert((batch.partition(), Vec::new()));
            times.extend((*partition == batch.partition()).then_some(time.instant));
        }
        let basket = batch.items(index)?;
        let items = basket.items().filter(|it| value_in(it).is_none());
        let items = Vec::from_iter(items.map(|it| String::from_utf8_lossy(it).into_owned()));
        if items.is_empty() {
            return Ok(());
        }
        self.bytes += items.iter().map(|item| item.len() + size_of::<String>()).sum::<usize>();
        let next = self.transactions.len();
        let at = found.key.map_or(next, |key| *self.by_key.entry(key.get()).or_insert(next));
        self.transactions.resize_with(next.max(at + 1), Vec::new);
        self.transactions[at].extend(items);
        Ok(())
    }
}

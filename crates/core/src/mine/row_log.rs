//! Stores the rows of a transaction table, together with their recent additions and removals.

use super::{ItemId, Row};
use crate::util::{RepeatFinder, prefetch};

/// Identifies a row for as long as it is in the sample.
pub type RowId = u32;

/// The interned transactions, as an append-only log that is compacted periodically.
///
/// A removed row stays readable until the next compaction, so counters can catch up on many changes
/// at once.
#[derive(Clone, Debug, Default)]
pub struct RowLog {
    items: Vec<ItemId>,
    /// Lets equal long rows share their items.
    repeats: RepeatFinder,
    log: Vec<LogEntry>,
    /// Each live row's index in `log`.
    index_of: Vec<u32>,
    free: Vec<RowId>,
    /// The number of live rows of each length.
    lengths: Vec<u32>,
    /// The items and entries of all rows in the log, and of the removed ones among them. Shared
    /// items count for each row.
    weight: usize,
    garbage: usize,
    /// The indices in `log` of the rows that were removed since the last compaction, in order.
    removals: Vec<u32>,
    /// The version at the last compaction.
    compacted_at: LogVersion,
    /// The age of each row that the last compaction kept: 1 for the last row added before it, 2
    /// for the one before that, and so on. Ages saturate, which can only make an old row count as
    /// added since a version that is just as old.
    kept_ages: Vec<u32>,
}

/// A point in the history of a [`RowLog`]. It stays valid across compactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogVersion {
    /// How many rows had been added in all.
    added: u64,
    /// How many rows had been removed in all.
    removed: u64,
}

#[derive(Clone, Copy, Debug)]
struct LogEntry {
    start: usize,
    len: u32,
    /// The row's id, or [`REMOVED`] if the row has been removed.
    id: RowId,
}

const REMOVED: RowId = RowId::MAX;

impl RowLog {
    pub fn len(&self) -> usize {
        self.index_of.len() - self.free.len()
    }

    /// The number of live rows of each length.
    pub fn lengths(&self) -> &[u32] {
        &self.lengths
    }

    pub fn version(&self) -> LogVersion {
        LogVersion {
            added: self.compacted_at.added + (self.log.len() - self.kept_ages.len()) as u64,
            removed: self.compacted_at.removed + self.removals.len() as u64,
        }
    }

    /// The version at the last compaction.
    pub fn compacted_at(&self) -> LogVersion {
        self.compacted_at
    }

    /// The row at this index of the log, live or removed.
    #[inline]
    pub fn logged(&self, index: usize) -> Row<'_> {
        let LogEntry { start, len, .. } = self.log[index];
        &self.items[start..][..len as usize]
    }

    /// Starts loading the entry at this index of the log into the cache.
    #[inline]
    pub fn prefetch_entry(&self, index: usize) {
        prefetch(&self.log[index]);
    }

    pub fn live(&self) -> Vec<Row<'_>> {
        self.added_since(LogVersion::default())
    }

    /// The live rows that were added after `version`.
    pub fn added_since(&self, version: LogVersion) -> Vec<Row<'_>> {
        let mut rows = Vec::with_capacity(self.len().min(self.most_added_since(version)));
        rows.extend(self.each_added_since(version).map(|(_, row)| row));
        rows
    }

    pub fn each_live(&self) -> impl Iterator<Item = Row<'_>> {
        self.each_with_id().map(|(_, row)| row)
    }

    /// The live rows with their ids.
    pub fn each_with_id(&self) -> impl Iterator<Item = (RowId, Row<'_>)> {
        self.each_added_since(LogVersion::default())
    }

    fn each_added_since(&self, version: LogVersion) -> impl Iterator<Item = (RowId, Row<'_>)> {
        let live = self.log[self.end_at(version)..].iter().filter(|entry| entry.id != REMOVED);
        live.map(|entry| (entry.id, &self.items[entry.start..][..entry.len as usize]))
    }

    /// An upper bound on the length of [`RowLog::added_since`], found without reading the rows.
    pub fn most_added_since(&self, version: LogVersion) -> usize {
        self.log.len() - self.end_at(version)
    }

    /// The rows that were live at `version` and are not now; `None` if a compaction dropped any.
    pub fn removed_since(&self, version: LogVersion) -> Option<Vec<Row<'_>>> {
        let seen = version.removed.checked_sub(self.compacted_at.removed)? as usize;
        let (end, indices) = (self.end_at(version), self.removals[seen..].iter());
        let indices = indices.map(|&index| index as usize).filter(|&index| index < end);
        Some(indices.map(|index| self.logged(index)).collect())
    }

    /// Adds the row that `fill` appends, and returns its id and length.
    #[inline(always)]
    pub fn push(&mut self, fill: impl FnOnce(&mut Vec<ItemId>)) -> (RowId, usize) {
        let start = self.items.len();
        fill(&mut self.items);
        let len = self.items.len() - start;
        let start = self.repeats.share(&mut self.items, start);
        self.weight += len + 1;
        if len >= self.lengths.len() {
            self.lengths.resize(len + 1, 0);
        }
        self.lengths[len] += 1;
        let id = self.free.pop().unwrap_or_else(|| {
            self.index_of.push(0);
            (self.index_of.len() - 1) as RowId
        });
        self.index_of[id as usize] = self.log.len() as u32;
        self.log.push(LogEntry { start, len: len as u32, id });
        (id, len)
    }

    #[inline]
    pub fn index_of(&self, id: RowId) -> usize {
        self.index_of[id as usize] as usize
    }

    #[inline]
    pub fn remove(&mut self, index: usize) {
        let row = &mut self.log[index];
        self.free.push(std::mem::replace(&mut row.id, REMOVED));
        self.garbage += row.len as usize + 1;
        self.lengths[row.len as usize] -= 1;
        self.removals.push(index as u32);
    }

    /// How much of the log removed rows take up, from 0 to 1.
    #[inline]
    pub fn garbage_share(&self) -> f64 {
        self.garbage as f64 / self.weight.max(1) as f64
    }

    /// Drops the removed rows, which changes the indices of the rest.
    pub fn compact(&mut self) {
        let version = self.version();
        let added = (version.added - self.compacted_at.added) as u32;
        self.kept_ages.iter_mut().for_each(|age| *age = age.saturating_add(added));
        self.kept_ages.extend((1..=added).rev());
        let mut rows = self.log.iter();
        self.kept_ages.retain(|_| rows.next().is_some_and(|row| row.id != REMOVED));
        self.log.retain(|row| row.id != REMOVED);
        self.removals.clear();
        self.compacted_at = version;
        self.repeats
            .compact(&mut self.items, &mut self.log, |row| (&mut row.start, row.len as usize));
        for (index, row) in self.log.iter().enumerate() {
            self.index_of[row.id as usize] = index as u32;
        }
        self.weight -= std::mem::take(&mut self.garbage);
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.items.as_slice())
            + self.log.len() * (size_of::<LogEntry>() + 4)
            + size_of_val(self.kept_ages.as_slice())
    }

    /// The index in the log of the first row that was added after `version`.
    fn end_at(&self, version: LogVersion) -> usize {
        match version.added.checked_sub(self.compacted_at.added) {
            Some(since_compaction) => self.kept_ages.len() + since_compaction as usize,
            None => {
                let oldest = self.compacted_at.added - version.added;
                self.kept_ages.partition_point(|&age| u64::from(age) > oldest)
            }
        }
    }
}

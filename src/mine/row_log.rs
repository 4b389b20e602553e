use super::{ItemId, Row};

/// Names a row for as long as it is in the sample.
pub type RowId = u32;

/// The interned transactions, as an append-only log that is compacted now and then.
///
/// A removed row stays readable until then, so counters can catch up on many changes at once.
#[derive(Debug, Default)]
pub struct RowLog {
    items: Vec<ItemId>,
    log: Vec<LogEntry>,
    /// Each live row's index in `log`.
    index_of: Vec<u32>,
    free: Vec<RowId>,
    /// The items and entries that removed rows still take up.
    garbage: usize,
}

#[derive(Clone, Copy, Debug)]
struct LogEntry {
    start: usize,
    len: u32,
    /// [`REMOVED`] once the row has left.
    id: RowId,
}

const REMOVED: RowId = RowId::MAX;

impl RowLog {
    /// How many rows are live.
    pub fn len(&self) -> usize {
        self.index_of.len() - self.free.len()
    }

    /// The index in the log that the next row will get.
    pub fn log_end(&self) -> usize {
        self.log.len()
    }

    /// The row at this index of the log, live or removed.
    #[inline]
    pub fn logged(&self, index: usize) -> Row<'_> {
        let LogEntry { start, len, .. } = self.log[index];
        &self.items[start..][..len as usize]
    }

    /// The live rows from this index of the log on.
    pub fn live_since(&self, index: usize) -> Vec<Row<'_>> {
        let mut rows = Vec::with_capacity(self.len().min(self.log.len() - index));
        let live = (index..self.log.len()).filter(|&index| self.log[index].id != REMOVED);
        rows.extend(live.map(|index| self.logged(index)));
        rows
    }

    /// Adds the row that `fill` appends, and returns its id and length.
    #[inline]
    pub fn push(&mut self, fill: impl FnOnce(&mut Vec<ItemId>)) -> (RowId, usize) {
        let start = self.items.len();
        fill(&mut self.items);
        let len = self.items.len() - start;
        let id = self.free.pop().unwrap_or_else(|| {
            self.index_of.push(0);
            (self.index_of.len() - 1) as RowId
        });
        self.index_of[id as usize] = self.log.len() as u32;
        self.log.push(LogEntry { start, len: len as u32, id });
        (id, len)
    }

    /// A live row's index in the log.
    #[inline]
    pub fn index_of(&self, id: RowId) -> usize {
        self.index_of[id as usize] as usize
    }

    /// Removes the live row at this index of the log.
    #[inline]
    pub fn remove(&mut self, index: usize) {
        let row = &mut self.log[index];
        self.free.push(std::mem::replace(&mut row.id, REMOVED));
        self.garbage += row.len as usize + 1;
    }

    /// How much of the log removed rows take up, from 0 to 1.
    #[inline]
    pub fn garbage_share(&self) -> f64 {
        self.garbage as f64 / (self.items.len() + self.log.len()).max(1) as f64
    }

    /// Drops the removed rows, which changes the indices of the rest.
    pub fn compact(&mut self) {
        self.log.retain(|row| row.id != REMOVED);
        let mut end = 0;
        for (index, row) in self.log.iter_mut().enumerate() {
            self.items.copy_within(row.start..row.start + row.len as usize, end);
            row.start = end;
            end += row.len as usize;
            self.index_of[row.id as usize] = index as u32;
        }
        self.items.truncate(end);
        self.garbage = 0;
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.items.as_slice()) + self.log.len() * (size_of::<LogEntry>() + 4)
    }
}

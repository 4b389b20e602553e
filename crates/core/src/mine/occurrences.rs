//! Row-wise counting for sparse items: lists of the rows that contain an item, and item histograms.

use super::{ItemId, Row};

/// For each of a few items, the rows that hold it.
#[derive(Debug)]
pub struct OccurrenceLists {
    /// List `i` is `rows[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
    rows: Vec<u32>,
}

impl OccurrenceLists {
    /// Builds one list for each entry of `sizes`, which must be the exact length of that list.
    /// `list_of` gives the list of an item, if it has one.
    pub fn new(
        rows: &[Row<'_>],
        sizes: impl Iterator<Item = u32>,
        list_of: impl Fn(ItemId) -> Option<usize>,
    ) -> Self {
        // The start of list `i` is first stored in `bounds[i + 1]`. It advances as the list fills,
        // and so finishes as the end of that list.
        let mut bounds = vec![0];
        let mut total = 0;
        for size in sizes {
            bounds.push(total);
            total += size as usize;
        }
        let mut listed = vec![0; total];
        for (index, row) in rows.iter().enumerate() {
            for list in row.iter().filter_map(|&item| list_of(item)) {
                listed[bounds[list + 1]] = index as u32;
                bounds[list + 1] += 1;
            }
        }
        Self { bounds, rows: listed }
    }

    /// The rows of one list. `rows` must be the rows that the lists were built from.
    pub fn select<'a>(&self, list: usize, rows: &[Row<'a>]) -> Vec<Row<'a>> {
        let listed = &self.rows[self.bounds[list]..self.bounds[list + 1]];
        listed.iter().map(|&index| rows[index as usize]).collect()
    }
}

/// Counts items in time proportional to the size of the rows, however many item ids there are.
#[derive(Debug, Default)]
pub struct ItemHistogram {
    /// The count of each item. All counts are zero between calls.
    counts: Vec<u32>,
}

impl ItemHistogram {
    /// The items with an id below `universe` that occur in more than `floor` of `rows`, with their
    /// counts.
    pub fn above(&mut self, rows: &[Row<'_>], universe: usize, floor: u32) -> Vec<(ItemId, u32)> {
        if self.counts.len() <= universe {
            self.counts.resize(universe + 1, 0);
        }
        // Items with higher ids are counted in one extra cell, which is then ignored.
        let counts = &mut self.counts[..=universe];
        let mut seen = 0;
        for row in rows {
            seen += row.len();
            for &item in *row {
                counts[universe.min(item as usize)] += 1;
            }
        }
        counts[universe] = 0;
        let mut frequent = Vec::new();
        let mut collect = |item: usize| {
            let count = std::mem::take(&mut counts[item]);
            if count > floor {
                frequent.push((item as ItemId, count));
            }
        };
        if universe <= seen {
            (0..universe).for_each(collect);
        } else {
            rows.iter().copied().flatten().for_each(|&item| collect(universe.min(item as usize)));
        }
        frequent
    }
}

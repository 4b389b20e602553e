use super::{ItemId, Row};

/// For each of a few items, the rows that hold it.
#[derive(Debug)]
pub struct OccurrenceLists {
    /// List `i` is `rows[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
    rows: Vec<u32>,
}

impl OccurrenceLists {
    /// Fills one list for each of `sizes`, which must be their exact lengths.
    pub fn new(
        rows: &[Row<'_>],
        sizes: impl Iterator<Item = u32>,
        list_of: impl Fn(ItemId) -> Option<usize>,
    ) -> Self {
        // Each list's start is stored one place late, and moves up to its end as the list fills.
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

    /// The rows of one list, out of the same `rows` that it was built from.
    pub fn select<'a>(&self, list: usize, rows: &[Row<'a>]) -> Vec<Row<'a>> {
        let listed = &self.rows[self.bounds[list]..self.bounds[list + 1]];
        listed.iter().map(|&index| rows[index as usize]).collect()
    }
}

/// Counts items in time proportional to the rows, however large the vocabulary.
#[derive(Debug, Default)]
pub struct ItemHistogram {
    /// All zero between calls.
    counts: Vec<u32>,
}

impl ItemHistogram {
    /// The items below `universe` that more than `floor` of `rows` hold, with their counts.
    pub fn above(&mut self, rows: &[Row<'_>], universe: usize, floor: u32) -> Vec<(ItemId, u32)> {
        if self.counts.len() <= universe {
            self.counts.resize(universe + 1, 0);
        }
        // One cell past the end soaks up the items that are not asked about.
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

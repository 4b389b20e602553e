//! Loads FIMI files and finds their true top pairs, without using any code of topsets.

use std::cmp::Reverse;
use std::fs::File;
use std::io::{Write, read_to_string};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::read::MultiGzDecoder;
use foldhash::HashMap;
use tempfile::NamedTempFile;

use crate::printed::{self, Printed};

/// How many items are paired, and how many pairs are reported.
pub const K: usize = 100;

pub type Item = u32;
/// Two items, the lower first.
pub type Pair = (Item, Item);

pub struct DataSet {
    pub name: String,
    /// An uncompressed copy, which every method reads.
    pub file: NamedTempFile,
    pub printed: Option<&'static Printed>,
    pub transactions: usize,
    /// The distinct items, most frequent first.
    pub items: Vec<Item>,
    /// The count of every pair that may be in the top k.
    pair_counts: HashMap<Pair, u64>,
    /// The count at rank k.
    last_count: u64,
}

impl DataSet {
    pub fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let mut sets = Vec::new();
        for entry in
            folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?
        {
            let path = entry?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if let Some(stem) = name.trim_end_matches(".gz").strip_suffix(".dat") {
                let set = Self::load(stem, &path);
                sets.push(set.with_context(|| format!("cannot read {}", path.display()))?);
            }
        }
        ensure!(!sets.is_empty(), "{} holds no NAME.dat or NAME.dat.gz", folder.display());
        sets.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(sets)
    }

    fn load(stem: &str, path: &Path) -> Result<Self> {
        let source = File::open(path)?;
        let text = match path.extension().is_some_and(|extension| extension == "gz") {
            true => read_to_string(MultiGzDecoder::new(source))?,
            false => read_to_string(source)?,
        };
        let mut file = NamedTempFile::new()?;
        file.write_all(text.as_bytes())?;
        let baskets = lines(&text).map(basket).collect::<Result<Vec<_>>>()?;

        let mut item_counts = HashMap::<Item, u64>::default();
        baskets.iter().flatten().for_each(|&item| *item_counts.entry(item).or_default() += 1);
        let mut items: Vec<_> = item_counts.keys().copied().collect();
        items.sort_unstable_by_key(|item| (Reverse(item_counts[item]), *item));
        ensure!(items.len() >= 2, "it has no pair of items");
        // Every item of a top pair is at least as frequent as the k-th pair of the top k items.
        let among_leaders =
            count_pairs(&baskets, &item_counts, item_counts[&items[K.min(items.len()) - 1]]);
        let least = count_at_k(&among_leaders).min(item_counts[&items[K.min(items.len()) - 1]]);
        let pair_counts = count_pairs(&baskets, &item_counts, least);
        Ok(Self {
            name: stem.to_owned(),
            file,
            printed: printed::of_file(stem),
            transactions: baskets.len(),
            items,
            last_count: count_at_k(&pair_counts),
            pair_counts,
        })
    }

    /// Whether the paper's version of this data set has more transactions.
    pub fn is_partial(&self) -> bool {
        self.printed.is_some_and(|printed| printed.transactions > self.transactions)
    }

    /// The number of items that sample sizes are computed for. It is the paper's figure if it has
    /// one, but never less than the number of items found.
    pub fn universe(&self) -> u64 {
        self.printed.map_or(0, |printed| printed.items).max(self.items.len() as u64)
    }

    /// The share of `found` that belongs in the top k. A tie at rank k counts as correct.
    pub fn precision(&self, found: &[Pair]) -> f64 {
        let right = found.iter().filter(|pair| self.count(pair) >= self.last_count);
        right.count() as f64 / found.len().max(1) as f64
    }

    /// The true frequency of each pair of the k leading items.
    pub fn leading_frequencies(&self) -> Vec<f64> {
        let mut leaders = self.items[..K.min(self.items.len())].to_vec();
        leaders.sort_unstable();
        pairs(&leaders).map(|pair| self.count(&pair) as f64 / self.transactions as f64).collect()
    }

    fn count(&self, pair: &Pair) -> u64 {
        self.pair_counts.get(pair).copied().unwrap_or(0)
    }
}

/// The lines that hold a transaction.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter(|line| !line.trim_ascii().is_empty())
}

/// The distinct items of a line, in ascending order.
pub fn basket(line: &str) -> Result<Vec<Item>> {
    let item =
        |word: &str| word.parse().with_context(|| format!("the item {word:?} is not a number"));
    let mut items = line.split_ascii_whitespace().map(item).collect::<Result<Vec<_>>>()?;
    items.sort_unstable();
    items.dedup();
    Ok(items)
}

/// Every pair of `items`, which must be in ascending order.
pub fn pairs(items: &[Item]) -> impl Iterator<Item = Pair> {
    (1..items.len()).flat_map(move |at| items[..at].iter().map(move |&low| (low, items[at])))
}

/// Counts the pairs of the items that have a count of at least `least`.
fn count_pairs(
    baskets: &[Vec<Item>],
    items: &HashMap<Item, u64>,
    least: u64,
) -> HashMap<Pair, u64> {
    let mut counts = HashMap::default();
    for basket in baskets {
        let kept: Vec<_> = basket.iter().copied().filter(|item| items[item] >= least).collect();
        pairs(&kept).for_each(|pair| *counts.entry(pair).or_default() += 1);
    }
    counts
}

fn count_at_k(counts: &HashMap<Pair, u64>) -> u64 {
    let mut falling: Vec<_> = counts.values().copied().collect();
    falling.sort_unstable_by_key(|&count| Reverse(count));
    falling.get(K - 1).copied().unwrap_or(1)
}

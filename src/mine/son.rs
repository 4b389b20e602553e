//! One pass of Savasere, Omiecinski and Navathe's algorithm (SON), with a head start.
//!
//! The input is taken a part at a time. Each part adds to the exact counts of the listed itemsets,
//! and is mined for any other that is frequent within it. No itemset can have a higher count than
//! the sum of the most that it can have in each part, which is what proves a list complete.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::best_itemsets::BestItemsets;
use super::columns::count_itemsets;
use super::counted_itemset::{CountedItemset, sort_in_report_order};
use super::dictionary::{BASKET_BREAK, BREAK, FrozenDictionary, UnknownItemCounts};
use super::miner::{ItemsetConstraints, MinerScratch, mine};
use super::{ItemId, Itemset, Row};
use crate::model::{Basket, Candidates};

/// Baskets are translated in blocks that stay in the cache.
const BLOCK_BYTES: usize = 32 * 1024;
/// A part ends at this many rows or known items, whichever comes first.
const PART_ROWS: usize = 1 << 16;
const PART_ITEMS: usize = 1 << 21;

/// The itemsets that a pass counts, and the items that it tells apart.
#[derive(Debug)]
pub struct SonCandidates {
    dictionary: FrozenDictionary,
    itemsets: Vec<Itemset>,
    /// `None` if no itemset beyond the list competes.
    shape: Option<ItemsetConstraints>,
}

/// What a pass looks for beyond its [`SonCandidates`].
#[derive(Clone, Copy, Debug)]
pub struct SonSearch {
    /// An itemset is nominated if its frequency in some part is above this.
    pub threshold: f64,
    /// The most nominees from one part; it keeps the best.
    pub per_part: usize,
    /// Nominees past this many in all are not kept, which [`SonResult::overflowed`] then says.
    pub in_all: usize,
}

/// What a pass found.
#[derive(Debug)]
pub struct SonResult {
    /// How many transactions there were.
    pub transactions: u64,
    /// The items that the shortlist lacks.
    pub unknown_items: UnknownItemCounts,
    /// No unlisted itemset of known items has a higher count.
    pub unlisted_ceiling: u64,
    /// The same for those that were not nominated either.
    pub unnominated_ceiling: u64,
    /// Whether some part had as many nominees as it may.
    pub saturated: bool,
    /// Whether there were more nominees than may be kept.
    pub overflowed: bool,
    counts: Vec<u64>,
    item_counts: Vec<u64>,
    nominees: HashSet<Itemset>,
}

impl SonCandidates {
    /// Lists `itemsets`, which are distinct members of `candidates`, and knows `items` as well.
    pub fn new(candidates: &Candidates, itemsets: &[Vec<String>], items: &[String]) -> Self {
        let required = match candidates {
            Candidates::Mined { contains, .. } => contains.as_slice(),
            Candidates::Observed(_) => &[],
        };
        let names = items.iter().chain(required).chain(itemsets.iter().flatten());
        let dictionary = FrozenDictionary::new(names.map(String::as_str));
        let ids = |names: &[String]| {
            let mut ids: Itemset = names.iter().filter_map(|name| dictionary.id(name)).collect();
            ids.sort_unstable();
            ids
        };
        let shape = match candidates {
            Candidates::Mined { sizes, .. } => {
                Some(ItemsetConstraints { sizes: *sizes, required: ids(required) })
            }
            Candidates::Observed(_) => None,
        };
        Self { itemsets: itemsets.iter().map(|names| ids(names)).collect(), shape, dictionary }
    }

    /// How many itemsets and items it holds.
    pub fn size(&self) -> usize {
        self.itemsets.len() + self.dictionary.names().len()
    }

    /// Lists the nominees of a pass as well.
    pub fn add_nominees(&mut self, findings: &SonResult) {
        self.itemsets.extend(findings.nominees.iter().cloned());
    }

    /// Knows `items` as well.
    pub fn add_items(&mut self, items: &[String]) {
        self.dictionary =
            FrozenDictionary::new(self.dictionary.names().iter().chain(items).map(String::as_str));
    }

    /// The itemsets that a pass counted at least `least` times, in report order.
    pub fn ranked(&self, findings: &SonResult, least: u64) -> Vec<CountedItemset> {
        let item =
            |&id: &ItemId| (self.dictionary.name(id).to_owned(), findings.item_counts[id as usize]);
        let describe = |(ids, &count): (&Itemset, &u64)| {
            CountedItemset::new(ids.iter().map(item), count, findings.transactions)
        };
        let counted = self.itemsets.iter().zip(&findings.counts);
        let mut rows: Vec<_> =
            counted.filter(|&(_, &count)| count >= least).map(describe).collect();
        sort_in_report_order(&mut rows);
        rows
    }
}

impl SonResult {
    /// The count at `rank`, from 1, among the listed itemsets; 0 if there are not that many.
    pub fn count_at(&self, rank: usize) -> u64 {
        if rank > self.counts.len() {
            return 0;
        }
        *self.counts.clone().select_nth_unstable_by_key(rank - 1, |&count| Reverse(count)).1
    }

    /// The findings of two shares of one input together.
    pub fn plus(mut self, other: Self) -> Self {
        let add = |sums: &mut [u64], more: &[u64]| {
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        };
        add(&mut self.counts, &other.counts);
        add(&mut self.item_counts, &other.item_counts);
        self.unknown_items.add(&other.unknown_items);
        self.nominees.extend(other.nominees);
        self.transactions += other.transactions;
        self.unlisted_ceiling += other.unlisted_ceiling;
        self.unnominated_ceiling += other.unnominated_ceiling;
        self.saturated |= other.saturated;
        self.overflowed |= other.overflowed;
        self
    }
}

/// Takes one thread's share of the transactions.
#[derive(Debug)]
pub struct SonPass<'a> {
    list: &'a SonCandidates,
    listed: HashSet<&'a [ItemId]>,
    search: Option<SonSearch>,
    /// Packed baskets that are not translated yet.
    block: Vec<u8>,
    translated: Vec<ItemId>,
    part: SonChunk,
    scratch: MinerScratch,
    findings: SonResult,
}

impl<'a> SonPass<'a> {
    /// Counts the itemsets of `list`, and with a `search` looks for others.
    pub fn new(list: &'a SonCandidates, search: Option<SonSearch>) -> Self {
        let id_limit = list.dictionary.names().len() + 1;
        let listed = list.itemsets.iter().filter(|_| search.is_some()).map(Itemset::as_slice);
        Self {
            list,
            listed: listed.collect(),
            search,
            block: Vec::new(),
            translated: Vec::new(),
            part: SonChunk { last_row: vec![0; id_limit], ..SonChunk::default() },
            scratch: MinerScratch::default(),
            findings: SonResult {
                transactions: 0,
                unknown_items: UnknownItemCounts::default(),
                unlisted_ceiling: 0,
                unnominated_ceiling: 0,
                saturated: false,
                overflowed: false,
                counts: vec![0; list.itemsets.len()],
                item_counts: vec![0; id_limit],
                nominees: HashSet::default(),
            },
        }
    }

    /// Takes one transaction.
    #[inline]
    pub fn take(&mut self, basket: Basket<'_>) {
        self.block.extend_from_slice(basket.packed());
        self.block.extend_from_slice(&BASKET_BREAK);
        if self.block.len() >= BLOCK_BYTES {
            self.translate_block();
            if self.part.ends.len() >= PART_ROWS || self.part.items.len() >= PART_ITEMS {
                self.process_chunk();
            }
        }
    }

    /// What the transactions taken add up to.
    pub fn finish(mut self) -> SonResult {
        self.translate_block();
        self.process_chunk();
        self.findings
    }

    fn translate_block(&mut self) {
        let unknown_items = &mut self.findings.unknown_items;
        self.part.append(self.list.dictionary.translate(
            &mut self.block,
            unknown_items,
            &mut self.translated,
        ));
        self.block.clear();
    }

    fn process_chunk(&mut self) {
        let Self { list, findings, scratch, part, .. } = self;
        let size = part.ends.len();
        findings.transactions += size as u64;
        let id_limit = findings.item_counts.len();
        let mut frequent = scratch.histogram.above(&[&part.items], id_limit, 0);
        for &(item, count) in &frequent {
            findings.item_counts[item as usize] += u64::from(count);
        }

        let mut rows = part.rows(list.shape.as_ref().map_or(1, |shape| shape.sizes.min));
        list.shape.iter().for_each(|shape| shape.retain_eligible(&mut rows));
        let counts = count_itemsets(&rows, &list.itemsets, &mut scratch.slots);
        findings.counts.iter_mut().zip(counts).for_each(|(sum, count)| *sum += u64::from(count));

        if let (Some(search), Some(shape)) = (self.search, &list.shape) {
            let floor = (search.threshold * size as f64) as u32;
            if rows.len() < size {
                frequent = scratch.histogram.above(&rows, id_limit, floor);
            }
            frequent.retain(|&(_, count)| count > floor);
            let mut best = BestItemsets::new(search.per_part, floor).ignoring(&self.listed);
            mine(&rows, frequent, shape, &mut best, scratch);
            findings.saturated |= best.threshold() > floor;
            findings.unnominated_ceiling += u64::from(best.threshold());
            let mut highest = floor;
            for (itemset, count) in best.into_found() {
                highest = highest.max(count);
                findings.overflowed |= findings.nominees.len() >= search.in_all;
                if !findings.overflowed {
                    findings.nominees.insert(itemset);
                }
            }
            findings.unlisted_ceiling += u64::from(highest);
        }
        part.clear();
    }
}

/// Some transactions, cut down to their known items.
#[derive(Debug, Default)]
struct SonChunk {
    items: Vec<ItemId>,
    /// Where each row ends in `items`.
    ends: Vec<u32>,
    /// For each item, the last row that held it, from 1, so that a repeat counts once.
    last_row: Vec<u32>,
}

impl SonChunk {
    /// Adds rows that each end in a [`BREAK`].
    fn append(&mut self, ids: &[ItemId]) {
        let (mut kept, mut row) = (self.items.len(), self.ends.len());
        self.items.resize(kept + ids.len(), 0);
        self.ends.resize(row + ids.len(), 0);
        let (items, ends) = (self.items.as_mut_slice(), self.ends.as_mut_slice());
        // Writing first and counting after keeps unpredictable branches out of the loop.
        for &id in ids {
            let stamp = row as u32 + 1;
            let is_new = std::mem::replace(&mut self.last_row[id as usize], stamp) != stamp;
            (items[kept], ends[row]) = (id, kept as u32);
            kept += usize::from(is_new & (id != BREAK));
            row += usize::from(id == BREAK);
        }
        self.items.truncate(kept);
        self.ends.truncate(row);
    }

    /// The rows of at least `shortest` items.
    fn rows(&self, shortest: usize) -> Vec<Row<'_>> {
        let mut rows: Vec<Row<'_>> = vec![&[]; self.ends.len()];
        let (mut start, mut kept) = (0, 0);
        for &end in &self.ends {
            rows[kept] = &self.items[start..end as usize];
            kept += usize::from(rows[kept].len() >= shortest);
            start = end as usize;
        }
        rows.truncate(kept);
        rows
    }

    fn clear(&mut self) {
        self.items.clear();
        self.ends.clear();
        self.last_row.fill(0);
    }
}

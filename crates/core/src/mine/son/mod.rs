//! One pass of Savasere, Omiecinski and Navathe's algorithm (SON), which starts from a list of
//! likely itemsets so that one pass is often enough. [`SonPass`] describes the algorithm.
//!
//! `dictionary` gives the items their ids, and `part` holds the transactions until they are counted.

mod dictionary;
mod part;

use std::cmp::Reverse;

use foldhash::HashSet;

use super::best_itemsets::BestItemsets;
use super::counted_itemset::{CountedItemset, sort_in_report_order};
use super::miner::{ItemsetConstraints, MinerScratch};
use super::{ItemId, Itemset, sorted};
use crate::model::{Basket, Candidates};
use dictionary::{BASKET_BREAK, FrozenDictionary, TranslationBuffers, UnknownItemCounts};
use part::{BLOCK_BYTES, PartCounts, SonPart};

/// The candidate list: the itemsets that a pass counts exactly, and the items that it knows by
/// name. The items of a basket that are not known are left out of its row.
#[derive(Debug)]
pub struct SonCandidates {
    dictionary: FrozenDictionary,
    itemsets: Vec<Itemset>,
    /// The constraints on unlisted itemsets, or `None` if only the listed itemsets are ranked.
    constraints: Option<ItemsetConstraints>,
}

/// How a pass searches for frequent itemsets that are not in its [`SonCandidates`].
#[derive(Clone, Copy, Debug)]
pub struct CandidateSearch {
    /// An itemset becomes a candidate if its frequency in some part is above this.
    pub threshold: f64,
    /// The most new candidates that one part may give. The most frequent ones are kept.
    pub max_per_part: usize,
    /// The most new candidates that are kept in all. [`SonResult::overflowed`] is set if there are
    /// more.
    pub max_candidates: usize,
}

/// What a pass found.
#[derive(Debug, Default)]
pub struct SonResult {
    pub transactions: u64,
    /// Upper bounds on the counts of the items that the candidate list lacks.
    pub unknown_items: UnknownItemCounts,
    /// An upper bound on the count of any unlisted itemset that consists of known items.
    pub unlisted_ceiling: u64,
    /// An upper bound on the count of any itemset of known items that is neither listed nor a new
    /// candidate.
    pub undiscovered_ceiling: u64,
    /// Whether some part reached the limit of [`CandidateSearch::max_per_part`] candidates.
    pub saturated: bool,
    /// Whether new candidates were discarded because of [`CandidateSearch::max_candidates`].
    pub overflowed: bool,
    /// The count of each listed itemset, in the order of the list.
    counts: Vec<u64>,
    /// The count of each known item, indexed by id.
    item_counts: Vec<u64>,
    new_candidates: HashSet<Itemset>,
}

impl SonCandidates {
    /// Creates a list of `itemsets`, which must be distinct members of `candidates`. The known
    /// items are `items`, the required items and the items of `itemsets`.
    pub fn new(candidates: &Candidates, itemsets: &[Vec<String>], items: &[String]) -> Self {
        let required = candidates.required_items();
        let names = items.iter().chain(required).chain(itemsets.iter().flatten());
        let dictionary = FrozenDictionary::new(names.map(String::as_str));
        let ids = |names: &[String]| sorted(names.iter().filter_map(|name| dictionary.id(name)));
        let itemsets = itemsets.iter().map(|names| ids(names)).collect();
        let constrain = |sizes| ItemsetConstraints { sizes, required: ids(required) };
        Self { itemsets, constraints: candidates.mined_sizes().map(constrain), dictionary }
    }

    /// The number of listed itemsets plus the number of known items.
    pub fn size(&self) -> usize {
        self.itemsets.len() + self.dictionary.names().len()
    }

    /// Adds the new candidates of a pass to the list.
    pub fn add_new_candidates(&mut self, result: &SonResult) {
        self.itemsets.extend(result.new_candidates.iter().cloned());
    }

    /// Adds `items` to the known items. The existing items keep their ids.
    pub fn add_items(&mut self, items: &[String]) {
        self.dictionary =
            FrozenDictionary::new(self.dictionary.names().iter().chain(items).map(String::as_str));
    }

    /// The itemsets that a pass counted at least `least` times, in report order.
    pub fn ranked(&self, result: &SonResult, least: u64) -> Vec<CountedItemset> {
        let item =
            |&id: &ItemId| (self.dictionary.name(id).to_owned(), result.item_counts[id as usize]);
        let describe = |(ids, &count): (&Itemset, &u64)| {
            CountedItemset::new(ids.iter().map(item), count, result.transactions)
        };
        let counted = self.itemsets.iter().zip(&result.counts);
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

    /// Combines the results of two threads that read different shares of the same input.
    pub fn plus(mut self, other: Self) -> Self {
        let add = |sums: &mut [u64], more: &[u64]| {
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        };
        add(&mut self.counts, &other.counts);
        add(&mut self.item_counts, &other.item_counts);
        self.unknown_items.add(&other.unknown_items);
        self.new_candidates.extend(other.new_candidates);
        self.transactions += other.transactions;
        self.unlisted_ceiling += other.unlisted_ceiling;
        self.undiscovered_ceiling += other.undiscovered_ceiling;
        self.saturated |= other.saturated;
        self.overflowed |= other.overflowed;
        self
    }
}

/// One thread's share of a pass over the input.
///
/// The transactions are processed one part at a time. Each part adds to the exact counts of the
/// listed itemsets. It is also mined for unlisted itemsets whose frequency within the part is above
/// [`CandidateSearch::threshold`]. Those are new candidates, which a later pass can count exactly.
///
/// Mining a part also gives an upper bound on the count of any unlisted itemset in that part. The
/// sum of these bounds over all parts is a ceiling on its count in the whole input. If that ceiling
/// and the bound on unknown items are both below the k-th count, the list is proven to contain the
/// top k.
#[derive(Debug)]
pub struct SonPass<'a> {
    list: &'a SonCandidates,
    listed: HashSet<&'a [ItemId]>,
    search: Option<CandidateSearch>,
    /// Packed baskets that are not translated yet.
    block: Vec<u8>,
    buffers: TranslationBuffers,
    part: SonPart,
    scratch: MinerScratch,
    result: SonResult,
}

impl<'a> SonPass<'a> {
    /// A pass that counts the itemsets of `list`. If `search` is given, it also finds new
    /// candidates.
    pub fn new(list: &'a SonCandidates, search: Option<CandidateSearch>) -> Self {
        let id_limit = list.dictionary.names().len() + 1;
        let listed = list.itemsets.iter().filter(|_| search.is_some()).map(Itemset::as_slice);
        Self {
            list,
            listed: listed.collect(),
            search,
            block: Vec::new(),
            buffers: TranslationBuffers::default(),
            part: SonPart::new(id_limit, list.constraints.as_ref()),
            scratch: MinerScratch::default(),
            result: SonResult {
                counts: vec![0; list.itemsets.len()],
                item_counts: vec![0; id_limit],
                ..SonResult::default()
            },
        }
    }

    /// Adds one transaction to the pass.
    #[inline]
    pub fn take(&mut self, basket: Basket<'_>) {
        basket.padded().append_to(&mut self.block);
        self.block.extend_from_slice(&BASKET_BREAK);
        if self.block.len() >= BLOCK_BYTES {
            self.translate_block();
            if self.part.is_full() {
                self.process_part();
            }
        }
    }

    /// Processes the remaining transactions, and returns the result of the pass.
    pub fn finish(mut self) -> SonResult {
        self.translate_block();
        self.process_part();
        self.result
    }

    fn translate_block(&mut self) {
        let unknown_items = &mut self.result.unknown_items;
        let ids = self.list.dictionary.translate(&mut self.block, unknown_items, &mut self.buffers);
        self.part.append(ids);
        self.block.clear();
    }

    /// Counts and mines the current part, adds the outcome to the result, and starts a new part.
    fn process_part(&mut self) {
        let Self { list, result, scratch, part, .. } = self;
        let size = part.len();
        let floor = self.search.map_or(0, |search| (search.threshold * size as f64) as u32);
        let new_candidates = |search: CandidateSearch| {
            BestItemsets::new(search.max_per_part, floor).ignoring(&self.listed)
        };
        let mut best = self.search.filter(|_| list.constraints.is_some()).map(new_candidates);
        let PartCounts { items, itemsets } =
            part.take_counts(&list.itemsets, list.constraints.as_ref(), best.as_mut(), scratch);

        result.transactions += size as u64;
        items
            .into_iter()
            .for_each(|(id, count)| result.item_counts[id as usize] += u64::from(count));
        result.counts.iter_mut().zip(itemsets).for_each(|(sum, count)| *sum += u64::from(count));
        let (Some(search), Some(best)) = (self.search, best) else { return };
        result.saturated |= best.threshold() > floor;
        result.undiscovered_ceiling += u64::from(best.threshold());
        let mut highest = floor;
        for (itemset, count) in best.into_found() {
            highest = highest.max(count);
            result.overflowed |= result.new_candidates.len() >= search.max_candidates;
            if !result.overflowed {
                result.new_candidates.insert(itemset);
            }
        }
        result.unlisted_ceiling += u64::from(highest);
    }
}

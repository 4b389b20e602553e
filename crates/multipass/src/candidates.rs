//! The paper's methods for choosing a candidate list, which is fixed before the sample that ranks
//! it is taken.

use anyhow::{Context, Result, ensure};
use topsets_core::model::{Candidates, MAX_K, Query, Report, Settings, SizeRange};
use topsets_core::pipeline::Discard;
use topsets_core::stats::{Guarantee, ItemsetFamily};
use topsets_core::util::{byte_size, counted, thousands};
use tracing::info;

use super::files::InputFiles;
use super::{exact, item_counts};

/// The largest number of items for which all subsets fit in a report.
const MAX_UNIVERSE: usize = MAX_K.ilog2() as usize;
/// The most items that A-Priori pairs up: about half a million pairs.
pub const MAX_APRIORI_K: usize = 1000;

/// How passes over the input choose the itemsets to rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CandidateMethod {
    /// All pairs of the k most frequent items in a first sample.
    Apriori,
    /// The itemsets that are at least as frequent as the k-th item of a first sample, found
    /// exactly.
    Son,
    /// Every subset of the items.
    Subsets,
}

/// A candidate list, and the facts about its selection that the final report must include.
pub struct CandidateSelection {
    /// The settings with which to rank the list. Their query contains the list.
    pub settings: Settings,
    method: CandidateMethod,
    /// The report on single items from which the list was chosen, if there was one.
    first_report: Option<Report>,
    /// The highest frequency that an itemset left off the list may have.
    unlisted_upper: Option<f64>,
}

/// Chooses the candidates of `files`, which have at most `universe` items.
pub fn select_candidates(
    method: CandidateMethod,
    universe: Option<u64>,
    files: &InputFiles<'_>,
    settings: &Settings,
) -> Result<CandidateSelection> {
    let items = DistinctItems { universe, files, settings };
    let (mut first_report, mut unlisted_upper, mut family) = (None, None, None);
    let list = match method {
        CandidateMethod::Subsets => {
            let names = items.names()?;
            let count = universe.unwrap_or(names.len() as u64);
            family = Some(ItemsetFamily::subsets(count));
            subsets(&names, settings)?
        }
        CandidateMethod::Apriori => {
            let k = settings.query().k as u64;
            // The items need not be counted if `--universe` already allows for more than k.
            let (count, mut names) = match universe.filter(|&count| count > k) {
                Some(count) => (count, Vec::new()),
                None => items.names().map(|names| (names.len() as u64, names))?,
            };
            if count > k {
                let top_items = &first_report.insert(items.top_items(count)?).itemsets;
                // A pair is no more frequent than its rarer item.
                unlisted_upper = top_items.last().map(|row| row.upper);
                names = top_items.iter().flat_map(|row| row.items.clone()).collect();
            }
            pairs(names)
        }
        CandidateMethod::Son => {
            let top_items = &first_report.insert(items.top_items(items.count()?)?).itemsets;
            as_frequent_as(top_items.last().map_or(1.0, |row| row.frequency), files, settings)?
        }
    };
    let family = family.unwrap_or(ItemsetFamily::listed(list.len() as f64));
    let most_rows = if method == CandidateMethod::Subsets { list.len().max(1) } else { MAX_K };
    let settings = settings.with_query(Query {
        k: settings.query().k.min(most_rows),
        candidates: Candidates::Observed(list),
        guarantee: Guarantee { family, ..settings.query().guarantee },
        ..settings.query().clone()
    });
    Ok(CandidateSelection { settings, method, first_report, unlisted_upper })
}

impl CandidateSelection {
    /// Adjusts a report on the candidate list to account for the passes that chose the list.
    pub fn finish_report(self, report: &mut Report) {
        report.candidates = match self.method {
            CandidateMethod::Apriori => Some("apriori".to_owned()),
            CandidateMethod::Son => Some("son".to_owned()),
            CandidateMethod::Subsets => return,
        };
        report.itemsets.retain(|row| row.count > 0);
        for row in &mut report.itemsets {
            row.certain &= self.unlisted_upper.is_none_or(|unlisted| row.lower > unlisted);
        }
        if let Some(first_report) = self.first_report {
            report.samples = vec![first_report.sample_size, report.sample_size];
            report.sample_size += first_report.sample_size;
            report.cap += first_report.cap;
        }
    }
}

/// Finds, counts and ranks the distinct items of the files.
struct DistinctItems<'a> {
    universe: Option<u64>,
    files: &'a InputFiles<'a>,
    settings: &'a Settings,
}

impl DistinctItems<'_> {
    fn names(&self) -> Result<Vec<String>> {
        let names = item_counts::items(self.files, self.settings, 1, |_| true)?.with_context(|| {
            format!(
                "the distinct items are too many to count within --max-memory {}; raise that, or \
                 for --candidates give their number as --universe",
                byte_size(self.settings.limits.max_memory)
            )
        })?;
        let found = names.len() as u64;
        ensure!(
            self.universe.is_none_or(|most| found <= most),
            "the input has {} distinct items, which is more than --universe; raise it or leave it out",
            thousands(found)
        );
        Ok(names)
    }

    fn count(&self) -> Result<u64> {
        self.universe.map_or_else(|| Ok(self.names()?.len() as u64), Ok)
    }

    /// Ranks the top k of the `count` items. It uses another sampling seed, so that this sample is
    /// independent of the final one.
    fn top_items(&self, count: u64) -> Result<Report> {
        let sizes = SizeRange { min: 1, max: 1 };
        let query = Query {
            candidates: Candidates::of_sizes(sizes),
            min_confidence: None,
            guarantee: Guarantee {
                family: ItemsetFamily::listed(sizes.subsets_of(count as usize)),
                ..self.settings.query().guarantee
            },
            ..self.settings.query().clone()
        };
        let mut settings = self.settings.with_query(query);
        (settings.sampling.seed, settings.limits.check_all) = (!self.settings.sampling.seed, false);
        self.files.sample(&settings, &mut Discard)
    }
}

fn pairs(mut items: Vec<String>) -> Vec<Vec<String>> {
    items.sort_unstable();
    let items = &items;
    let with_later =
        |at: usize| items[at + 1..].iter().map(move |later| vec![items[at].clone(), later.clone()]);
    (0..items.len()).flat_map(with_later).collect()
}

/// Every non-empty subset of `items` that includes all the items of `--contains`.
fn subsets(items: &[String], settings: &Settings) -> Result<Vec<Vec<String>>> {
    ensure!(
        items.len() <= MAX_UNIVERSE,
        "--size all lists every subset of the items, so it takes at most {MAX_UNIVERSE} items, and the \
         input has {}. Give a range such as --size 1-4",
        thousands(items.len() as u64)
    );
    let subset = |bits: u32| -> Vec<String> {
        let chosen = items.iter().enumerate().filter(|(at, _)| bits >> at & 1 == 1);
        chosen.map(|(_, item)| item.clone()).collect()
    };
    let mut list: Vec<_> = (1..1 << items.len()).map(subset).collect();
    let required = settings.query().candidates.required_items();
    list.retain(|itemset| required.iter().all(|item| itemset.contains(item)));
    Ok(list)
}

/// Finds exactly the itemsets whose frequency is at least `threshold`.
fn as_frequent_as(
    threshold: f64,
    files: &InputFiles<'_>,
    settings: &Settings,
) -> Result<Vec<Vec<String>>> {
    let wanted = settings.with_query(Query {
        k: MAX_K,
        min_frequency: Some(threshold),
        min_confidence: None,
        ..settings.query().clone()
    });
    let found = exact::rank(files, &wanted, &mut Discard)?;
    ensure!(
        !found.truncated,
        "over {} itemsets are as frequent as item number {}; lower -k or --size, or use --exact in \
         place of --candidates",
        thousands(MAX_K as u64),
        settings.query().k
    );
    info!(
        "SON found {} with a frequency of at least {threshold:.6}",
        counted(found.itemsets.len() as u64, "candidate")
    );
    Ok(found.itemsets.into_iter().map(|row| row.items).collect())
}

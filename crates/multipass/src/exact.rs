//! Finds the exact answer in bounded memory. A sample provides a candidate list, and full passes
//! count the list and extend it until no unlisted itemset can belong in the report.
//!
//! No reported figure depends on the sample. An unrepresentative sample only costs more passes.

use anyhow::{Result, anyhow, ensure};
use topsets_core::mine::{CandidateSearch, SonCandidates, SonPass, SonResult, TableCounts};
use topsets_core::model::{
    Candidates, Ranked, RecordTotals, Report, Rule, RunMode, Settings, Status,
};
use topsets_core::pipeline::{Discard, RejectionSink};
use topsets_core::rank::{MisreadSign, Ranker, RuleCounts, recounted};
use topsets_core::util::{byte_size, thousands};
use topsets_core::window::SampleSnapshot;

use super::files::InputFiles;
use super::item_counts;

/// The threshold of a SON pass, as a fraction of the frequency that the report needs. The margin
/// allows for random variation between the parts of the input.
const THRESHOLD_MARGIN: f64 = 0.9;
/// An itemset is on the first candidate list if its frequency in the sample is above this fraction
/// of the threshold.
const ITEMSET_FRACTION: f64 = 0.7;
/// The corresponding fraction of the threshold for single items.
const ITEM_FRACTION: f64 = 0.5;
/// The assumed memory cost of an itemset or item, including each thread's counts and bit columns.
const BYTES_PER_CANDIDATE: u64 = 4096;

/// Returns the report that counting every transaction would give. `signs` gets the signs of a
/// misread input, but no rejections.
pub fn rank(
    files: &InputFiles<'_>,
    settings: &Settings,
    signs: &mut dyn RejectionSink,
) -> Result<Report> {
    let mut settings = settings.clone();
    (settings.schedule.mode, settings.limits.check_all) =
        (RunMode::Top { progressive: false }, false);
    let settings = &settings;
    let (snapshot, mut ranker) =
        files.read_into_pipeline(settings, &mut Discard)?.into_snapshot(&mut Discard)?;
    for sign in MisreadSign::all_in(&snapshot, settings.query()).unwrap_or_default() {
        signs.suspect(sign);
    }
    let sampled = ranker.report(&snapshot);
    if sampled.status == Status::Exact {
        return Ok(sampled);
    }
    let (mut list, threshold) = initial_candidates(&snapshot, &mut ranker, settings);
    drop((snapshot, ranker));
    let (result, totals) = match settings.query().candidates {
        Candidates::Observed(_) => son_pass(files, settings, &list, None)?,
        Candidates::Mined { .. } => extend_until_proven(files, settings, &mut list, threshold)?,
    };

    let ranked = list.ranked(&result, lowest_needed_count(&result, settings));
    let mut report = recounted(sampled, ranked, settings.query(), result.transactions, totals);
    if let Some(least) = settings.query().min_confidence {
        report.rules = Some(rules(files, settings, &report.itemsets, least)?);
    }
    Ok(report)
}

/// The rules of `rows`, which take one more pass to count their sides.
fn rules(
    files: &InputFiles<'_>,
    settings: &Settings,
    rows: &[Ranked],
    min_confidence: f64,
) -> Result<Vec<Rule>> {
    let sides = RuleCounts::sides_of(rows);
    let list = SonCandidates::new(&Candidates::Observed(sides.clone()), &sides, &[]);
    let (result, _) = son_pass(files, settings, &list, None)?;
    let counts = list.ranked(&result, 0).into_iter().map(|side| (side.items, side.count));
    Ok(RuleCounts::new(counts, result.transactions).rules(rows, min_confidence, None))
}

/// Returns the first candidate list, chosen from the sample, and a threshold frequency that all the
/// itemsets of the answer probably exceed.
fn initial_candidates(
    snapshot: &SampleSnapshot,
    ranker: &mut Ranker,
    settings: &Settings,
) -> (SonCandidates, f64) {
    if let Candidates::Observed(list) = &settings.query().candidates {
        return (SonCandidates::new(&settings.query().candidates, list, &[]), 0.0);
    }
    let (sample, n) = (&mut ranker.counts(snapshot), snapshot.size().max(1) as f64);
    let fits_in_k = |sample: &mut TableCounts<'_>, least: f64| {
        sample.all_above((least * n) as u32, settings.query().k).is_some()
    };
    let likely = match settings.query().min_frequency {
        Some(least) if fits_in_k(sample, least) => least,
        _ => {
            let count = f64::from(sample.leading_counts()[settings.query().k - 1].max(1));
            (count - 3.0 * count.sqrt()).max(count / 4.0) / n
        }
    };
    let threshold = likely * THRESHOLD_MARGIN;
    let floor = |fraction: f64| (threshold * fraction * n) as u32;
    let most = (4 * settings.query().k + 1024).min(max_candidates(settings) / 4);
    let itemsets =
        sample.all_above(floor(ITEMSET_FRACTION), most).unwrap_or_else(|| sample.top_k());
    let itemsets: Vec<_> = itemsets.into_iter().map(|itemset| itemset.items).collect();
    let mut items = snapshot.transactions().items_above(floor(ITEM_FRACTION));
    items.truncate(most);
    (SonCandidates::new(&settings.query().candidates, &itemsets, &items), threshold)
}

/// Extends `list` until no unlisted itemset can have a count high enough for the report, and
/// returns the exact counts of the list.
fn extend_until_proven(
    files: &InputFiles<'_>,
    settings: &Settings,
    list: &mut SonCandidates,
    threshold: f64,
) -> Result<(SonResult, RecordTotals)> {
    let max_candidates = max_candidates(settings);
    let mut search = CandidateSearch {
        threshold,
        max_per_part: (2 * settings.query().k + 256).min(max_candidates),
        max_candidates,
    };
    // An upper bound on the count of any unlisted item. Each pass that counts items lowers it.
    let mut item_ceiling = u64::MAX;
    loop {
        let (result, totals) = son_pass(files, settings, list, Some(search))?;
        let needed = lowest_needed_count(&result, settings);
        let lists_all_needed_items = item_ceiling.min(result.unknown_items.ceiling()) < needed;
        if lists_all_needed_items && result.unlisted_ceiling < needed {
            return Ok((result, totals));
        }
        list.add_new_candidates(&result);
        let too_many = || too_many_candidates(needed, settings);
        ensure!(!result.overflowed && list.size() <= max_candidates, too_many());
        if lists_all_needed_items && result.undiscovered_ceiling < needed {
            return son_pass(files, settings, list, None);
        }

        // A poor list makes `needed` too low, so the threshold is lowered in limited steps.
        let n = result.transactions.max(1) as f64;
        if result.saturated {
            search.max_per_part = search.max_per_part.saturating_mul(4).min(max_candidates + 1);
        } else {
            let aim = THRESHOLD_MARGIN * needed as f64 / n;
            search.threshold = aim.clamp(search.threshold / 4.0, search.threshold);
        }
        let least = ((search.threshold * n) as u64).max(needed);
        if !lists_all_needed_items && least <= item_ceiling {
            let may_reach = |item: &[u8]| result.unknown_items.ceiling_of(item) >= least;
            let items = item_counts::items(files, settings, least, may_reach)?;
            list.add_items(&items.ok_or_else(too_many)?);
            ensure!(list.size() <= max_candidates, too_many());
            item_ceiling = least - 1;
        }
    }
}

/// Runs one SON pass over every transaction. It counts `list`, and also looks for unlisted itemsets
/// if `search` is given.
fn son_pass(
    files: &InputFiles<'_>,
    settings: &Settings,
    list: &SonCandidates,
    search: Option<CandidateSearch>,
) -> Result<(SonResult, RecordTotals)> {
    let (passes, totals) = files.scan(settings, || SonPass::new(list, search), SonPass::take)?;
    let result = passes.into_iter().map(SonPass::finish).reduce(SonResult::plus);
    Ok((result.expect("a scan has at least one thread"), totals))
}

/// The lowest count that can affect the report, given the itemsets counted so far.
fn lowest_needed_count(result: &SonResult, settings: &Settings) -> u64 {
    match (settings.query().min_count(result.transactions), &settings.query().candidates) {
        // One extra row shows whether the report is truncated.
        (Some(least), _) => result.count_at(settings.query().k + 1).max(least),
        (None, Candidates::Mined { .. }) => result.count_at(settings.query().k).max(1),
        (None, Candidates::Observed(_)) => result.count_at(settings.query().k),
    }
}

fn max_candidates(settings: &Settings) -> usize {
    (settings.limits.max_memory / BYTES_PER_CANDIDATE).min(u32::MAX.into()) as usize
}

fn too_many_candidates(needed: u64, settings: &Settings) -> anyhow::Error {
    anyhow!(
        "too many itemsets may have a count of {} or more to hold them within --max-memory {}, so no \
         answer is proven. Lower -k or --size, or raise --min-frequency or --max-memory",
        thousands(needed),
        byte_size(settings.limits.max_memory),
    )
}

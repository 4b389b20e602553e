//! Exact answers in bounded memory: a sample proposes, and full passes prove or correct it.
//!
//! Nothing that is reported rests on the sample. A poor one only costs more passes.

use anyhow::{Result, anyhow, ensure};

use super::files::InputFiles;
use super::item_counts;
use crate::mine::{SonCandidates, SonPass, SonResult, SonSearch, TableCounts};
use crate::model::{Candidates, Ranked, RecordTotals, Report, RunMode, Settings, Status};
use crate::pipeline::Discard;
use crate::rank::Ranker;
use crate::util::{byte_size, thousands};
use crate::window::SampleSnapshot;

/// The threshold stays this far under the frequency to prove, for the noise between parts.
const MARGIN: f64 = 0.9;
/// Itemsets and items this far under the threshold in the sample are on the first shortlist.
const ITEMSET_REACH: f64 = 0.7;
const ITEM_REACH: f64 = 0.5;
/// What an itemset or item is taken to cost, with each thread's counts and bit columns.
const BYTES_PER_CANDIDATE: u64 = 4096;

/// The report that counting every transaction would give.
pub fn rank(files: &InputFiles<'_>, settings: &Settings) -> Result<Report> {
    let settings = &Settings {
        mode: RunMode::Top { progressive: false },
        check_all: false,
        ..settings.clone()
    };
    let (snapshot, mut ranker) =
        files.read_into_pipeline(settings, &mut Discard)?.into_snapshot(&mut Discard)?;
    let sampled = ranker.report(&snapshot);
    if sampled.status == Status::Exact {
        return Ok(sampled);
    }
    let (mut list, threshold) = propose(&snapshot, &mut ranker, settings);
    drop((snapshot, ranker));
    let (findings, totals) = match settings.query.candidates {
        Candidates::Observed(_) => son_pass(files, settings, &list, None)?,
        Candidates::Mined { .. } => prove(files, settings, &mut list, threshold)?,
    };

    let n = findings.transactions;
    let mut rows = list.ranked(&findings, last_count(&findings, settings));
    let first_out = rows.get(settings.query.k).map(|row| row.count);
    rows.truncate(settings.query.k);
    let itemsets = (1..).zip(rows).map(|(rank, row)| {
        let frequency = row.count as f64 / n.max(1) as f64;
        Ranked {
            rank,
            items: row.items,
            count: row.count,
            frequency,
            lower: frequency,
            upper: frequency,
            lift: row.lift,
            certain: settings.query.min_frequency.is_some() || first_out != Some(row.count),
        }
    });
    Ok(Report {
        status: Status::Exact,
        itemsets: itemsets.collect(),
        truncated: settings.query.min_frequency.is_some() && first_out.is_some(),
        rejected: totals.rejected,
        skipped: totals.skipped,
        transactions: n,
        sample_size: n,
        epsilon: Some(0.0),
        midpoint: None,
        risk: 1.0,
        ..sampled
    })
}

/// The itemsets that the sample makes likely, and a frequency that the answer is likely above.
fn propose(
    snapshot: &SampleSnapshot,
    ranker: &mut Ranker,
    settings: &Settings,
) -> (SonCandidates, f64) {
    if let Candidates::Observed(list) = &settings.query.candidates {
        return (SonCandidates::new(&settings.query.candidates, list, &[]), 0.0);
    }
    let (sample, n) = (&mut ranker.counts(snapshot), snapshot.size().max(1) as f64);
    let fits_in_k = |sample: &mut TableCounts<'_>, least: f64| {
        sample.all_above((least * n) as u32, settings.query.k).is_some()
    };
    let likely = match settings.query.min_frequency {
        Some(least) if fits_in_k(sample, least) => least,
        _ => {
            let count = f64::from(sample.leading_counts()[settings.query.k - 1].max(1));
            (count - 3.0 * count.sqrt()).max(count / 4.0) / n
        }
    };
    let threshold = likely * MARGIN;
    let floor = |reach: f64| (threshold * reach * n) as u32;
    let most = (4 * settings.query.k + 1024).min(most_candidates(settings) / 4);
    let itemsets = sample.all_above(floor(ITEMSET_REACH), most).unwrap_or_else(|| sample.top_k());
    let itemsets: Vec<_> = itemsets.into_iter().map(|leader| leader.items).collect();
    let mut items = snapshot.transactions().items_above(floor(ITEM_REACH));
    items.truncate(most);
    (SonCandidates::new(&settings.query.candidates, &itemsets, &items), threshold)
}

/// Grows `list` until nothing outside it can have a count that the report needs, and counts it.
fn prove(
    files: &InputFiles<'_>,
    settings: &Settings,
    list: &mut SonCandidates,
    threshold: f64,
) -> Result<(SonResult, RecordTotals)> {
    let in_all = most_candidates(settings);
    let mut search =
        SonSearch { threshold, per_part: (2 * settings.query.k + 256).min(in_all), in_all };
    // No item outside the list has a higher count, as far as a census has shown.
    let mut item_ceiling = u64::MAX;
    loop {
        let (findings, totals) = son_pass(files, settings, list, Some(search))?;
        let needed = last_count(&findings, settings);
        let knows_the_items = item_ceiling.min(findings.unknown_items.ceiling()) < needed;
        if knows_the_items && findings.unlisted_ceiling < needed {
            return Ok((findings, totals));
        }
        list.add_nominees(&findings);
        let too_many = || too_many_candidates(needed, settings);
        ensure!(!findings.overflowed && list.size() <= in_all, too_many());
        if knows_the_items && findings.unnominated_ceiling < needed {
            return son_pass(files, settings, list, None);
        }

        // A poor list understates what is needed, so the threshold comes down by steps.
        let n = findings.transactions.max(1) as f64;
        if findings.saturated {
            search.per_part = search.per_part.saturating_mul(4).min(in_all + 1);
        } else {
            let aim = MARGIN * needed as f64 / n;
            search.threshold = aim.clamp(search.threshold / 4.0, search.threshold);
        }
        let least = ((search.threshold * n) as u64).max(needed);
        if !knows_the_items && least <= item_ceiling {
            let may_reach = |item: &[u8]| findings.unknown_items.ceiling_of(item) >= least;
            list.add_items(
                &item_counts::items(files, settings, least, may_reach)?.ok_or_else(too_many)?,
            );
            ensure!(list.size() <= in_all, too_many());
            item_ceiling = least - 1;
        }
    }
}

/// One pass over every transaction.
fn son_pass(
    files: &InputFiles<'_>,
    settings: &Settings,
    list: &SonCandidates,
    search: Option<SonSearch>,
) -> Result<(SonResult, RecordTotals)> {
    let (passes, totals) = files.scan(settings, || SonPass::new(list, search), SonPass::take)?;
    let findings = passes.into_iter().map(SonPass::finish).reduce(SonResult::plus);
    Ok((findings.expect("a scan has at least one worker"), totals))
}

/// The lowest count that bears on the report, going by the itemsets counted so far.
fn last_count(findings: &SonResult, settings: &Settings) -> u64 {
    match (settings.query.min_count(findings.transactions), &settings.query.candidates) {
        // One row more tells whether the list is cut short.
        (Some(least), _) => findings.count_at(settings.query.k + 1).max(least),
        (None, Candidates::Mined { .. }) => findings.count_at(settings.query.k).max(1),
        (None, Candidates::Observed(_)) => findings.count_at(settings.query.k),
    }
}

fn most_candidates(settings: &Settings) -> usize {
    (settings.max_memory / BYTES_PER_CANDIDATE).min(u32::MAX.into()) as usize
}

fn too_many_candidates(needed: u64, settings: &Settings) -> anyhow::Error {
    anyhow!(
        "too many itemsets may have a count of {} or more to hold them within --max-memory {}, so no \
         answer is proven. Lower -k or --size, or raise --min-frequency or --max-memory",
        thousands(needed),
        byte_size(settings.max_memory),
    )
}

//! Runs topsets itself with the paper's settings.

use anyhow::Result;
use topsets::Report;
use topsets_core::model::{Candidates, Query, RunMode, Settings, SizeRange, StopRule};
use topsets_core::pipeline::Discard;
use topsets_core::stats::{Guarantee, TailBound};
use topsets_formats::Input;
use topsets_formats::decode::InputOptions;
use topsets_multipass::{CandidateMethod, InputFiles, MultipassMethod};

use crate::data::{DataSet, Item, K, Pair};

pub const EPSILON: f64 = 0.05;
pub const DELTA: f64 = 0.0001;
/// Δn, the number of transactions between two checks of the stopping rule.
pub const BATCH: usize = 100;

/// The pairs that a method found, and how many transactions it sampled.
pub struct Found {
    pub pairs: Vec<Pair>,
    pub samples: u64,
}

/// Runs `top -k 100 --epsilon 0.05 --batch 100 --candidates apriori --universe I`.
pub fn apriori(set: &DataSet, bound: TailBound, progressive: bool, seed: u64) -> Result<Found> {
    let mut settings = settings(K, bound, progressive, seed);
    settings = settings.with_guarantee(Guarantee {
        epsilon: EPSILON,
        delta: DELTA,
        ..settings.query().guarantee
    });
    let (candidate_method, universe) = (Some(CandidateMethod::Apriori), Some(set.universe()));
    let report =
        rank(set, MultipassMethod { candidate_method, universe, is_exact: false }, &settings)?;
    let pair = |items: &[String]| {
        let (one, other): (Item, Item) = (items[0].parse()?, items[1].parse()?);
        Ok((one.min(other), one.max(other)))
    };
    let pairs = report.itemsets.iter().map(|row| pair(&row.items)).collect::<Result<_>>()?;
    Ok(Found { pairs, samples: report.sample_size })
}

/// The sample size of `top -k K --batch 100 --progressive`.
pub fn samples_to_settle(set: &DataSet, k: usize, bound: TailBound, seed: u64) -> Result<u64> {
    Ok(rank(set, MultipassMethod::default(), &settings(k, bound, true, seed))?.sample_size)
}

/// The sample size of `top -k K --batch 100 --progressive --stop RULE`.
pub fn samples_to_stop(set: &DataSet, k: usize, stop: StopRule, seed: u64) -> Result<u64> {
    let mut settings = settings(k, TailBound::default(), true, seed);
    settings.schedule.stop = stop;
    Ok(rank(set, MultipassMethod::default(), &settings)?.sample_size)
}

fn settings(k: usize, bound: TailBound, progressive: bool, seed: u64) -> Settings {
    let pairs = Candidates::of_sizes(SizeRange { min: 2, max: 2 });
    let mut settings = Settings::new(Query { bound, ..Query::new(k, pairs) });
    settings.sampling.seed = seed;
    settings.schedule.admissions_per_evaluation = BATCH;
    settings.schedule.mode = RunMode::Top { progressive };
    settings
}

fn rank(set: &DataSet, method: MultipassMethod, settings: &Settings) -> Result<Report> {
    let inputs = vec![Input::Path(set.file.path().to_owned())];
    method.rank(
        &InputFiles::new(inputs, InputOptions::default(), 1, &Discard),
        settings,
        &mut Discard,
    )
}

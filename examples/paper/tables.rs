//! Runs the measurements for each table of `docs/paper.md`, and formats them as Markdown.

use std::time::Instant;

use anyhow::Result;
use topsets_core::model::StopRule;
use topsets_core::stats::TailBound;
use topsets_core::util::thousands;

use crate::baselines::Baseline;
use crate::data::DataSet;
use crate::page::table;
use crate::printed::{Outcome, PRINTED};
use crate::trials::{self, Found};

pub fn setup(seeds: u64, calibration_seeds: u64) -> String {
    let details = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = details.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    format!(
        "Measured on {} cores ({}), with {seeds} seeds for the real data and {} for the calibration.\n",
        std::thread::available_parallelism().map_or(1, usize::from),
        model.map_or(std::env::consts::ARCH, |(_, name)| name),
        thousands(calibration_seeds),
    )
}

pub fn data(sets: &[DataSet]) -> String {
    let row = |set: &DataSet| {
        let coverage = match set.printed {
            Some(printed) if set.is_partial() => {
                format!("**partial**, of {}", thousands(printed.transactions as u64))
            }
            Some(_) => "complete".to_owned(),
            None => "not in the paper".to_owned(),
        };
        let figures = [set.transactions as u64, set.items.len() as u64, set.universe()];
        [set.name.clone(), coverage].into_iter().chain(figures.map(thousands)).collect()
    };
    let mut rows: Vec<Vec<_>> = sets.iter().map(row).collect();
    let has = |name| sets.iter().any(|set| set.printed.is_some_and(|printed| printed.name == name));
    let missing = PRINTED.iter().filter(|printed| !has(printed.name));
    rows.extend(
        missing.map(|set| [set.name, "**missing**", "", "", ""].map(String::from).to_vec()),
    );
    table(&["data set", "coverage", "transactions", "items found", "`--universe`"], 2, &rows)
}

/// One of the paper's two result tables.
pub fn results(sets: &[DataSet], progressive: bool, seeds: u64) -> Result<String> {
    let mut rows = Vec::new();
    for set in sets {
        let printed =
            set.printed.map(|set| if progressive { set.progressive } else { set.precomputed });
        let baseline = |baseline: Baseline| move |seed| baseline.top_pairs(set, progressive, seed);
        let ours = |seed| trials::apriori(set, TailBound::Hoeffding, progressive, seed);
        let methods: [(_, &dyn Fn(u64) -> Result<Found>, _); 3] = [
            ("topsets", &ours, printed.map(|[own, _]| own)),
            ("Δ1′", &baseline(Baseline::RiondatoUpfal), printed.map(|[_, other]| other)),
            ("Δ1", &baseline(Baseline::Massart), None),
        ];
        let mut label = label(set);
        for (name, method, printed) in methods {
            let mut row = vec![std::mem::take(&mut label), name.to_owned()];
            let cells = measure(set, method, seeds)?.into_iter().zip(as_printed(printed));
            row.extend(cells.flat_map(<[String; 2]>::from));
            rows.push(row);
        }
    }
    let header =
        ["data set", "method", "time", "paper", "sample size", "paper", "precision", "paper"];
    Ok(table(&header, 2, &rows))
}

/// The table of the sample sizes that the midpoint rule needs under each tail bound.
pub fn chernoff(sets: &[DataSet], seeds: u64) -> Result<String> {
    let mut rows = Vec::new();
    for set in sets {
        let top_3 = |bound, seed| trials::samples_to_settle(set, 3, bound, seed);
        let papers = |bound, seed| Ok(trials::apriori(set, bound, true, seed)?.samples);
        let mut row = vec![label(set)];
        for samples in [&top_3 as &dyn Fn(TailBound, u64) -> Result<u64>, &papers] {
            let median = |bound| median(seeds, |seed| samples(bound, seed));
            let (hoeffding, chernoff) =
                (median(TailBound::Hoeffding)?, median(TailBound::Chernoff)?);
            let shown = |size| sample_size(set, size);
            let saved = 100.0 * (1.0 - chernoff as f64 / hoeffding as f64);
            row.extend([shown(hoeffding), shown(chernoff), format!("{saved:.0}%")]);
        }
        rows.push(row);
    }
    let header = [
        "data set",
        "top 3: hoeffding",
        "chernoff",
        "saving",
        "top 100: hoeffding",
        "chernoff",
        "saving",
    ];
    Ok(table(&header, 1, &rows))
}

/// The table of the sample sizes that each rule of `--stop` needs.
pub fn stop_rules(sets: &[DataSet], seeds: u64) -> Result<String> {
    let mut rows = Vec::new();
    for set in sets {
        let mut row = vec![label(set)];
        for k in [1, 3] {
            let samples = |stop| median(seeds, |seed| trials::samples_to_stop(set, k, stop, seed));
            let (midpoint, proven) = (samples(StopRule::Midpoint)?, samples(StopRule::Proven)?);
            let ratio = format!("{:.2}", proven as f64 / midpoint as f64);
            row.extend([sample_size(set, midpoint), sample_size(set, proven), ratio]);
        }
        rows.push(row);
    }
    let header =
        ["data set", "top 1: midpoint", "proven", "ratio", "top 3: midpoint", "proven", "ratio"];
    Ok(table(&header, 1, &rows))
}

fn median(seeds: u64, measure: impl Fn(u64) -> Result<u64>) -> Result<u64> {
    let mut figures = (0..seeds).map(measure).collect::<Result<Vec<_>>>()?;
    figures.sort_unstable();
    Ok(u64::midpoint(figures[(figures.len() - 1) / 2], figures[figures.len() / 2]))
}

fn sample_size(set: &DataSet, size: u64) -> String {
    thousands(size) + if size == set.transactions as u64 { " (all)" } else { "" }
}

fn label(set: &DataSet) -> String {
    match set.printed {
        Some(printed) if set.is_partial() => format!("{} (partial)", printed.name),
        _ => set.name.clone(),
    }
}

/// Runs `method` with each seed, and summarises its time, sample size and precision.
fn measure(
    set: &DataSet,
    method: &dyn Fn(u64) -> Result<Found>,
    seeds: u64,
) -> Result<[String; 3]> {
    let (mut millis, mut samples, mut precision) = (Vec::new(), Vec::new(), Vec::new());
    for seed in 0..seeds {
        let started = Instant::now();
        let found = method(seed)?;
        millis.push(started.elapsed().as_secs_f64() * 1e3);
        samples.push(found.samples as f64);
        precision.push(set.precision(&found.pairs) * 100.0);
    }
    let tenths = |figure: f64| format!("{figure:.1}");
    Ok([
        spread(&millis, tenths) + " ms",
        spread(&samples, |figure| thousands(figure.round() as u64)),
        spread(&precision, tenths) + "%",
    ])
}

fn as_printed(outcome: Option<Outcome>) -> [String; 3] {
    outcome.map_or_else(Default::default, |(seconds, samples, precision)| {
        [format!("{seconds:.2} s"), thousands(samples), format!("{precision}%")]
    })
}

/// Formats the mean and the standard deviation, or just the value if all figures are equal.
fn spread(figures: &[f64], show: impl Fn(f64) -> String) -> String {
    if figures.iter().all(|&figure| figure == figures[0]) {
        return show(figures[0]);
    }
    let n = figures.len() as f64;
    let mean = figures.iter().sum::<f64>() / n;
    let variance = figures.iter().map(|figure| (figure - mean).powi(2)).sum::<f64>() / (n - 1.0);
    format!("{} ± {}", show(mean), show(variance.sqrt()))
}

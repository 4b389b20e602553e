//! Runs the pipeline in each way that the guarantee covers, with one seed, and notes what is wrong.

use std::time::Duration;

use anyhow::Result;
use rand::prelude::*;
use topsets_core::model::{
    Alert, Candidates, ChangedItemset, Comparison, EmitMode, MemoryBatch, Query, Ranked, Report,
    RunMode, Settings, SizeRange, Status, StopRule, Tolerance, WindowAxis, Windowing,
};
use topsets_core::pipeline::{
    Clock, Discard, Pipeline, Rejection, RejectionSink, ReportSink, StopReason, WholeInputPipeline,
};
use topsets_core::rank::{DiffSide, Ranker, diff};
use topsets_core::stats::Guarantee;

use super::streams::{
    Bits, DIMENSION, ITEMS, SPAN, SamplerKind, StreamKind, TRANSACTIONS, batch_of, names,
    with_times_and_values,
};

/// A δ so large that failures are frequent enough to count.
pub const DELTA: f64 = 0.1;
const EPSILON: f64 = 0.05;
/// An ε at which the sample is more than half of the stream.
const FINE_EPSILON: f64 = 0.018;
const PAIRS: usize = ITEMS * (ITEMS - 1) / 2;
/// The k of the runs that stop early.
const TOP: usize = 3;

/// What went wrong with one seed.
#[derive(Clone, Copy, Debug)]
pub struct Faults {
    /// At the cap, the interval of some pair missed its true frequency.
    pub missed: bool,
    /// At the cap, the error of some pair was above ε.
    pub exceeded: bool,
    /// An interval missed when the sample was most of the stream.
    pub missed_in_large_sample: bool,
    /// An interval missed when `--progressive` stopped, under either rule.
    pub missed_progressive: bool,
    /// An interval missed when `--once` stopped.
    pub missed_once: bool,
    /// A run that stopped early called a pair certain that is not in the top k.
    pub wrongly_certain: bool,
    /// The midpoint rule stopped with a wrong top k.
    pub wrongly_separated: bool,
    /// The last fifth of the stream rose or fell against the rest.
    pub false_alert: bool,
    /// The same opened an incident, with single items, a dimension and the volume tested too.
    pub false_incident: bool,
    /// In a diff with a stream that has every pair half as often, an interval missed the ratio 2.
    pub missed_ratio: bool,
}

/// A stream, its true frequencies, and the itemsets to rank in it.
pub struct Trial {
    baskets: Vec<Vec<String>>,
    truth: foldhash::HashMap<Vec<String>, f64>,
    /// The lowest true frequency in the top k.
    kth: f64,
    candidates: Candidates,
    sampler: SamplerKind,
}

impl Trial {
    pub fn new(shape: StreamKind, is_observed: bool, sampler: SamplerKind) -> Self {
        let rows = shape.transactions();
        let pairs = || (0..1 << ITEMS).filter(|bits: &Bits| bits.count_ones() == 2);
        let frequency = |pair: Bits| {
            rows.iter().filter(|&&bits| bits & pair == pair).count() as f64 / TRANSACTIONS as f64
        };
        let truth: foldhash::HashMap<_, _> =
            pairs().map(|pair| (names(pair), frequency(pair))).collect();
        let mut falling: Vec<f64> = truth.values().copied().collect();
        falling.sort_by(|a, b| b.total_cmp(a));
        let candidates = match is_observed {
            true => Candidates::Observed(pairs().map(names).collect()),
            false => Candidates::of_sizes(SizeRange { min: 2, max: 2 }),
        };
        let baskets = rows.into_iter().map(names).collect();
        Self { baskets, truth, kth: falling[TOP - 1], candidates, sampler }
    }

    pub fn run(&self, seed: u64) -> Result<Faults> {
        let error = |row: &Ranked| (row.frequency - self.truth[&row.items]).abs();
        let misses = |report: &Report| {
            report
                .itemsets
                .iter()
                .any(|row| !(row.lower..=row.upper).contains(&self.truth[&row.items]))
        };
        let is_outside = |row: &Ranked| self.truth[&row.items] < self.kth;

        let records = &mut self.sampler.arrange(&self.baskets, seed);
        let capped = rank(self.settings(PAIRS, EPSILON, seed), records)?;
        let large = rank(self.settings(PAIRS, FINE_EPSILON, seed), records)?;
        let early = |mode, stop| {
            let mut settings = self.settings(TOP, EPSILON, seed);
            (settings.schedule.mode, settings.schedule.stop) = (mode, stop);
            settings
        };
        let progressive = RunMode::Top { progressive: true };
        let midpoint = rank(early(progressive, StopRule::Midpoint), records)?;
        let proven = rank(early(progressive, StopRule::Proven), records)?;

        // `--once` and `--baseline` speak of a source with independent arrivals, which a random
        // order of the stream imitates. The control keeps the stream's own order.
        let mut arrivals: Vec<_> = self.baskets.iter().collect();
        if self.sampler == SamplerKind::Fair {
            arrivals.shuffle(&mut StdRng::seed_from_u64(seed));
        }
        let timed = &mut with_times_and_values(&arrivals, seed);
        let arrivals = &mut batch_of(arrivals);
        let once = RunMode::Watch { emit: EmitMode::Settled, every: 1000, once: true };
        let once = last_report(early(once, StopRule::Midpoint), arrivals)?;
        let fifth = TRANSACTIONS as i64 / 5;
        let mut compared = self.settings(TOP, EPSILON, seed);
        compared.sampling.windowing = Windowing::new(WindowAxis::Records, fifth, fifth);
        compared.comparison = Some(Comparison::new(4, 1.0, "transactions"));

        let mut watched = compared.clone();
        let windowing = Windowing::new(WindowAxis::Time(Tolerance::default()), SPAN / 5, SPAN / 5);
        (watched.sampling.windowing, watched.sampling.dimensions) =
            (windowing, vec![DIMENSION.to_owned()]);
        watched.comparison = compared.comparison.map(|it| it.with_incidents(windowing, 0));

        let filler = vec!["filler".to_owned()];
        let diluted =
            &mut batch_of(self.baskets.iter().flat_map(|basket| [basket, &filler]).collect());
        let sides = [
            side(self.settings(PAIRS, EPSILON, seed), records)?,
            side(self.settings(PAIRS, EPSILON, !seed), diluted)?,
        ];
        let differences = diff(
            &sides,
            &self.settings(PAIRS, EPSILON, seed),
            1.0,
            "transactions",
            Default::default(),
        )
        .map_err(anyhow::Error::msg)?;
        let misses_ratio = |row: &ChangedItemset| {
            row.ratio_lower > Some(2.0) || row.ratio_upper.is_some_and(|upper| upper < 2.0)
        };

        let mut early_rows = [&midpoint, &proven, &once].into_iter().flat_map(|it| &it.itemsets);
        Ok(Faults {
            missed: misses(&capped),
            exceeded: capped.itemsets.iter().any(|row| error(row) > EPSILON),
            missed_in_large_sample: misses(&large),
            missed_progressive: misses(&midpoint) || misses(&proven),
            missed_once: misses(&once),
            wrongly_certain: early_rows.any(|row| row.certain && is_outside(row)),
            wrongly_separated: midpoint.status == Status::Separated
                && midpoint.itemsets.iter().any(is_outside),
            false_alert: Alert::all_in(&last_report(compared, arrivals)?)
                .any(|it| it.change.is_some()),
            false_incident: !last_report(watched, timed)?.incidents().is_empty(),
            missed_ratio: differences.rose().iter().chain(differences.fell()).any(misses_ratio),
        })
    }

    fn settings(&self, k: usize, epsilon: f64, seed: u64) -> Settings {
        // The lowest valid `--max-items` gives the tightest bound, and so the strictest test.
        let guarantee =
            Guarantee { family: Query::family(&self.candidates, ITEMS), epsilon, delta: DELTA };
        let query = Query { guarantee, ..Query::new(k, self.candidates.clone()) };
        let mut settings = Settings::new(query);
        (settings.sampling.seed, settings.sampling.max_items) = (seed, ITEMS);
        settings.schedule.admissions_per_evaluation = 100;
        settings
    }
}

fn rank(settings: Settings, records: &mut MemoryBatch) -> Result<Report> {
    Ok(Ranker::new(&settings).report(&side(settings.clone(), records)?.snapshot))
}

fn side(settings: Settings, records: &mut MemoryBatch) -> Result<DiffSide> {
    let mut pipeline = WholeInputPipeline::new(settings);
    pipeline.ingest(records, &mut Discard)?;
    Ok(DiffSide { name: String::new(), snapshot: pipeline.into_snapshot(&mut Discard)?.0 })
}

fn last_report(settings: Settings, records: &mut MemoryBatch) -> Result<Report> {
    let (mut pipeline, mut last) = (Pipeline::new(settings, ""), LastReport(None));
    pipeline.ingest(records, &StoppedClock, &mut last)?;
    pipeline.finish(StopReason::Input, &StoppedClock, &mut last)?;
    last.0.ok_or_else(|| anyhow::anyhow!("a run gave no report"))
}

/// A clock that never moves, so that no report depends on how fast the machine is.
struct StoppedClock;

impl Clock for StoppedClock {
    fn now(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }
}

struct LastReport(Option<Report>);

impl RejectionSink for LastReport {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        anyhow::bail!("a record was rejected: {}", rejection.error)
    }
}

impl ReportSink for LastReport {
    fn publish(&mut self, report: Report, _: Duration) -> Result<()> {
        self.0 = Some(report);
        Ok(())
    }

    fn preview(&mut self, _: Report) {}
}

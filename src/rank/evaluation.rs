use crate::mine::{CountedItemset, ItemsetCounter};
use crate::model::{
    Ranked, RecordTotals, Report, Settings, Status, Window, WindowAxis, WindowId, Windowing,
    report_order,
};
use crate::stats::{Interval, Separation};
use crate::util::format_time;
use crate::window::WindowSample;

/// What the midpoint rule and the cap say about a sample. Cheap enough for every batch.
#[derive(Clone, Copy, Debug)]
pub struct Evaluation {
    pub status: Status,
    separation: Separation,
    /// The count of the best itemset outside the top k, if there can be one.
    runner_up: Option<u32>,
    complete: bool,
}

impl Evaluation {
    /// Evaluates a window's sample. `complete` says that the window has ended.
    pub fn reach(sample: &mut WindowSample, settings: &Settings, complete: bool) -> Self {
        let (separation, runner_up) = match settings.min_frequency {
            Some(_) => (Separation::NONE, None),
            None => separate(&mut sample.counter, settings),
        };
        let status = if complete && sample.sampling_rate().is_none() {
            Status::Exact
        } else if separation.risk < settings.guarantee.delta {
            Status::Separated
        } else if sample.is_capped() {
            Status::Capped
        } else {
            Status::Pending
        };
        Self { status, separation, runner_up, complete }
    }

    /// Whether an open window's sample is pending, as far as that shows without mining it.
    ///
    /// Among near ties every batch would be mined afresh, only to find that they still are.
    pub fn is_plainly_pending(sample: &mut WindowSample, settings: &Settings) -> bool {
        let (Settings { bound, guarantee, k, .. }, n) = (settings, sample.counter.sample_size());
        !sample.is_capped()
            && sample.counter.is_shown_by_bounds(|floors, ceiling| {
                bound.least_risk(guarantee.family, floors, ceiling, *k, n as u64) >= guarantee.delta
            })
    }

    /// Whether the midpoint rule holds for the transactions counted so far.
    pub fn is_separated(counter: &mut ItemsetCounter, settings: &Settings) -> bool {
        separate(counter, settings).0.risk < settings.guarantee.delta
    }

    /// The full report, without its id and changes.
    pub fn report(
        self,
        sample: &mut WindowSample,
        settings: &Settings,
        window: WindowId,
        totals: RecordTotals,
    ) -> Report {
        let (guarantee, n) = (&settings.guarantee, sample.counter.sample_size() as u64);
        let frequency = |count: u32| f64::from(count) / n.max(1) as f64;
        let interval = |count: u32| match self.status {
            Status::Exact => Interval { lower: frequency(count), upper: frequency(count) },
            _ => guarantee.interval(count.into(), n),
        };
        let best_outsider = self.runner_up.map(|count| interval(count).upper);
        let (leaders, truncated) = rows_of(&mut sample.counter, settings);
        let itemsets = (1..).zip(leaders).map(|(rank, leader)| {
            let Interval { lower, upper } = interval(leader.count);
            Ranked {
                rank,
                items: leader.items,
                count: leader.count.into(),
                frequency: frequency(leader.count),
                lower,
                upper,
                lift: leader.lift,
                certain: match settings.min_frequency {
                    Some(least) => lower >= least,
                    None => {
                        self.status == Status::Separated
                            || best_outsider.is_none_or(|rival| lower > rival)
                    }
                },
            }
        });
        Report {
            version: Report::VERSION,
            id: String::new(),
            status: self.status,
            is_final: false,
            complete: self.complete,
            window: bounds_of(window, settings.windowing),
            k: settings.k,
            min_frequency: settings.min_frequency,
            truncated,
            candidates: None,
            samples: Vec::new(),
            itemsets: itemsets.collect(),
            records: totals.records(),
            rejected: totals.rejected + sample.dropped_keys(),
            skipped: totals.skipped,
            missed: totals.missed,
            transactions: population(n, sample.sampling_rate(), totals, settings.grouped),
            sample_size: n,
            cap: guarantee.cap(),
            epsilon: if self.status == Status::Exact { Some(0.0) } else { guarantee.epsilon_at(n) },
            delta: guarantee.delta,
            seed: settings.seed,
            midpoint: self.separation.midpoint,
            risk: self.separation.risk,
            entered: Vec::new(),
            left: Vec::new(),
        }
    }
}

/// The rows of a report, and whether the limit on rows left out some that reach `--min-frequency`.
fn rows_of(counter: &mut ItemsetCounter, settings: &Settings) -> (Vec<CountedItemset>, bool) {
    let Some(least) = settings.min_count(counter.sample_size() as u64) else {
        return (counter.leaders(), false);
    };
    let Some(mut rows) = counter.all_above(least as u32 - 1, settings.k) else {
        return (counter.leaders(), true);
    };
    rows.sort_unstable_by(|a, b| report_order((a.count, &a.items), (b.count, &b.items)));
    (rows, false)
}

fn separate(counter: &mut ItemsetCounter, settings: &Settings) -> (Separation, Option<u32>) {
    let (counts, n) = (counter.leading_counts(), counter.sample_size() as u64);
    let separation = settings.bound.separation(settings.guarantee.family, &counts, settings.k, n);
    (separation, counts.get(settings.k).copied())
}

fn bounds_of(window: WindowId, windowing: Windowing) -> Option<Window> {
    let extent = windowing.extent(windowing.panes_of(window));
    match windowing.axis() {
        WindowAxis::Unbounded => None,
        WindowAxis::Records => {
            Some(Window::Records { start: extent.start as u64, end: extent.end as u64 })
        }
        WindowAxis::Time { .. } => {
            Some(Window::Time { start: format_time(extent.start), end: format_time(extent.end) })
        }
    }
}

/// How many valid transactions there are, given that `n` of them were sampled at `rate`.
fn population(n: u64, rate: Option<f64>, totals: RecordTotals, grouped: bool) -> u64 {
    let Some(rate) = rate else { return n };
    let estimate = n as f64 / rate;
    // Records that lost the draw went unread. They are taken as valid unless the sample says not.
    let all_valid = totals.records() == totals.accepted;
    let agrees = estimate * (1.0 + 4.0 / (n.max(1) as f64).sqrt()) >= totals.accepted as f64;
    if !grouped && (all_valid || agrees) {
        totals.accepted
    } else {
        (estimate.round() as u64).min(totals.accepted).max(n)
    }
}

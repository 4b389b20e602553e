//! Compares any two samples, as `topsets diff` does, and bounds the ratios of what differs.

use super::comparer::{BaselineSample, Comparer};
use super::ranker::Ranker;
use crate::mine::JoinedRows;
use crate::model::{Comparison, DiffSides, Report, Settings};
use crate::stats::{Guarantee, Interval};
use crate::util::StopFlag;
use crate::window::SampleSnapshot;

/// One of the two samples of a diff.
#[derive(Clone, Debug)]
pub struct DiffSide {
    /// What the sample is of, in the user's words.
    pub name: String,
    pub snapshot: SampleSnapshot,
}

/// The report on `new`, with what rose and fell against `old` by at least `min_ratio`. `unit` is
/// what the transactions are called. Fails if a side has none.
pub fn diff(
    [new, old]: &[DiffSide; 2],
    settings: &Settings,
    min_ratio: f64,
    unit: &'static str,
    cancel: StopFlag,
) -> Result<Report, String> {
    if let Some(empty) = [new, old].into_iter().find(|side| side.snapshot.size() == 0) {
        return Err(format!("there are no {unit} in {}, so nothing can be compared", empty.name));
    }
    let baseline = BaselineSample {
        first_ready_window: Some(new.snapshot.window),
        transactions: Some(JoinedRows::all_of(old.snapshot.transactions())),
        is_seasonal: false,
        is_window_whole: true,
        has_gap: false,
    };
    let comparison = Comparison::new(1, min_ratio, unit);
    let mut changes = Comparer::new(settings, comparison).compare(&new.snapshot, &baseline);

    // The frequencies of each side get a quarter of δ, and so does each end of the ratios.
    let guarantee = settings.query().guarantee;
    let quartered =
        settings.with_guarantee(Guarantee { delta: guarantee.delta / 4.0, ..guarantee });
    let [of_new, of_old] =
        [new, old].map(|it| Ranker::new(&quartered).source_intervals(&it.snapshot));
    for row in changes.rose.iter_mut().chain(&mut changes.fell) {
        let Interval { lower, upper } = of_new.of_ratio(row.count, &of_old, row.baseline_count);
        (row.ratio_lower, row.ratio_upper) = (Some(lower), upper.is_finite().then_some(upper));
    }
    changes.diff = Some(DiffSides {
        new: new.name.clone(),
        old: old.name.clone(),
        old_window: old.snapshot.bounds(),
        old_gaps: old.snapshot.gaps(),
        old_transactions: old.snapshot.population(),
    });
    let report = Ranker::until(settings, cancel).report(&new.snapshot);
    Ok(Report { changes: Some(changes), ..report }.with_id())
}

impl DiffSide {
    /// Fails if two ranges of one history have come to the same panes.
    pub fn check_apart([new, old]: &[Self; 2]) -> Result<(), String> {
        match new.snapshot.bounds().filter(|it| Some(it) == old.snapshot.bounds().as_ref()) {
            Some(both) => Err(format!(
                "both sides are {both}, because a history holds whole panes; give ranges in different panes"
            )),
            None => Ok(()),
        }
    }

    /// The transactions that hold `item`, and the rest.
    pub fn split(snapshot: &SampleSnapshot, item: &str) -> [Self; 2] {
        let [with, without] = snapshot.split_by(item);
        [
            Self { name: item.to_owned(), snapshot: with },
            Self { name: "the rest".to_owned(), snapshot: without },
        ]
    }
}

//! The second half of the pipeline: from snapshots to the reports that are worth publishing.

use super::emit_policy::EmitPolicy;
use super::entry_outlook::{EntryObstacle, EntryOutlook};
use super::state::ReporterState;
use crate::model::{Report, RunMode, Settings, WindowId};
use crate::rank::{BaselineSample, Comparer, Ranker, TopKMembership};
use crate::util::Millis;
use crate::window::SampleSnapshot;

/// Why an open window is evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// Δn admissions have come.
    Admissions,
    /// `--every` has passed. Live views are then refreshed even if nothing is published.
    Timer,
}

/// What to do with the report on an open window.
#[derive(Debug)]
pub enum InterimReport {
    Publish(Report),
    /// The report is shown in the live views, but is not published.
    Preview(Report),
}

/// Ranks snapshots, finds what has changed, and applies the emit policy.
///
/// It sees the stream only through snapshots.
#[derive(Debug)]
pub struct Reporter {
    /// The ranker of the open window. It holds only a cache, so any use of it is safe.
    pub ranker: Ranker,
    membership: TopKMembership,
    entry_outlook: EntryOutlook,
    /// What finds rises and falls, if the run has a baseline.
    pub comparer: Option<Comparer>,
    /// The policy for interim reports, or `None` if only final reports are wanted.
    policy: Option<EmitPolicy>,
    /// See [`Settings::is_incremental`]. If not, only the timer triggers evaluations.
    is_incremental: bool,
    /// Whether the rows are the most frequent itemsets, which can enter or leave the top k.
    finds_crossings: bool,
    windows_overlap: bool,
    /// Whether the run stops after its first conclusive report, as under `--once`.
    stops_early: bool,
    /// Whether that report has been made.
    is_done: bool,
}

impl Reporter {
    pub fn new(settings: &Settings) -> Self {
        Self {
            ranker: Ranker::new(settings),
            membership: TopKMembership::default(),
            entry_outlook: EntryOutlook::new(settings),
            comparer: settings.comparison.map(|comparison| Comparer::new(settings, comparison)),
            policy: match settings.schedule.mode {
                RunMode::Top { .. } => None,
                RunMode::Watch { emit, every, .. } => Some(EmitPolicy::new(emit, every)),
            },
            is_incremental: settings.is_incremental(),
            finds_crossings: settings.query().ranks_all_by_count(),
            windows_overlap: settings.sampling.windowing.slides_per_window() > 1,
            stops_early: matches!(settings.schedule.mode, RunMode::Watch { once: true, .. }),
            is_done: false,
        }
    }

    /// Why no itemset can be found to have entered the top k, once that is clear.
    pub fn entry_obstacle(&self) -> Option<EntryObstacle> {
        self.entry_outlook.obstacle()
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> ReporterState {
        let episodes = self.comparer.as_ref().map(|it| it.episodes.clone()).unwrap_or_default();
        let incidents = self.comparer.as_ref().and_then(|it| it.incidents.clone());
        let locations = self.comparer.as_ref().map(|it| it.locations.clone()).unwrap_or_default();
        ReporterState { membership: self.membership.clone(), episodes, locations, incidents }
    }

    /// Continues a new reporter from a checkpoint.
    pub fn restore(&mut self, state: ReporterState) {
        self.membership = state.membership;
        // Episodes are grouped by other rules under `--incidents`, so they do not carry over.
        if let Some(comparer) = &mut self.comparer
            && comparer.incidents.is_some() == state.incidents.is_some()
        {
            (comparer.episodes, comparer.incidents) = (state.episodes, state.incidents);
            comparer.locations = state.locations;
        }
    }

    /// Whether the report that `--once` waits for has been made.
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// Whether a snapshot of the open window could lead to any output now.
    pub fn wants_snapshot(&self, window: WindowId, trigger: Trigger, now: Millis) -> bool {
        let wants = |policy: &EmitPolicy| {
            trigger == Trigger::Timer
                || (self.is_incremental && policy.follows_admissions(window, now))
        };
        self.policy.as_ref().is_some_and(wants)
    }

    /// Whether a change would have to wait, because the last report was published too recently.
    pub fn is_holding_back(&self, now: Millis) -> bool {
        self.policy.as_ref().is_some_and(|policy| !policy.has_interval_passed(now))
    }

    /// The report on an open window, or `None` if it is neither to be published nor previewed.
    pub fn interim_report(
        &mut self,
        snapshot: &SampleSnapshot,
        baseline: &BaselineSample<'_>,
        trigger: Trigger,
        now: Millis,
    ) -> Option<InterimReport> {
        let (policy, ranker, window) = (self.policy.as_mut()?, &mut self.ranker, snapshot.window);
        if snapshot.is_unbounded() {
            self.entry_outlook.note_unbounded(snapshot, now);
        }
        if trigger == Trigger::Admissions && !policy.allows(window, false, now) {
            // Only a settled report can be published, so the cheaper checks come first.
            if ranker.is_surely_pending(snapshot) || !ranker.is_conclusive(snapshot) {
                return None;
            }
        }
        let mut report = ranker.report(snapshot);
        report.changes = self.comparer.as_mut().map(|it| it.compare(snapshot, baseline));
        // Under `--stop proven`, a separated report can still be inconclusive.
        let is_conclusive =
            report.status.is_settled() && (!self.stops_early || ranker.is_conclusive(snapshot));
        if policy.allows(window, is_conclusive, now) {
            // A window raises alerts once, when it ends. Without windows, any settled report can.
            if is_conclusive && report.window.is_none() && self.finds_crossings {
                self.membership.find_crossings(&mut report, snapshot, ranker);
            }
            if policy.is_worth_publishing(window, &report) {
                policy.note_published(window, &report, now);
                self.is_done = self.stops_early && is_conclusive;
                return Some(InterimReport::Publish(report.with_id()));
            }
        }
        (trigger == Trigger::Timer).then(|| InterimReport::Preview(report.with_id()))
    }

    /// The last report on a window, which is always published.
    pub fn final_report(
        &mut self,
        snapshot: &SampleSnapshot,
        baseline: &BaselineSample<'_>,
        now: Millis,
    ) -> Report {
        let mut report = Report { is_final: true, ..self.ranker.report(snapshot) };
        let can_raise_alerts = match report.window {
            Some(_) => snapshot.is_complete,
            None => self.policy.is_some() && report.status.is_settled(),
        };
        if can_raise_alerts && self.finds_crossings {
            self.membership.find_crossings(&mut report, snapshot, &mut self.ranker);
            match report.window {
                Some(_) => self.entry_outlook.note_window(self.membership.can_detect_entries()),
                None => self.entry_outlook.note_unbounded(snapshot, now),
            }
        }
        report.changes = self.comparer.as_mut().map(|it| it.compare(snapshot, baseline));
        if let Some(policy) = self.policy.as_mut().filter(|_| self.windows_overlap) {
            policy.note_overlapping(snapshot.window + 1, &report, now);
        }
        self.is_done = self.stops_early && report.status.is_settled();
        report.with_id()
    }
}

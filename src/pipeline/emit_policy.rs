use std::collections::BTreeSet;

use crate::model::{EmitMode, Report, Status, WindowId};
use crate::util::Millis;

/// Decides which of a window's interim evaluations are published.
#[derive(Debug, Default)]
pub struct EmitPolicy {
    /// The last window to have had a settled report, and that report's members.
    settled: Option<(WindowId, BTreeSet<Vec<String>>)>,
    last_published: Option<Millis>,
}

impl EmitPolicy {
    /// Whether any evaluation now could be published. One that cannot is not worth making.
    pub fn is_open(&self, window: WindowId, every: Millis, now: Millis) -> bool {
        self.members_in(window).is_none() || self.has_rested(every, now)
    }

    /// Whether an evaluation with this status could be published, before its rows are known.
    pub fn may_publish(
        &self,
        window: WindowId,
        status: Status,
        emit: EmitMode,
        every: Millis,
        now: Millis,
    ) -> bool {
        match (status.is_settled(), emit) {
            (true, _) => self.is_open(window, every, now),
            (false, EmitMode::All) => self.has_rested(every, now),
            (false, EmitMode::Settled) => false,
        }
    }

    /// Whether a report that [`EmitPolicy::may_publish`] let through has anything to say.
    pub fn is_news(&self, window: WindowId, report: &Report, emit: EmitMode) -> bool {
        let same = |members: &BTreeSet<Vec<String>>| {
            members.len() == report.itemsets.len()
                && report.itemsets.iter().all(|row| members.contains(&row.items))
        };
        emit == EmitMode::All
            || report.changes().next().is_some()
            || !self.members_in(window).is_some_and(same)
    }

    /// Notes that a report went out.
    pub fn note_published(&mut self, window: WindowId, report: &Report, now: Millis) {
        self.last_published = Some(now);
        if report.status.is_settled() {
            self.settled =
                Some((window, report.itemsets.iter().map(|row| row.items.clone()).collect()));
        }
    }

    fn members_in(&self, window: WindowId) -> Option<&BTreeSet<Vec<String>>> {
        self.settled.as_ref().filter(|(id, _)| *id == window).map(|(_, members)| members)
    }

    /// Whether `every` has passed since the last interim report.
    pub fn has_rested(&self, every: Millis, now: Millis) -> bool {
        self.last_published.is_none_or(|last| !(last..last.saturating_add(every)).contains(&now))
    }
}

//! Turns the groups of findings that raise an alert into incidents, and keeps those up to date.
//!
//! [`Episodes`] decides which findings belong together and which are only returns to normal, but
//! soon forgets. An incident keeps its group and its earlier levels alive there.
//!
//! For each window, call [`IncidentLog::follow`], then [`IncidentLog::add`] with the findings, and
//! then [`IncidentLog::finish`].

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::episodes::{EpisodeLog, Episodes, GroupedFindings};
use super::incident::{IncidentStage, TrackedIncident};
use super::incident_window::IncidentWindow;
use super::subject::Subject;
use crate::model::{AlertKind, Incident, WindowId, Windowing};
use crate::stats::Direction;

/// The most incidents of items that are tracked in each direction.
pub const MAX_INCIDENTS: usize = 500;

/// The incidents of a run, the oldest first, and how far they have been followed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct IncidentLog {
    pub(crate) incidents: Vec<TrackedIncident>,
    /// The last window that was looked at, and the last of those that had records.
    pub(crate) reached: Option<(WindowId, WindowId)>,
}

/// The alerts of one window so far, by the id of their incident.
pub type IncidentAlerts = BTreeMap<String, AlertKind>;

impl IncidentLog {
    /// Measures every incident, and lets it get worse or end.
    pub fn follow(
        &mut self,
        window: &IncidentWindow<'_>,
        episodes: &mut Episodes,
    ) -> IncidentAlerts {
        self.incidents.retain(|it| is_still_tracked(it, window));
        window.measure(&mut self.incidents);
        let (mut alerts, mut successors) = (IncidentAlerts::new(), Vec::new());
        self.incidents.retain_mut(|incident| {
            let (log, rules) =
                (episodes.log_mut(incident.direction), window.rules(incident.direction));
            let back_since = incident.weigh_recovery(window.id, rules);
            if incident.ended().is_none() {
                let alert = advance(incident, back_since, window, log, &mut successors);
                alerts.extend(alert.map(|kind| (incident.id(window.windowing), kind)));
            } else if let IncidentStage::Accepted(_) = incident.stage
                && (back_since.is_some() || incident.lead().is_worse(rules))
            {
                log.close(&incident.name);
                // The seasons still hold the accepted level, so the return from it must be no
                // change.
                incident.stage = IncidentStage::Recovered(window.id);
                return back_since.is_some();
            }
            true
        });
        successors.into_iter().for_each(|incident| _ = self.push(incident, window, &mut alerts));
        self.incidents.iter().for_each(|incident| keep_alive(incident, window, episodes));
        alerts
    }

    /// Opens an incident for each new group, and adds the other findings to theirs. Returns whether
    /// there was room for all.
    pub fn add(
        &mut self,
        (direction, found): (Direction, &GroupedFindings<'_>),
        window: &IncidentWindow<'_>,
        episodes: &mut Episodes,
        alerts: &mut IncidentAlerts,
    ) -> bool {
        let mut has_room = true;
        for group in &found.new_groups {
            let (name, rows) =
                (&found.names[group[0]], Vec::from_iter(group.iter().map(|&it| &found.rows[it])));
            let may_open = self.find(direction, name).is_none() && (has_room || name.is_empty());
            has_room &= !may_open || self.push(window.open(direction, name, &rows), window, alerts);
            if self.find(direction, name).is_none() {
                // The group can then alert once there is room.
                episodes.log_mut(direction).close(name);
            }
        }
        for (row, name) in found.rows.iter().zip(&found.names) {
            let Some(incident) = self.find(direction, name) else { continue };
            let items = &row.finding.items;
            // A pair of two causes may join two incidents that have nothing else in common.
            if row.causes.len() > 1 && *items != incident.lead().items {
                continue;
            }
            if row.causes.contains(items) {
                incident.add(window.subject_of(row));
            }
            row.all_causes()
                .filter_map(|it| window.subject_of_single(it))
                .for_each(|it| incident.add(it));
            // An item says more than the pair in which it was first noticed.
            if incident.lead().plain_items().len() > 1
                && items.len() == 1
                && incident.causes.contains(items)
                && let Some(index) = incident.subjects.iter().position(|it| it.items == *items)
            {
                incident.lead_with(index);
            }
        }
        has_room
    }

    /// Opens again the incidents whose change has come back, which a baseline that holds their
    /// windows may not show. Returns the open incidents, and those that ended with the window.
    pub fn finish(
        &mut self,
        window: &IncidentWindow<'_>,
        mut alerts: IncidentAlerts,
    ) -> [Vec<Incident>; 2] {
        let has_relapsed = |it: &mut TrackedIncident| {
            matches!(it.stage, IncidentStage::Recovered(ended) if ended < window.id)
                && it.lead().is_changed(window.rules(it.direction))
        };
        for old in Vec::from_iter(self.incidents.extract_if(.., has_relapsed)) {
            let is_same =
                |it: &Subject| it.is_member && it.plain_items() == old.lead().plain_items();
            let mut open = self
                .incidents
                .iter()
                .filter(|it| it.ended().is_none() && it.direction == old.direction);
            if !open.any(|it| it.name == old.name || it.subjects.iter().any(is_same)) {
                let mut again = TrackedIncident {
                    stage: IncidentStage::Open,
                    opened: window.id,
                    times_worse: 0,
                    calm: None,
                    ..old
                };
                again.note_alert(window.id);
                self.push(again, window, &mut alerts);
            }
        }
        let listed =
            self.incidents.iter().filter(|it| it.ended().is_none_or(|ended| ended == window.id));
        let described = listed.filter_map(|it| it.describe(window.windowing));
        let with_alerts = described.map(|it| Incident { alert: alerts.get(&it.id).copied(), ..it });
        let (open, ended) = with_alerts.partition(|it| it.reason.is_none());
        [open, ended]
    }

    /// The open incidents.
    pub fn describe(&self, windowing: Windowing) -> Vec<Incident> {
        let open = self.incidents.iter().filter(|it| it.ended().is_none());
        open.filter_map(|it| it.describe(windowing)).collect()
    }

    /// Adds an incident that has just opened, unless there is no room. The volume always has some.
    fn push(
        &mut self,
        mut incident: TrackedIncident,
        window: &IncidentWindow<'_>,
        alerts: &mut IncidentAlerts,
    ) -> bool {
        let is_alike = |it: &TrackedIncident| it.direction == incident.direction;
        if self.incidents.iter().filter(|it| is_alike(it)).count() >= MAX_INCIDENTS {
            let is_spare = |it: &TrackedIncident| {
                is_alike(it) && it.ended().is_some_and(|ended| ended < window.id)
            };
            match self.incidents.iter().position(is_spare) {
                Some(index) => _ = self.incidents.remove(index),
                None if incident.name.is_empty() => {}
                None => return false,
            }
        }
        // The baseline may still hold the windows of an earlier incident, whose levels are from
        // before.
        let is_earlier = |it: &&TrackedIncident| {
            it.direction == incident.direction && matches!(it.stage, IncidentStage::Recovered(_))
        };
        for earlier in self.incidents.iter().filter(is_earlier).flat_map(|it| &it.subjects) {
            let same = incident.subjects.iter_mut().filter(|it| it.items == earlier.items);
            same.for_each(|it| (it.normal, it.alerted_normal) = (earlier.normal, earlier.normal));
        }
        alerts.insert(incident.id(window.windowing), incident.kind());
        self.incidents.push(incident);
        true
    }

    fn find(&mut self, direction: Direction, name: &[String]) -> Option<&mut TrackedIncident> {
        self.incidents
            .iter_mut()
            .find(|it| it.ended().is_none() && it.direction == direction && it.name == name)
    }
}

/// Applies the rules to an open incident, and returns the alert that it raises.
///
/// If its lead is back and other subjects are not, they get a window's length to follow. After that
/// they are an incident of their own, which is added to `successors`.
fn advance(
    incident: &mut TrackedIncident,
    back_since: Option<WindowId>,
    window: &IncidentWindow<'_>,
    log: &mut EpisodeLog,
    successors: &mut Vec<TrackedIncident>,
) -> Option<AlertKind> {
    let rules = window.rules(incident.direction);
    if let Some(since) = back_since {
        let has_no_other = |it: &Subject| {
            log.causes.get(&it.items).is_none_or(|cause| cause.name == incident.name)
        };
        let others =
            incident.subjects[1..].iter().filter(|it| has_no_other(it) && it.is_changed(rules));
        let mut left = Vec::from_iter(others.map(|it| Subject { is_member: true, ..it.clone() }));
        if !left.is_empty() {
            if window.id - since < window.windowing.slides_per_window() {
                return None;
            }
            left.sort_by_key(|it| {
                (
                    it.items.len() != 1,
                    it.items.is_empty(),
                    Reverse(it.now.count.max(it.normal.count)),
                )
            });
            successors.push(TrackedIncident::new(
                incident.direction,
                left,
                incident.against.clone(),
                window.id,
            ));
        }
        incident.stage = IncidentStage::Recovered(window.id);
    } else if window.comparison.hold.is_some_and(|hold| window.id - incident.opened >= hold) {
        incident.subjects.iter().for_each(|it| _ = log.levels.remove(&it.items));
        incident.stage = IncidentStage::Accepted(window.id);
        incident.note_alert(window.id);
    } else {
        return incident.worsen(window.id, rules).then_some(AlertKind::Worse);
    }
    log.close(&incident.name);
    Some(AlertKind::Recovered)
}

/// Lets new findings join an incident, and keeps its normal levels so that a return to them is no
/// change. Recent windows have caught up with an accepted level, but seasons have not.
fn keep_alive(incident: &TrackedIncident, window: &IncidentWindow<'_>, episodes: &mut Episodes) {
    let log = episodes.log_mut(incident.direction);
    let is_accepted = matches!(incident.stage, IncidentStage::Accepted(_));
    if is_accepted && !window.is_seasonal {
        return;
    }
    for cause in incident.causes.iter().filter(|_| is_accepted || incident.ended().is_none()) {
        log.keep_cause(cause, &incident.name, window.id);
    }
    for subject in &incident.subjects {
        log.keep_level(&subject.items, subject.normal, window.id);
    }
}

/// An incident that has ended is tracked for as long as the baseline holds its windows. Under a
/// season, a short one is not, because one odd day changes no finding there.
fn is_still_tracked(incident: &TrackedIncident, window: &IncidentWindow<'_>) -> bool {
    let Some(ended) = incident.ended() else { return true };
    let (windows, windowing) = (window.comparison.windows, window.windowing);
    let season = window.comparison.season.map_or(0, |it| it.length() / windowing.slide());
    let slides = match incident.stage {
        IncidentStage::Accepted(_) => windows * season,
        _ if !window.is_seasonal => (windows + 1) * windowing.slides_per_window(),
        _ if ended - incident.opened < season / 2 => 0,
        _ => windows * season,
    };
    window.id - ended <= slides
}

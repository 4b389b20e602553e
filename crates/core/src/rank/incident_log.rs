//! Turns the groups of findings that raise an alert into incidents, and keeps those up to date.
//!
//! [`Episodes`] decides which findings belong together and which are only returns to normal, but
//! soon forgets. An open incident keeps its group and its earlier levels alive there.

use super::causes::{Cause, ExplainedFinding};
use super::episodes::{EarlierLevel, EpisodeLog, Episodes, GroupedFindings};
use super::findings::{split_value, with_denominator};
use super::incident::{IncidentRules, IncidentStage, TrackedIncident};
use super::location::{MAX_CARRIERS, items_carrying, values_carrying};
use crate::mine::SamplePair;
use crate::model::{AlertKind, Comparison, Incident, WindowId, dimension_of};
use crate::stats::{CountPair, Direction, Measurement};

/// The most incidents that are tracked, and the most members that each remembers.
pub const MAX_INCIDENTS: usize = 1000;
const MAX_MEMBERS: usize = 1024;

/// The incidents of a run, the oldest first, and how far they have been followed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct IncidentLog {
    pub(crate) incidents: Vec<TrackedIncident>,
    /// The last window that was looked at, and the last of those that had records.
    pub(crate) reached: Option<(WindowId, WindowId)>,
}

/// One window's effect on the incidents.
pub struct IncidentUpdate<'a> {
    pub window: WindowId,
    /// The baseline is empty if there is none to compare with.
    pub samples: SamplePair<'a>,
    pub exposures: CountPair,
    /// The baseline's windows in words, and whether they are from earlier seasons.
    pub against: String,
    pub is_seasonal: bool,
    pub dimensions: &'a [String],
    pub comparison: Comparison,
    pub rules: IncidentRules,
    /// The alerts so far, each with the direction and name of its incident.
    pub alerts: Vec<(Direction, Vec<String>, AlertKind)>,
}

impl IncidentLog {
    /// Measures every incident in the window, before the window's findings are grouped.
    pub fn follow(&mut self, update: &mut IncidentUpdate<'_>, episodes: &mut Episodes) {
        self.incidents.retain(|it| update.is_still_tracked(it));
        let measured = update.measure(self.incidents.iter().map(|it| &it.subject));
        let mut measured = measured.into_iter();
        self.incidents.retain_mut(|incident| {
            let [now, normal] = measured.next().unwrap_or_default();
            incident.now = now;
            if update.is_seasonal {
                (incident.normal, incident.against) = (normal, update.against.clone());
            }
            let is_kept = update.advance(incident, episodes);
            let log = episodes.log_mut(incident.direction);
            if is_kept && !matches!(incident.stage, IncidentStage::Recovered(_)) {
                let members = incident.members.iter().filter(|_| incident.is_open());
                log.keep_open(&incident.name, &incident.causes, members, update.window);
            }
            is_kept
        });
    }

    /// Opens an incident for each new group, and adds the other findings to theirs. Returns whether
    /// there was room for all.
    pub fn add(
        &mut self,
        update: &mut IncidentUpdate<'_>,
        direction: Direction,
        found: &GroupedFindings<'_>,
    ) -> bool {
        let mut has_room = true;
        for group in &found.new_groups {
            let name = &found.names[group[0]];
            self.incidents
                .retain(|it| it.is_open() || (it.direction, &it.name) != (direction, name));
            has_room = self.incidents.len() < MAX_INCIDENTS;
            if has_room && self.find(direction, name).is_none() {
                let rows = Vec::from_iter(group.iter().map(|&index| &found.rows[index]));
                self.incidents.push(update.open(direction, name, &rows));
            }
        }
        for (row, name) in found.rows.iter().zip(&found.names) {
            let Some(incident) = self.find(direction, name) else { continue };
            // A pair of two causes may join two incidents that have nothing else in common.
            if row.causes.len() == 1 || row.finding.items == incident.subject {
                let room = MAX_MEMBERS - incident.members.len();
                incident.members.extend(row.all_causes().take(room).cloned());
            }
            // An item says more than the pair in which it was first noticed.
            let items = &row.finding.items;
            if split_value(&incident.subject).1.len() > 1
                && items.len() == 1
                && incident.causes.contains(items)
            {
                incident.follow(items.clone(), update.measurements_of(row));
            }
        }
        has_room
    }

    /// The open incidents, and those that ended with the window of `update`.
    pub fn describe(
        &self,
        rules: IncidentRules,
        update: Option<&IncidentUpdate<'_>>,
    ) -> [Vec<Incident>; 2] {
        let alerts = update.map_or(&[][..], |it| &it.alerts);
        [true, false].map(|is_open| {
            let describe = |incident: &TrackedIncident| {
                let own =
                    alerts.iter().find(|it| (it.0, &it.1) == (incident.direction, &incident.name));
                let alert = own.map(|it| it.2);
                (is_open || alert.is_some()).then(|| incident.describe(rules.windowing, alert))?
            };
            self.incidents
                .iter()
                .filter(|it| it.is_open() == is_open)
                .filter_map(describe)
                .collect()
        })
    }

    fn find(&mut self, direction: Direction, name: &[String]) -> Option<&mut TrackedIncident> {
        self.incidents
            .iter_mut()
            .find(|it| it.is_open() && it.direction == direction && it.name == name)
    }
}

impl IncidentUpdate<'_> {
    /// Applies the rules to an incident that has just been measured, and returns whether to keep it.
    fn advance(&mut self, incident: &mut TrackedIncident, episodes: &mut Episodes) -> bool {
        let Self { window, rules, .. } = *self;
        let (direction, log) = (incident.direction, episodes.log_mut(incident.direction));
        let is_back = incident.weigh_recovery(rules);
        let alert = match incident.stage {
            IncidentStage::Open if is_back => {
                if let Some((member, measured)) = self.member_still_changed(incident, log) {
                    incident.causes = vec![member.clone()];
                    incident.follow(member, measured);
                    return true;
                }
                log.close(&incident.name);
                incident.stage = IncidentStage::Recovered(window);
                AlertKind::Recovered
            }
            IncidentStage::Open
                if self.comparison.hold.is_some_and(|it| window - incident.opened >= it) =>
            {
                incident.members.iter().for_each(|member| _ = log.levels.remove(member));
                log.close(&incident.name);
                incident.stage = IncidentStage::Accepted(window);
                AlertKind::Recovered
            }
            IncidentStage::Open if incident.is_worse(window, rules) => {
                incident.times_worse += 1;
                incident.note_alert(window);
                AlertKind::Worse
            }
            // The baseline holds the incident's windows, and so could hide that it has come back.
            IncidentStage::Recovered(_)
                if rules.is_changed(
                    &incident.subject,
                    direction,
                    [incident.now, incident.normal],
                ) =>
            {
                (incident.stage, incident.opened, incident.times_worse) =
                    (IncidentStage::Open, window, 0);
                incident.calm = Measurement::default();
                incident.note_alert(window);
                incident.kind()
            }
            IncidentStage::Accepted(_) => {
                incident.times_worse = 0;
                let has_moved = is_back || incident.is_worse(window, rules);
                if has_moved {
                    log.close(&incident.name);
                }
                return !has_moved;
            }
            _ => return true,
        };
        self.alerts.push((direction, incident.name.clone(), alert));
        true
    }

    /// An incident that has ended is tracked until the baseline has caught up with it. Under a
    /// season, an accepted level takes N seasons for that, and must not open again in each.
    fn is_still_tracked(&self, incident: &TrackedIncident) -> bool {
        let (Comparison { windows, season, .. }, windowing) =
            (self.comparison, self.rules.windowing);
        match incident.stage {
            IncidentStage::Open => true,
            IncidentStage::Recovered(window) => {
                !self.is_seasonal
                    && self.window - window <= (windows + 1) * windowing.slides_per_window()
            }
            IncidentStage::Accepted(window) => season.is_some_and(|season| {
                (self.window - window) * windowing.slide() <= windows * season.length()
            }),
        }
    }

    /// Another item of `incident` that is still far from normal, and has no incident of its own.
    fn member_still_changed(
        &self,
        incident: &TrackedIncident,
        log: &EpisodeLog,
    ) -> Option<(Cause, [Measurement; 2])> {
        let is_item = |it: &&Cause| {
            split_value(it).1.len() == 1
                && **it != incident.subject
                && log.causes.get(*it).is_none_or(|cause| cause.name == incident.name)
        };
        let members = incident.members.iter().filter(is_item);
        members.clone().zip(self.measure(members)).find_map(|(member, [now, mut normal])| {
            if !self.is_seasonal {
                let &EarlierLevel { count, sample_size: size, .. } = log.levels.get(member)?;
                normal = Measurement { count, size, exposure: incident.normal.exposure };
            }
            let measured = [now, normal];
            (self.rules.is_changed(member, incident.direction, measured))
                .then(|| (member.clone(), measured))
        })
    }

    /// The incident for a new group, which follows the first of its `rows`.
    fn open(
        &mut self,
        direction: Direction,
        name: &[String],
        rows: &[&ExplainedFinding<'_>],
    ) -> TrackedIncident {
        let (lead, mut incident) =
            (rows[0].finding, TrackedIncident::new(direction, name.to_vec(), self.window));
        incident.follow(lead.items.clone(), self.measurements_of(rows[0]));
        incident.causes.clone_from(&rows[0].causes);
        incident.against.clone_from(&self.against);
        incident.location = match split_value(&lead.items) {
            (Some(value), item) => {
                let dimension = |value| dimension_of(value, self.dimensions);
                let others = rows.iter().map(|row| split_value(&row.finding.items));
                let values =
                    others.filter_map(|(other, its_item)| other.filter(|_| its_item == item));
                let values = values.filter(|&other| dimension(other) == dimension(value));
                values.take(MAX_CARRIERS).map(str::to_owned).collect()
            }
            (None, items) => values_carrying(
                self.samples,
                self.dimensions,
                (items, direction),
                (lead.counts, lead.test.sizes),
            ),
        };
        if lead.items.is_empty() {
            incident.carriers = items_carrying(self.samples, direction, self.exposures);
        }
        self.alerts.push((direction, name.to_vec(), incident.kind()));
        incident
    }

    fn measurements_of(&self, row: &ExplainedFinding<'_>) -> [Measurement; 2] {
        Measurement::pair(row.finding.counts, row.finding.test.sizes, self.exposures)
    }

    /// Each subject's measurements in the window and in the baseline.
    fn measure<'a>(&self, subjects: impl Iterator<Item = &'a Cause>) -> Vec<[Measurement; 2]> {
        let list = Vec::from_iter(subjects.flat_map(|subject| with_denominator(subject)));
        let counts = if list.is_empty() { Vec::new() } else { self.samples.counts(&list) };
        let measure = |(subject, counts): (&[Cause], &[CountPair])| {
            let sizes = if subject[0].is_empty() { self.exposures } else { counts[1] };
            Measurement::pair(counts[0], sizes, self.exposures)
        };
        list.chunks(2).zip(counts.chunks(2)).map(measure).collect()
    }
}

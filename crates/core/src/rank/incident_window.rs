//! Measures the subjects of incidents in one window, and makes an incident of a group of findings.

use std::cmp::Reverse;

use super::causes::{Cause, ExplainedFinding};
use super::findings::{split_value, with_denominator};
use super::incident::{IncidentStage, TrackedIncident};
use super::location::{MAX_CARRIERS, items_carrying, values_carrying};
use super::subject::{IncidentRules, Subject};
use crate::mine::{JoinedRows, SamplePair};
use crate::model::{Comparison, WindowId, Windowing, dimension_of};
use crate::stats::{CountPair, Direction, Measurement, exposure};

/// How many of the most frequent items are checked when traffic returns. The baseline may by then
/// be too empty to show that one has not returned with it.
const CHECKED_ITEMS: usize = 128;

/// A window and its baseline, as incidents see them.
pub struct IncidentWindow<'a> {
    pub id: WindowId,
    /// The baseline is empty if there is none to compare with.
    pub samples: SamplePair<'a>,
    pub exposures: CountPair,
    /// The baseline's windows in words, and whether they are from earlier seasons.
    pub against: String,
    pub is_seasonal: bool,
    pub dimensions: &'a [String],
    pub comparison: Comparison,
    pub windowing: Windowing,
    /// See [`IncidentRules::strict_level`].
    pub strict_level: f64,
}

impl IncidentWindow<'_> {
    pub fn rules(&self, direction: Direction) -> IncidentRules {
        let Self { windowing, strict_level, .. } = *self;
        IncidentRules { windowing, min_ratio: self.comparison.min_ratio, strict_level, direction }
    }

    /// Updates every subject's last measurement and, under a season, its normal one.
    pub fn measure(&self, incidents: &mut [TrackedIncident]) {
        let subjects = incidents.iter().flat_map(|it| &it.subjects);
        let list = Vec::from_iter(subjects.flat_map(|it| with_denominator(&it.items)));
        if list.is_empty() {
            return;
        }
        let (baseline, mut places) = (self.samples.baseline, (0..).step_by(2));
        let now = JoinedRows::all_of(self.samples.window).counts_by_window(&list);
        let seasons = if self.is_seasonal { baseline.counts_by_window(&list) } else { Vec::new() };
        for incident in incidents {
            let seasons = seasons.iter().zip(&baseline.seasons_ago);
            let normal = Vec::from_iter(
                seasons.filter(|(_, ago)| !self.was_under_way(incident, **ago)).map(|it| it.0),
            );
            for (subject, place) in incident.subjects.iter_mut().zip(&mut places) {
                let sum = |windows: &[&Vec<u32>], exposure| {
                    let [count, size] =
                        [0, 1].map(|at| windows.iter().map(|it| u64::from(it[place + at])).sum());
                    Measurement {
                        count,
                        size: if subject.items.is_empty() { exposure } else { size },
                        exposure,
                    }
                };
                subject.now = sum(&Vec::from_iter(&now), self.exposures.window);
                if !normal.is_empty() {
                    subject.normal = sum(&normal, exposure(normal.len(), baseline.sampling_rate));
                }
            }
            match normal.len() {
                0 => {}
                all if all == baseline.seasons_ago.len() => {
                    incident.against.clone_from(&self.against)
                }
                _ => incident.against = format!("those of {} that were normal", self.against),
            }
        }
    }

    /// Whether the change of `incident` was under way during the window of this many seasons ago.
    fn was_under_way(&self, incident: &TrackedIncident, seasons_ago: i64) -> bool {
        let season = self.comparison.season.map_or(0, |it| it.length());
        let (then, margin) = (
            self.id - seasons_ago * season / self.windowing.slide(),
            self.windowing.slides_per_window(),
        );
        incident.opened - margin <= then
            && !matches!(incident.stage, IncidentStage::Recovered(ended) if ended <= then)
    }

    /// The incident for the new group `name`, which is led by the first of its `rows`.
    pub fn open(
        &self,
        direction: Direction,
        name: &[String],
        rows: &[&ExplainedFinding<'_>],
    ) -> TrackedIncident {
        let lead = rows[0].finding;
        let subject = self.subject_of(rows[0]);
        let mut incident =
            TrackedIncident::new(direction, vec![subject], self.against.clone(), self.id);
        (incident.name, incident.causes) = (name.to_vec(), rows[0].causes.clone());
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
        // The change may spread to the other values, or turn out to have been everywhere.
        if let Some(item) = rows[0].plain_item().map(<[_]>::to_vec) {
            self.subject_of_single(&item)
                .into_iter()
                .for_each(|it| incident.add(Subject { is_member: false, ..it }));
            incident.causes.push(item);
        }
        if lead.items.is_empty() {
            incident.carriers = items_carrying(self.samples, direction, self.exposures);
        }
        if lead.items.is_empty() && direction == Direction::Fell {
            let mut items =
                Vec::from_iter(self.samples.items(direction).filter(|it| it.1.baseline > 0));
            items.sort_unstable_by_key(|&(name, counts)| (Reverse(counts.baseline), name));
            for (name, _) in items.into_iter().take(CHECKED_ITEMS) {
                let subject =
                    self.subject_of_single(&vec![String::from_utf8_lossy(name).into_owned()]);
                subject.into_iter().for_each(|it| incident.add(Subject { is_member: false, ..it }));
            }
        }
        incident
    }

    pub fn subject_of(&self, row: &ExplainedFinding<'_>) -> Subject {
        let measured =
            Measurement::pair(row.finding.counts, row.finding.test.sizes, self.exposures);
        Subject::new(row.finding.items.clone(), measured)
    }

    /// The subject for a cause, if that is a single item or value.
    pub fn subject_of_single(&self, cause: &Cause) -> Option<Subject> {
        let [single] = cause.as_slice() else { return None };
        let counts = self.samples.item_counts(single.as_bytes());
        Some(Subject::new(
            cause.clone(),
            Measurement::pair(counts, self.samples.sizes(), self.exposures),
        ))
    }
}

//! One incident, and the rules by which it gets worse and recovers.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use super::causes::Cause;
use super::findings::{split_value, without_marks};
use super::subject::{IncidentRules, Subject};
use crate::model::{AlertKind, Incident, WindowId, Windowing};
use crate::stats::{Direction, JUDGEMENT_LEVEL, Measurement};

/// How often an incident may get worse.
const MAX_WORSE: u32 = 3;
/// The most subjects of one incident, and the most other items that a report names.
const MAX_SUBJECTS: usize = 256;
const MAX_RELATED: usize = 16;

/// An incident that is open, or that ended so recently that the baseline still holds its windows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrackedIncident {
    pub(crate) direction: Direction,
    /// The name of its group of findings.
    pub(crate) name: Vec<String>,
    /// The causes that belong to it for as long as it is open.
    pub(crate) causes: Vec<Cause>,
    /// The itemsets that it measures. The first is its *lead*, which its alerts are about.
    pub(crate) subjects: Vec<Subject>,
    /// The values that carry the change, and for the volume, the items too.
    pub(crate) location: Vec<String>,
    pub(crate) carriers: Vec<String>,
    /// The windows that give the normal level, in words.
    pub(crate) against: String,
    pub(crate) stage: IncidentStage,
    /// The windows of its first and its last alert.
    pub(crate) opened: WindowId,
    pub(crate) alerted_in: WindowId,
    pub(crate) times_worse: u32,
    /// The measurement with the highest frequency that an alert has given.
    pub(crate) peak: Measurement,
    /// The first of the latest windows in which the lead was near normal, and the sum of its
    /// measurements in those.
    pub(crate) calm: Option<(WindowId, Measurement)>,
}

/// Whether an incident is open or, if not, how and in which window it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IncidentStage {
    Open,
    Recovered(WindowId),
    /// It lasted as long as `--hold` allows, so its level was taken as the new normal.
    Accepted(WindowId),
}

impl TrackedIncident {
    /// An incident that opens in `window`, and is named after its lead. There must be a subject.
    pub fn new(
        direction: Direction,
        subjects: Vec<Subject>,
        against: String,
        window: WindowId,
    ) -> Self {
        let name = subjects[0].items.clone();
        let mut incident = Self {
            direction,
            location: Vec::from_iter(split_value(&name).0.map(str::to_owned)),
            causes: vec![name.clone()],
            name,
            subjects,
            carriers: Vec::new(),
            against,
            stage: IncidentStage::Open,
            opened: window,
            alerted_in: window,
            times_worse: 0,
            peak: Measurement::default(),
            calm: None,
        };
        incident.note_alert(window);
        incident
    }

    pub fn lead(&self) -> &Subject {
        &self.subjects[0]
    }

    /// The window in which it ended, unless it is open.
    pub fn ended(&self) -> Option<WindowId> {
        match self.stage {
            IncidentStage::Open => None,
            IncidentStage::Recovered(window) | IncidentStage::Accepted(window) => Some(window),
        }
    }

    /// The kind of the alert with which it opens.
    pub fn kind(&self) -> AlertKind {
        if self.name.is_empty() { AlertKind::Volume } else { self.direction.into() }
    }

    /// Adds a subject if there is room. One that it has keeps its earlier normal level.
    pub fn add(&mut self, subject: Subject) {
        let has_room = self.subjects.len() < MAX_SUBJECTS;
        match self.subjects.iter_mut().find(|it| it.items == subject.items) {
            Some(known) if subject.is_member && !known.is_member => {
                known.is_member = true;
                known.note_alert();
            }
            None if has_room => self.subjects.push(subject),
            _ => {}
        }
    }

    /// Makes the subject at `index` the lead.
    pub fn lead_with(&mut self, index: usize) {
        let values = [0, index].map(|at| split_value(&self.subjects[at].items).0);
        if values[0] != values[1] {
            self.location = Vec::from_iter(values[1].map(str::to_owned));
        }
        self.subjects.swap(0, index);
        self.subjects[0].is_member = true;
        self.calm = None;
    }

    /// Notes that an alert in `window` gives the present levels.
    pub fn note_alert(&mut self, window: WindowId) {
        self.subjects.iter_mut().for_each(Subject::note_alert);
        for level in [self.lead().now, self.lead().normal] {
            self.peak = if level.frequency() > self.peak.frequency() { level } else { self.peak };
        }
        self.alerted_in = window;
    }

    /// Makes a subject that has got worse the lead, and returns whether there is one. The window
    /// must not overlap that of the last alert, so that one sudden change is not told in several
    /// steps.
    pub fn worsen(&mut self, window: WindowId, rules: IncidentRules) -> bool {
        let (lead, overlaps) =
            (self.lead(), window - self.alerted_in < rules.windowing.slides_per_window());
        // An incident does not turn from one of items into one of the volume, or the reverse.
        let may_lead = |it: &Subject| it.is_member && it.items.is_empty() == self.name.is_empty();
        let spread = self
            .subjects
            .iter()
            .position(|it| it.without(lead).is_some_and(|rest| rest.is_changed(rules)));
        let worse = || {
            self.subjects.iter().position(|it| {
                !overlaps && may_lead(it) && lead.without(it).is_none() && it.is_worse(rules)
            })
        };
        let Some(index) = spread.or_else(worse).filter(|_| self.times_worse < MAX_WORSE) else {
            return false;
        };
        self.lead_with(index);
        self.times_worse += 1;
        self.note_alert(window);
        true
    }

    /// Adds the last measurements to the evidence that the lead is back: it must be near normal,
    /// and significantly better than in the last alert. If so, this returns since when it has been
    /// near.
    pub fn weigh_recovery(&mut self, window: WindowId, rules: IncidentRules) -> Option<WindowId> {
        // A member that is mended can get worse again.
        let others = self.subjects[1..].iter_mut();
        others.filter(|it| it.is_near_normal(rules)).for_each(Subject::note_alert);

        let (lead, earlier) = (&self.subjects[0], self.calm.take());
        let (latest, (since, sum)) =
            (lead.comparable(), earlier.unwrap_or((window, Measurement::default())));
        let sum = sum.zip(latest, u64::saturating_add);
        self.calm = lead.is_near_normal(rules).then_some((since, sum));
        // Overlapping windows count each transaction several times.
        let all = sum.zip(latest, |sum, _| sum / rules.windowing.slides_per_window() as u64);
        let is_better =
            |it: &Measurement| it.differs(lead.alerted, self.direction.opposite(), JUDGEMENT_LEVEL);
        (self.calm.is_some() && [latest, all].iter().any(is_better)).then_some(since)
    }

    /// The incident's id, which a replay and a merger repeat.
    pub fn id(&self, windowing: Windowing) -> String {
        let identity = (self.direction as u8, windowing.end_of(self.opened), self.name.join("\n"));
        format!(
            "{:016x}",
            xxh3_64(format!("{} {} {}", identity.0, identity.1, identity.2).as_bytes())
        )
    }

    /// The incident as a report lists it, without an alert.
    pub fn describe(&self, windowing: Windowing) -> Option<Incident> {
        let (lead, is_volume) = (self.lead(), self.name.is_empty());
        let of_items =
            |it: Measurement| if is_volume { Measurement { size: it.count, ..it } } else { it };
        let [now, normal, peak] = [lead.now, lead.normal, self.peak].map(of_items);
        let per_window = |it: Measurement| is_volume.then(|| it.per_window().round() as u64);
        let items = if is_volume { &self.carriers } else { lead.plain_items() };
        let members = self.subjects.iter().filter(|it| it.is_member).flat_map(Subject::plain_items);
        let others = BTreeSet::from_iter(members.filter(|it| !items.contains(it)));
        Some(Incident {
            id: self.id(windowing),
            kind: self.kind(),
            direction: self.direction.into(),
            items: items.to_vec(),
            cause: without_marks(&self.name),
            location: self.location.clone(),
            within: split_value(&lead.items).0.map(str::to_owned),
            related_items: others.into_iter().take(MAX_RELATED).cloned().collect(),
            since: windowing.bounds_of(self.opened)?,
            count: now.count,
            sample_size: now.size,
            frequency: now.frequency(),
            baseline_count: normal.count,
            baseline_sample_size: normal.size,
            baseline_frequency: normal.frequency(),
            peak_frequency: peak.frequency(),
            against: self.against.clone(),
            transactions: per_window(lead.now),
            expected: per_window(lead.normal),
            alert: None,
            reason: match self.stage {
                IncidentStage::Open => None,
                IncidentStage::Recovered(_) => Some(Incident::BACK_TO_NORMAL.to_owned()),
                IncidentStage::Accepted(_) => Some(Incident::NEW_NORMAL.to_owned()),
            },
        })
    }
}

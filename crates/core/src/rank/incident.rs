//! One incident, and the rules by which it gets worse, recovers and comes back.
//!
//! An incident follows one itemset, its *subject*, and measures that in every window against the
//! level that was normal. A recent baseline soon holds the incident's own windows, so that level is
//! kept from when it opened. A seasonal baseline does not, so there it is the current one's.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use super::causes::Cause;
use super::findings::{split_value, without_marks};
use crate::model::{AlertKind, Incident, WindowId, Windowing};
use crate::stats::{Direction, JUDGEMENT_LEVEL, Measurement};

/// How often an incident may get worse.
const MAX_WORSE: u32 = 3;
/// The most other items that a report names.
const MAX_RELATED: usize = 16;
/// What is left of a rise is no obstacle to recovery if it is this part of it, and may be chance.
const NEGLIGIBLE: f64 = 0.1;

/// An incident that is open, or that ended so recently that the baseline still holds its windows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrackedIncident {
    pub(crate) direction: Direction,
    /// The name of its group of findings.
    pub(crate) name: Vec<String>,
    /// The itemset that it follows, written as a finding's items are.
    pub(crate) subject: Vec<String>,
    /// The causes that belong to it for as long as it is open.
    pub(crate) causes: Vec<Cause>,
    /// Every cause that has been part of it.
    pub(crate) members: BTreeSet<Cause>,
    /// The values that carried the change when it opened, and for the volume, the items too.
    pub(crate) location: Vec<String>,
    pub(crate) carriers: Vec<String>,
    pub(crate) opened: WindowId,
    pub(crate) stage: IncidentStage,
    /// The subject's last measurement and its normal one, and that one's windows in words.
    pub(crate) now: Measurement,
    pub(crate) normal: Measurement,
    pub(crate) against: String,
    /// The window of the last alert, and those two measurements then.
    pub(crate) alerted_in: WindowId,
    pub(crate) alerted: Measurement,
    pub(crate) alerted_normal: Measurement,
    pub(crate) times_worse: u32,
    /// The sum of the measurements since the subject was last far from normal.
    pub(crate) calm: Measurement,
}

/// Whether an incident is open or, if not, how and in which window it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IncidentStage {
    Open,
    Recovered(WindowId),
    /// It lasted as long as `--hold` allows, so its level was taken as the new normal.
    Accepted(WindowId),
}

/// What the rules need to know of a run.
#[derive(Clone, Copy, Debug)]
pub struct IncidentRules {
    pub windowing: Windowing,
    pub min_ratio: f64,
    /// The level at which a change opens an incident without being found against the baseline.
    pub strict_level: f64,
}

impl IncidentRules {
    /// Whether `subject` has changed from `normal` by enough to be an incident.
    pub fn is_changed(
        self,
        subject: &[String],
        direction: Direction,
        [now, normal]: [Measurement; 2],
    ) -> bool {
        now.has_changed(normal, direction, self.ratio_for(subject), self.strict_level)
    }

    fn ratio_for(self, subject: &[String]) -> f64 {
        if subject.is_empty() { self.min_ratio.sqrt() } else { self.min_ratio }
    }
}

impl TrackedIncident {
    /// An incident that opens in `window`, and follows the volume until it is given a subject.
    pub fn new(direction: Direction, name: Vec<String>, window: WindowId) -> Self {
        let (subject, causes, members, location, carriers, against) = Default::default();
        let [now, normal, alerted, alerted_normal, calm] = Default::default();
        Self {
            direction,
            name,
            subject,
            causes,
            members,
            location,
            carriers,
            opened: window,
            stage: IncidentStage::Open,
            now,
            normal,
            against,
            alerted_in: window,
            alerted,
            alerted_normal,
            times_worse: 0,
            calm,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stage == IncidentStage::Open
    }

    /// The kind of the alert with which it opens.
    pub fn kind(&self) -> AlertKind {
        if self.name.is_empty() { AlertKind::Volume } else { self.direction.into() }
    }

    /// Follows another subject, whose present level counts as that of the last alert.
    pub fn follow(&mut self, subject: Vec<String>, [now, normal]: [Measurement; 2]) {
        (self.subject, self.now, self.normal) = (subject, now, normal);
        (self.alerted, self.alerted_normal, self.calm) = (now, normal, Measurement::default());
    }

    /// Notes that an alert in `window` gives the present level.
    pub fn note_alert(&mut self, window: WindowId) {
        (self.alerted_in, self.alerted, self.alerted_normal) = (window, self.now, self.normal);
    }

    /// Whether the subject has moved by the ratio again since the last alert, or has reached zero.
    /// The windows must not overlap, so that one sudden change is not told in several steps.
    pub fn is_worse(&self, window: WindowId, rules: IncidentRules) -> bool {
        let Self { direction, now, normal, alerted, .. } = *self;
        let has_vanished = direction == Direction::Fell && now.count == 0 && alerted.count > 0;
        let has_moved =
            || self.comparable().has_changed(alerted, direction, rules.min_ratio, JUDGEMENT_LEVEL);
        self.times_worse < MAX_WORSE
            && window - self.alerted_in >= rules.windowing.slides_per_window()
            && (has_vanished || has_moved())
            && rules.is_changed(&self.subject, direction, [now, normal])
    }

    /// Adds the last measurement to the evidence that the level is back, and returns whether that
    /// suffices. The level must be near normal, and significantly better than in the last alert.
    pub fn weigh_recovery(&mut self, rules: IncidentRules) -> bool {
        let Self { direction, now, normal, alerted, alerted_normal, .. } = *self;
        let left = (now.frequency() - normal.frequency()).abs();
        let is_negligible = direction == Direction::Rose
            && left <= NEGLIGIBLE * (alerted.frequency() - alerted_normal.frequency())
            && !now.differs(normal, direction, JUDGEMENT_LEVEL);
        if now.is_beyond(normal, direction, rules.ratio_for(&self.subject).sqrt()) && !is_negligible
        {
            self.calm = Measurement::default();
            return false;
        }
        // Overlapping windows count each transaction several times.
        let (latest, overlap) = (self.comparable(), rules.windowing.slides_per_window() as u64);
        self.calm = self.calm.zip(latest, u64::saturating_add);
        let all = self.calm.zip(latest, |sum, _| sum / overlap);
        [latest, all].iter().any(|it| it.differs(alerted, direction.opposite(), JUDGEMENT_LEVEL))
    }

    /// The last measurement, allowing for how the normal level has moved since the last alert.
    fn comparable(&self) -> Measurement {
        self.now.rescaled(self.normal, self.alerted_normal)
    }

    /// The incident as a report lists it, if that report raises `alert` for it.
    pub fn describe(&self, windowing: Windowing, alert: Option<AlertKind>) -> Option<Incident> {
        let (within, items) = split_value(&self.subject);
        let (is_volume, since) = (self.subject.is_empty(), windowing.bounds_of(self.opened)?);
        let of_items =
            |it: Measurement| if is_volume { Measurement { size: it.count, ..it } } else { it };
        let [now, normal, alerted] = [self.now, self.normal, self.alerted].map(of_items);
        let per_window = |it: Measurement| is_volume.then(|| it.per_window().round() as u64);
        let items = if is_volume { &self.carriers } else { items };
        let others = self
            .members
            .iter()
            .flat_map(|member| split_value(member).1)
            .filter(|it| !items.contains(it));
        let identity = format!(
            "{}\n{since}\n{}",
            AlertKind::from(self.direction).name(),
            self.name.join("\n")
        );
        Some(Incident {
            id: format!("{:016x}", xxh3_64(identity.as_bytes())),
            kind: self.kind(),
            direction: self.direction.into(),
            items: items.to_vec(),
            cause: without_marks(&self.name),
            location: self.location.clone(),
            within: within.map(str::to_owned),
            related_items: BTreeSet::from_iter(others)
                .into_iter()
                .take(MAX_RELATED)
                .cloned()
                .collect(),
            since,
            count: now.count,
            sample_size: now.size,
            frequency: now.frequency(),
            baseline_count: normal.count,
            baseline_sample_size: normal.size,
            baseline_frequency: normal.frequency(),
            alerted_frequency: alerted.frequency(),
            against: self.against.clone(),
            transactions: per_window(self.now),
            expected: per_window(self.normal),
            alert,
            reason: match self.stage {
                IncidentStage::Open => None,
                IncidentStage::Recovered(_) => Some(Incident::BACK_TO_NORMAL.to_owned()),
                IncidentStage::Accepted(_) => Some(Incident::NEW_NORMAL.to_owned()),
            },
        })
    }
}

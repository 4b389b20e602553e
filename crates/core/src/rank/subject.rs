//! An itemset that an incident measures in every window, and the rules that judge its level.

use super::findings::split_value;
use crate::model::Windowing;
use crate::stats::{Direction, JUDGEMENT_LEVEL, Measurement};

/// What is left of a rise is no obstacle to recovery if it is this part of it, and may be chance.
const NEGLIGIBLE: f64 = 0.1;

/// An itemset of an incident, with its levels.
///
/// A recent baseline soon holds the incident's own windows, so the normal level is kept from before
/// those. Under a season it is that of the same time in the seasons before the incident.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject {
    /// The itemset, written as a finding's items are.
    pub(crate) items: Vec<String>,
    /// Whether it has been found to have changed. If not, it is only checked when the incident
    /// ends.
    pub(crate) is_member: bool,
    /// Its last measurement, and its normal one.
    pub(crate) now: Measurement,
    pub(crate) normal: Measurement,
    /// The same two as of the incident's last alert.
    pub(crate) alerted: Measurement,
    pub(crate) alerted_normal: Measurement,
}

/// What the rules need to know of a run, and the direction of the incident.
#[derive(Clone, Copy, Debug)]
pub struct IncidentRules {
    pub windowing: Windowing,
    pub min_ratio: f64,
    /// The level at which a change counts without having been found against the baseline.
    pub strict_level: f64,
    pub direction: Direction,
}

impl Subject {
    /// A member whose present level counts as that of the last alert.
    pub fn new(items: Vec<String>, [now, normal]: [Measurement; 2]) -> Self {
        Self { items, is_member: true, now, normal, alerted: now, alerted_normal: normal }
    }

    /// The items without any value of a dimension. The volume, and a value alone, have none.
    pub fn plain_items(&self) -> &[String] {
        split_value(&self.items).1
    }

    /// Whether an alert could be about it, which one cannot be about a value alone.
    pub fn can_lead(&self) -> bool {
        self.items.is_empty() || !self.plain_items().is_empty()
    }

    /// If `part` is this item within a value, the item outside that value.
    pub fn without(&self, part: &Self) -> Option<Self> {
        let rest = |whole: Measurement, part: Measurement| {
            let size = whole.size.saturating_sub(part.size);
            Measurement { count: whole.count.saturating_sub(part.count).min(size), size, ..whole }
        };
        (part.items.len() == 2 && self.items.len() == 1 && part.plain_items() == self.items).then(
            || {
                Self::new(
                    self.items.clone(),
                    [rest(self.now, part.now), rest(self.normal, part.normal)],
                )
            },
        )
    }

    /// Notes that an alert gives the present level.
    pub fn note_alert(&mut self) {
        (self.alerted, self.alerted_normal) = (self.now, self.normal);
    }

    /// Whether it is far enough from normal to be an incident.
    pub fn is_changed(&self, rules: IncidentRules) -> bool {
        let ratio = self.opening_ratio(rules);
        self.can_lead()
            && self.now.has_changed(self.normal, rules.direction, ratio, rules.strict_level)
    }

    /// Whether it has moved by the ratio again since the last alert, or has reached zero.
    pub fn is_worse(&self, rules: IncidentRules) -> bool {
        let IncidentRules { direction, min_ratio, .. } = rules;
        let has_vanished =
            direction == Direction::Fell && self.now.count == 0 && self.alerted.count > 0;
        (has_vanished
            || self.comparable().has_changed(self.alerted, direction, min_ratio, JUDGEMENT_LEVEL))
            && self.is_changed(rules)
    }

    /// Whether it is within the square root of the ratio that opens an incident, be it by chance.
    pub fn is_near_normal(&self, rules: IncidentRules) -> bool {
        let Self { now, normal, alerted, alerted_normal, .. } = *self;
        let left = (now.frequency() - normal.frequency()).abs();
        let is_negligible = rules.direction == Direction::Rose
            && left <= NEGLIGIBLE * (alerted.frequency() - alerted_normal.frequency())
            && !now.differs(normal, rules.direction, JUDGEMENT_LEVEL);
        is_negligible || !now.is_beyond(normal, rules.direction, self.opening_ratio(rules).sqrt())
    }

    /// The last measurement, allowing for how the normal level has moved since the last alert.
    pub fn comparable(&self) -> Measurement {
        self.now.rescaled(self.normal, self.alerted_normal)
    }

    fn opening_ratio(&self, rules: IncidentRules) -> f64 {
        if self.items.is_empty() { rules.min_ratio.sqrt() } else { rules.min_ratio }
    }
}

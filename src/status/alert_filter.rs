//! The choice of which alerts are sent and exported. It changes no sample and no report.

use topsets_core::model::{AlertChoice, AlertKind, Incident};
use topsets_formats::decode::Pattern;

/// The values of `--alert-on`, `--mute` and `--alert-min-frequency`.
#[derive(Clone, Debug, Default)]
pub struct AlertFilter {
    /// The kinds that pass, or none if the flag was not given.
    pub kinds: Vec<AlertKind>,
    pub muted: Vec<Pattern>,
    pub min_frequency: f64,
}

impl AlertFilter {
    fn has(&self, kind: AlertKind) -> bool {
        self.kinds.is_empty() || self.kinds.contains(&kind)
    }

    fn is_muted(&self, item: &str) -> bool {
        self.muted.iter().any(|pattern| pattern.is_match(item))
    }
}

impl AlertChoice for AlertFilter {
    fn allows(&self, kind: AlertKind, items: &[String], frequency: Option<f64>) -> bool {
        self.has(kind)
            && !items.iter().any(|item| self.is_muted(item))
            && frequency.is_none_or(|frequency| frequency >= self.min_frequency)
    }

    fn allows_location(&self, values: &[String]) -> bool {
        values.is_empty() || !values.iter().all(|value| self.is_muted(value))
    }

    /// They would repeat what an incident says, so they must be asked for.
    fn allows_crossings_beside_incidents(&self) -> bool {
        !self.kinds.is_empty()
    }

    /// If the kinds include any with which incidents open, there is news only of those incidents.
    fn allows_incident(&self, kind: AlertKind, incident: &Incident) -> bool {
        let Incident { items, related_items, location, peak_frequency, .. } = incident;
        let openings = [AlertKind::Rose, AlertKind::Fell, AlertKind::Volume];
        self.has(kind)
            && (self.has(incident.kind) || !openings.into_iter().any(|it| self.has(it)))
            && (!items.iter().any(|it| self.is_muted(it))
                || !related_items.iter().all(|it| self.is_muted(it)))
            && self.allows_location(location)
            && *peak_frequency >= self.min_frequency
    }
}

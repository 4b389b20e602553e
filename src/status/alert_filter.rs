//! The choice of which alerts are sent and exported. It changes no sample and no report.

use topsets_core::model::AlertKind;
use topsets_formats::decode::Pattern;

/// The values of `--alert-on`, `--mute` and `--alert-min-frequency`. The default lets all pass.
#[derive(Clone, Debug, Default)]
pub struct AlertFilter {
    /// The kinds that pass, or none if all do.
    pub kinds: Vec<AlertKind>,
    pub muted: Vec<Pattern>,
    pub min_frequency: f64,
}

impl AlertFilter {
    /// Whether an itemset may be part of an alert. `frequency` is its higher one, if that is known.
    pub fn allows(&self, kind: AlertKind, items: &[String], frequency: Option<f64>) -> bool {
        (self.kinds.is_empty() || self.kinds.contains(&kind))
            && !items.iter().any(|item| self.muted.iter().any(|pattern| pattern.is_match(item)))
            && frequency.is_none_or(|frequency| frequency >= self.min_frequency)
    }
}

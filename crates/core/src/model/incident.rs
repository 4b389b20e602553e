//! The incident as a report lists it, and its state in words.

use serde::{Deserialize, Serialize};

use super::alert_kind::AlertKind;
use super::windowing::Window;
use crate::util::{counted, short_percents, thousands};

/// A change that has opened an incident, as of one window.
///
/// The counts are those of the one itemset that the incident follows. For the volume, that is the
/// empty itemset, which every transaction holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Incident {
    /// The incident's id, which all its alerts have too.
    #[serde(rename = "incident")]
    pub id: String,
    /// The kind of its first alert: `Rose`, `Fell` or `Volume`.
    pub kind: AlertKind,
    /// Which way it went: `Rose` or `Fell`.
    pub direction: AlertKind,
    /// The itemset. For the volume, the items that carry the change, if a few do.
    pub items: Vec<String>,
    /// The name of the group of rows that belong to the incident.
    pub cause: Vec<String>,
    /// Up to three values of one dimension that carry the change, or none if it is everywhere.
    #[serde(rename = "where")]
    pub location: Vec<String>,
    /// If given, only the transactions with this value of a dimension are counted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within: Option<String>,
    /// Up to 16 other items that have changed for the same cause.
    pub related_items: Vec<String>,
    /// The window in which the incident opened.
    pub since: Window,
    /// The number of the window's sampled transactions that hold the itemset.
    pub count: u64,
    /// How many of the window's transactions were counted.
    pub sample_size: u64,
    /// `count` divided by `sample_size`.
    pub frequency: f64,
    /// The itemset's count in the baseline that gives its normal level.
    pub baseline_count: u64,
    /// How many of that baseline's transactions were counted.
    pub baseline_sample_size: u64,
    /// `baseline_count` divided by `baseline_sample_size`.
    pub baseline_frequency: f64,
    /// The highest frequency that the incident's alerts have given, be it the normal one.
    pub peak_frequency: f64,
    /// That baseline's windows, in words.
    pub against: String,
    /// For the volume, the window's number of transactions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transactions: Option<u64>,
    /// For the volume, the normal number of transactions in a window.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<u64>,
    /// The alert that this report raises for the incident, if it raises one.
    pub alert: Option<AlertKind>,
    /// If the incident has ended, `back_to_normal` or `new_normal`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// How a sentence shows itemsets: as they are, or made safe for a chat.
pub type ItemLabel = fn(&[String]) -> String;

#[doc(hidden)]
impl Incident {
    pub const BACK_TO_NORMAL: &str = "back_to_normal";
    pub const NEW_NORMAL: &str = "new_normal";

    /// The whole state in one line, such as `▼ /cart: 0% of visits (0 of 912), down from 17% (620
    /// of 3,650)`. `unit` is what the transactions are called.
    pub fn headline(&self, unit: &str, label: ItemLabel) -> String {
        let (sign, news) = match self.alert {
            Some(AlertKind::Worse) => (self.direction, "Worse: "),
            Some(kind @ AlertKind::Recovered) if self.is_back() => (kind, "Recovered: "),
            Some(AlertKind::Recovered) => {
                (self.direction, "Still not back, and taken as normal after --hold: ")
            }
            _ => (self.direction, ""),
        };
        let subject =
            if self.kind == AlertKind::Volume { "Traffic".to_owned() } else { label(&self.items) };
        format!("{} {news}{subject}: {}", sign.arrow(), self.describe(unit, label))
    }

    /// The level now and the normal one, in words.
    pub fn describe(&self, unit: &str, label: ItemLabel) -> String {
        let ([now, normal], is_higher) = match self.transactions.zip(self.expected) {
            Some((now, normal)) => (
                [format!("{} in a window", counted_as(now, unit)), thousands(normal)],
                now > normal,
            ),
            None => {
                let [now, normal] = short_percents([self.frequency, self.baseline_frequency]);
                let of = |count, size| format!("({} of {})", thousands(count), thousands(size));
                let within = self
                    .within
                    .clone()
                    .map_or(String::new(), |it| format!(" with {}", label(&[it])));
                let now = format!("{now} of {unit}{within} {}", of(self.count, self.sample_size));
                let normal =
                    format!("{normal} {}", of(self.baseline_count, self.baseline_sample_size));
                ([now, normal], self.frequency > self.baseline_frequency)
            }
        };
        let way = match is_higher {
            _ if self.is_back() => "normally",
            true => "up from",
            false => "down from",
        };
        format!("{now}, {way} {normal}")
    }

    /// The itemset that it follows. For the volume it is empty, whichever `items` carry the change.
    pub fn itemset(&self) -> &[String] {
        if self.kind == AlertKind::Volume { &[] } else { &self.items }
    }

    /// Whether the incident has ended because its level is back to normal.
    pub fn is_back(&self) -> bool {
        self.reason.as_deref() == Some(Self::BACK_TO_NORMAL)
    }
}

/// A number with its `unit`, whose first word is a plural, as in `1 visit with /cart`.
fn counted_as(number: u64, unit: &str) -> String {
    let (noun, rest) = unit.split_at(unit.find(' ').unwrap_or(unit.len()));
    counted(number, noun.trim_end_matches('s')) + rest
}

//! The kinds of alert.

use serde::{Deserialize, Serialize};

use crate::stats::Direction;

/// What an alert is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AlertKind {
    /// The itemset was certainly outside the top k, and is now certainly inside.
    Entered,
    /// The itemset was certainly inside the top k, and is now certainly outside.
    Left,
    /// The itemset is more frequent than in the baseline.
    Rose,
    /// The itemset is less frequent than in the baseline.
    Fell,
    /// There are more or fewer transactions than in the baseline's windows.
    Volume,
    /// An open incident has moved further from its normal level.
    Worse,
    /// An incident has ended.
    Recovered,
}

#[doc(hidden)]
impl AlertKind {
    /// Every kind, in the order of their discriminants.
    pub const ALL: [Self; 7] = [
        Self::Entered,
        Self::Left,
        Self::Rose,
        Self::Fell,
        Self::Volume,
        Self::Worse,
        Self::Recovered,
    ];

    /// The name of this kind in reports, alerts and metrics.
    pub fn name(self) -> &'static str {
        ["entered", "left", "rose", "fell", "volume", "worse", "recovered"][self as usize]
    }

    /// The sign that marks this kind in text.
    pub fn arrow(self) -> char {
        match self {
            Self::Entered | Self::Rose => '▲',
            Self::Left | Self::Fell => '▼',
            Self::Volume | Self::Worse => '◆',
            Self::Recovered => '✓',
        }
    }

    /// Whether this says that the top k have changed, which needs no baseline.
    pub fn is_crossing(self) -> bool {
        matches!(self, Self::Entered | Self::Left)
    }

    /// Whether only a run with incidents raises this kind.
    pub fn needs_incidents(self) -> bool {
        matches!(self, Self::Volume | Self::Worse | Self::Recovered)
    }
}

#[doc(hidden)]
impl From<Direction> for AlertKind {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Rose => Self::Rose,
            Direction::Fell => Self::Fell,
        }
    }
}

//! The cycle that `--season` follows, and the words for the windows that it compares with.

use super::windowing::{WindowId, Windowing};
use crate::util::{DAY, Millis, WEEK};

/// The time after which traffic repeats itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Season {
    Day,
    Week,
}

impl Season {
    /// The season's length on the local clocks.
    pub fn length(self) -> Millis {
        match self {
            Self::Day => DAY,
            Self::Week => WEEK,
        }
    }

    /// The season as flags and reports write it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Day => "1d",
            Self::Week => "1w",
        }
    }

    /// How many of the earlier windows of `window` one day can be in. It is two if they are a day
    /// apart and hold a midnight.
    pub fn windows_per_day(self, windowing: Windowing, window: WindowId) -> usize {
        let extent = windowing.extent(windowing.panes_of(window));
        let day_of = |time| windowing.zone().local(time).div_euclid(DAY);
        1 + usize::from(self == Self::Day && day_of(extent.start) < day_of(extent.end - 1))
    }

    /// Names the earlier windows of `window`, as in `the last 4 Wednesdays at 12:00`. The history
    /// has `found` of those `wanted`.
    pub fn describe(
        self,
        windowing: Windowing,
        window: WindowId,
        found: i64,
        wanted: i64,
    ) -> String {
        let start = windowing.extent(windowing.panes_of(window)).start;
        let local = |pattern| windowing.zone().format_as(pattern, start);
        let unit = match self {
            Self::Day => "day".to_owned(),
            Self::Week if windowing.length() == WEEK => "week".to_owned(),
            Self::Week => local("%A"),
        };
        let time = match windowing.slide() {
            slide if slide % DAY == 0 => String::new(),
            slide if slide % 60_000 == 0 => local(" at %H:%M"),
            _ => local(" at %H:%M:%S"),
        };
        match wanted {
            1 => format!("the {unit} before{time}"),
            _ if found < wanted => format!("{found} of the last {wanted} {unit}s{time}"),
            _ => format!("the last {wanted} {unit}s{time}"),
        }
    }
}

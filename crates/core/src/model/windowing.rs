//! Maps times and record numbers to panes, and panes to windows and their bounds.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::grid::PaneGrid;
use crate::util::{DAY, Millis, Zone};

/// Identifies a pane. Panes are the slices that windows are made of, and pane 0 starts near the
/// epoch or at record 0.
pub type PaneId = i64;
/// Identifies a window. Window `w` starts at `w` times the slide.
pub type WindowId = i64;

/// The most panes in one window. Each can hold a whole reservoir.
pub const MAX_PANES: i64 = 1000;

/// What windows are measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowAxis {
    /// One window holds everything.
    Unbounded,
    /// Record numbers, from 0.
    Records,
    /// Milliseconds since the epoch.
    Time(Tolerance),
}

/// How long windows by time wait for records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tolerance {
    /// How far the watermark stays behind the progress of the partitions.
    pub lateness: Millis,
    /// For how much event time a closed window is kept, so that late records can revise it.
    pub revise: Millis,
    /// How long windows wait for a partition that has fallen silent.
    pub idle_timeout: Millis,
    /// Whether windows stay open until the input ends, as far as memory allows.
    pub waits_for_end: bool,
}

impl Tolerance {
    /// The watermark by which a record is judged late, given its own partition's progress.
    #[inline]
    pub fn judging_watermark(self, progress: Millis) -> Millis {
        if self.waits_for_end { Millis::MIN } else { progress.saturating_sub(self.lateness) }
    }
}

/// How positions on an axis fall into panes, and panes into windows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Windowing {
    axis: WindowAxis,
    grid: PaneGrid,
    zone: Zone,
    starts_on_monday: bool,
    panes_per_window: i64,
    panes_per_slide: i64,
}

impl Windowing {
    /// Everything since the start, as one window of one pane.
    pub const UNBOUNDED: Self = Self {
        axis: WindowAxis::Unbounded,
        grid: PaneGrid::plain(i64::MAX),
        zone: Zone::UTC,
        starts_on_monday: false,
        panes_per_window: 1,
        panes_per_slide: 1,
    };

    /// Windows of `length` that start every `slide`, where `0 < slide <= length`. The width of a
    /// pane is the greatest common divisor of the two.
    pub fn new(axis: WindowAxis, length: i64, slide: i64) -> Self {
        let (mut pane_width, mut rest) = (length, slide);
        while rest != 0 {
            (pane_width, rest) = (rest, pane_width % rest);
        }
        let (panes_per_window, panes_per_slide) = (length / pane_width, slide / pane_width);
        let grid = PaneGrid::plain(pane_width);
        Self { axis, grid, panes_per_window, panes_per_slide, ..Self::UNBOUNDED }
    }

    /// The same windows in `zone`. Windows by time are counted from the local midnight that began
    /// 1970, which was a Thursday, or from the Monday after it.
    pub fn in_zone(self, zone: Zone, starts_on_monday: bool) -> Self {
        let origin = if starts_on_monday { 4 * DAY } else { 0 };
        let grid = PaneGrid::local(self.pane_width(), origin, zone);
        Self {
            grid: if self.is_by_time() { grid } else { self.grid },
            zone,
            starts_on_monday,
            ..self
        }
    }

    /// The zone in which times are read and written.
    pub fn zone(self) -> Zone {
        self.zone
    }

    /// Whether the windows were given in weeks.
    pub fn starts_on_monday(self) -> bool {
        self.starts_on_monday
    }

    /// The length of a pane, unless the clocks change in it.
    pub fn pane_width(self) -> i64 {
        self.grid.width()
    }

    /// What the windows are measured in.
    pub fn axis(self) -> WindowAxis {
        self.axis
    }

    /// Whether the stream is divided into windows at all.
    pub fn has_windows(self) -> bool {
        self.axis != WindowAxis::Unbounded
    }

    /// Whether windows are measured in time.
    #[inline]
    pub fn is_by_time(self) -> bool {
        matches!(self.axis, WindowAxis::Time(_))
    }

    /// How long the windows wait for records. It is all zero unless they are by time.
    #[inline]
    pub fn tolerance(self) -> Tolerance {
        if let WindowAxis::Time(tolerance) = self.axis { tolerance } else { Tolerance::default() }
    }

    /// The length of a window.
    pub fn length(self) -> i64 {
        self.pane_width() * self.panes_per_window
    }

    /// The distance between the starts of two windows.
    pub fn slide(self) -> i64 {
        self.pane_width() * self.panes_per_slide
    }

    /// How long after the last record its last window has been reported for a whole slide, if
    /// windows are by time.
    pub fn ranking_lifetime(self) -> Option<Millis> {
        let WindowAxis::Time(tolerance) = self.axis else { return None };
        Some(self.length() + tolerance.lateness + self.slide())
    }

    /// How many panes make a window.
    pub fn panes_per_window(self) -> i64 {
        self.panes_per_window
    }

    /// The pane that holds `position`.
    pub fn pane_at(self, position: i64) -> PaneId {
        self.grid.pane_at(position)
    }

    /// See [`PaneGrid::pane_before`].
    pub fn pane_before(self, pane: PaneId, ago: Millis) -> Option<PaneId> {
        self.grid.pane_before(pane, ago, self.zone)
    }

    /// The positions that `panes` cover.
    pub fn extent(self, panes: Range<PaneId>) -> Range<i64> {
        self.grid.start_of(panes.start)..self.grid.start_of(panes.end)
    }

    /// The panes of `window`.
    pub fn panes_of(self, window: WindowId) -> Range<PaneId> {
        let first = window.saturating_mul(self.panes_per_slide);
        first..first.saturating_add(self.panes_per_window)
    }

    /// The position just past `window`.
    pub fn end_of(self, window: WindowId) -> i64 {
        self.grid.start_of(self.panes_of(window).end)
    }

    /// Where `window` starts and ends; `None` if there are no windows.
    pub fn bounds_of(self, window: WindowId) -> Option<Window> {
        self.bounds(self.extent(self.panes_of(window)))
    }

    /// Some positions as a report would give them; `None` if there are no windows.
    pub fn bounds(self, Range { start, end }: Range<i64>) -> Option<Window> {
        match self.axis {
            WindowAxis::Unbounded => None,
            WindowAxis::Records => Some(Window::Records { start: start as u64, end: end as u64 }),
            WindowAxis::Time(_) => Some(Window::of(start..end, self.zone)),
        }
    }

    /// How many slides it takes to move by at least a window's length.
    pub fn slides_per_window(self) -> i64 {
        self.first_window_from(self.panes_per_window)
    }

    /// The earliest window that starts at `pane` or later.
    pub fn first_window_from(self, pane: PaneId) -> WindowId {
        (pane - 1).div_euclid(self.panes_per_slide) + 1
    }

    /// The earliest window that holds `pane`. No window starts before record 0.
    pub fn first_window_of(self, pane: PaneId) -> WindowId {
        let window =
            pane.saturating_sub(self.panes_per_window).div_euclid(self.panes_per_slide) + 1;
        if self.axis == WindowAxis::Records { window.max(0) } else { window }
    }

    /// The latest window that holds `pane`.
    pub fn last_window_of(self, pane: PaneId) -> WindowId {
        pane.div_euclid(self.panes_per_slide)
    }

    /// The position up to which an input has been read if it ended at `reached`. A date without a
    /// time of day stands for that whole day.
    pub fn read_until(self, reached: i64) -> i64 {
        let days = PaneGrid::local(DAY, 0, self.zone);
        let day = days.pane_at(reached);
        let is_date =
            self.is_by_time() && self.pane_width() % DAY == 0 && days.start_of(day) == reached;
        if is_date { days.start_of(day + 1) } else { reached }
    }

    /// The earliest window that ends after `position`.
    pub fn first_window_after(self, position: i64) -> WindowId {
        self.first_window_of(self.pane_at(position))
    }
}

/// The bounds of a window; `end` is excluded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Window {
    /// Record numbers, from 0.
    Records {
        /// The first record.
        start: u64,
        /// The record after the last.
        end: u64,
    },
    /// RFC 3339 times, in UTC unless the run has a time zone.
    Time {
        /// The first instant.
        start: String,
        /// The instant after the last.
        end: String,
    },
}

impl Window {
    /// The bounds of a range of time, as the clocks of `zone` show them.
    #[doc(hidden)]
    pub fn of(range: Range<Millis>, zone: Zone) -> Self {
        Self::Time { start: zone.format(range.start), end: zone.format(range.end) }
    }

    /// The window's start and end, as a report writes them.
    pub fn bounds(&self) -> (String, String) {
        match self {
            Self::Records { start, end } => (start.to_string(), end.to_string()),
            Self::Time { start, end } => (start.clone(), end.clone()),
        }
    }

    /// The instant after the window's last, if it is by time.
    #[doc(hidden)]
    pub fn end_time(&self) -> Option<Millis> {
        self.end_position().filter(|_| matches!(self, Self::Time { .. }))
    }

    /// The position just past the window, or `None` if it is not a valid time.
    #[doc(hidden)]
    pub fn end_position(&self) -> Option<i64> {
        Some(self.positions()?.end)
    }

    /// The window's record numbers or instants, or `None` if it has no valid times.
    #[doc(hidden)]
    pub fn positions(&self) -> Option<Range<i64>> {
        let instant = |text: &str| Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond());
        match self {
            Self::Records { start, end } => Some(*start as i64..*end as i64),
            Self::Time { start, end } => Some(instant(start)?..instant(end)?),
        }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Records { start, end } => write!(f, "records {start} to {end}"),
            Self::Time { start, end } => write!(f, "{start} to {end}"),
        }
    }
}

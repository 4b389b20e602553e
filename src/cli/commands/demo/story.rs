//! The demo's traffic: a shop that has a flash sale, and then a broken checkout.
//!
//! Each event's time follows from its number. So a slow machine gives the same reports and alerts,
//! only later.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::pipeline::Clock;
use topsets_core::util::{Millis, StopFlag};
use topsets_kafka::Producer;

use crate::generate::{BROWSERS, ShopSimulator, Trend};
use crate::system_clock::SystemClock;

const EVENTS_PER_MILLI: i64 = 8;
/// The windows. They overlap so much that the open one always has a full sample.
pub const WINDOW: Millis = 6000;
pub const SLIDE: Millis = 2000;
pub const BASELINE: i64 = 2;
/// The normal traffic before the story, which is written at once to fill the baseline.
const HISTORY: Millis = (BASELINE + 1) * WINDOW + 2 * SLIDE;

/// A story that someone watches has a longer past, in which the checkout failed in Safari.
const WATCHED_HISTORY: Millis = 120_000;
const SAFARI_BREAKS: Range<Millis> = -72_000..-48_000;

/// How many events the writer may be ahead of `watch`, since the broker keeps only a few.
const MAX_LEAD: u64 = 100_000;
/// How many times faster than real time a story is told if nobody is watching.
const HASTE: i64 = 5;

/// A period of the demo with one kind of traffic.
#[derive(Debug, PartialEq)]
pub struct Chapter {
    pub caption: &'static str,
    length: Millis,
    sale_share: f64,
    broken_browsers: &'static [&'static str],
}

const CHAPTERS: [Chapter; 4] = [
    Chapter {
        caption: "Normal traffic in a shop. These pages are most often seen in the same visit.",
        length: 8000,
        sale_share: 0.0,
        broken_browsers: &[],
    },
    Chapter {
        caption: "A flash sale of umbrellas starts. Its pages rise, and enter the top 4.",
        length: 18_000,
        sale_share: 0.25,
        broken_browsers: &[],
    },
    Chapter {
        caption: "The checkout page breaks. /cart with /checkout falls, and leaves the top 4.",
        length: 18_000,
        sale_share: 0.25,
        broken_browsers: &BROWSERS,
    },
    Chapter {
        caption: "The checkout is repaired and the sale ends, so both incidents recover.",
        length: 18_000,
        sale_share: 0.0,
        broken_browsers: &[],
    },
];
/// A story that is told once ends when both incidents have had time to recover.
const TOLD_ONCE: Millis =
    CHAPTERS[0].length + CHAPTERS[1].length + CHAPTERS[2].length + WINDOW + 2 * SLIDE;

/// When the story takes place, and whether it repeats in real time or is told once, quickly.
#[derive(Clone, Copy, Debug)]
pub struct Story {
    start: Millis,
    repeats: bool,
}

impl Story {
    pub fn new(repeats: bool) -> Self {
        // A story that is told quickly starts in the past, so that no event is in the future.
        let start = SystemClock.millis() - if repeats { 0 } else { TOLD_ONCE + WINDOW };
        Self { start: start - start % SLIDE, repeats }
    }

    /// The chapter at `time`, or `None` before the start.
    pub fn chapter_at(self, time: Millis) -> Option<&'static Chapter> {
        let round: Millis = CHAPTERS.iter().map(|chapter| chapter.length).sum();
        let mut left = Some(time - self.start).filter(|&since| since >= 0)? % round;
        CHAPTERS.iter().find(|chapter| {
            left -= chapter.length;
            left < 0
        })
    }

    pub fn has_ended_at(self, time: Millis) -> bool {
        !self.repeats && time >= self.start + TOLD_ONCE
    }

    /// Writes the page views until `stop` is requested, or a while after the story has ended.
    /// `read` gives the number of those that `watch` has read.
    pub fn write_events(
        self,
        topic: Producer,
        read: impl Fn() -> u64,
        stop: &StopFlag,
    ) -> Result<()> {
        let pages = ["/flash-sale", "/product/umbrella"].map(String::from).into();
        let mut shop = ShopSimulator::new(0, Some(Trend { from: 0, pages, share: 0.0 }));
        shop.has_dimensions = true;
        let (started, mut key, mut record) = (Instant::now(), String::new(), Vec::new());
        let speed = if self.repeats { 1 } else { HASTE };
        let first = self.start - if self.repeats { WATCHED_HISTORY } else { HISTORY };
        for time in first.. {
            let written = ((time - first) * EVENTS_PER_MILLI) as u64;
            while written > read() + MAX_LEAD && !stop.is_requested() {
                std::thread::sleep(Duration::from_millis(5));
            }
            if stop.is_requested() || self.has_ended_at(time - SLIDE) {
                break;
            }
            let due = Duration::from_millis(((time - self.start).max(0) / speed) as u64);
            if due > started.elapsed() {
                topic.flush()?;
                std::thread::sleep(Duration::from_millis(20));
            }
            let chapter = self.chapter_at(time).unwrap_or(&CHAPTERS[0]);
            shop.set_trend_share(chapter.sale_share);
            let is_safari_broken = SAFARI_BREAKS.contains(&(time - self.start));
            shop.broken_browsers =
                if is_safari_broken { &["Safari"] } else { chapter.broken_browsers };
            for _ in 0..EVENTS_PER_MILLI {
                record.clear();
                shop.write_event(time, &mut key, &mut record)?;
                topic.send(key.as_bytes(), &record)?;
            }
        }
        topic.flush()
    }
}

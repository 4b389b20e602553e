//! The system clock, which the pipeline uses everywhere except in tests.

use std::time::{Duration, SystemTime};

use topsets_core::pipeline::Clock;

#[derive(Clone, Copy, Debug)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

use std::time::{Duration, SystemTime};

use crate::sample::Millis;

/// The time of day, injected so that tests can move it.
pub trait Clock {
    /// The time since the Unix epoch.
    fn now(&self) -> Duration;

    /// The same, in the unit of event times.
    fn millis(&self) -> Millis {
        self.now().as_millis() as Millis
    }
}

/// The operating system's clock.
#[derive(Clone, Copy, Debug)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

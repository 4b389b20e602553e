//! The clock through which the pipeline gets the time, since it never reads the system clock
//! itself.

use std::time::Duration;

use crate::util::Millis;

/// The time of day, injected so that tests can move it.
pub trait Clock {
    /// The time since the Unix epoch.
    fn now(&self) -> Duration;

    /// The time since the Unix epoch in milliseconds, which is the unit of event times.
    fn millis(&self) -> Millis {
        self.now().as_millis() as Millis
    }
}

/// Whether `interval` has passed between two readings of a clock, or the clock was set back.
pub fn has_passed(interval: Millis, then: Millis, now: Millis) -> bool {
    !(then..then.saturating_add(interval)).contains(&now)
}

//! Remembers whether a filter or a cleaning rule has ever matched, so that a mistyped one is
//! noticed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A flag that the decoders of all threads share.
#[derive(Clone, Debug, Default)]
pub struct MatchFlag(Arc<AtomicBool>);

impl MatchFlag {
    /// Sets the flag if `has_matched` is true, and returns `has_matched`.
    #[inline]
    pub fn note(&self, has_matched: bool) -> bool {
        // Reading first keeps the threads from writing to one cache line for every record.
        if has_matched && !self.is_set() {
            self.0.store(true, Ordering::Relaxed);
        }
        has_matched
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

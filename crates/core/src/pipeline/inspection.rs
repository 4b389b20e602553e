//! Reports the faults of an input that show only in a snapshot, each of them once.

use anyhow::Result;

use super::sinks::{Rejection, RejectionSink};
use crate::model::{Basket, RecordError, Settings};
use crate::rank::MisreadSign;
use crate::sample::Priority;
use crate::window::{Panes, SampleSnapshot};

/// Remembers what earlier snapshots have shown.
#[derive(Debug, Default)]
pub struct Inspection {
    /// The dropped keys of the last snapshot.
    dropped_keys: Vec<Priority>,
    /// Whether a snapshot has been searched for signs of a misread input.
    has_searched: bool,
}

impl Inspection {
    /// Rejects the keys that have too many items only when their `panes` are joined, and passes on
    /// the signs of a misread input in the first snapshot that is large enough.
    pub fn inspect(
        &mut self,
        snapshot: &SampleSnapshot,
        panes: &Panes,
        settings: &Settings,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let scope = settings.sampling.windowing.first_scope(snapshot.window);
        let (parts, dropped_keys) = (panes.within(&scope), &snapshot.counted().dropped_keys);
        // A key that a single pane dropped was rejected when that happened.
        let is_new = |key: &&Priority| {
            self.dropped_keys.binary_search(key).is_err()
                && parts.clone().all(|(_, part)| part.reservoir.get(**key) != Some(Basket::DROPPED))
        };
        if let records @ 1.. = dropped_keys.iter().filter(is_new).count() as u64 {
            let error = &RecordError::key_with_too_many_items();
            let location = &|| "across the panes of a window".to_owned();
            rejections.reject_earlier(Rejection { error, records, payload: None, location })?;
        }
        self.dropped_keys.clone_from(dropped_keys);
        if !self.has_searched
            && let Some(signs) = MisreadSign::all_in(snapshot, settings.query())
        {
            self.has_searched = true;
            signs.into_iter().for_each(|sign| rejections.suspect(sign));
        }
        Ok(())
    }
}

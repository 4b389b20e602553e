//! Sets up a read that stops at the ends that the partitions have at its start.

use anyhow::Result;
use topsets_core::util::counted;
use tracing::warn;

use super::{ReadScope, TopicReader};
use crate::topic::offsets::{Offsets, StartPosition};

impl TopicReader {
    /// Reads every partition from `start` up to its present last stable offset.
    pub fn until_end_offsets(self, start: StartPosition) -> Result<Self> {
        let mut ends = self.monitor.topic_status().ends.clone();
        let mut reader = self.tail(start, None)?;
        for (id, partition) in &mut reader.partitions {
            partition.stop = ends.get(id).copied().unwrap_or(0);
        }
        ends.retain(|id, _| reader.partitions.contains_key(id));
        reader.warn_of_held_messages(&ends);
        Ok(Self { scope: ReadScope::UpToEnds, ..reader })
    }

    /// Says so if an open transaction keeps a bounded read, which stops at `ends`, from messages
    /// that are already in the log.
    fn warn_of_held_messages(&self, ends: &Offsets) {
        let mut highs =
            self.identity.high_watermarks(ends.keys().copied().collect()).unwrap_or_default();
        highs.retain(|id, high| *high > ends[id]);
        // Messages that have only just arrived raise the last stable offset too.
        let mut held = self
            .look_up(highs.keys().copied().collect(), StartPosition::Latest)
            .unwrap_or_default();
        held.retain(|id, stable| *stable < highs[id]);
        let Some(&id) = held.keys().next() else { return };
        let others = match held.len() as u64 - 1 {
            0 => String::new(),
            count => format!(" and {}", counted(count, "other partition")),
        };
        warn!(
            "reading stops at offset {} in {}{others}, where an open transaction holds back {}; run \
             again when it has ended, or count them with -X isolation.level=read_uncommitted",
            ends[&id],
            self.names.place(id),
            counted(held.keys().map(|id| (highs[id] - ends[id]) as u64).sum(), "offset")
        );
    }
}

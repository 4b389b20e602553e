//! Notices a Kafka transaction that stays open for too long, or that cuts a bounded read short.
//!
//! A consumer cannot read past the first message of an open transaction, and windows wait for it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use topsets_core::model::PartitionId;
use topsets_core::util::counted;
use tracing::{info, warn};

use super::consumer::TopicConsumer;
use super::identity::IdentityGuard;
use super::names::TopicNames;
use super::offsets::{Offsets, StartPosition};
use crate::client::LONGEST_TRANSACTION;

/// Tracks how long each partition has been held at one offset.
pub struct OpenTransactions {
    /// The offset at which each partition is held, and since when.
    held: BTreeMap<PartitionId, (i64, Instant)>,
    limit: Duration,
    has_warned: bool,
}

impl OpenTransactions {
    pub fn new(limit: Duration) -> Self {
        Self { held: BTreeMap::new(), limit, has_warned: false }
    }

    /// Notes all the partitions that are held at `now`, each with its last stable offset.
    pub fn note(&mut self, held: Offsets, now: Instant) {
        self.held.retain(|id, (offset, _)| held.get(id) == Some(offset));
        for (id, offset) in held {
            self.held.entry(id).or_insert((offset, now));
        }
    }

    /// Describes the lowest partition that has been held for too long, if any. The start and the
    /// end of that trouble are logged.
    pub fn trouble(&mut self, names: &TopicNames, now: Instant) -> Option<String> {
        let address = names.source();
        let overdue = self.held.iter().find(|(_, (_, since))| now - *since > self.limit);
        let trouble = overdue.map(|(id, (offset, _))| {
            format!(
                "cannot read {address}: an open transaction has held partition {} at offset \
                 {offset} for over {} s, and windows wait for it; restart its producer or abort it \
                 with kafka-transactions.sh, or raise -X {LONGEST_TRANSACTION} if transactions \
                 may last that long",
                names.label(*id),
                self.limit.as_secs_f64()
            )
        });
        match (std::mem::replace(&mut self.has_warned, trouble.is_some()), &trouble) {
            (false, Some(trouble)) => warn!("{trouble}"),
            (true, None) => info!("no transaction in {address} is overdue any more"),
            _ => {}
        }
        trouble
    }
}

/// Warns if an open transaction keeps a bounded read, which stops at `ends`, from messages that are
/// already in the log.
pub fn warn_of_held_messages(consumer: &TopicConsumer, identity: &IdentityGuard, ends: &Offsets) {
    let mut highs = identity.high_watermarks(ends.keys().copied().collect()).unwrap_or_default();
    highs.retain(|id, high| *high > ends[id]);
    // Messages may have arrived since `ends` was taken, so the last stable offsets are looked
    // up again. Only a transaction keeps one below the high watermark.
    let ids: Vec<_> = highs.keys().copied().collect();
    let mut held = consumer.look_up(&ids, StartPosition::Latest).unwrap_or_default();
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
        consumer.names().place(id),
        counted(held.keys().map(|id| (highs[id] - ends[id]) as u64).sum(), "offset")
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::TopicSelection;

    #[test]
    fn only_the_time_at_one_offset_counts() {
        let (names, start) =
            (TopicNames::new(TopicSelection::parse(["kafka://a:1/t"]).unwrap()), Instant::now());
        let mut transactions = OpenTransactions::new(Duration::from_secs(10));
        let mut trouble_at = |second, held: &[(PartitionId, i64)]| {
            let now = start + Duration::from_secs(second);
            transactions.note(held.iter().copied().collect(), now);
            transactions.trouble(&names, now)
        };
        assert_eq!(trouble_at(0, &[(0, 5), (1, 5)]), None);
        assert_eq!(trouble_at(8, &[(0, 6), (1, 7)]), None);
        assert_eq!(trouble_at(16, &[(0, 9), (1, 7)]), None);
        assert!(trouble_at(19, &[(0, 9), (1, 7)]).unwrap().contains("partition 1 at offset 7"));
        assert_eq!(trouble_at(20, &[(0, 9)]), None);
    }
}

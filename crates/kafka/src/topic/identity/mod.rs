//! Checks that each partition is still the log that was read, by reading earlier messages again.
//!
//! Start at [`IdentityGuard`]. `reread` fetches the messages, and `change` is the error. A message
//! is recognised by its fingerprint, which is its offset and a hash. This needs neither topic ids
//! nor leader epochs, so it works on any broker. A message that has been removed shows nothing.
//!
//! The last message that was read may already come from a new log. So each partition also has a
//! *confirmed* fingerprint, which a later one replaces only after its message has been found again.

mod change;
mod reread;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use topsets_core::model::{PartitionId, topic_tag};
use topsets_core::stored::{MessageFingerprint, PartitionPosition, Positions};
use topsets_core::util::lock;

use super::names::TopicNames;
use super::offsets::Offsets;
use crate::client::KafkaProperties;
use reread::{Reread, Rereader};

pub use change::ChangedLog;

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// How long a check waits for an answer if the pipeline is waiting for the check.
const SHORT_TIMEOUT: Duration = Duration::from_millis(500);
/// How long a check in the background waits for an answer.
const LONG_TIMEOUT: Duration = Duration::from_secs(5);
/// How many times a check of stored positions asks before it gives up.
const ATTEMPTS: usize = 3;
/// How many offsets before its start a partition is read for a first fingerprint. One is too few,
/// because that offset may hold a transaction marker.
const LOOK_BACK: i64 = 2;

/// Keeps the fingerprints of a reader's partitions, and checks them each second in the background.
pub struct IdentityGuard(Arc<GuardState>);

struct GuardState {
    names: TopicNames,
    /// Whoever makes a check holds this lock for all of it.
    rereader: Mutex<Rereader>,
    table: Mutex<FingerprintTable>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum CheckKind {
    /// The pipeline waits for it, so it asks only about topics that have been read further.
    Awaited,
    /// Nothing waits for it, so it also asks about topics whose last message is not yet confirmed.
    Background,
}

#[derive(Default)]
struct FingerprintTable {
    partitions: BTreeMap<PartitionId, GuardedPartition>,
    /// The first change that a check has found.
    change: Option<ChangedLog>,
}

#[derive(Clone, Copy)]
struct GuardedPartition {
    position: PartitionPosition,
    /// When the confirmed message was last asked for, or else first read.
    checked_at: Instant,
    /// Whether nothing has been read yet, so that a message before the start must be looked up.
    lacks_fingerprint: bool,
    /// Whether messages have been read since its topic was last checked.
    is_unchecked: bool,
}

impl IdentityGuard {
    /// Starts checking, until the guard is dropped.
    pub fn start(names: &TopicNames, properties: &KafkaProperties) -> Result<Self> {
        let rereader = Mutex::new(Rereader::new(names.clone(), properties.clone()));
        let state =
            Arc::new(GuardState { names: names.clone(), rereader, table: Mutex::default() });
        let shared = Arc::clone(&state);
        std::thread::Builder::new()
            .name("identity".into())
            .spawn(move || check_until_dropped(&shared))?;
        Ok(Self(state))
    }

    /// Starts guarding partitions that are about to be read from these positions.
    pub fn guard(&self, positions: &Positions) {
        let guarded = positions.iter().map(|(&id, &position)| {
            let lacks_fingerprint = position.last.is_none() && position.next > 0;
            let (checked_at, is_unchecked) = (Instant::now(), false);
            (id, GuardedPartition { position, checked_at, lacks_fingerprint, is_unchecked })
        });
        lock(&self.0.table).partitions.extend(guarded);
    }

    /// Stops guarding some partitions.
    pub fn forget(&self, is_gone: impl Fn(PartitionId) -> bool) {
        lock(&self.0.table).partitions.retain(|&id, _| !is_gone(id));
    }

    /// Notes the last message of a batch.
    pub fn note(&self, id: PartitionId, fingerprint: MessageFingerprint) {
        if let Some(partition) = lock(&self.0.table).partitions.get_mut(&id) {
            partition.note(fingerprint);
            partition.is_unchecked = true;
        }
    }

    /// Adds each partition's fingerprints to its next offset.
    pub fn positions(&self, offsets: Offsets) -> Positions {
        let table = lock(&self.0.table);
        let position = |(id, next)| {
            let known = table.partitions.get(&id).map(|it| it.position).unwrap_or_default();
            (id, PartitionPosition { next, ..known })
        };
        offsets.into_iter().map(position).collect()
    }

    /// Fails if a check has found a change.
    pub fn ensure_unchanged(&self) -> Result<(), ChangedLog> {
        lock(&self.0.table).change.clone().map_or(Ok(()), Err)
    }

    /// Checks what has been read since the last check, but waits only briefly for the brokers.
    pub fn check_now(&self) -> Result<(), ChangedLog> {
        let started = Instant::now();
        while started.elapsed() < SHORT_TIMEOUT {
            if let Ok(mut rereader) = self.0.rereader.try_lock() {
                self.0.check_some(&mut rereader, CheckKind::Awaited);
                break;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        self.ensure_unchanged()
    }

    /// The high watermark of each partition, which lies past any open transaction.
    pub fn high_watermarks(&self, partitions: Vec<PartitionId>) -> Result<Offsets> {
        lock(&self.0.rereader).high_watermarks(partitions)
    }

    /// Checks the fingerprints in `positions`. Returns the partitions whose last message is still
    /// there. The error is a [`ChangedLog`] unless the brokers did not answer.
    pub fn verify(&self, positions: &Positions) -> Result<Vec<PartitionId>> {
        let (names, mut intact) = (&self.0.names, Vec::new());
        let begun: Vec<_> = positions.keys().copied().filter(|id| positions[id].next > 0).collect();
        if begun.is_empty() {
            return Ok(intact);
        }
        let mut rereader = lock(&self.0.rereader);
        let ends = (1..ATTEMPTS)
            .fold(rereader.high_watermarks(begun.clone()), |ends, _| {
                ends.or_else(|_| rereader.high_watermarks(begun.clone()))
            })
            .with_context(|| format!("cannot find where {} ends", names.source()))?;
        if let Some((&id, &end)) = ends.iter().find(|&(id, &end)| end < positions[id].next) {
            bail!(ChangedLog::shorter(names, id, end, positions[&id].next));
        }
        for is_last in [true, false] {
            let choose = |it: &PartitionPosition| match is_last {
                true => it.last,
                false => it.confirmed.filter(|_| it.confirmed != it.last),
            };
            let mut open: BTreeMap<_, _> =
                positions.iter().filter_map(|(&id, it)| Some((id, choose(it)?))).collect();
            for _ in 0..ATTEMPTS {
                let wanted =
                    open.iter().map(|(&id, fingerprint)| (id, fingerprint.offset)).collect();
                for (id, found) in rereader.read(&wanted, LONG_TIMEOUT)? {
                    let Some(fingerprint) = open.remove(&id) else { continue };
                    if compare(names, id, fingerprint, found, positions[&id].next)? && is_last {
                        intact.push(id);
                    }
                }
            }
            if let Some((&id, fingerprint)) = open.first_key_value() {
                bail!(
                    "cannot check that {} is the log that was read before, because no fetch brings \
                     offset {}; check the topic's ACLs and the broker's log, and start again",
                    names.place(id),
                    fingerprint.offset
                );
            }
        }
        Ok(intact)
    }
}

impl GuardedPartition {
    fn note(&mut self, fingerprint: MessageFingerprint) {
        (self.position.last, self.lacks_fingerprint) = (Some(fingerprint), false);
        if self.position.confirmed.is_none() {
            (self.position.confirmed, self.checked_at) = (Some(fingerprint), Instant::now());
        }
    }
}

impl FingerprintTable {
    /// The partitions to check next. One partition is enough to show that its topic was replaced,
    /// so from each topic with new messages, this takes the one that was checked longest ago.
    fn take_due(&mut self, kind: CheckKind) -> BTreeMap<PartitionId, PartitionPosition> {
        let mut topics: BTreeMap<u32, (bool, Instant, PartitionId)> = BTreeMap::new();
        for (&id, it) in
            self.partitions.iter_mut().filter(|(_, it)| it.position.confirmed.is_some())
        {
            let topic = topics.entry(topic_tag(id)).or_insert((false, it.checked_at, id));
            topic.0 |= std::mem::take(&mut it.is_unchecked)
                || (kind == CheckKind::Background && it.position.confirmed != it.position.last);
            (topic.1, topic.2) = (topic.1, topic.2).min((it.checked_at, id));
        }
        let oldest = topics.into_values().filter(|topic| topic.0).map(|topic| topic.2);
        let lacking = self.partitions.iter().filter(|(_, it)| it.lacks_fingerprint);
        let ids = oldest.chain(lacking.map(|(&id, _)| id));
        ids.map(|id| (id, self.partitions[&id].position)).collect()
    }
}

impl GuardState {
    /// Checks the partitions that are due. One that gives no answer keeps its confirmed message.
    fn check_some(&self, rereader: &mut Rereader, kind: CheckKind) {
        let due = lock(&self.table).take_due(kind);
        let timeout = if kind == CheckKind::Awaited { SHORT_TIMEOUT } else { LONG_TIMEOUT };
        let offset = |it: &PartitionPosition| {
            it.confirmed.map_or((it.next - LOOK_BACK).max(0), |fingerprint| fingerprint.offset)
        };
        let wanted = due.iter().map(|(&id, it)| (id, offset(it))).collect();
        let found = rereader.read(&wanted, timeout).unwrap_or_default();
        let FingerprintTable { partitions, change } = &mut *lock(&self.table);
        for (id, asked) in due {
            let is_unchanged =
                |it: &&mut GuardedPartition| it.position.confirmed == asked.confirmed;
            let Some(partition) = partitions.get_mut(&id).filter(is_unchanged) else { continue };
            partition.checked_at = Instant::now();
            match (asked.confirmed, found.get(&id)) {
                (_, None) => partition.is_unchecked = true,
                (None, Some(&Reread::Message(fingerprint))) if fingerprint.offset < asked.next => {
                    partition.note(fingerprint)
                }
                (None, Some(_)) => partition.lacks_fingerprint = false,
                (Some(fingerprint), Some(&found)) => {
                    let next = asked.last.map_or(asked.next, |last| last.offset + 1);
                    match compare(&self.names, id, fingerprint, found, next) {
                        Ok(_) => partition.position.confirmed = asked.last,
                        Err(found) => _ = change.get_or_insert(found),
                    }
                }
            }
        }
    }
}

/// Whether the message of `fingerprint` was found again. Fails if what was found contradicts it.
fn compare(
    names: &TopicNames,
    id: PartitionId,
    fingerprint: MessageFingerprint,
    found: Reread,
    next: i64,
) -> Result<bool, ChangedLog> {
    match found {
        Reread::Message(other) if other.offset == fingerprint.offset && other != fingerprint => {
            Err(ChangedLog::other_message(names, id, fingerprint.offset))
        }
        Reread::EndsAt(end) => Err(ChangedLog::shorter(names, id, end, next)),
        _ => Ok(found == Reread::Message(fingerprint)),
    }
}

/// Checks each second. It holds the last reference to `state`, so that the consumer in it is closed
/// on this thread. Closing can wait for the brokers for ever.
fn check_until_dropped(state: &Arc<GuardState>) {
    loop {
        std::thread::sleep(CHECK_EVERY);
        if Arc::strong_count(state) == 1 {
            return;
        }
        let mut rereader = lock(&state.rereader);
        rereader.serve_callbacks();
        state.check_some(&mut rereader, CheckKind::Background);
    }
}

//! Proves that each partition is still the log that was read, by reading earlier messages again.
//!
//! Start at [`IdentityGuard`]. `reread` fetches the messages, and `change` is the error. This needs
//! neither topic ids nor leader epochs, so it works on any broker. Nothing follows from a message
//! that retention or compaction has removed.
//!
//! The last message that was read may already come from a new log. So each partition also has a
//! *confirmed* message, which is replaced by a later one only after it has been found again.

mod change;
mod reread;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use topsets_core::model::{PartitionId, topic_tag};
use topsets_core::stored::{MessageProof, PartitionPosition, Positions};

use super::names::TopicNames;
use super::offsets::Offsets;
use crate::client::KafkaProperties;
use crate::sync::lock;
use reread::{Reread, Rereader};

pub use change::ChangedLog;

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// How long a check waits for an answer if the pipeline is waiting for the check.
const BRIEF_PATIENCE: Duration = Duration::from_millis(500);
/// How long a check in the background waits for an answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// How many times a check of stored positions asks before it gives up.
const ATTEMPTS: usize = 3;
/// How far before its start a partition is read for a first proof. The offset just before may be a
/// transaction marker.
const LOOK_BACK: i64 = 2;

/// Keeps the proofs of a reader's partitions, and checks them each second from a thread of its own.
pub struct IdentityGuard(Arc<GuardState>);

struct GuardState {
    names: TopicNames,
    /// Whoever makes a check holds this lock for all of it.
    rereader: Mutex<Rereader>,
    ledger: Mutex<ProofLedger>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum CheckKind {
    /// The pipeline waits for it, so it asks only about topics that have been read further.
    Awaited,
    /// It also goes on until the last message of every partition is confirmed.
    Background,
}

#[derive(Default)]
struct ProofLedger {
    partitions: BTreeMap<PartitionId, GuardedPartition>,
    /// The first change that a check has found.
    change: Option<ChangedLog>,
}

#[derive(Clone, Copy)]
struct GuardedPartition {
    position: PartitionPosition,
    /// When the confirmed message was last asked for, or else first read.
    checked_at: Instant,
    /// Whether to look for a message before the start, since none has been read to serve as proof.
    needs_first_proof: bool,
    /// Whether messages have been read since its topic was last checked.
    is_unchecked: bool,
}

impl IdentityGuard {
    /// Starts checking, until the guard is dropped.
    pub fn start(names: &TopicNames, properties: &KafkaProperties) -> Result<Self> {
        let rereader = Mutex::new(Rereader::new(names.clone(), properties.clone()));
        let state =
            Arc::new(GuardState { names: names.clone(), rereader, ledger: Mutex::default() });
        let shared = Arc::clone(&state);
        std::thread::Builder::new()
            .name("identity".into())
            .spawn(move || check_until_dropped(&shared))?;
        Ok(Self(state))
    }

    /// Starts guarding partitions that are about to be read from these positions.
    pub fn guard(&self, positions: &Positions) {
        let guarded = positions.iter().map(|(&id, &position)| {
            let needs_first_proof = position.last.is_none() && position.next > 0;
            let (checked_at, is_unchecked) = (Instant::now(), false);
            (id, GuardedPartition { position, checked_at, needs_first_proof, is_unchecked })
        });
        lock(&self.0.ledger).partitions.extend(guarded);
    }

    /// Stops guarding some partitions.
    pub fn forget(&self, is_gone: impl Fn(PartitionId) -> bool) {
        lock(&self.0.ledger).partitions.retain(|&id, _| !is_gone(id));
    }

    /// Notes the last message of a batch.
    pub fn note(&self, id: PartitionId, proof: MessageProof) {
        if let Some(partition) = lock(&self.0.ledger).partitions.get_mut(&id) {
            partition.note(proof);
            partition.is_unchecked = true;
        }
    }

    /// Adds each partition's proofs to its next offset.
    pub fn positions(&self, offsets: Offsets) -> Positions {
        let ledger = lock(&self.0.ledger);
        let with_proofs = |(id, next)| {
            let known = ledger.partitions.get(&id).map(|it| it.position).unwrap_or_default();
            (id, PartitionPosition { next, ..known })
        };
        offsets.into_iter().map(with_proofs).collect()
    }

    /// Fails if a check has found a change.
    pub fn verdict(&self) -> Result<(), ChangedLog> {
        lock(&self.0.ledger).change.clone().map_or(Ok(()), Err)
    }

    /// Checks what has been read since the last check, but waits only briefly for the brokers.
    pub fn check_now(&self) -> Result<(), ChangedLog> {
        let started = Instant::now();
        while started.elapsed() < BRIEF_PATIENCE {
            if let Ok(mut rereader) = self.0.rereader.try_lock() {
                self.0.check_some(&mut rereader, CheckKind::Awaited);
                break;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        self.verdict()
    }

    /// The high watermark of each partition, which lies past any open transaction.
    pub fn high_watermarks(&self, partitions: Vec<PartitionId>) -> Result<Offsets> {
        lock(&self.0.rereader).high_watermarks(partitions)
    }

    /// Checks every proof of `positions`, and returns the partitions whose last message is still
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
            let proof_of = |it: &PartitionPosition| match is_last {
                true => it.last,
                false => it.confirmed.filter(|_| it.confirmed != it.last),
            };
            let mut open: BTreeMap<_, _> =
                positions.iter().filter_map(|(&id, it)| Some((id, proof_of(it)?))).collect();
            for _ in 0..ATTEMPTS {
                let wanted = open.iter().map(|(&id, proof)| (id, proof.offset)).collect();
                for (id, found) in rereader.read(&wanted, PATIENCE)? {
                    let Some(proof) = open.remove(&id) else { continue };
                    if compare(names, id, proof, found, positions[&id].next)? && is_last {
                        intact.push(id);
                    }
                }
            }
            if let Some((&id, proof)) = open.first_key_value() {
                bail!(
                    "cannot check that {} is the log that was read before, because no fetch brings \
                     offset {}; check the topic's ACLs and the broker's log, and start again",
                    names.place(id),
                    proof.offset
                );
            }
        }
        Ok(intact)
    }
}

impl GuardedPartition {
    fn note(&mut self, proof: MessageProof) {
        (self.position.last, self.needs_first_proof) = (Some(proof), false);
        if self.position.confirmed.is_none() {
            (self.position.confirmed, self.checked_at) = (Some(proof), Instant::now());
        }
    }
}

impl ProofLedger {
    /// The partitions to check next. One partition shows whether its whole topic was replaced, so
    /// each topic that has been read further gives the one that has waited longest.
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
        let unproven = self.partitions.iter().filter(|(_, it)| it.needs_first_proof);
        let ids = oldest.chain(unproven.map(|(&id, _)| id));
        ids.map(|id| (id, self.partitions[&id].position)).collect()
    }
}

impl GuardState {
    /// Checks the partitions that are due. One that gives no answer keeps its confirmed message.
    fn check_some(&self, rereader: &mut Rereader, kind: CheckKind) {
        let due = lock(&self.ledger).take_due(kind);
        let patience = if kind == CheckKind::Awaited { BRIEF_PATIENCE } else { PATIENCE };
        let offset = |it: &PartitionPosition| {
            it.confirmed.map_or((it.next - LOOK_BACK).max(0), |proof| proof.offset)
        };
        let wanted = due.iter().map(|(&id, it)| (id, offset(it))).collect();
        let found = rereader.read(&wanted, patience).unwrap_or_default();
        let ProofLedger { partitions, change } = &mut *lock(&self.ledger);
        for (id, asked) in due {
            let is_unchanged =
                |it: &&mut GuardedPartition| it.position.confirmed == asked.confirmed;
            let Some(partition) = partitions.get_mut(&id).filter(is_unchanged) else { continue };
            partition.checked_at = Instant::now();
            match (asked.confirmed, found.get(&id)) {
                (_, None) => partition.is_unchecked = true,
                (None, Some(&Reread::Message(proof))) if proof.offset < asked.next => {
                    partition.note(proof)
                }
                (None, Some(_)) => partition.needs_first_proof = false,
                (Some(proof), Some(&found)) => {
                    let next = asked.last.map_or(asked.next, |last| last.offset + 1);
                    match compare(&self.names, id, proof, found, next) {
                        Ok(_) => partition.position.confirmed = asked.last,
                        Err(found) => _ = change.get_or_insert(found),
                    }
                }
            }
        }
    }
}

/// Whether the message of `proof` was found again. Fails if what was found contradicts it.
fn compare(
    names: &TopicNames,
    id: PartitionId,
    proof: MessageProof,
    found: Reread,
    next: i64,
) -> Result<bool, ChangedLog> {
    match found {
        Reread::Message(other) if other.offset == proof.offset && other != proof => {
            Err(ChangedLog::other_message(names, id, proof.offset))
        }
        Reread::EndsAt(end) => Err(ChangedLog::shorter(names, id, end, next)),
        _ => Ok(found == Reread::Message(proof)),
    }
}

/// This thread lets go of the state last, because closing a consumer can wait for its brokers for
/// ever.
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

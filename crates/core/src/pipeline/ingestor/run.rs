//! The ingestor's fast path, for a run of records in one pane. It touches only the records that may
//! enter the sample.

use std::ops::Range;

use anyhow::Result;

use super::Ingestor;
use super::listener::{IngestContext, IngestListener, offer};
use super::read::{Placement, admit, reject};
use crate::model::{ItemDemand, PartId, RecordOutcome};
use crate::sample::{PriorityHasher, Reservoir, indices_within, sampling_rate};
use crate::util::Isa;

const ACCEPTED: RecordOutcome = RecordOutcome::Accepted;
/// How many records are admitted together while a reservoir takes them all.
const GROUP: usize = 64;

impl Ingestor {
    /// Reads `run` until it ends or the listener is full, and returns the index to continue from.
    pub(super) fn read_run(
        &mut self,
        run: Range<usize>,
        part: PartId,
        hasher: PriorityHasher,
        context: &mut IngestContext<'_, impl IngestListener>,
    ) -> Result<usize> {
        let (mut hashed_until, mut counted_until, mut end) = (run.start, run.start, run.end);
        let mut reservoir = self.panes.reservoir(part);
        let threshold = reservoir.threshold();
        context.batch.note_demand(ItemDemand { seed: self.seed, threshold });
        'run: while hashed_until < end {
            let group = hashed_until..end.min(hashed_until + GROUP);
            if admit_whole_group(reservoir, part, group.clone(), hasher, context) {
                self.stats.note_decoded(group.len() as u32, 1.0, None);
                hashed_until = group.end;
                continue;
            }
            let (to_offer, threshold) = (&mut self.to_offer, reservoir.threshold());
            hashed_until = to_offer.fill(context.batch, hashed_until..end, hasher, threshold);
            context.batch.prefetch(to_offer.indices());
            reservoir.prefetch(to_offer.priorities(), false);
            let (weight, mut known) =
                (sampling_rate(threshold).recip(), context.batch.known_baskets());
            for at in 0..to_offer.indices().len() {
                let (index, priority) = self.to_offer.get(at);
                // The threshold may have fallen since the record was selected.
                if priority > reservoir.threshold() {
                    continue;
                }
                if let Some(basket) = known.get(index) {
                    self.stats.note_decoded(1, weight, None);
                    if let Err(error) = offer(reservoir, part, priority, basket, context.listener) {
                        reject(&error, index, context.batch, context.rejections)?;
                    }
                } else {
                    let placement = Placement { part, priority };
                    let outcome =
                        admit(reservoir, &mut self.stats, weight, index, &placement, context)?;
                    if !matches!(outcome, Ok(ACCEPTED)) {
                        self.count(counted_until..index, Some(part), Ok(ACCEPTED), context)?;
                        self.count(index..index + 1, Some(part), outcome, context)?;
                        counted_until = index + 1;
                        reservoir = self.panes.reservoir(part);
                    }
                    known = context.batch.known_baskets();
                }
                if context.listener.room() == 0 && counted_until <= index {
                    end = index + 1;
                    break 'run;
                }
            }
        }
        self.count(counted_until..end, Some(part), Ok(ACCEPTED), context)?;
        Ok(end)
    }
}

/// Admits all the records of `group` together, and returns whether it could. The reservoir must be
/// sure to take them, and they must not fill the listener.
#[inline(always)]
fn admit_whole_group(
    reservoir: &mut Reservoir,
    part: PartId,
    group: Range<usize>,
    hasher: PriorityHasher,
    IngestContext { batch, listener, .. }: &mut IngestContext<'_, impl IngestListener>,
) -> bool {
    if group.len() > reservoir.unconditional_room() || group.len() >= listener.room() {
        return false;
    }
    let Some(baskets) = batch.known_baskets().all_of(group.clone()) else { return false };
    let first = batch.ordinal(group.start);
    let priorities: [_; GROUP] = std::array::from_fn(|at| hasher.priority(first + at as u64));
    let priorities = &priorities[..group.len()];
    reservoir.admit_all(priorities, baskets);
    for at in indices_within(Isa::current(), priorities, 0..=listener.highest_wanted()) {
        baskets.get(at).inspect(|&basket| listener.admitted(part, priorities[at], basket));
    }
    true
}

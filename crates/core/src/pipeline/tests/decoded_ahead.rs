//! Tests that it makes no difference which items a reading thread has decoded ahead.

use rand::prelude::*;

use super::*;
use crate::model::{Basket, KnownBaskets, RecordError};

/// A batch in which the items of most records are known.
struct DecodedBatch {
    records: MemoryBatch,
    bounds: Vec<u32>,
    packed: Vec<u8>,
}

impl DecodedBatch {
    fn new(mut records: MemoryBatch, random: &mut StdRng) -> Self {
        let (mut bounds, mut packed) = (vec![0], Vec::new());
        for index in 0..records.count() {
            if let Some(basket) = records.items(index).ok().filter(|_| random.random_bool(0.995)) {
                packed.extend_from_slice(basket.packed());
            }
            bounds.push(packed.len() as u32);
        }
        Self { records, bounds, packed }
    }
}

impl Batch for DecodedBatch {
    fn partition(&self) -> PartitionId {
        self.records.partition()
    }

    fn count(&self) -> usize {
        self.records.count()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.records.ordinal(index)
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        self.records.key_and_time(index)
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        self.records.items(index)
    }

    fn is_plain(&self) -> bool {
        self.records.is_plain()
    }

    fn known_baskets(&self) -> KnownBaskets<'_> {
        KnownBaskets { bounds: &self.bounds, packed: &self.packed }
    }

    fn location(&self, index: usize) -> String {
        self.records.location(index)
    }
}

/// Mostly short baskets, and a few that are blank, too many items, or long enough to be shared.
fn any_items(random: &mut StdRng) -> String {
    match random.random_range(0..1000) {
        0 => String::new(),
        1 => "a b c d e f g".to_owned(),
        2..5 => format!("1 {}", "long".repeat(300)),
        _ => format!("{} {}", random.random_range(0..4), random.random_range(0..9)),
    }
}

#[test]
fn interim_and_final_reports_are_those_of_decoding_each_record_on_demand() {
    let windowings = [by_records(1500, 300), by_records(900, 900), Windowing::UNBOUNDED];
    for (seed, windowing) in (0..).zip(windowings) {
        let mode = RunMode::Watch { emit: EmitMode::All, every: 0, once: false };
        let mut settings = tiny_sample(settings(5, "1-2", windowing, mode));
        settings.schedule.admissions_per_evaluation = 100;
        settings = settings.with_epsilon(0.1);
        let random = &mut StdRng::seed_from_u64(seed);
        let events: Vec<_> = (0..20_000).map(|_| event("", 0, any_items(random))).collect();

        let (mut on_demand, mut ahead) = (Harness::new(&settings, 1), Harness::new(&settings, 1));
        for (first, events) in (0..).step_by(700).zip(events.chunks(700)) {
            on_demand.feed(0, events);
            let mut batch = DecodedBatch::new(batch_of(events, 0, first, &settings), random);
            ahead.pipeline.ingest(&mut batch, &ahead.clock, &mut ahead.out).unwrap();
        }
        assert_eq!(ahead.pipeline.stats().decoded, on_demand.pipeline.stats().decoded);
        let [on_demand, ahead] = [on_demand, ahead].map(|it| it.finish(StopReason::Input));
        assert!(on_demand.reports.iter().filter(|report| !report.is_final).count() > 5);
        assert_eq!((ahead.reports, ahead.rejected), (on_demand.reports, on_demand.rejected));
    }
}

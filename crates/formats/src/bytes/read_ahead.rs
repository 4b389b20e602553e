//! Decodes lines ahead of the pipeline, on the threads that read chunks.

use std::sync::{Arc, Mutex, OnceLock};

use topsets_core::model::{ItemDemand, KeyAndTime};
use topsets_core::sample::{PriorityHasher, sampling_rate};
use topsets_core::util::lock;

use super::scan::LineScan;
use crate::decode::{ColumnBatch, DecodedRecords, Decoder, Layout, RawRecord};

/// The items of all lines are decoded ahead while more than this share of them is sampled.
const ALL_ITEMS_ABOVE: f64 = 0.6;
/// Above this share, the ends of all lines are listed, and rows of plain words are all packed. Both
/// are much faster for a whole chunk than for single lines.
const ALL_LINES_ABOVE: f64 = 0.1;

/// Lets a thread that reads a chunk also decode its lines, while the chunk is in its cache.
///
/// Every record's key and time are needed, but its items only if it is sampled. A key shows whether
/// it will be. Without a key, sampling depends on the record's number, which is not known yet.
#[derive(Default)]
pub struct ReadAheadDecoder {
    shared: Arc<SharedPlan>,
    /// This thread's decoder, built from the layout on first use.
    thread_decoder: Option<Decoder>,
}

/// What all the handles of a [`ReadAheadDecoder`] are to decode.
#[derive(Default)]
struct SharedPlan {
    layout: OnceLock<Arc<Layout>>,
    demand: Mutex<ItemDemand>,
}

impl ReadAheadDecoder {
    /// A handle for another thread.
    pub fn share(&self) -> Self {
        Self { shared: Arc::clone(&self.shared), thread_decoder: None }
    }

    /// Makes all handles decode from now on.
    pub fn start(&self, layout: Arc<Layout>) {
        self.shared.layout.get_or_init(|| layout);
    }

    /// Tells all handles which items to decode.
    pub fn set_demand(&self, demand: ItemDemand) {
        *lock(&self.shared.demand) = demand;
    }

    /// Decodes the lines of `text` that `scan` found into the empty `decoded`. The first line is
    /// left out, because it may have begun in an earlier chunk.
    pub fn apply(&mut self, text: &[u8], scan: &mut LineScan, decoded: &mut DecodedRecords) {
        let demand = self.prepare();
        let rate = sampling_rate(demand.threshold);
        let may_read_every_line =
            self.thread_decoder.as_ref().is_none_or(Decoder::reads_key_or_time);
        if rate <= ALL_LINES_ABOVE && !may_read_every_line {
            return;
        }
        let ends = scan.list();
        let Some(decoder) = &mut self.thread_decoder else { return };
        let line = |index: usize| {
            let mut line = &text[ends[index - 1] as usize + 1..ends[index] as usize];
            while let [b'\n' | b'\r', rest @ ..] = line {
                line = rest;
            }
            RawRecord::of_payload(line)
        };
        let lines = 1..ends.len();
        if decoder.pack_lines_of_words(text, ends, decoded) {
            return;
        }
        if rate > ALL_ITEMS_ABOVE {
            return decoder.decode_all(lines, line, decoded);
        }
        decoder.decode_sampled(lines, line, sampling_test(demand), decoded);
    }

    /// Decodes the rows of `batch` in the same way.
    pub fn apply_to_columns(&mut self, batch: &ColumnBatch) -> DecodedRecords {
        let (demand, mut decoded) = (self.prepare(), DecodedRecords::default());
        let wants_all = sampling_rate(demand.threshold) > ALL_ITEMS_ABOVE;
        if let Some(decoder) = &mut self.thread_decoder {
            decoder.decode_columns(batch, wants_all, sampling_test(demand), &mut decoded);
        }
        decoded
    }

    /// Builds this thread's decoder if the layout is known, and returns the demand.
    fn prepare(&mut self) -> ItemDemand {
        if self.thread_decoder.is_none() {
            self.thread_decoder = self.shared.layout.get().map(|layout| layout.decoder());
        }
        *lock(&self.shared.demand)
    }
}

/// A test of whether a record's key shows that it is sampled.
fn sampling_test(demand: ItemDemand) -> impl Fn(KeyAndTime) -> bool {
    let hasher = PriorityHasher::for_keys(demand.seed);
    move |known| known.key.is_some_and(|key| hasher.priority(key.get()) <= demand.threshold)
}

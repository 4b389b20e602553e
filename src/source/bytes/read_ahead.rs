//! Decodes lines ahead of the pipeline, on the threads that read chunks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use crate::decode::{Decoder, Layout, RawRecord};
use crate::model::{Basket, KeyAndTime};

/// Items are decoded ahead while the pipeline asks for those of more than this share of records.
const WORTHWHILE_SHARE: f64 = 0.6;

/// What has been decoded of the line before each end in a chunk. A list is empty if nothing has.
///
/// A line that cannot be decoded is left out, so the pipeline decodes it again and reports the
/// error. The first line is left out too, because it may have begun in an earlier chunk.
#[derive(Debug, Default)]
pub struct DecodedLines {
    keys_and_times: Vec<Option<KeyAndTime>>,
    /// Where each line's items end in `packed`. A line that was left out has none.
    item_ends: Vec<u32>,
    packed: Vec<u8>,
}

impl DecodedLines {
    /// Forgets everything, and keeps the memory.
    pub fn clear(&mut self) {
        self.keys_and_times.clear();
        self.item_ends.clear();
        self.packed.clear();
    }

    /// Forgets everything unless it is about this many lines. Framing only removes line ends, those
    /// inside quotes, so with the same number the lines are still the records.
    pub fn expect_lines(&mut self, lines: usize) {
        if self.keys_and_times.len().max(self.item_ends.len()) != lines {
            self.clear();
        }
    }

    #[inline]
    pub fn keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        self.keys_and_times.get(from..).unwrap_or_default()
    }

    pub fn has_items(&self) -> bool {
        !self.item_ends.is_empty()
    }

    #[inline]
    pub fn items(&self, line: usize) -> Option<Basket<'_>> {
        let &[start, end] = self.item_ends.get(line.checked_sub(1)?..)?.first_chunk()?;
        (start < end).then(|| Basket::from_packed(&self.packed[start as usize..end as usize]))
    }
}

/// Lets a thread that reads a chunk also decode its lines, while the chunk is in its cache.
///
/// Every record's key and time are needed. Its items are needed only if it is sampled, so they are
/// decoded here only while most records are. That changes the speed and never a result.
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
    wants_items: AtomicBool,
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

    /// Notes for how many of some `records` the pipeline has just asked for the items.
    pub fn note_demand(&self, asked: usize, records: usize) {
        let is_high = asked as f64 > WORTHWHILE_SHARE * records as f64;
        self.shared.wants_items.store(is_high, Ordering::Relaxed);
    }

    /// Decodes the lines of `text`, which finish at `ends`, into the empty `decoded`.
    pub fn apply(&mut self, text: &[u8], ends: &[u32], decoded: &mut DecodedLines) {
        if self.thread_decoder.is_none() {
            self.thread_decoder = self.shared.layout.get().map(|layout| layout.decoder());
        }
        let Some(decoder) = &mut self.thread_decoder else { return };
        let lines = ends.array_windows().map(|&[previous, end]| {
            let mut line = &text[previous as usize + 1..end as usize];
            while let [b'\n' | b'\r', rest @ ..] = line {
                line = rest;
            }
            line
        });
        if decoder.reads_key_or_time() {
            decoded.keys_and_times.resize(ends.len().max(1), None);
            for (known, line) in decoded.keys_and_times[1..].iter_mut().zip(lines.clone()) {
                *known = decoder.familiar_key_and_time(line);
                if known.is_none() {
                    *known = decoder.key_and_time(&RawRecord::of_payload(line)).ok().flatten();
                }
            }
        }
        if self.shared.wants_items.load(Ordering::Relaxed) {
            decoded.item_ends.reserve(ends.len());
            decoded.item_ends.push(0);
            for line in lines {
                // Column names and `--names` can make items far longer than their line.
                if decoded.packed.len() < 2 * text.len()
                    && let Ok(basket) = decoder.items(&RawRecord::of_payload(line))
                {
                    decoded.packed.extend_from_slice(basket.packed());
                }
                decoded.item_ends.push(decoded.packed.len() as u32);
            }
        }
    }
}

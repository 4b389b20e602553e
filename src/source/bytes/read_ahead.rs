//! Decodes keys and times ahead of the pipeline, on the threads that read chunks.

use std::sync::{Arc, OnceLock};

use super::chunk::Chunk;
use crate::decode::{Decoder, Layout, RawRecord};

/// Lets a thread that reads a chunk also decode each line's key and time, while the chunk is in its
/// cache.
///
/// With `--group-by` or `--time` this is most of the work, and each line can be decoded alone.
#[derive(Default)]
pub struct ReadAheadDecoder {
    /// The layout, which all handles share. It is set once it is known.
    shared_layout: Arc<OnceLock<Arc<Layout>>>,
    /// This thread's decoder, built from the layout on first use.
    thread_decoder: Option<Decoder>,
}

impl ReadAheadDecoder {
    /// A handle for another thread.
    pub fn share(&self) -> Self {
        Self { shared_layout: Arc::clone(&self.shared_layout), thread_decoder: None }
    }

    /// Makes all handles read keys and times from now on.
    pub fn start(&self, layout: Arc<Layout>) {
        self.shared_layout.get_or_init(|| layout);
    }

    /// Fills in the chunk's keys and times. A line that cannot be decoded gets `None`, so the
    /// pipeline decodes it again and reports the error.
    pub fn apply(&mut self, chunk: &mut Chunk) {
        if self.thread_decoder.is_none() {
            self.thread_decoder = self.shared_layout.get().map(|layout| layout.decoder());
        }
        let Some(decoder) = &mut self.thread_decoder else { return };
        let mut keys_and_times = std::mem::take(&mut chunk.keys_and_times);
        // The first line may have begun in an earlier chunk.
        keys_and_times.push(None);
        keys_and_times.extend(chunk.scan.ends().windows(2).map(|ends| {
            let mut line = &chunk.bytes()[ends[0] as usize + 1..ends[1] as usize];
            while let [b'\n' | b'\r', rest @ ..] = line {
                line = rest;
            }
            decoder
                .key_and_time(&RawRecord { payload: Some(line), ..RawRecord::default() })
                .ok()
                .flatten()
        }));
        chunk.keys_and_times = keys_and_times;
    }
}

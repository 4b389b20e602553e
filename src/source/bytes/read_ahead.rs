use std::sync::{Arc, OnceLock};

use super::chunk::Chunk;
use crate::decode::{Decoder, Layout, RawRecord};

/// Lets the threads that read chunks also read each line's key and time, while it is in their cache.
///
/// Under `--group-by` or `--time` that is most of the work, and it depends on no other record.
#[derive(Default)]
pub struct ReadAheadDecoder {
    /// Set once the layout is known.
    shared: Arc<OnceLock<Arc<Layout>>>,
    own: Option<Decoder>,
}

impl ReadAheadDecoder {
    /// A handle for another thread.
    pub fn share(&self) -> Self {
        Self { shared: Arc::clone(&self.shared), own: None }
    }

    /// Makes all handles read keys and times from now on.
    pub fn start(&self, layout: Arc<Layout>) {
        self.shared.get_or_init(|| layout);
    }

    /// Fills in the chunk's headers. Whatever is odd about a line is left for the pipeline to find.
    pub fn apply(&mut self, chunk: &mut Chunk) {
        if self.own.is_none() {
            self.own = self.shared.get().map(|layout| layout.decoder());
        }
        let Some(decoder) = &mut self.own else { return };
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

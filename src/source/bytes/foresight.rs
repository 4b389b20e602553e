use std::sync::{Arc, Mutex, PoisonError};

use super::chunk::Chunk;
use crate::decode::{Decoder, Record};

/// Lets the threads that read chunks also read each line's key and time, while it is in their cache.
///
/// Under `--group-by` or `--time` that is most of the work, and it depends on no other record.
#[derive(Default)]
pub struct Foresight {
    /// Set once the layout is known.
    shared: Arc<Mutex<Option<Decoder>>>,
    own: Option<Decoder>,
}

impl Foresight {
    /// A handle for another thread.
    pub fn share(&self) -> Self {
        Self { shared: Arc::clone(&self.shared), own: None }
    }

    /// Has all handles read headers from now on, as `decoder` does.
    pub fn teach(&self, decoder: &Decoder) {
        *self.shared.lock().unwrap_or_else(PoisonError::into_inner) = Some(decoder.clone());
    }

    /// Fills in the chunk's headers. Whatever is odd about a line is left for the pipeline to find.
    pub fn apply(&mut self, chunk: &mut Chunk) {
        if self.own.is_none() {
            self.own.clone_from(&self.shared.lock().unwrap_or_else(PoisonError::into_inner));
        }
        let Some(decoder) = &mut self.own else { return };
        let mut headers = std::mem::take(&mut chunk.headers);
        // The first line may have begun in an earlier chunk.
        headers.push(None);
        headers.extend(chunk.scan.ends().windows(2).map(|ends| {
            let mut line = &chunk.bytes()[ends[0] as usize + 1..ends[1] as usize];
            while let [b'\n' | b'\r', rest @ ..] = line {
                line = rest;
            }
            decoder.header(&Record { payload: Some(line), ..Record::default() }).ok().flatten()
        }));
        chunk.headers = headers;
    }
}

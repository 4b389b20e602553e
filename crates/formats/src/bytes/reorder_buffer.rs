//! A bounded buffer that puts the chunks from several reading threads back in input order.

use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use topsets_core::util::lock;

use super::chunk::Chunk;

/// Holds chunks that threads fill in any order, until the pipeline takes them in input order.
#[derive(Debug)]
pub struct ReorderBuffer {
    /// How many chunks may be claimed and not yet taken.
    depth: usize,
    state: Mutex<BufferState>,
    has_room: Condvar,
    has_next: Condvar,
}

#[derive(Debug, Default)]
struct BufferState {
    /// The number of chunks taken so far, which is also the number of the chunk in the first slot.
    taken: u64,
    /// A slot for each chunk that is claimed and not yet taken. It is empty until the chunk is
    /// filled.
    slots: VecDeque<Option<io::Result<Chunk>>>,
    /// Used chunks to recycle. A new chunk is allocated only while fewer than `depth` are here.
    spare: Vec<Chunk>,
    is_closed: bool,
}

/// A claim on one chunk of the input, which the holder must fill and pass to
/// [`ReorderBuffer::put`].
#[derive(Debug)]
pub struct ChunkClaim {
    /// The chunk's index in the input, counting from 0.
    pub number: u64,
    /// The buffer to fill.
    pub chunk: Chunk,
}

impl ReorderBuffer {
    pub fn new(depth: usize) -> Self {
        let (state, has_room, has_next) = Default::default();
        Self { depth, state, has_room, has_next }
    }

    /// Claims the next unclaimed chunk, or returns `None` if the buffer is full or closed.
    pub fn try_claim(&self) -> Option<ChunkClaim> {
        Some(lock(&self.state)).filter(|state| state.slots.len() < self.depth)?.claim(self.depth)
    }

    /// Waits for room, then claims the next unclaimed chunk. Returns `None` if the buffer is
    /// closed.
    pub fn claim(&self) -> Option<ChunkClaim> {
        let is_full = |state: &mut BufferState| !state.is_closed && state.slots.len() == self.depth;
        let waited = self.has_room.wait_while(lock(&self.state), is_full);
        waited.unwrap_or_else(PoisonError::into_inner).claim(self.depth)
    }

    /// Stores a claimed chunk once it is filled, or the error from reading it.
    pub fn put(&self, number: u64, chunk: io::Result<Chunk>) {
        let mut state = lock(&self.state);
        let slot = (number - state.taken) as usize;
        state.slots[slot] = Some(chunk);
        drop(state);
        if slot == 0 {
            self.has_next.notify_one();
        }
    }

    /// Takes the next chunk of the input, if it is filled within `timeout`.
    pub fn take(&self, timeout: Duration) -> Option<io::Result<Chunk>> {
        let is_missing = |state: &mut BufferState| !matches!(state.slots.front(), Some(Some(_)));
        let waited = self.has_next.wait_timeout_while(lock(&self.state), timeout, is_missing);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let chunk = state.slots.pop_front_if(|slot| slot.is_some())?;
        state.taken += 1;
        // Waking a thread costs about as much as reading a chunk, so wait until there is room for
        // several.
        if state.slots.len() == self.depth / 2 {
            self.has_room.notify_all();
        }
        chunk
    }

    /// Keeps a used chunk's memory for a later claim.
    pub fn recycle(&self, chunk: Chunk) {
        if chunk.is_allocated() {
            lock(&self.state).spare.push(chunk);
        }
    }

    /// Refuses all further claims.
    pub fn close(&self) {
        lock(&self.state).is_closed = true;
        self.has_room.notify_all();
    }
}

impl BufferState {
    fn claim(&mut self, max_spare: usize) -> Option<ChunkClaim> {
        if self.is_closed {
            return None;
        }
        // Prefer a chunk that this thread filled: memory that another core wrote last is slow to
        // overwrite.
        let this_thread = Some(std::thread::current().id());
        let own = self.spare.iter().rposition(|chunk| chunk.filled_by == this_thread);
        let reused = own.or((self.spare.len() >= max_spare).then_some(0));
        let mut chunk = reused.map(|at| self.spare.remove(at)).unwrap_or_default();
        chunk.filled_by = this_thread;
        let number = self.taken + self.slots.len() as u64;
        self.slots.push_back(None);
        Some(ChunkClaim { number, chunk })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn chunks_leave_in_order_and_no_more_are_claimed_than_fit() {
        let reorder_buffer = ReorderBuffer::new(4);
        std::thread::scope(|threads| {
            for _ in 0..3 {
                threads.spawn(|| {
                    while let Some(ChunkClaim { number, mut chunk }) = reorder_buffer.claim() {
                        let filled = chunk.fill(|buffer| (&number.to_le_bytes()[..]).read(buffer));
                        reorder_buffer.put(number, filled.map(|()| chunk));
                    }
                });
            }
            let read = |_| {
                let chunk = reorder_buffer.take(Duration::from_secs(60))?.ok()?;
                let seen = (chunk.bytes().to_vec(), lock(&reorder_buffer.state).slots.len() <= 4);
                reorder_buffer.recycle(chunk);
                Some(seen)
            };
            let seen: Vec<_> = (0..500).map_while(read).collect();
            reorder_buffer.close();
            let expected: Vec<_> = (0..500_u64).map(|n| (n.to_le_bytes().to_vec(), true)).collect();
            assert_eq!(seen, expected);
        });
    }
}

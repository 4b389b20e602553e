use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::chunk::Chunk;

/// Chunks that threads fill in any order, and the pipeline takes in the input's.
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
    taken: u64,
    /// A place for each chunk that is claimed and not yet taken; empty while it is being filled.
    places: VecDeque<Option<io::Result<Chunk>>>,
    /// Used chunks. A new one is made only while fewer than `depth` are here.
    spare: Vec<Chunk>,
    is_closed: bool,
}

/// The duty to fill one chunk of the input.
#[derive(Debug)]
pub struct ChunkClaim {
    /// Which one, from 0.
    pub number: u64,
    /// Memory to fill.
    pub chunk: Chunk,
}

impl ReorderBuffer {
    pub fn new(depth: usize) -> Self {
        let (state, has_room, has_next) = Default::default();
        Self { depth, state, has_room, has_next }
    }

    /// The first chunk that nobody has claimed, if there is room for it.
    pub fn try_claim(&self) -> Option<ChunkClaim> {
        Some(self.lock()).filter(|state| state.places.len() < self.depth)?.claim(self.depth)
    }

    /// The same, once there is room; `None` if the shelf is closed.
    pub fn claim(&self) -> Option<ChunkClaim> {
        let is_full =
            |state: &mut BufferState| !state.is_closed && state.places.len() == self.depth;
        self.has_room
            .wait_while(self.lock(), is_full)
            .unwrap_or_else(PoisonError::into_inner)
            .claim(self.depth)
    }

    /// Hands in a claimed chunk.
    pub fn put(&self, number: u64, chunk: io::Result<Chunk>) {
        let mut state = self.lock();
        let place = (number - state.taken) as usize;
        state.places[place] = Some(chunk);
        drop(state);
        if place == 0 {
            self.has_next.notify_one();
        }
    }

    /// The next chunk of the input, if it is handed in within `patience`.
    pub fn take(&self, patience: Duration) -> Option<io::Result<Chunk>> {
        let is_missing = |state: &mut BufferState| !matches!(state.places.front(), Some(Some(_)));
        let waited = self.has_next.wait_timeout_while(self.lock(), patience, is_missing);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let chunk = state.places.pop_front_if(|place| place.is_some())?;
        state.taken += 1;
        // Waking a thread costs about as much as reading a chunk, so it is woken for several.
        if state.places.len() == self.depth / 2 {
            self.has_room.notify_all();
        }
        chunk
    }

    /// Keeps a used chunk's memory for a later claim.
    pub fn recycle(&self, chunk: Chunk) {
        if chunk.is_allocated() {
            self.lock().spare.push(chunk);
        }
    }

    /// Refuses all further claims.
    pub fn close(&self) {
        self.lock().is_closed = true;
        self.has_room.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, BufferState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl BufferState {
    fn claim(&mut self, most_spare: usize) -> Option<ChunkClaim> {
        if self.is_closed {
            return None;
        }
        // Memory that another core wrote last is slow to write over.
        let filler = Some(std::thread::current().id());
        let own = self.spare.iter().rposition(|chunk| chunk.filler == filler);
        let reused = own.or((self.spare.len() >= most_spare).then_some(0));
        let mut chunk = reused.map(|at| self.spare.remove(at)).unwrap_or_default();
        chunk.filler = filler;
        let number = self.taken + self.places.len() as u64;
        self.places.push_back(None);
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
                let seen = (chunk.bytes().to_vec(), reorder_buffer.lock().places.len() <= 4);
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

//! Holds the line ends of a chunk as bit masks, from which single ends or all of them can be read.

use topsets_core::util::Isa;

/// The number of bytes that one mask covers.
pub const BLOCK: usize = u64::BITS as usize;

/// A bit for each byte at which a line ends.
///
/// Making the masks takes about a third of the time of listing the ends. Once a sample is full, few
/// lines are read, and it is cheaper to search for just those.
#[derive(Clone, Debug, Default)]
pub struct EndMasks {
    masks: Vec<u64>,
    /// The number of ends before each block.
    ranks: Vec<u32>,
}

impl EndMasks {
    /// Replaces the masks with those that `mask_of` gives for the blocks of `bytes`, in order. The
    /// last block is filled up with zeros. Returns the number of ends.
    #[inline(always)]
    pub fn fill(&mut self, bytes: &[u8], mut mask_of: impl FnMut(&[u8; BLOCK]) -> u64) -> usize {
        let (blocks, tail) = bytes.as_chunks();
        self.masks.resize(blocks.len() + 1, 0);
        self.ranks.resize(blocks.len() + 1, 0);
        let mut count = 0;
        for ((block, mask), rank) in blocks.iter().zip(&mut self.masks).zip(&mut self.ranks) {
            let ends = mask_of(block);
            (*mask, *rank, count) = (ends, count, count + ends.count_ones());
        }
        let mut last = [0; BLOCK];
        last[..tail.len()].copy_from_slice(tail);
        (self.masks[blocks.len()], self.ranks[blocks.len()]) = (mask_of(&last), count);
        (count + self.masks[blocks.len()].count_ones()) as usize
    }

    /// The positions of the end with this index and of the one after it, or of the same one again
    /// if it is the last.
    #[inline]
    pub fn end_and_next(&self, index: usize) -> [usize; 2] {
        let mut block = self.ranks.partition_point(|&rank| rank as usize <= index) - 1;
        let mut mask = self.masks[block];
        for _ in self.ranks[block] as usize..index {
            mask &= mask - 1;
        }
        let end = block * BLOCK + mask.trailing_zeros() as usize;
        mask &= mask - 1;
        while mask == 0 {
            block += 1;
            let Some(&next) = self.masks.get(block) else { return [end; 2] };
            mask = next;
        }
        [end, block * BLOCK + mask.trailing_zeros() as usize]
    }

    /// Writes the positions of all `count` ends to the start of `positions`, and perhaps junk
    /// after.
    pub fn list(&self, isa: Isa, count: usize, positions: &mut Vec<u32>) {
        positions.resize(positions.len().max(count + BLOCK), 0);
        isa.vectorise(
            #[inline(always)]
            || match count < self.masks.len() {
                true => self.list_in_groups::<2>(positions),
                false => self.list_in_groups::<5>(positions),
            },
        );
    }

    /// Writing a few positions too many is cheaper than a branch on how many a block has.
    #[inline(always)]
    fn list_in_groups<const GROUP: usize>(&self, positions: &mut [u32]) {
        let starts = (0..).step_by(BLOCK);
        for ((start, &(mut mask)), &rank) in starts.zip(&self.masks).zip(&self.ranks) {
            for group in positions[rank as usize..][..BLOCK].as_chunks_mut::<GROUP>().0 {
                for position in group {
                    *position = start + mask.trailing_zeros();
                    mask &= mask.wrapping_sub(1);
                }
                if mask == 0 {
                    break;
                }
            }
        }
    }
}

//! Finds the ends of lines, 64 bytes at a time.

#![allow(unsafe_code)]

use topsets_core::util::{Isa, Level};

use super::end_masks::EndMasks;

/// The line ends, the number of newlines and the presence of quotes in some bytes.
///
/// A line ends at each LF or CR that does not follow another, so a blank line adds no end.
#[derive(Clone, Debug, Default)]
pub struct LineScan {
    /// The first `count` entries are the ends, unless those are only in `masks`. The vector never
    /// shrinks, so that a scan can write past `count` without clearing anything.
    positions: Vec<u32>,
    count: usize,
    masks: EndMasks,
    /// The instruction set to list the ends with, while they are only in `masks`.
    unlisted: Option<Isa>,
    /// How many bytes are LF.
    pub newlines: u64,
    /// Whether any byte is a double quote.
    pub has_quote: bool,
}

impl LineScan {
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn end(&self, index: usize) -> usize {
        match self.unlisted {
            Some(_) => self.masks.end_and_next(index)[0],
            None => self.positions[index] as usize,
        }
    }

    /// The positions of the end before this one, and of this one. `index` must not be 0.
    #[inline(always)]
    pub fn ends_around(&self, index: usize) -> [usize; 2] {
        match self.unlisted {
            Some(_) => self.masks.end_and_next(index - 1),
            None => [index - 1, index].map(|index| self.positions[index] as usize),
        }
    }

    /// The positions of all ends. Single ends are found faster afterwards.
    pub fn list(&mut self) -> &[u32] {
        if let Some(isa) = self.unlisted.take() {
            self.masks.list(isa, self.count, &mut self.positions);
        }
        &self.positions[..self.count]
    }

    pub fn set_ends(&mut self, ends: &[u32]) {
        (self.count, self.unlisted) = (0, None);
        ends.iter().for_each(|&end| self.push(end));
    }

    /// Scans `bytes`, replacing the results of the previous scan.
    pub fn run(&mut self, isa: Isa, bytes: &[u8]) {
        (self.count, self.unlisted, self.newlines, self.has_quote) = (0, None, 0, false);
        match isa.level() {
            // SAFETY: an `Isa` of this level exists only if the processor has these features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::scan_avx512(self, bytes) },
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => {
                // SAFETY: as above.
                unsafe { x86::scan_avx2(self, bytes) };
                self.unlisted = Some(isa);
            }
            _ => self.scan_from(bytes, 0),
        }
    }

    /// Scans from `start` without unsafe code. `memchr` vectorises this with SSE2 or NEON.
    fn scan_from(&mut self, bytes: &[u8], start: usize) {
        for at in memchr::memchr2_iter(b'\n', b'\r', &bytes[start..]).map(|at| start + at) {
            self.newlines += u64::from(bytes[at] == b'\n');
            if at == 0 || !matches!(bytes[at - 1], b'\n' | b'\r') {
                self.push(at as u32);
            }
        }
        self.has_quote |= memchr::memchr(b'"', &bytes[start..]).is_some();
    }

    fn push(&mut self, end: u32) {
        if self.count == self.positions.len() {
            self.positions.push(0);
        }
        self.positions[self.count] = end;
        self.count += 1;
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::LineScan;

    /// The most positions that are written for one block: one for every other byte.
    const MAX_ENDS_PER_BLOCK: usize = 32;
    /// Room for positions is made for this many blocks at a time.
    const BLOCKS_PER_STEP: usize = 64;

    /// Counts the LFs of consecutive blocks, and finds their line ends.
    #[derive(Default)]
    struct LineBreaks {
        newlines: u64,
        /// 1 if the last block ended with an LF or a CR.
        carried: u64,
    }

    impl LineBreaks {
        /// The mask of the next block's ends, given those of its LFs and CRs.
        #[inline(always)]
        fn ends(&mut self, line_feeds: u64, returns: u64) -> u64 {
            let breaks = line_feeds | returns;
            self.newlines += u64::from(line_feeds.count_ones());
            breaks & !(breaks << 1 | std::mem::replace(&mut self.carried, breaks >> 63))
        }
    }

    /// Lists the ends at once, because one instruction gathers those of a block.
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi2,popcnt")]
    pub fn scan_avx512(scan: &mut LineScan, bytes: &[u8]) {
        // SAFETY: the block is 64 readable bytes, and this load needs no alignment.
        let load = |block: &[u8; 64]| unsafe { _mm512_loadu_si512(block.as_ptr().cast()) };
        let offsets = load(&std::array::from_fn(|offset| offset as u8));
        let (blocks, tail) = bytes.as_chunks::<64>();
        let (mut count, mut breaks, mut quotes) = (0, LineBreaks::default(), 0);
        for (step, blocks) in blocks.chunks(BLOCKS_PER_STEP).enumerate() {
            let most = count + MAX_ENDS_PER_BLOCK * BLOCKS_PER_STEP;
            scan.positions.resize(scan.positions.len().max(most), 0);
            let positions = scan.positions.as_mut_slice();
            for (index, block) in blocks.iter().enumerate() {
                let start = _mm512_set1_epi32((64 * (BLOCKS_PER_STEP * step + index)) as i32);
                let block = load(block);
                let find = |byte: u8| _mm512_cmpeq_epi8_mask(block, _mm512_set1_epi8(byte as i8));
                let ends = breaks.ends(find(b'\n'), find(b'\r'));
                let packed = _mm512_maskz_compress_epi8(ends, offsets);
                let mut write = |at: usize, offsets| {
                    let wide = _mm512_add_epi32(_mm512_cvtepu8_epi32(offsets), start);
                    let room = &mut positions[at..at + 16];
                    // SAFETY: `room` is 64 writable bytes, and this store needs no alignment.
                    unsafe { _mm512_storeu_si512(room.as_mut_ptr().cast(), wide) };
                };
                write(count, _mm512_castsi512_si128(packed));
                if ends.count_ones() > 16 {
                    write(count + 16, _mm512_extracti32x4_epi32::<1>(packed));
                }
                (count, quotes) = (count + ends.count_ones() as usize, quotes | find(b'"'));
            }
        }
        (scan.count, scan.newlines, scan.has_quote) = (count, breaks.newlines, quotes != 0);
        scan.scan_from(bytes, bytes.len() - tail.len());
    }

    /// Finds only the masks of the ends.
    #[target_feature(enable = "avx2,bmi1,popcnt")]
    pub fn scan_avx2(scan: &mut LineScan, bytes: &[u8]) {
        let (mut breaks, mut quotes) = (LineBreaks::default(), _mm256_setzero_si256());
        scan.count = scan.masks.fill(bytes, |block| {
            // SAFETY: each half is 32 readable bytes, and this load needs no alignment.
            let load =
                |at: usize| unsafe { _mm256_loadu_si256(block[at..at + 32].as_ptr().cast()) };
            let (low, high) = (load(0), load(32));
            let find = |half, byte: u8| _mm256_cmpeq_epi8(half, _mm256_set1_epi8(byte as i8));
            let bits = |half, byte| u64::from(_mm256_movemask_epi8(find(half, byte)) as u32);
            let mask = |byte| bits(low, byte) | bits(high, byte) << 32;
            quotes = _mm256_or_si256(quotes, _mm256_or_si256(find(low, b'"'), find(high, b'"')));
            breaks.ends(mask(b'\n'), mask(b'\r'))
        });
        scan.newlines = breaks.newlines;
        scan.has_quote = _mm256_movemask_epi8(quotes) != 0;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(500))]

        #[test]
        fn every_instruction_set_agrees_with_a_byte_by_byte_scan(text in "[a\n\r]{0,300}|[a-z\n\"]{0,400}|(a\n){0,200}|(a{0,200}\r?\n){0,9}") {
            let bytes = text.as_bytes();
            let is_break = |at: usize| b"\n\r".contains(&bytes[at]);
            let ends = (0..bytes.len()).filter(|&at| is_break(at) && (at == 0 || !is_break(at - 1)));
            let ends: Vec<u32> = ends.map(|at| at as u32).collect();
            let mut scan = LineScan::default();
            for isa in Isa::available() {
                scan.run(isa, bytes);
                // Single ends are asked for before the list is made, and again afterwards.
                for _ in 0..2 {
                    prop_assert!((0..scan.count()).map(|index| scan.end(index) as u32).eq(ends.iter().copied()));
                    let pairs = (1..scan.count()).map(|index| scan.ends_around(index).map(|end| end as u32));
                    prop_assert!(pairs.eq(ends.array_windows().copied()));
                    prop_assert_eq!(scan.list(), &ends);
                }
                prop_assert_eq!(scan.newlines as usize, text.matches('\n').count());
                prop_assert_eq!(scan.has_quote, text.contains('"'));
            }
        }
    }
}

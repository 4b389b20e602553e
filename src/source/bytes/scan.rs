//! Finds the ends of lines, 64 bytes at a time.

#![allow(unsafe_code)]

use crate::util::{Isa, Level};

/// The line ends, the number of newlines and the presence of quotes in some bytes.
#[derive(Clone, Debug, Default)]
pub struct LineScan {
    /// The first `count` entries are the ends. The vector never shrinks, so that a scan can write
    /// past `count` without clearing anything.
    positions: Vec<u32>,
    count: usize,
    /// How many bytes are LF.
    pub newlines: u64,
    /// Whether any byte is a double quote.
    pub has_quote: bool,
}

impl LineScan {
    /// The position of each LF or CR that does not follow another, so a blank line adds no end.
    #[inline]
    pub fn ends(&self) -> &[u32] {
        &self.positions[..self.count]
    }

    /// Replaces the ends.
    pub fn set_ends(&mut self, ends: &[u32]) {
        self.count = 0;
        ends.iter().for_each(|&end| self.push(end));
    }

    /// Scans `bytes`, replacing the results of the previous scan.
    pub fn run(&mut self, isa: Isa, bytes: &[u8]) {
        (self.count, self.newlines, self.has_quote) = (0, 0, false);
        match isa.level() {
            // SAFETY: an `Isa` of this level exists only if the processor has these features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::scan_avx512(self, bytes) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::scan_avx2(self, bytes) },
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

    /// The most positions that `write_positions` may write for one block: one for every other byte.
    const MAX_ENDS_PER_BLOCK: usize = 32;
    /// Room for positions is made for this many blocks at a time.
    const BLOCKS_PER_STEP: usize = 64;

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi2,popcnt")]
    pub fn scan_avx512(scan: &mut LineScan, bytes: &[u8]) {
        // SAFETY: the block is 64 readable bytes, and this load needs no alignment.
        let load = |block: &[u8; 64]| unsafe { _mm512_loadu_si512(block.as_ptr().cast()) };
        let offsets = load(&std::array::from_fn(|offset| offset as u8));
        let masks = |block: &[u8; 64]| {
            let block = load(block);
            let find = |byte: u8| _mm512_cmpeq_epi8_mask(block, _mm512_set1_epi8(byte as i8));
            [find(b'\n'), find(b'\r'), find(b'"')]
        };
        scan_blocks(scan, bytes, masks, |ends, start, positions| {
            let packed = _mm512_maskz_compress_epi8(ends, offsets);
            let mut write = |at: usize, offsets| {
                let wide = _mm512_add_epi32(
                    _mm512_cvtepu8_epi32(offsets),
                    _mm512_set1_epi32(start as i32),
                );
                // SAFETY: the slice is 64 writable bytes, and this store needs no alignment.
                unsafe { _mm512_storeu_si512(positions[at..at + 16].as_mut_ptr().cast(), wide) };
            };
            write(0, _mm512_castsi512_si128(packed));
            if ends.count_ones() > 16 {
                write(16, _mm512_extracti32x4_epi32::<1>(packed));
            }
        });
    }

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    pub fn scan_avx2(scan: &mut LineScan, bytes: &[u8]) {
        let masks = |block: &[u8; 64]| {
            // SAFETY: each half is 32 readable bytes, and this load needs no alignment.
            let load =
                |at: usize| unsafe { _mm256_loadu_si256(block[at..at + 32].as_ptr().cast()) };
            let (low, high) = (load(0), load(32));
            let half = |half, byte: u8| {
                u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(
                    half,
                    _mm256_set1_epi8(byte as i8),
                )) as u32)
            };
            let find = |byte: u8| half(low, byte) | half(high, byte) << 32;
            [find(b'\n'), find(b'\r'), find(b'"')]
        };
        scan_blocks(scan, bytes, masks, |mut ends, start, positions| {
            // Writing a few too many is cheaper than a branch on how many there are.
            for group in positions.as_chunks_mut::<8>().0 {
                for position in group {
                    *position = start + ends.trailing_zeros();
                    ends &= ends.wrapping_sub(1);
                }
                if ends == 0 {
                    break;
                }
            }
        });
    }

    /// Scans `bytes` in blocks of 64. `masks` returns bit masks of a block's LFs, CRs and quotes,
    /// with one bit for each byte. `write_positions` writes the block's start plus the index of
    /// each set bit of a mask, and may write junk after those positions.
    #[inline(always)]
    fn scan_blocks(
        scan: &mut LineScan,
        bytes: &[u8],
        masks: impl Fn(&[u8; 64]) -> [u64; 3],
        write_positions: impl Fn(u64, u32, &mut [u32]),
    ) {
        let (blocks, tail) = bytes.as_chunks::<64>();
        let (mut count, mut newlines, mut quotes, mut carried) = (0, 0, 0, 0);
        for (step, blocks) in blocks.chunks(BLOCKS_PER_STEP).enumerate() {
            let most = count + MAX_ENDS_PER_BLOCK * BLOCKS_PER_STEP;
            scan.positions.resize(scan.positions.len().max(most), 0);
            let positions = scan.positions.as_mut_slice();
            for (index, block) in blocks.iter().enumerate() {
                let start = (64 * (BLOCKS_PER_STEP * step + index)) as u32;
                let [line_feeds, returns, block_quotes] = masks(block);
                let breaks = line_feeds | returns;
                let ends = breaks & !(breaks << 1 | carried);
                (carried, quotes) = (breaks >> 63, quotes | block_quotes);
                newlines += u64::from(line_feeds.count_ones());
                write_positions(ends, start, &mut positions[count..count + MAX_ENDS_PER_BLOCK]);
                count += ends.count_ones() as usize;
            }
        }
        (scan.count, scan.newlines, scan.has_quote) = (count, newlines, quotes != 0);
        scan.scan_from(bytes, bytes.len() - tail.len());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn every_instruction_set_agrees_with_a_byte_by_byte_scan(text in "[a\n\r]{0,300}|[a-z\n\"]{0,400}|(a\n){0,200}") {
            let bytes = text.as_bytes();
            let is_break = |at: usize| b"\n\r".contains(&bytes[at]);
            let ends = (0..bytes.len()).filter(|&at| is_break(at) && (at == 0 || !is_break(at - 1)));
            let ends: Vec<u32> = ends.map(|at| at as u32).collect();
            let mut scan = LineScan::default();
            for isa in Isa::available() {
                scan.run(isa, bytes);
                prop_assert_eq!(scan.ends(), &ends);
                prop_assert_eq!(scan.newlines as usize, text.matches('\n').count());
                prop_assert_eq!(scan.has_quote, text.contains('"'));
            }
        }
    }
}

//! Decodes Parquet's hybrid of run-length encoding and bit packing.
//!
//! Levels and dictionary indices are in this encoding. The `parquet` crate keeps its own decoder
//! private. It offers only whole records with their values looked up, so a dictionary's entries
//! would be written as text again at each use, and one long list could take any amount of memory.

use bytes::Bytes;

use super::declared::UnreadBytes;

/// A series of numbers that each have the same number of bits.
pub struct HybridDecoder {
    bytes: Bytes,
    width: usize,
    /// Where the header of the next run is.
    next_run: usize,
    run: HybridRun,
    /// How many numbers the current run has left.
    left: usize,
}

enum HybridRun {
    Repeated(u32),
    /// The position of the next number, in bits.
    Packed(usize),
}

impl HybridDecoder {
    /// Returns `None` if the numbers are wider than 32 bits.
    pub fn new(bytes: Bytes, width: u32) -> Option<Self> {
        let (run, width) = (HybridRun::Repeated(0), width as usize);
        (width <= 32).then_some(Self { bytes, width, next_run: 0, run, left: 0 })
    }

    /// Replaces `numbers` with the next `count`. Returns `None` if there are fewer.
    pub fn read(&mut self, count: usize, numbers: &mut Vec<u32>) -> Option<()> {
        numbers.clear();
        while numbers.len() < count {
            if self.left == 0 {
                self.start_run()?;
            }
            let taken = self.left.min(count - numbers.len());
            match &mut self.run {
                HybridRun::Repeated(number) => numbers.resize(numbers.len() + taken, *number),
                HybridRun::Packed(start) => {
                    let (bytes, first, width) = (&self.bytes[..], *start, self.width);
                    let mask = (1 << width) - 1;
                    let at = |index| (bits_from(bytes, first + index * width) & mask) as u32;
                    numbers.extend((0..taken).map(at));
                    *start += taken * width;
                }
            }
            self.left -= taken;
        }
        Some(())
    }

    fn start_run(&mut self) -> Option<()> {
        let mut rest = UnreadBytes(self.bytes.get(self.next_run..)?);
        let header = u32::try_from(rest.varint()?).ok()? as usize;
        let (start, length) = (self.bytes.len() - rest.0.len(), header >> 1);
        if header & 1 == 1 {
            // Some writers leave out the padding of the last group of eight.
            let stored = (rest.0.len() * 8).checked_div(self.width).unwrap_or(usize::MAX);
            (self.run, self.left) = (HybridRun::Packed(start * 8), stored.min(length * 8));
            self.next_run = start + length * self.width;
        } else {
            let number = rest.take(self.width.div_ceil(8) as u64)?;
            (self.run, self.left) = (HybridRun::Repeated(bits_from(number, 0) as u32), length);
            self.next_run = start + number.len();
        }
        Some(())
    }
}

/// At least 57 bits from position `bit` on, with zeros after the last byte.
#[inline(always)]
fn bits_from(bytes: &[u8], bit: usize) -> u64 {
    let rest = &bytes[bit / 8..];
    let word = match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    word >> (bit % 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_continue_across_reads_and_end_with_their_bytes() {
        // The packed run is the example of Parquet's specification: 0 to 7 in three bits each.
        let bytes = Bytes::from_static(&[3 << 1, 5, 1 << 1 | 1, 0x88, 0xc6, 0xfa]);
        let (mut decoder, mut numbers) = (HybridDecoder::new(bytes, 3).unwrap(), Vec::new());
        decoder.read(5, &mut numbers).unwrap();
        assert_eq!(numbers, [5, 5, 5, 0, 1]);
        decoder.read(6, &mut numbers).unwrap();
        assert_eq!(numbers, [2, 3, 4, 5, 6, 7]);
        assert_eq!(decoder.read(1, &mut numbers), None);
    }
}

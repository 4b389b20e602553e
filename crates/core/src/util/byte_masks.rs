//! Finds chosen bytes in a short block without a branch. `memchr` is slower on so few bytes.

#![allow(unsafe_code)]

const LANES: usize = 16;

/// The bytes to look for.
#[derive(Clone, Copy, Debug)]
pub struct ByteClass {
    /// Two bytes, which may be the same.
    pub either: [u8; 2],
    /// Whether to look for control characters below the space, and for non-ASCII bytes, as well.
    pub or_unprintable: bool,
}

impl ByteClass {
    pub const fn only(byte: u8) -> Self {
        Self { either: [byte; 2], or_unprintable: false }
    }

    #[inline(always)]
    pub fn contains(self, byte: u8) -> bool {
        let is_unprintable = (byte as i8) < b' ' as i8;
        (byte == self.either[0]) | (byte == self.either[1]) | (self.or_unprintable & is_unprintable)
    }

    /// A mask in which bit `i` is set if byte `i` of `block` is in the class.
    #[inline(always)]
    pub fn mask<const N: usize>(self, block: &[u8; N]) -> u64 {
        const { assert!(N <= 64 && N.is_multiple_of(LANES)) };
        let mut mask = 0;
        for (index, lanes) in block.as_chunks().0.iter().enumerate() {
            mask |= u64::from(self.mask_of_lanes(lanes)) << (LANES * index);
        }
        mask
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn mask_of_lanes(self, lanes: &[u8; LANES]) -> u16 {
        use std::arch::x86_64::*;

        // SAFETY: every x86-64 processor has SSE2. The load reads 16 bytes, and needs no alignment.
        unsafe {
            let lanes = _mm_loadu_si128(lanes.as_ptr().cast());
            let mut found = _mm_or_si128(
                _mm_cmpeq_epi8(lanes, _mm_set1_epi8(self.either[0] as i8)),
                _mm_cmpeq_epi8(lanes, _mm_set1_epi8(self.either[1] as i8)),
            );
            if self.or_unprintable {
                found = _mm_or_si128(found, _mm_cmplt_epi8(lanes, _mm_set1_epi8(b' ' as i8)));
            }
            _mm_movemask_epi8(found) as u16
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    #[inline(always)]
    fn mask_of_lanes(self, lanes: &[u8; LANES]) -> u16 {
        self.portable_mask(lanes)
    }

    /// The mask of 16 bytes, in safe code for any processor.
    #[inline(always)]
    pub fn portable_mask(self, lanes: &[u8; LANES]) -> u16 {
        /// Multiplying by this gathers the lowest bit of each byte in the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        let found = lanes.map(|byte| u8::from(self.contains(byte)));
        let gather = |half: u64| (half.wrapping_mul(GATHER) >> 56) as u16;
        let found = u128::from_le_bytes(found);
        gather(found as u64) | gather((found >> 64) as u64) << 8
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(1000))]

        #[test]
        fn both_masks_agree_with_a_test_of_each_byte(
            block in prop::array::uniform32(prop_oneof![any::<u8>(), 0x1e..0x24_u8, 0x7e..0x82_u8]),
            chosen in [0..32_usize, 0..32],
            or_unprintable: bool,
        ) {
            let class = ByteClass { either: chosen.map(|at| block[at]), or_unprintable };
            let is_in = |byte| class.either.contains(&byte) || or_unprintable && !(32..128).contains(&byte);
            let expected: u64 = (0..32).map(|at| u64::from(is_in(block[at])) << at).sum();
            prop_assert_eq!(class.mask(&block), expected);
            prop_assert_eq!(class.portable_mask(block.first_chunk().unwrap()), expected as u16);
        }
    }
}

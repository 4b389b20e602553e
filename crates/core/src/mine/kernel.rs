//! AND and popcount over bit columns. The compiler vectorises these loops once for each
//! instruction set: `vpopcntq` on AVX-512, nibble look-ups on AVX2, `cnt` on NEON.

use crate::util::Isa;

/// How many bits are set in both columns.
#[inline]
pub fn count_both(isa: Isa, left: &[u64], right: &[u64]) -> u32 {
    isa.vectorise(
        #[inline(always)]
        || left.iter().zip(right).map(|(a, b)| u64::from((a & b).count_ones())).sum::<u64>() as u32,
    )
}

/// Clears the bits of `column` that are not set in `mask`.
#[inline]
pub fn intersect(isa: Isa, column: &mut [u64], mask: &[u64]) {
    isa.vectorise(
        #[inline(always)]
        || column.iter_mut().zip(mask).for_each(|(word, mask)| *word &= mask),
    );
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn every_instruction_set_agrees_with_a_bit_by_bit_count(
            words in prop::collection::vec(any::<(u64, u64)>(), 0..150),
        ) {
            let (left, right): (Vec<u64>, Vec<u64>) = words.iter().copied().unzip();
            let both: Vec<u64> = words.iter().map(|(a, b)| a & b).collect();
            let bits = (0..both.len() * 64).filter(|bit| both[bit / 64] >> (bit % 64) & 1 == 1).count();
            for isa in Isa::available() {
                prop_assert_eq!(count_both(isa, &left, &right) as usize, bits);
                let mut column = left.clone();
                intersect(isa, &mut column, &right);
                prop_assert_eq!(&column, &both);
            }
        }
    }
}

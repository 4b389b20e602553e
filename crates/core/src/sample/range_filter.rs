//! Finds the priorities that lie within a range, using vector instructions.

use std::ops::RangeInclusive;

use super::priority::Priority;
use crate::util::{Isa, set_bits};

const LANES: usize = u64::BITS as usize;

/// The indices of the priorities within `band`, in ascending order.
///
/// Priorities are random, so a branch on each one would often be mispredicted. Instead, 64 are
/// compared at once to form a bit mask.
pub fn indices_within(
    isa: Isa,
    priorities: &[Priority],
    band: RangeInclusive<Priority>,
) -> impl Iterator<Item = usize> {
    let (lowest, width) = (*band.start(), band.end().wrapping_sub(*band.start()));
    let candidates = if band.is_empty() { &[] } else { priorities };
    candidates.chunks(LANES).enumerate().flat_map(move |(block, priorities)| {
        let mask = isa.vectorise(
            #[inline(always)]
            || {
                priorities.iter().zip(0_u64..).fold(0, |mask, (priority, lane)| {
                    mask | u64::from(priority.wrapping_sub(lowest) <= width) << lane
                })
            },
        );
        set_bits(mask).map(move |lane| block * LANES + lane)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn priority() -> impl Strategy<Value = Priority> {
        prop_oneof![any::<u64>(), 0..3_u64, Just(u64::MAX)]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn every_instruction_set_agrees_with_a_filter(
            priorities in prop::collection::vec(priority(), 0..200),
            (lowest, highest) in (priority(), priority()),
        ) {
            let is_within = |&at: &usize| (lowest..=highest).contains(&priorities[at]);
            let expected: Vec<_> = (0..priorities.len()).filter(is_within).collect();
            for isa in Isa::available() {
                let found: Vec<_> = indices_within(isa, &priorities, lowest..=highest).collect();
                prop_assert_eq!(&found, &expected);
            }
        }
    }
}

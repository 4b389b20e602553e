//! Reads slices of a few bytes as whole words, which is faster than a loop or a call of `memcmp`.

/// Whether two slices are equal.
#[inline(always)]
pub fn bytes_equal(one: &[u8], other: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(text: &[u8]) -> [Option<&[u8; N]>; 2] {
        [text.first_chunk(), text.last_chunk()]
    }
    one.len() == other.len()
        && match one.len() {
            1 => one[0] == other[0],
            4..8 => ends::<4>(one) == ends(other),
            8..=16 => ends::<8>(one) == ends(other),
            17..=32 => ends::<16>(one) == ends(other),
            _ => one == other,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_in_any_byte_or_in_length_is_found() {
        for length in 0..40 {
            let text = vec![7; length];
            assert!(bytes_equal(&text, &text.clone()) && !bytes_equal(&text, &vec![7; length + 1]));
            for at in 0..length {
                let mut other = text.clone();
                other[at] = 8;
                assert!(!bytes_equal(&text, &other), "byte {at} of {length}");
            }
        }
    }
}

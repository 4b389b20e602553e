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

/// The eight bytes from `at` as a little-endian word. Past the end they are `0xff`, which UTF-8
/// never uses. `at` must be within `bytes`, unless that is shorter than a word.
#[inline(always)]
pub fn word_at(bytes: &[u8], at: usize) -> u64 {
    match bytes.len().checked_sub(8) {
        Some(last) => {
            let start = at.min(last);
            let word = bytes[start..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
            !(!word >> (8 * (at - start)))
        }
        None => bytes[at..].iter().rfold(u64::MAX, |word, &byte| word << 8 | u64::from(byte)),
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

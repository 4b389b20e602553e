//! Packs a line of plain words into a basket in one pass, without finding where each word is.

#![allow(unsafe_code)]

use topsets_core::model::END_OF_ITEM;
use topsets_core::util::{Isa, Level};

/// Appends `text` to `packed` with each whitespace byte replaced by [`END_OF_ITEM`], and then one
/// more [`END_OF_ITEM`].
///
/// If `text` contains a quote, a NUL or a non-ASCII byte, this appends nothing and returns `false`.
#[inline]
pub fn pack_words(isa: Isa, text: &[u8], packed: &mut Vec<u8>) -> bool {
    match isa.level() {
        // SAFETY: an `Isa` of this level exists only if the processor has these features.
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => unsafe { words_avx512(text, packed) },
        _ => words_portable(text, packed),
    }
}

fn words_portable(text: &[u8], packed: &mut Vec<u8>) -> bool {
    // The text is padded to whole vectors, so that short rows do not need a scalar loop of
    // unpredictable length.
    const LANES: usize = 32;
    let start = packed.len();
    packed.extend_from_slice(text);
    packed.extend_from_slice(&[b' '; LANES]);
    let mut unsupported = [0; LANES];
    for block in packed[start..].as_chunks_mut::<LANES>().0 {
        for (byte, lane) in block.iter_mut().zip(&mut unsupported) {
            *lane |= *byte | if (*byte == 0) | (*byte == b'"') { 0x80 } else { 0 };
            let is_space = (*byte == b' ') | (byte.wrapping_sub(b'\t') <= b'\r' - b'\t');
            *byte |= if is_space { END_OF_ITEM } else { 0 };
        }
    }
    let is_plain = unsupported.is_ascii();
    packed.truncate(if is_plain { start + text.len() + 1 } else { start });
    is_plain
}

/// The AVX-512 version. Unlike a copy, a masked load reads any length up to 64 bytes without a
/// branch.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512bw,bmi2")]
fn words_avx512(text: &[u8], packed: &mut Vec<u8>) -> bool {
    use std::arch::x86_64::*;

    const LANES: usize = 64;
    let all = |byte: u8| _mm512_set1_epi8(byte as i8);
    packed.reserve(text.len() + LANES);
    let mut unsupported = 0;
    for at in (0..=text.len() / LANES).map(|block| block * LANES) {
        let (rest, room) = (&text[at..], &mut packed.spare_capacity_mut()[at..at + LANES]);
        let lanes = _bzhi_u64(u64::MAX, rest.len().min(LANES) as u32);
        // SAFETY: only the lanes in the mask are read, and those lie within `rest`.
        let block = unsafe { _mm512_mask_loadu_epi8(all(b' '), lanes, rest.as_ptr().cast()) };
        unsupported |=
            _mm512_cmple_epi8_mask(block, all(0)) | _mm512_cmpeq_epi8_mask(block, all(b'"'));
        let spaces = _mm512_cmpeq_epi8_mask(block, all(b' '))
            | _mm512_cmple_epu8_mask(_mm512_sub_epi8(block, all(b'\t')), all(b'\r' - b'\t'));
        let ended = _mm512_mask_blend_epi8(spaces, block, all(END_OF_ITEM));
        // SAFETY: `room` is 64 writable bytes, and this store needs no alignment.
        unsafe { _mm512_storeu_si512(room.as_mut_ptr().cast(), ended) };
    }
    if unsupported == 0 {
        // SAFETY: the blocks written above cover the text and at least one byte more.
        unsafe { packed.set_len(packed.len() + text.len() + 1) };
    }
    unsupported == 0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(1000))]

        #[test]
        fn every_instruction_set_agrees_with_a_byte_by_byte_packing(
            text in "[a-c \t-\r\u{8}\u{e}]{0,200}[\"\0é\u{7f}]?[a ]{0,3}",
        ) {
            let is_plain = text.is_ascii() && !text.contains(['"', '\0']);
            let pack = |letter: char| if letter.is_whitespace() { END_OF_ITEM } else { letter as u8 };
            let mut expected = b"kept".to_vec();
            expected.extend(text.chars().chain([' ']).map(pack).filter(|_| is_plain));
            for isa in Isa::available() {
                let mut packed = b"kept".to_vec();
                prop_assert_eq!(pack_words(isa, text.as_bytes(), &mut packed), is_plain);
                prop_assert_eq!(&packed, &expected);
            }
        }
    }
}

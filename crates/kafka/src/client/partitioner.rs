//! The hashes with which Kafka's producers choose a partition for a message key.

use std::fmt;

/// A standard partitioner. Each puts a key in the partition `hash % partitions`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partitioner {
    /// The default of the Java client.
    Murmur2,
    /// The default of librdkafka, and so of most clients for Python, .NET and Rust.
    Crc32,
    /// The default of Sarama, the Go client.
    Fnv1a,
    /// The reference hash of Sarama and kafka-go, which clears the sign bit.
    ReferenceFnv1a,
    /// The default of KafkaJS before version 2, and its legacy partitioner since.
    LegacyKafkaJs,
}

impl Partitioner {
    /// Every partitioner that topsets knows.
    pub const ALL: [Self; 5] =
        [Self::Murmur2, Self::Crc32, Self::Fnv1a, Self::ReferenceFnv1a, Self::LegacyKafkaJs];

    /// The partition of `key` in a topic with `count` partitions.
    pub fn partition(self, key: &[u8], count: i32) -> i32 {
        let hash = match self {
            Self::Murmur2 => murmur2(key) & 0x7fff_ffff,
            Self::Crc32 => crc32fast::hash(key),
            Self::Fnv1a => fnv1a(key).cast_signed().unsigned_abs(),
            Self::ReferenceFnv1a => fnv1a(key) & 0x7fff_ffff,
            Self::LegacyKafkaJs => javascript_murmur2(key) & 0x7fff_ffff,
        };
        (hash % count.cast_unsigned()).cast_signed()
    }
}

impl fmt::Display for Partitioner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Murmur2 => "murmur2",
            Self::Crc32 => "CRC32",
            Self::Fnv1a => "FNV-1a",
            Self::ReferenceFnv1a => "reference FNV-1a",
            Self::LegacyKafkaJs => "legacy KafkaJS",
        })
    }
}

/// Appleby's 32-bit MurmurHash2, with Kafka's seed.
fn murmur2(key: &[u8]) -> u32 {
    murmur2_of(key, key.len() / 4, |value| value.wrapping_mul(MURMUR_FACTOR))
}

/// The same as KafkaJS first had it. That mixes in the last, partial word twice, and multiplies in
/// floating point, which loses the low bits.
fn javascript_murmur2(key: &[u8]) -> u32 {
    let multiply =
        |value: u32| (f64::from(value.cast_signed()) * f64::from(MURMUR_FACTOR)) as i64 as u32;
    murmur2_of(key, key.len().div_ceil(4), multiply)
}

const MURMUR_FACTOR: u32 = 0x5bd1_e995;

fn murmur2_of(key: &[u8], words: usize, multiply: impl Fn(u32) -> u32) -> u32 {
    const SEED: u32 = 0x9747_b28c;
    let word_of = |bytes: &[u8]| bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte));
    let mut hash = key.chunks(4).take(words).fold(SEED ^ key.len() as u32, |hash, bytes| {
        let word = multiply(word_of(bytes));
        multiply(hash) ^ multiply(word ^ word >> 24)
    });
    if let tail @ [_, ..] = key.as_chunks::<4>().1 {
        hash = multiply(hash ^ word_of(tail));
    }
    let hash = multiply(hash ^ hash >> 13);
    hash ^ hash >> 15
}

fn fnv1a(key: &[u8]) -> u32 {
    key.iter().fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The numbers are from kafkajs 2.2.4, and from the published FNV-1a hash of `a`, 0xe40c292c.
    #[test]
    fn the_partitioners_that_librdkafka_lacks_agree_with_their_clients() {
        let keys = ["a", "ab", "abc", "abcd", "s0000012", "visitor-12345", "café"];
        let partitions =
            keys.map(|key| Partitioner::LegacyKafkaJs.partition(key.as_bytes(), 1_000_003));
        assert_eq!(partitions, [593_804, 405_852, 663_272, 668_243, 998_887, 199_318, 763_191]);
        assert_eq!(Partitioner::ReferenceFnv1a.partition(b"a", i32::MAX), 0x640c_292c);
    }
}

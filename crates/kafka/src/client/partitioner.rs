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
}

impl Partitioner {
    /// Every partitioner that topsets knows.
    pub const ALL: [Self; 3] = [Self::Murmur2, Self::Crc32, Self::Fnv1a];

    /// The partition of `key` in a topic with `count` partitions.
    pub fn partition(self, key: &[u8], count: i32) -> i32 {
        let hash = match self {
            Self::Murmur2 => murmur2(key) & 0x7fff_ffff,
            Self::Crc32 => crc32fast::hash(key),
            Self::Fnv1a => fnv1a(key).cast_signed().unsigned_abs(),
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
        })
    }
}

/// Appleby's 32-bit MurmurHash2, with Kafka's seed.
fn murmur2(key: &[u8]) -> u32 {
    const SEED: u32 = 0x9747_b28c;
    let multiply = |value: u32| value.wrapping_mul(0x5bd1_e995);
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(SEED ^ key.len() as u32, |hash, word| {
        let word = multiply(u32::from_le_bytes(*word));
        multiply(hash) ^ multiply(word ^ word >> 24)
    });
    if !tail.is_empty() {
        hash = multiply(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)));
    }
    let hash = multiply(hash ^ hash >> 13);
    hash ^ hash >> 15
}

fn fnv1a(key: &[u8]) -> u32 {
    key.iter().fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

//! Wraps stored data with magic bytes, a checksum and a version, and checks them on reading.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A stored format: 8 bytes of magic, a CRC-32 of all that follows, the version, then the body in
/// `postcard`. The checksum and the version are little-endian. Only the body's layout differs
/// between versions, so that data from a newer version can be told from damaged data.
pub struct Envelope {
    pub magic: [u8; 8],
    /// The version that is written, which is the newest that can be read.
    pub version: u32,
}

/// The body of stored data whose checksum is right, and the version that it was written in.
#[derive(Debug, PartialEq, Eq)]
pub struct VersionedBody<'a> {
    pub version: u32,
    bytes: &'a [u8],
}

impl VersionedBody<'_> {
    /// Reads the body as `T`, which must be the frozen struct of its version.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, FormatError> {
        postcard::from_bytes(self.bytes).map_err(|_| FormatError::Damaged("malformed body"))
    }
}

/// Why stored bytes cannot be used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// The bytes are truncated, corrupted or in some other format.
    #[error("it is damaged, or was not written by topsets ({0})")]
    Damaged(&'static str),
    /// A later release wrote the bytes.
    #[error(
        "it has format version {found}, and this topsets reads up to version {known}; upgrade topsets"
    )]
    Newer {
        /// The version of the stored bytes.
        found: u32,
        /// The newest version that this release reads.
        known: u32,
    },
}

impl Envelope {
    pub fn encode(&self, body: &impl Serialize) -> Vec<u8> {
        let start = [self.magic.as_slice(), &[0; 4], &self.version.to_le_bytes()].concat();
        let mut bytes = postcard::to_extend(body, start).expect("stored types have known lengths");
        let checksum = crc32fast::hash(&bytes[12..]);
        bytes[8..12].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    pub fn decode<'a>(&self, bytes: &'a [u8]) -> Result<VersionedBody<'a>, FormatError> {
        let rest =
            bytes.strip_prefix(&self.magic).ok_or(FormatError::Damaged("wrong first bytes"))?;
        let (checksum, checked) =
            rest.split_first_chunk().ok_or(FormatError::Damaged("cut short"))?;
        if u32::from_le_bytes(*checksum) != crc32fast::hash(checked) {
            return Err(FormatError::Damaged("wrong checksum"));
        }
        let (version, body) =
            checked.split_first_chunk().ok_or(FormatError::Damaged("cut short"))?;
        match u32::from_le_bytes(*version) {
            found if found > self.version => Err(FormatError::Newer { found, known: self.version }),
            version => Ok(VersionedBody { version, bytes: body }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Envelope = Envelope { magic: *b"topsetsT", version: 1 };

    #[test]
    fn any_flipped_bit_or_truncation_is_detected() {
        let bytes = FORMAT.encode(&("tea", 7_u64));
        assert_eq!(FORMAT.decode(&bytes).unwrap().parse(), Ok(("tea".to_owned(), 7_u64)));
        let is_damaged =
            |bytes: &[u8]| matches!(FORMAT.decode(bytes), Err(FormatError::Damaged(_)));
        for bit in 0..bytes.len() * 8 {
            let mut changed = bytes.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(is_damaged(&changed) && is_damaged(&bytes[..bit / 8]));
        }
    }

    #[test]
    fn a_newer_version_is_not_reported_as_damage() {
        let bytes = Envelope { version: 2, ..FORMAT }.encode(&"anything");
        assert_eq!(FORMAT.decode(&bytes), Err(FormatError::Newer { found: 2, known: 1 }));
    }
}

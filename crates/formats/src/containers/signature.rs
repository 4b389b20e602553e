//! Recognises the container formats by their first bytes.

/// A format that holds rows or files, and is not text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContainerKind {
    Parquet,
    /// An Avro object container file.
    Avro,
    /// A zip archive, which may be a workbook.
    Zip,
    Tar,
}

impl ContainerKind {
    /// How many bytes it takes to recognise every format.
    pub const SIGNATURE_BYTES: usize = 263;

    /// The format of an input that starts with these bytes, if it is a container.
    pub fn of(start: &[u8]) -> Option<Self> {
        // `PAR1` and `ustar` could also be items, so a control character must come with them.
        let is_tar = start.get(257..).is_some_and(|magic| magic.starts_with(b"ustar"))
            && start[..257].contains(&0);
        match start {
            _ if is_tar => Some(Self::Tar),
            [b'P', b'A', b'R', b'1' | b'E', 0..=8 | 14..=31, ..] => Some(Self::Parquet),
            [b'O', b'b', b'j', 1, ..] => Some(Self::Avro),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            _ => None,
        }
    }
}

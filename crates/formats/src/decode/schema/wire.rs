//! Reads the varints and byte strings inside a message.

use topsets_core::model::RecordError;

/// Reads from the front of a message, and never past its end.
pub struct ByteCursor<'a>(pub &'a [u8]);

impl<'a> ByteCursor<'a> {
    pub fn take(&mut self, length: usize) -> Result<&'a [u8], RecordError> {
        self.0.split_off(..length).ok_or_else(cut_short)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], RecordError> {
        let (first, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*first)
    }

    /// Reads a zigzag varint, as used for Avro integers and Confluent's message indexes.
    pub fn long(&mut self) -> Result<i64, RecordError> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// Reads an unsigned varint.
    pub fn varint(&mut self) -> Result<u64, RecordError> {
        let mut number = 0_u64;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(RecordError::undecodable("a number in it is over 64 bits"))
    }

    /// Reads a length or an index, which must not be negative.
    pub fn size(&mut self) -> Result<usize, RecordError> {
        usize::try_from(self.long()?)
            .map_err(|_| RecordError::undecodable("a length or index in it is negative"))
    }

    /// Reads a length and then that many bytes.
    pub fn bytes(&mut self) -> Result<&'a [u8], RecordError> {
        let length = self.size()?;
        self.take(length)
    }
}

fn cut_short() -> RecordError {
    RecordError::undecodable("it ends in the middle of a value")
}

//! Writes decoded Avro and Protobuf messages as JSON, with limits on size and depth.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;
use topsets_core::model::{MAX_RECORD_BYTES, RecordError, RejectReason};
use topsets_core::util::byte_size;

use crate::decode::json::MAX_DEPTH;

/// The maximum size of the JSON for one message. A few bytes of Avro can encode a billion nulls.
const MAX_JSON_BYTES: usize = 8 * MAX_RECORD_BYTES;

/// Writes JSON of bounded size and depth.
pub struct JsonWriter<'a> {
    json: &'a mut Vec<u8>,
    depth: usize,
}

impl<'a> JsonWriter<'a> {
    pub fn new(json: &'a mut Vec<u8>) -> Self {
        Self { json, depth: 0 }
    }

    /// Opens an array or object.
    pub fn open(&mut self, bracket: u8) -> Result<(), RecordError> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let detail = format!("it nests deeper than {MAX_DEPTH} levels");
            return Err(RecordError::undecodable(detail));
        }
        self.json.push(bracket);
        Ok(())
    }

    pub fn close(&mut self, bracket: u8) {
        self.depth -= 1;
        self.json.push(bracket);
    }

    /// Starts an array's next element.
    pub fn element(&mut self) -> Result<(), RecordError> {
        if self.json.len() > MAX_JSON_BYTES {
            let detail = format!("it decodes to more than {}", byte_size(MAX_JSON_BYTES as u64));
            return Err(RecordError::new(RejectReason::TooLarge, detail));
        }
        if !matches!(self.json.last(), Some(b'[' | b'{')) {
            self.json.push(b',');
        }
        Ok(())
    }

    /// Starts an object's next member.
    pub fn key(&mut self, name: &str) -> Result<(), RecordError> {
        self.element()?;
        self.scalar(name);
        self.json.push(b':');
        Ok(())
    }

    /// Writes a string, a number or a boolean. `()` is written as null.
    pub fn scalar(&mut self, value: impl Serialize) {
        serde_json::to_writer(&mut *self.json, &value)
            .expect("writing a scalar to a Vec cannot fail");
    }

    /// Writes a string that needs no escaping.
    pub fn unescaped_string(&mut self, value: impl Display) {
        write!(self.json, "\"{value}\"").expect("writing to a Vec cannot fail");
    }

    pub fn binary(&mut self, bytes: &[u8]) {
        self.unescaped_string(Base64Display::new(bytes, &BASE64_STANDARD));
    }

    /// Writes an instant in RFC 3339, because the unit of a bare number would have to be guessed.
    pub fn instant(&mut self, epoch_nanos: i128) {
        let range = jiff::Timestamp::MIN.as_nanosecond()..=jiff::Timestamp::MAX.as_nanosecond();
        match range.contains(&epoch_nanos).then(|| jiff::Timestamp::from_nanosecond(epoch_nanos)) {
            Some(Ok(instant)) => self.unescaped_string(instant),
            _ => self.unescaped_string(format_args!("{epoch_nanos} ns")),
        }
    }
}

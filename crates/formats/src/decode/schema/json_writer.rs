//! Writes decoded Avro and Protobuf messages as JSON, with limits on size and depth.

use std::fmt::Display;
use std::io::Write;

use serde::Serialize;
use topsets_core::model::{MAX_RECORD_BYTES, RecordError, RejectReason};
use topsets_core::util::byte_size;

use crate::decode::json::MAX_DEPTH;
use crate::decode::logical_types;

/// The maximum size of the JSON for one message. A few bytes of Avro can encode a billion nulls.
const MAX_JSON_BYTES: usize = 8 * MAX_RECORD_BYTES;

/// Writes JSON of bounded size and depth.
pub struct JsonWriter<'a> {
    json: &'a mut Vec<u8>,
    depth: usize,
    scratch: Vec<u8>,
}

impl<'a> JsonWriter<'a> {
    pub fn new(json: &'a mut Vec<u8>) -> Self {
        Self { json, depth: 0, scratch: Vec::new() }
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

    /// Writes a value of [`logical_types`] as a string.
    pub fn text(&mut self, write: impl FnOnce(&mut Vec<u8>) -> &[u8]) {
        self.scratch.clear();
        let text = String::from_utf8_lossy(write(&mut self.scratch));
        serde_json::to_writer(&mut *self.json, &text).expect("writing to a Vec cannot fail");
    }

    pub fn binary(&mut self, bytes: &[u8]) {
        self.scalar(String::from_utf8_lossy(logical_types::opaque(bytes, &mut Vec::new())));
    }

    /// Writes a floating-point number. JSON has no infinity, so that is a string.
    pub fn float(&mut self, value: impl Display) {
        self.scratch.clear();
        match logical_types::float(value, &mut self.scratch) {
            Some(b"inf") => self.scalar("inf"),
            Some(b"-inf") => self.scalar("-inf"),
            Some(number) => self.json.extend_from_slice(number),
            None => self.scalar(()),
        }
    }
}

//! Writes rejected records to the file or topic that `--dead-letter` names.

use std::fs::File;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use topsets_core::model::MAX_RECORD_BYTES;
use topsets_core::pipeline::Rejection;
use topsets_kafka::Producer;

use super::line_file;
use crate::status::SharedStatus;

/// The most bytes of a record that are sent to a topic. Base64 adds a third, and the result must
/// fit under Kafka's default message limit of 1 MB.
const KAFKA_RECORD_BYTES: usize = 700_000;

const BUFFER_BYTES: usize = 64 << 10;

/// The destination of `--dead-letter`. Each rejected record becomes one JSON object.
pub enum DeadLetters {
    /// A file, to which one object is appended per line, and the lines that are not yet written.
    File(File, PathBuf, Vec<u8>),
    /// A topic, to which one object is sent per message.
    Topic(Producer),
}

#[derive(Serialize)]
struct DeadLetter<'a> {
    position: String,
    reason: &'static str,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<&'a str>,
    /// Replaces `record` if the record is not UTF-8, or might be too long for a topic once escaped.
    #[serde(skip_serializing_if = "Option::is_none")]
    record_base64: Option<String>,
    truncated: bool,
}

impl DeadLetters {
    /// Opens a file for appending, and creates it if it does not exist.
    pub fn append_to(path: &Path) -> Result<Self> {
        let file = line_file::open(path)
            .with_context(|| format!("cannot open --dead-letter {}", path.display()))?;
        Ok(Self::File(file, path.to_owned(), Vec::new()))
    }

    /// Writes one rejection. It may be buffered until the next flush.
    pub fn write(&mut self, rejection: &Rejection<'_>, status: &SharedStatus) -> Result<()> {
        let limit = if let Self::Topic(_) = self { KAFKA_RECORD_BYTES } else { MAX_RECORD_BYTES };
        let kept = rejection.payload.map(|payload| &payload[..payload.len().min(limit)]);
        // JSON escapes can make text six times as long, so long text is sent to a topic as Base64.
        let text = kept
            .and_then(|kept| str::from_utf8(kept).ok())
            .filter(|text| text.len() * 6 <= limit || limit == MAX_RECORD_BYTES);
        let letter = serde_json::to_vec(&DeadLetter {
            position: (rejection.location)(),
            reason: rejection.error.reason().name(),
            detail: rejection.error.to_string(),
            record: text,
            record_base64: kept
                .filter(|_| text.is_none())
                .map(|bytes| BASE64_STANDARD.encode(bytes)),
            truncated: rejection.payload.is_some_and(|payload| payload.len() > limit),
        })?;
        match self {
            Self::File(_, _, lines) => {
                lines.extend(letter.into_iter().chain([b'\n']));
                if lines.len() < BUFFER_BYTES { Ok(()) } else { self.flush(status) }
            }
            Self::Topic(topic) => topic.send(rejection.error.reason().name().as_bytes(), &letter),
        }
    }

    /// Waits until every dead letter is written or delivered.
    pub fn flush(&mut self, status: &SharedStatus) -> Result<()> {
        match self {
            Self::File(_, _, lines) if lines.is_empty() => Ok(()),
            Self::File(file, path, lines) => {
                let append = || line_file::append_lines(file, &std::mem::take(lines));
                let written = status.while_writing("the file of --dead-letter", append);
                written.with_context(|| format!("cannot write to --dead-letter {}", path.display()))
            }
            Self::Topic(topic) => topic.flush(),
        }
    }
}

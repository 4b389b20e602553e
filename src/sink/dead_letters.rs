use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;

use crate::kafka::Producer;
use crate::model::MAX_RECORD_BYTES;
use crate::pipeline::Rejection;

/// With Base64's third on top, this much of a record fits under Kafka's default limit of 1 MB.
const KAFKA_RECORD_BYTES: usize = 700_000;

/// Where `--dead-letter` keeps rejected records, as a JSON object each.
pub enum DeadLetters {
    /// Appended to a file, one a line.
    File(BufWriter<File>, PathBuf),
    /// Sent to a topic.
    Topic(Producer),
}

#[derive(Serialize)]
struct DeadLetter<'a> {
    position: String,
    reason: &'static str,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<&'a str>,
    /// Instead of `record`, when that is not plain text.
    #[serde(skip_serializing_if = "Option::is_none")]
    record_base64: Option<String>,
    truncated: bool,
}

impl DeadLetters {
    /// Appends to a file, making it if need be.
    pub fn append_to(path: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(path);
        let file = file.with_context(|| format!("cannot open --dead-letter {}", path.display()))?;
        Ok(Self::File(BufWriter::new(file), path.to_owned()))
    }

    /// Keeps one rejection. It is safe only after the next flush.
    pub fn keep(&mut self, rejection: &Rejection<'_>) -> Result<()> {
        let limit = if let Self::Topic(_) = self { KAFKA_RECORD_BYTES } else { MAX_RECORD_BYTES };
        let kept = rejection.payload.map(|payload| &payload[..payload.len().min(limit)]);
        // JSON's escapes could make text six times as long, which Base64 never does.
        let text = kept
            .and_then(|kept| str::from_utf8(kept).ok())
            .filter(|text| text.len() * 6 <= limit || limit == MAX_RECORD_BYTES);
        let letter = serde_json::to_vec(&DeadLetter {
            position: (rejection.place)(),
            reason: rejection.error.reason().name(),
            detail: rejection.error.to_string(),
            record: text,
            record_base64: kept
                .filter(|_| text.is_none())
                .map(|bytes| BASE64_STANDARD.encode(bytes)),
            truncated: rejection.payload.is_some_and(|payload| payload.len() > limit),
        })?;
        match self {
            Self::File(file, path) => file
                .write_all(&letter)
                .and_then(|()| file.write_all(b"\n"))
                .with_context(|| cannot_write(path)),
            Self::Topic(topic) => topic.send(rejection.error.reason().name().as_bytes(), &letter),
        }
    }

    /// Waits until every letter is written or delivered.
    pub fn flush(&mut self) -> Result<()> {
        match self {
            Self::File(file, path) => file.flush().with_context(|| cannot_write(path)),
            Self::Topic(topic) => topic.flush(),
        }
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write to --dead-letter {}", path.display())
}

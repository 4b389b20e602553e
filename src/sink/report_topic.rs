//! Sends reports to the topic of `--publish`, and shortens those that are too large for it.

use anyhow::Result;
use topsets_core::model::Report;
use topsets_core::util::{byte_size, counted};
use topsets_kafka::{MessageTooLarge, Producer};
use tracing::warn;

use super::alerts::MESSAGE_KEY;

/// The topic of `--publish`.
///
/// A producer cannot ask for a topic's limit without further rights, so a refused report is halved
/// until it is accepted. Failing instead would stop every restart too, because the checkpoint holds
/// the report.
pub struct ReportTopic {
    producer: Producer,
    has_warned: bool,
}

impl ReportTopic {
    pub fn new(producer: Producer) -> Self {
        Self { producer, has_warned: false }
    }

    /// Delivers a report, and returns how many rows had to be left out.
    pub fn deliver(&mut self, report: &Report) -> Result<usize> {
        let (mut rows, mut json, mut omitted) = (report.itemsets.len().max(1), report.to_json(), 0);
        loop {
            let sent = self.producer.send(MESSAGE_KEY, json.as_bytes());
            match sent.and_then(|()| self.producer.flush()) {
                Err(error) if error.is::<MessageTooLarge>() && rows > 0 => rows /= 2,
                delivered => break delivered?,
            }
            let shorter = report.cut_to(rows);
            (json, omitted) = (shorter.to_json(), shorter.omitted_rows);
        }
        if omitted > 0 && !std::mem::replace(&mut self.has_warned, true) {
            warn!(
                "a report is too large for the topic of --publish, so it goes there as {} without its \
                 last {}. Lower -k, or raise the topic's max.message.bytes and -X message.max.bytes",
                byte_size(json.len() as u64),
                counted(omitted as u64, "row"),
            );
        }
        Ok(omitted)
    }
}

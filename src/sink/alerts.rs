//! Sends each alert to all the topics, files and webhooks that `--alerts` names.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use topsets_core::model::Alert;
use topsets_core::util::{counted, fitting};
use topsets_kafka::Producer;
use tracing::warn;

use super::webhook::{Webhook, WebhookAddress};
use crate::state::StateFolder;
use crate::status::SharedStatus;

/// The key of every report and alert. A single key puts a topic's messages in one partition, which
/// keeps them in order.
pub const MESSAGE_KEY: &[u8] = b"topsets";

/// How many alerts a bundle gives in words, and how many bytes of them it holds.
const TEXTS_IN_BUNDLE: usize = 10;
const BUNDLE_BYTES: usize = 1 << 20;

/// One value of `--alerts`, opened.
pub enum AlertDestination {
    Topic(Producer),
    File(AlertFile),
    Webhook(WebhookAddress),
}

/// A file to which one alert is appended per line.
pub struct AlertFile(PathBuf);

/// All destinations of a run's alerts.
#[derive(Default)]
pub struct AlertSinks {
    topics: Vec<Producer>,
    files: Vec<AlertFile>,
    webhooks: Vec<Webhook>,
}

impl AlertFile {
    /// Creates the file if it does not exist, and checks that it can be written.
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = Self(path.to_owned());
        file.open().map(|_| file)
    }

    /// The file is opened for each report, so that it can be rotated.
    fn open(&self) -> io::Result<File> {
        File::options().create(true).read(self.0.is_file()).append(true).open(&self.0)
    }

    fn append(&self, alerts: &[String]) -> io::Result<()> {
        let (mut file, mut lines) = (self.open()?, alerts.join("\n") + "\n");
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return file.write_all(lines.as_bytes());
        }
        // A crash may have left half a line, which must not spoil the next.
        let mut last = [b'\n'];
        metadata.len().checked_sub(1).map_or(Ok(()), |at| file.read_exact_at(&mut last, at))?;
        if last != [b'\n'] {
            lines.insert(0, '\n');
        }
        file.write_all(lines.as_bytes())?;
        file.sync_data()
    }
}

/// The one message that a webhook gets for the alerts of a window, under `--incidents`. It is the
/// first alert, with the text of several and with all of them under `alerts`.
fn bundle(alerts: &[Arc<Alert>]) -> serde_json::Result<String> {
    let mut texts = Vec::from_iter(alerts.iter().take(TEXTS_IN_BUNDLE).map(|it| it.text.clone()));
    if let more @ 1.. = alerts.len() - texts.len() {
        texts.push(format!("And {} in this window.", counted(more as u64, "more alert")));
    }
    let sizes = alerts.iter().map(|it| serde_json::to_string(it).map_or(0, |json| json.len()));
    let kept = fitting(sizes, BUNDLE_BYTES);
    let mut bundle = serde_json::to_value(&alerts[0])?;
    bundle["text"] = texts.join("\n\n").into();
    bundle["alerts"] = serde_json::to_value(&alerts[..kept])?;
    bundle["alerts_omitted"] = (alerts.len() - kept).into();
    Ok(bundle.to_string())
}

impl AlertSinks {
    /// Starts the webhooks, which first send what earlier runs left in `state`.
    pub fn start(
        destinations: Vec<AlertDestination>,
        state: Option<&StateFolder>,
        status: &SharedStatus,
    ) -> Result<Self> {
        let mut sinks = Self::default();
        for destination in destinations {
            match destination {
                AlertDestination::Topic(topic) => sinks.topics.push(topic),
                AlertDestination::File(file) => sinks.files.push(file),
                AlertDestination::Webhook(address) => {
                    let number = sinks.webhooks.len() + 1;
                    let file = state.map(|state| state.undelivered(number));
                    sinks.webhooks.push(Webhook::start(number, address, file, status.clone())?);
                }
            }
        }
        let absent = sinks.webhooks.len() + 1;
        let orphans = state.and_then(|state| state.undelivered(absent).load().ok());
        if let orphans @ 1.. = orphans.map_or(0, |alerts| alerts.len() as u64) {
            let orphans = counted(orphans, "alert");
            warn!(
                "--state holds {orphans} for webhook {absent}, which --alerts does not name; keeping them"
            );
        }
        Ok(sinks)
    }

    /// Sends the alerts of a report. When this returns, each is delivered or in a webhook's queue.
    pub fn send(&self, alerts: &[Arc<Alert>]) -> Result<()> {
        if alerts.is_empty() || self.topics.len() + self.files.len() + self.webhooks.len() == 0 {
            return Ok(());
        }
        let is_bundled = alerts.len() > 1 && alerts.iter().any(|alert| alert.incident.is_some());
        let bundle = is_bundled.then(|| bundle(alerts)).transpose()?;
        let alerts = alerts.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?;
        self.webhooks
            .iter()
            .for_each(|webhook| webhook.send(if is_bundled { bundle.as_slice() } else { &alerts }));
        for file in &self.files {
            let cannot_write = || format!("cannot write to --alerts {}", file.0.display());
            file.append(&alerts).with_context(cannot_write)?;
        }
        for topic in &self.topics {
            alerts.iter().try_for_each(|alert| topic.send(MESSAGE_KEY, alert.as_bytes()))?;
        }
        self.topics.iter().try_for_each(Producer::flush)
    }

    /// Waits for the webhooks, and fails if any has not accepted all its alerts.
    pub fn finish(self) -> Result<()> {
        self.webhooks.iter().for_each(Webhook::begin_ending);
        let mut failures: Vec<_> =
            self.webhooks.into_iter().filter_map(|it| it.finish().err()).collect();
        let last = failures.pop();
        failures.iter().for_each(|failure| warn!("{failure:#}"));
        last.map_or(Ok(()), Err)
    }
}

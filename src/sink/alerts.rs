//! Sends each alert to all the topics, files and webhooks that `--alerts` names.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use topsets_core::model::Alert;
use topsets_core::util::{counted, fitting};
use topsets_kafka::Producer;
use tracing::{info, warn};

use super::line_file;
use super::webhook::{Webhook, WebhookAddress};
use crate::state::StateFolder;
use crate::status::SharedStatus;

/// The key of every report and alert. A single key puts a topic's messages in one partition, which
/// keeps them in order.
pub const MESSAGE_KEY: &[u8] = b"topsets";

/// How many alerts a bundle gives in words, and how many bytes of them it holds.
const TEXTS_IN_BUNDLE: usize = 10;
const BUNDLE_BYTES: usize = 1 << 20;

/// The most bytes of alerts that wait for a file that cannot be written.
const UNWRITTEN_BYTES: usize = 16 << 20;

/// One value of `--alerts`, opened.
pub enum AlertDestination {
    Topic(Producer),
    File(AlertFile),
    Webhook(WebhookAddress),
}

/// A file to which one alert is appended per line.
pub struct AlertFile {
    path: PathBuf,
    /// The lines that wait for another try, and why the last one failed.
    unwritten: String,
    trouble: Option<String>,
}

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
        line_file::open(path)?;
        Ok(Self { path: path.to_owned(), unwritten: String::new(), trouble: None })
    }

    /// Tries to write the lines that wait. The file is opened each time, so that it can be rotated.
    fn flush(&mut self, status: &SharedStatus) {
        if self.unwritten.is_empty() {
            return;
        }
        let append = || {
            let file = line_file::open(&self.path)?;
            line_file::append_lines(&file, self.unwritten.as_bytes())?;
            if file.metadata()?.is_file() { file.sync_data() } else { Ok(()) }
        };
        let name = format!("--alerts {}", self.path.display());
        let failure = status.while_writing("the file of --alerts", append).err();
        let trouble = failure.map(|error| format!("cannot write to {name}: {error}"));
        match (&trouble, &self.trouble) {
            (Some(trouble), None) => {
                warn!("{trouble}; its alerts wait for another try, and the other outputs go on")
            }
            (None, Some(_)) => info!("{name} is being written again"),
            _ => {}
        }
        if trouble.is_none() {
            self.unwritten.clear();
        }
        status.stall_listener(&name)(trouble.clone());
        self.trouble = trouble;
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

    /// Sends the alerts of a report. When this returns, each is delivered, is in a webhook's queue, or
    /// makes [`AlertSinks::check_files`] fail.
    pub fn send(&mut self, alerts: &[Arc<Alert>], status: &SharedStatus) -> Result<()> {
        if alerts.is_empty() || self.topics.len() + self.files.len() + self.webhooks.len() == 0 {
            return Ok(());
        }
        let is_bundled = alerts.len() > 1 && alerts.iter().any(|alert| alert.incident.is_some());
        let bundle = is_bundled.then(|| bundle(alerts)).transpose()?;
        let alerts = alerts.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?;
        self.webhooks
            .iter()
            .for_each(|webhook| webhook.send(if is_bundled { bundle.as_slice() } else { &alerts }));
        self.files.iter_mut().for_each(|file| file.unwritten += &(alerts.join("\n") + "\n"));
        self.flush_files(status);
        self.check_files(UNWRITTEN_BYTES)?;
        for topic in &self.topics {
            alerts.iter().try_for_each(|alert| topic.send(MESSAGE_KEY, alert.as_bytes()))?;
        }
        self.topics.iter().try_for_each(Producer::flush)
    }

    pub fn flush_files(&mut self, status: &SharedStatus) {
        self.files.iter_mut().for_each(|file| file.flush(status));
    }

    /// Fails if more than this many bytes of alerts wait for a file.
    pub fn check_files(&self, allowed: usize) -> Result<()> {
        match self.files.iter().find(|file| file.unwritten.len() > allowed) {
            Some(AlertFile { unwritten, trouble: Some(trouble), .. }) => {
                bail!("{trouble}; it lacks {}", counted(unwritten.lines().count() as u64, "alert"))
            }
            _ => Ok(()),
        }
    }

    /// Waits for the webhooks, and fails if any of them or a file lacks some alerts.
    pub fn finish(self) -> Result<()> {
        self.webhooks.iter().for_each(Webhook::begin_ending);
        let unwritten = self.check_files(0).err();
        let mut failures: Vec<_> =
            self.webhooks.into_iter().filter_map(|it| it.finish().err()).chain(unwritten).collect();
        let last = failures.pop();
        failures.iter().for_each(|failure| warn!("{failure:#}"));
        last.map_or(Ok(()), Err)
    }
}

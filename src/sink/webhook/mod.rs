//! Delivers alerts to a webhook, on a thread of its own so that a slow one holds nothing else up.
//!
//! Start at [`Webhook`], which takes alerts from a `queue` and posts them with a `client`. With
//! `--state`, the queue is also on disk, so every alert is delivered at least once.

mod client;
mod queue;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use topsets_core::util::{counted, lock};
use tracing::{info, warn};

use crate::state::UndeliveredFile;
use crate::status::{SharedStatus, WebhookStatus};
use client::{PostFailure, WebhookClient};
use queue::AlertQueue;

pub use client::WebhookAddress;

/// How often an alert is tried before it is set aside. With the pauses, that is about 8 minutes.
const TRIES: u32 = 16;
/// How many tries an alert has left once the run is ending.
const LAST_TRIES: u32 = 5;
/// The pause after the first failure. It doubles with each further one, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// While more alerts are waiting, deliveries are saved to disk at most this often.
const SAVE_EVERY: Duration = Duration::from_secs(1);

/// One webhook, and the thread that posts to it.
pub struct Webhook {
    shared: Arc<SharedDelivery>,
    thread: JoinHandle<()>,
}

struct SharedDelivery {
    /// What the log calls the webhook.
    name: String,
    number: usize,
    status: SharedStatus,
    file: Option<UndeliveredFile>,
    delivery: Mutex<Delivery>,
    changed: Condvar,
}

#[derive(Default)]
struct Delivery {
    queue: AlertQueue,
    /// The cause of the last failure, if no request has succeeded since.
    failure: Option<String>,
    failures: u64,
    dropped: u64,
    is_ending: bool,
}

impl Webhook {
    /// Starts the webhook with this number, and queues the alerts that `file` holds.
    pub fn start(
        number: usize,
        address: WebhookAddress,
        file: Option<UndeliveredFile>,
        status: SharedStatus,
    ) -> Result<Self> {
        let (name, mut delivery) = (format!("webhook {number} at {address}"), Delivery::default());
        for alert in file.as_ref().map(UndeliveredFile::load).transpose()?.unwrap_or_default() {
            delivery.dropped += delivery.queue.push(&alert);
        }
        if let waiting @ 1.. = delivery.queue.size() {
            info!("sending {} from before the restart to {name}", counted(waiting as u64, "alert"));
        }
        let (delivery, changed) = (Mutex::new(delivery), Condvar::new());
        let shared = Arc::new(SharedDelivery { name, number, status, file, delivery, changed });
        shared.announce(&shared.lock());
        let (sender, client) = (Arc::clone(&shared), WebhookClient::new(address));
        let thread = std::thread::Builder::new()
            .name("webhook".into())
            .spawn(move || sender.run(&client))?;
        Ok(Self { shared, thread })
    }

    /// Queues alerts, and saves them if there is a `--state`. A full queue makes this wait while
    /// the webhook is working, and drops its oldest alerts while it is failing.
    pub fn send(&self, alerts: &[String]) {
        let (shared, mut delivery) = (&self.shared, self.shared.lock());
        for alert in alerts {
            delivery = shared.wait_while(delivery, Duration::MAX, |it| {
                it.queue.is_full() && it.queue.has_waiting() && it.failure.is_none()
            });
            let dropped = delivery.queue.push(alert);
            if dropped > 0 && delivery.dropped == 0 {
                warn!("too many alerts are waiting for {}; dropping the oldest", shared.name);
            }
            delivery.dropped += dropped;
            shared.announce(&delivery);
        }
        shared.save(&delivery);
    }

    /// Tells the thread to make its last tries.
    pub fn begin_ending(&self) {
        let mut delivery = self.shared.lock();
        if !std::mem::replace(&mut delivery.is_ending, true) {
            delivery.queue.retry_set_aside();
        }
        self.shared.changed.notify_all();
    }

    /// Waits for the last tries, and fails if any alert of this run was not delivered.
    pub fn finish(self) -> Result<()> {
        self.begin_ending();
        let SharedDelivery { name, file, .. } = &*self.shared;
        self.thread.join().map_err(|_| anyhow!("the thread of {name} has stopped"))?;
        let Delivery { queue, failure, dropped, .. } = &*self.shared.lock();
        let fate = match file {
            Some(_) => "The next run with this --state will try again",
            None => "Use watch with --state to keep such alerts for the next run",
        };
        ensure!(
            queue.size() == 0,
            "{name} has not accepted {}: {}. {fate}",
            counted(queue.size() as u64 + dropped, "alert"),
            failure.as_deref().unwrap_or("see the warnings above")
        );
        ensure!(*dropped == 0, "{name} lost {} while it was failing", counted(*dropped, "alert"));
        Ok(())
    }
}

impl SharedDelivery {
    /// Posts the alerts in order until the run ends.
    fn run(&self, client: &WebhookClient) {
        let mut saved_at = Instant::now();
        while let Some(alert) = self.next_alert() {
            let outcome = self.post_with_retries(client, &alert);
            let mut delivery = self.lock();
            match outcome {
                Ok(()) => delivery.queue.note_delivered(),
                Err(_) => delivery.queue.note_given_up(),
            }
            self.announce(&delivery);
            // If the webhook is down, the alerts behind this one would only delay the end.
            let is_hopeless =
                delivery.is_ending && outcome.is_err_and(|it| it.retry_after.is_some());
            if is_hopeless || !delivery.queue.has_waiting() || saved_at.elapsed() >= SAVE_EVERY {
                self.save(&delivery);
                saved_at = Instant::now();
            }
            if is_hopeless {
                return;
            }
        }
    }

    fn next_alert(&self) -> Option<queue::AlertJson> {
        let is_idle = |it: &mut Delivery| !it.queue.has_waiting() && !it.is_ending;
        self.wait_while(self.lock(), Duration::MAX, is_idle).queue.start_sending()
    }

    fn post_with_retries(&self, client: &WebhookClient, alert: &str) -> Result<(), PostFailure> {
        let (mut tries_left, mut pause, mut was_ending) = (TRIES, FIRST_PAUSE, false);
        loop {
            let outcome = client.post(alert);
            let mut delivery = self.lock();
            let Err(failure) = outcome else {
                if delivery.failure.take().is_some() {
                    info!("{} is accepting alerts again", self.name);
                }
                return Ok(());
            };
            if delivery.is_ending && !std::mem::replace(&mut was_ending, true) {
                (tries_left, pause) = (tries_left.min(LAST_TRIES), FIRST_PAUSE);
            }
            tries_left -= 1;
            let asked = failure.retry_after.filter(|_| tries_left > 0);
            let is_news =
                delivery.failure.replace(failure.cause.clone()).as_ref() != Some(&failure.cause);
            delivery.failures += 1;
            self.announce(&delivery);
            if is_news || tries_left == 0 {
                let next = if asked.is_some() { "trying again" } else { "setting the alert aside" };
                warn!("{} did not accept an alert: {}; {next}", self.name, failure.cause);
            }
            let Some(asked) = asked else { return Err(failure) };
            // The end of the run interrupts a long pause.
            let is_unchanged = |it: &mut Delivery| it.is_ending == was_ending;
            drop(self.wait_while(delivery, pause.max(asked).min(LONGEST_PAUSE), is_unchanged));
            pause *= 2;
        }
    }

    /// Writes the queue to disk. As with a checkpoint, a failure does not stop the run.
    fn save(&self, delivery: &Delivery) {
        let alerts: Vec<_> = delivery.queue.all().collect();
        if let Some(Err(error)) = self.file.as_ref().map(|file| file.save(&alerts)) {
            warn!(
                "{error:#}; continuing, but a restart could lose or repeat alerts for {}",
                self.name
            );
            self.status.outputs().checkpoint_failures += 1;
        }
    }

    /// Passes a change on to the metrics, and to the thread that may be waiting for it.
    fn announce(&self, Delivery { queue, failures, dropped, .. }: &Delivery) {
        let status =
            WebhookStatus { undelivered: queue.size(), failures: *failures, dropped: *dropped };
        self.status.outputs().webhooks.insert(self.number, status);
        self.changed.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, Delivery> {
        lock(&self.delivery)
    }

    fn wait_while<'a>(
        &self,
        delivery: MutexGuard<'a, Delivery>,
        timeout: Duration,
        condition: impl FnMut(&mut Delivery) -> bool,
    ) -> MutexGuard<'a, Delivery> {
        let waited = self.changed.wait_timeout_while(delivery, timeout, condition);
        waited.unwrap_or_else(PoisonError::into_inner).0
    }
}

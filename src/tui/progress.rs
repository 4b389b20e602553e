//! The progress bar that a long run shows on standard error.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use topsets_core::util::{counted, thousands};
use tracing::Level;

use super::console;
use crate::status::{RunStatus, SharedStatus};

/// A run shorter than this shows no bar.
const DELAY: Duration = Duration::from_millis(500);
const REFRESH: Duration = Duration::from_millis(100);
/// The bar appears only after this many records. With fewer, someone may be typing them, and the
/// bar would get in the way.
const MIN_RECORDS: u64 = 1000;

const WITH_TOTAL: &str = "{percent:>3}% {bar:24.cyan/dim} {eta:>3} left  {wide_msg}";
const WITHOUT_TOTAL: &str = "{spinner:.cyan} {elapsed:>3}  {wide_msg}";

/// A progress bar on standard error, which is wiped when this is dropped.
pub struct ProgressDisplay {
    /// Dropping this sender ends the thread that updates the bar.
    _running: SyncSender<()>,
}

impl ProgressDisplay {
    /// Starts a bar that shows the progress in `status`. Returns `None` if standard error is not a
    /// terminal or `--quiet` was given.
    pub fn start(status: SharedStatus) -> io::Result<Option<Self>> {
        if !io::stderr().is_terminal() || !tracing::enabled!(Level::INFO) {
            return Ok(None);
        }
        // The bar starts hidden. Otherwise a log line would draw it before it has anything to show.
        let bar = ProgressBar::hidden();
        console::occupy_with_bar(bar.clone());
        let (running, ended) = sync_channel(0);
        std::thread::Builder::new().name("progress".into()).spawn(move || {
            while ended.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
                update(&bar, &status.current());
            }
        })?;
        Ok(Some(Self { _running: running }))
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        console::release();
    }
}

fn update(bar: &ProgressBar, status: &RunStatus) {
    let Some(source) = &status.source else { return };
    let template = if source.total.is_some() { WITH_TOTAL } else { WITHOUT_TOTAL };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("━━─"));
    }
    bar.update(|state| {
        state.set_len(source.total.unwrap_or(u64::MAX));
        state.set_pos(source.done);
    });
    let (input, rate) = (&status.input, status.input.rate(Instant::now()));
    let (records, rate) = (counted(input.ingest.read, "record"), thousands(rate as u64));
    let pass = if input.pass > 1 { format!("pass {}: ", input.pass) } else { String::new() };
    bar.set_message(format!("{pass}{records}, {rate} a second"));
    if bar.is_hidden() && bar.elapsed() >= DELAY && input.ingest.read >= MIN_RECORDS {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
}

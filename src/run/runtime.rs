//! Handles signals, runs the HTTP server, and opens the terminal view.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures::StreamExt;
use futures::stream::{poll_fn, select};
use tokio::runtime::{Builder, Handle};
use tokio::signal::unix::{SignalKind, signal};
use topsets_core::util::StopFlag;
use topsets_formats::SourceHealth;
use tracing::{error, info, warn};

use crate::http::Server;
use crate::queries::QueryService;
use crate::status::{RunStage, SharedStatus};
use crate::tui::{LiveView, console};

/// How long a stopping run has to deliver its last reports. Supervisors commonly kill after 10 s.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(8);
/// A second signal ends the process at once, unless it comes within this time of the first. The
/// `timeout` command signals both a process and its group, and wrapper scripts repeat a Ctrl-C.
const SAME_REQUEST: Duration = Duration::from_millis(250);
/// The cause of a missed shutdown deadline if no source or output reports one.
const NOT_ACCEPTED: &str = "an output is not accepting it";
const SLOW_RANKING: &str = "the ranking takes too long; lower --size or -k, or raise --epsilon";

/// The asynchronous part of a run. It handles signals and HTTP on one thread beside the pipeline.
pub struct Runtime {
    tokio: Handle,
    server: Server,
    queries: QueryService,
    /// The flag that SIGINT and SIGTERM set.
    pub stop: StopFlag,
    /// The status that the server and the terminal view show.
    pub status: SharedStatus,
}

impl Runtime {
    /// Starts the runtime's thread, and installs handlers for SIGINT and SIGTERM.
    pub fn start() -> Result<Self> {
        let tokio = Builder::new_current_thread().enable_all().build()?;
        let status = SharedStatus::default();
        let queries = QueryService::start(status.clone())?;
        let runtime = Self {
            server: Server::new(status.clone(), queries.clone()),
            queries,
            tokio: tokio.handle().clone(),
            stop: StopFlag::default(),
            status,
        };
        let entered = tokio.enter();
        let stream =
            |kind| signal(kind).map(|mut signal| poll_fn(move |context| signal.poll_recv(context)));
        let mut signals =
            select(stream(SignalKind::interrupt())?, stream(SignalKind::terminate())?);
        drop(entered);
        let (stop, status) = (runtime.stop.clone(), runtime.status.clone());
        let watchdog = async move {
            let mut was_blocked = false;
            while !stop.is_requested() {
                if tokio::time::timeout(Duration::from_millis(100), signals.next()).await.is_ok() {
                    stop.request();
                    let ignore_repeats = signals.by_ref().count();
                    _ = tokio::time::timeout(SAME_REQUEST, ignore_repeats).await;
                }
                // The reader of a finished result, such as a pager, may take its time.
                let blocked = status.outputs().blocked_write();
                let is_news = !std::mem::replace(&mut was_blocked, blocked.is_some());
                if let Some(why) = blocked.filter(|_| is_news && is_watching(&status)) {
                    // The log may go to the same pipe, and must not block the probes.
                    tokio::task::spawn_blocking(move || warn!("{why}"));
                }
            }
            let is_repeated = tokio::time::timeout(SHUTDOWN_GRACE, signals.next()).await.is_ok();
            console::release();
            std::process::exit(explain_early_exit(&status, is_repeated));
        };
        std::thread::Builder::new()
            .name("runtime".into())
            .spawn(move || tokio.block_on(watchdog))?;
        Ok(runtime)
    }

    /// Serves the shared status over HTTP at `address`, to those who know `secret` if there is one.
    pub fn listen(&self, address: SocketAddr, secret: Option<&str>) -> Result<()> {
        let listener = TcpListener::bind(address).with_context(|| {
            format!("cannot listen on {address} (give --listen another port, or port 0 for any)")
        })?;
        listener.set_nonblocking(true)?;
        let bound = listener.local_addr()?;
        self.status.info().address = Some(bound);
        info!("live page at http://{bound}/ and metrics at http://{bound}/metrics");
        if !bound.ip().is_loopback() && secret.is_none() {
            warn!(
                "{bound} can be reached from other machines, and there is no authentication without --listen-auth"
            );
        }
        let _entered = self.tokio.enter();
        let listener = tokio::net::TcpListener::from_std(listener)?;
        self.tokio.spawn(self.server.clone().serve(listener, secret.map(Into::into)));
        Ok(())
    }

    /// Does work of the pipeline, so that a shutdown that it delays is not blamed on an output.
    pub fn computing<T>(&self, work: impl FnOnce() -> T) -> T {
        self.status.info().is_computing = true;
        let result = work();
        self.status.info().is_computing = false;
        result
    }

    pub fn has_page(&self) -> bool {
        self.status.info().address.is_some()
    }

    /// Goes on answering requests about an input that has ended, until a stop is requested.
    pub fn serve_until_stopped(&self) {
        self.status.set_health_probe(Arc::new(SourceHealth::default));
        self.status.info().stage = RunStage::Answering;
        let address = self.status.info().address;
        if let Some(address) = address.filter(|_| !self.stop.is_requested()) {
            info!("the input has been read; explore it at http://{address}/ and stop with Ctrl-C");
            while !self.stop.is_requested() {
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    }

    /// Shows the shared status on the terminal, if possible, until the view is dropped.
    pub fn open_view(&self) -> Result<Option<LiveView>> {
        let stop = self.stop.clone();
        let view =
            LiveView::open(self.status.clone(), self.queries.clone(), move || stop.request())?;
        if view.is_some() {
            self.status.info().has_terminal_view = true;
            // By default, these signals would end the process without restoring the terminal.
            let _entered = self.tokio.enter();
            for kind in [SignalKind::hangup(), SignalKind::quit()] {
                let (mut signal, stop) = (signal(kind)?, self.stop.clone());
                self.tokio.spawn(async move { signal.recv().await.map(|()| stop.request()) });
            }
        }
        Ok(view)
    }
}

fn is_watching(status: &SharedStatus) -> bool {
    status.ranking().settings().is_some_and(|it| it.schedule.mode.is_watching())
}

/// Logs why the process exits before its run has ended, and returns the exit status. A stream that
/// has delivered all that it has ranked has not failed.
fn explain_early_exit(shared: &SharedStatus, is_repeated: bool) -> i32 {
    let status = shared.current();
    let is_delivering = status.outputs.is_publishing
        || status.outputs.webhooks.values().any(|it| it.undelivered > 0);
    let cause = match status.not_ready_reason() {
        _ if is_repeated => "a second signal was received".to_owned(),
        Some(reason) => reason,
        None if is_delivering || !status.info.is_computing => NOT_ACCEPTED.to_owned(),
        None if is_watching(shared) => {
            warn!("stopped without a last report: {SLOW_RANKING}");
            return 0;
        }
        None => SLOW_RANKING.to_owned(),
    };
    error!("stopped before the last report was delivered: {cause}");
    1
}

impl Drop for Runtime {
    /// Waits briefly for the last report to reach the HTTP clients of event streams.
    fn drop(&mut self) {
        let _ = futures::executor::block_on(self.tokio.spawn(self.server.clone().end_streams()));
    }
}

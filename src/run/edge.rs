use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use futures::StreamExt;
use futures::stream::{poll_fn, select};
use tokio::runtime::{Builder, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info, warn};

use crate::sink::{Board, Server, View, console};

/// How long a stopping run has to deliver its last reports. Supervisors commonly kill after 10 s.
const GRACE: Duration = Duration::from_secs(8);

/// A request to end the run, which any thread can make.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Asks the run to publish its final report and end.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether that has been asked.
    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The asynchronous edge of a run: signals and HTTP, on one thread beside the pipeline.
pub struct Edge {
    runtime: Handle,
    server: Server,
    /// Set by SIGINT and SIGTERM.
    pub stop: Stop,
    /// What the server shows.
    pub board: Board,
}

impl Edge {
    /// Takes over SIGINT and SIGTERM.
    pub fn start() -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let board = Board::default();
        let edge = Self {
            server: Server::new(board.clone()),
            runtime: runtime.handle().clone(),
            stop: Stop::default(),
            board,
        };
        let entered = runtime.enter();
        let stream =
            |kind| signal(kind).map(|mut signal| poll_fn(move |context| signal.poll_recv(context)));
        let mut signals =
            select(stream(SignalKind::interrupt())?, stream(SignalKind::terminate())?);
        drop(entered);
        let (stop, board) = (edge.stop.clone(), edge.board.clone());
        let watchdog = async move {
            while !stop.is_requested() {
                if tokio::time::timeout(Duration::from_millis(100), signals.next()).await.is_ok() {
                    stop.request();
                }
            }
            let cause = match tokio::time::timeout(GRACE, signals.next()).await {
                Ok(_) => "a second signal came".to_owned(),
                Err(_) => {
                    board.snapshot().trouble().unwrap_or("an output is not taking it").to_owned()
                }
            };
            console::release();
            error!("stopped before the last report was delivered: {cause}");
            std::process::exit(1);
        };
        std::thread::Builder::new()
            .name("edge".into())
            .spawn(move || runtime.block_on(watchdog))?;
        Ok(edge)
    }

    /// Serves the board at `address`, and returns the address bound.
    pub fn listen(&self, address: SocketAddr) -> Result<SocketAddr> {
        let listener = TcpListener::bind(address).with_context(|| {
            format!("cannot listen on {address} (give --listen another port, or port 0 for any)")
        })?;
        listener.set_nonblocking(true)?;
        let bound = listener.local_addr()?;
        self.board.edit().address = Some(bound);
        info!("live page at http://{bound}/ and metrics at http://{bound}/metrics");
        if !bound.ip().is_loopback() {
            warn!("{bound} can be reached from other machines, and there is no authentication");
        }
        let _entered = self.runtime.enter();
        self.runtime.spawn(self.server.clone().serve(tokio::net::TcpListener::from_std(listener)?));
        Ok(bound)
    }

    /// Shows the board on the terminal, if that can be done, until the view is dropped.
    pub fn open_view(&self) -> Result<Option<View>> {
        let stop = self.stop.clone();
        let view = View::open(self.board.clone(), move || stop.request())?;
        if view.is_some() {
            // Left alone, these would end the process with the terminal unrestored.
            let _entered = self.runtime.enter();
            for kind in [SignalKind::hangup(), SignalKind::quit()] {
                let (mut signal, stop) = (signal(kind)?, self.stop.clone());
                self.runtime.spawn(async move { signal.recv().await.map(|()| stop.request()) });
            }
        }
        Ok(view)
    }
}

impl Drop for Edge {
    /// Lets the last report reach the clients that are streaming.
    fn drop(&mut self) {
        let _ = futures::executor::block_on(self.runtime.spawn(self.server.clone().end_streams()));
    }
}

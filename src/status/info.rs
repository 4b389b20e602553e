//! What kind of process a run is, and who can look at it.

use std::net::SocketAddr;

/// The facts about a run that do not come from its input. The command's main thread writes them.
#[derive(Clone, Default)]
pub struct RunInfo {
    stage: RunStage,
    address: Option<SocketAddr>,
    has_viewer: bool,
    caption: Option<&'static str>,
}

/// What a process is doing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum RunStage {
    /// It reads its input and ranks it.
    #[default]
    Ranking,
    /// It is a worker, which samples but has no ranking.
    Sampling,
    /// It is `explore`, has read all of its input, and only answers questions.
    Answering,
}

impl RunInfo {
    pub fn enter(&mut self, stage: RunStage) {
        self.stage = stage;
    }

    /// Notes that the HTTP server listens at `address`. `None` stands for the terminal view.
    pub fn note_viewer(&mut self, address: Option<SocketAddr>) {
        (self.address, self.has_viewer) = (address.or(self.address), true);
    }

    /// Puts a sentence at the top of the views, as the demo does. Returns the one before it.
    pub fn show_caption(&mut self, caption: &'static str) -> Option<&'static str> {
        self.caption.replace(caption)
    }

    pub fn is_in(&self, stage: RunStage) -> bool {
        self.stage == stage
    }

    /// The address that `--listen` is bound to.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Whether anyone can ask questions about the run's samples.
    pub fn has_viewer(&self) -> bool {
        self.has_viewer
    }

    pub(super) fn caption(&self) -> Option<&'static str> {
        self.caption
    }
}

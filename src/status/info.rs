//! What kind of process a run is, and who can look at it.

use std::net::SocketAddr;
use std::sync::Arc;

use topsets_history::HistoryReader;

use super::alert_filter::AlertFilter;

/// The facts about a run that do not come from its input. The command's main thread writes them.
#[derive(Clone, Default)]
pub struct RunInfo {
    pub stage: RunStage,
    /// The address that `--listen` is bound to.
    pub address: Option<SocketAddr>,
    pub has_terminal_view: bool,
    /// Whether the pipeline is at work, and not waiting for its source.
    pub is_computing: bool,
    pub alert_filter: Arc<AlertFilter>,
    /// The history from which questions about a range are answered.
    pub history: Option<HistoryReader>,
    /// A sentence for the top of the views, which the demo sets.
    pub caption: Option<&'static str>,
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
    /// Whether anyone can ask questions about the run's samples.
    pub fn has_viewer(&self) -> bool {
        self.address.is_some() || self.has_terminal_view
    }
}

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tracing::info;

use super::courier::{Courier, Saving};
use crate::pipeline::{Clock, Outlet, Pipeline, SystemClock};
use crate::sample::PartitionId;
use crate::sink::{Publisher, RejectLog, Sinks};
use crate::store::{Bookmark, Checkpoint, Position, StateFolder, Terms};

/// What a run takes over from its `--state`; nothing, if it has none.
#[derive(Debug, Default)]
pub struct Resumed {
    folder: Option<(StateFolder, Saving)>,
    checkpoint: Option<Checkpoint>,
}

impl Resumed {
    /// Locks and reads the state at `path`, which must have been made under `terms`.
    pub fn open(path: Option<&Path>, terms: Terms, every: Duration) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let (folder, checkpoint) = StateFolder::open(path, &terms)?;
        if checkpoint.is_some() {
            info!("going on from the checkpoint in {}", path.display());
        }
        Ok(Self { folder: Some((folder, Saving { terms, every })), checkpoint })
    }

    /// How far a file or pipe was read.
    pub fn bookmark(&self) -> Option<Bookmark> {
        match self.checkpoint.as_ref()?.position {
            Position::Bytes(bookmark) => Some(bookmark),
            Position::Offsets(_) => None,
        }
    }

    /// How far each partition was read.
    pub fn offsets(&self) -> Option<BTreeMap<PartitionId, i64>> {
        match &self.checkpoint.as_ref()?.position {
            Position::Offsets(offsets) => Some(offsets.clone()),
            Position::Bytes(_) => None,
        }
    }

    /// Restores `pipeline`, starts the sinks, and sends the reports that may have been lost.
    pub fn into_courier(
        self,
        pipeline: &mut Pipeline,
        sinks: Sinks,
        rejections: RejectLog,
    ) -> Result<Courier> {
        let (state, saving) = self.folder.unzip();
        let board = sinks.board.clone();
        let mut courier =
            Courier::new(board, Publisher::start(Sinks { state, ..sinks })?, rejections, saving);
        if let Some(checkpoint) = self.checkpoint {
            pipeline.restore(checkpoint.pipeline, &SystemClock);
            for json in &checkpoint.outbox {
                let report = serde_json::from_str(json)
                    .context("the checkpoint holds a malformed report")?;
                courier.publish(report, SystemClock.now())?;
            }
        }
        Ok(courier)
    }
}

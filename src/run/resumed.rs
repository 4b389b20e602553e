//! Loads the checkpoint in `--state`, and restores the pipeline and the unsent reports from it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use topsets_core::model::Report;
use topsets_core::pipeline::{Clock, Pipeline};
use topsets_core::stored::{
    BytePosition, Checkpoint, INPUT_NAME, Positions, SourcePosition, StoredSettings,
};
use topsets_history::HistoryWriter;
use tracing::info;

use super::outbox::{CheckpointPolicy, Outbox};
use super::outputs::RunOutputs;
use super::view_feed::ViewFeed;
use crate::sink::{Publisher, RejectLog, Sinks};
use crate::state::StateFolder;
use crate::system_clock::SystemClock;

/// The locked `--state` folder and its checkpoint. It is empty for a run without `--state`.
#[derive(Debug, Default)]
pub struct ResumedState {
    folder: Option<(StateFolder, CheckpointPolicy)>,
    checkpoint: Option<Checkpoint>,
    /// Whether the checkpoint's reports answer another query than this run's.
    has_query_changed: bool,
}

impl ResumedState {
    /// Locks and reads the state at `path`, whose sample must fit `stored_settings`.
    pub fn open(
        path: Option<&Path>,
        stored_settings: StoredSettings,
        every: Duration,
    ) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let (folder, mut checkpoint) = StateFolder::open(path, &stored_settings)?;
        let mut has_query_changed = false;
        if let Some(checkpoint) = &mut checkpoint {
            info!("resuming from the checkpoint in {}", path.display());
            has_query_changed = !stored_settings.has_same_query(&checkpoint.stored_settings);
            if has_query_changed {
                info!(
                    "-k or another flag that chooses the rows has changed, so the next report raises no `entered` or `left`"
                );
                checkpoint.pipeline.forget_top_k();
                checkpoint.published.report = None;
                checkpoint.published.trends.clear();
            }
        }
        let folder = Some((folder, CheckpointPolicy { stored_settings, every }));
        Ok(Self { folder, checkpoint, has_query_changed })
    }

    pub fn has_checkpoint(&self) -> bool {
        self.checkpoint.is_some()
    }

    /// The checkpoint's position, if it was taken from a file or pipe.
    pub fn byte_position(&self) -> Option<BytePosition> {
        match self.checkpoint.as_ref()?.position {
            SourcePosition::Bytes(byte_position) => Some(byte_position),
            SourcePosition::Offsets(_) => None,
        }
    }

    /// The checkpoint's position in each partition, if it was taken from a topic.
    pub fn positions(&self) -> Option<Positions> {
        match &self.checkpoint.as_ref()?.position {
            SourcePosition::Offsets(offsets) => Some(offsets.clone()),
            SourcePosition::Bytes(_) => None,
        }
    }

    /// How many partitions the topic had when the first run on this state began. That is `count` if
    /// this run is the first. Later checkpoints store the result.
    pub fn first_partition_count(&mut self, count: i32) -> i32 {
        let saved = self.checkpoint.as_ref().and_then(|it| it.stored_settings.partition_count());
        let count = saved.unwrap_or(count);
        if let Some((_, policy)) = &mut self.folder {
            policy.stored_settings.set_partition_count(count);
        }
        count
    }

    /// The name that goes into the priorities of the input's records, which is `topic` for Kafka.
    ///
    /// Every file or pipe numbers its records from 0. One that adds to a history is therefore named
    /// after the history's generation, or it would repeat the priorities that are stored there.
    pub fn input_name(&mut self, topic: &str, history: Option<&HistoryWriter>) -> String {
        let name = match &self.checkpoint {
            _ if !topic.is_empty() => return topic.to_owned(),
            Some(checkpoint) => checkpoint.stored_settings.get(INPUT_NAME).first().cloned(),
            None => {
                history.map(HistoryWriter::generation).filter(|&it| it > 0).map(|it| it.to_string())
            }
        };
        if let Some((_, policy)) = &mut self.folder {
            policy.stored_settings = policy.stored_settings.clone().with(INPUT_NAME, &name);
        }
        name.unwrap_or_default()
    }

    /// Restores `pipeline`, starts the sinks, and sends the reports that may have been lost.
    pub fn into_outputs(
        self,
        pipeline: &mut Pipeline,
        sinks: Sinks,
        rejections: RejectLog,
        history: Option<HistoryWriter>,
    ) -> Result<RunOutputs> {
        const MALFORMED: &str = "the checkpoint holds a malformed report";
        let (state, policy) = self.folder.unzip();
        let (mut views, mut unsent) = (ViewFeed::new(sinks.status.clone()), Vec::new());
        if let Some(checkpoint) = self.checkpoint {
            sinks.status.restore(&checkpoint.published).context(MALFORMED)?;
            pipeline.restore(checkpoint.pipeline, &SystemClock);
            unsent = checkpoint.outbox;
        }
        let link = history.as_ref().map(|history| history.link().clone());
        sinks.status.info().history = link.as_ref().map(|link| link.reader.clone());
        sinks.status.outputs().history.clone_from(&link);
        let mut publisher = Publisher::start(Sinks { state, history: link, ..sinks })?;
        let parse = |json: String| serde_json::from_str::<Report>(&json).context(MALFORMED);
        if self.has_query_changed {
            // Reports that answer an earlier query are delivered, but metrics and views leave them out.
            for json in unsent.drain(..) {
                publisher.publish_unshown(parse(json)?.into(), SystemClock.now())?;
            }
        }
        let mut outbox = Outbox::new(publisher, policy);
        for json in unsent {
            outbox.send(views.show(parse(json)?, true), SystemClock.now())?;
        }
        Ok(RunOutputs { views, outbox, rejections, history })
    }
}

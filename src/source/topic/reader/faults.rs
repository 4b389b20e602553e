//! How a reader handles consumer errors, new partitions, outages and offsets lost to retention.

use anyhow::{Result, bail, ensure};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use tracing::{info, warn};

use super::{BOUNDED_READ_TIMEOUT, ReadScope, TopicReader};
use crate::model::PartitionId;
use crate::source::OffsetGap;
use crate::source::topic::offsets::{self, Offsets, StartPosition};
use crate::util::counted;

impl TopicReader {
    /// Fails on an error that retrying cannot fix, and logs the others. Connection errors are
    /// ignored here, because the monitor reports outages.
    pub(super) fn handle_error(&mut self, code: RDKafkaErrorCode, reason: String) -> Result<()> {
        use RDKafkaErrorCode::*;
        match code {
            AllBrokersDown | BrokerTransportFailure | Resolve | OperationTimedOut => {}
            GroupAuthorizationFailed if self.scope != ReadScope::Assigned => {}
            TopicAuthorizationFailed
            | GroupAuthorizationFailed
            | BadCompression
            | BadMessage
            | NotImplemented => {
                bail!("cannot read {}: {reason}", self.address)
            }
            _ if reason == self.last_logged_error => {}
            _ => {
                warn!("{}: {reason}", self.address);
                self.last_logged_error = reason;
            }
        }
        Ok(())
    }

    /// Starts reading any partitions that were added to the topic. Fails a bounded read whose
    /// brokers have been unreachable for too long.
    pub(super) fn react_to_topic_status(&mut self) -> Result<()> {
        let topic_status = self.monitor.topic_status();
        if let (ReadScope::UpToEnds, Some(trouble)) = (self.scope, &topic_status.trouble) {
            ensure!(
                topic_status.answered_at.elapsed() < BOUNDED_READ_TIMEOUT,
                "{trouble}; run again when it is back"
            );
        }
        let added = self.partitions.len() as PartitionId..topic_status.partition_count;
        drop(topic_status);
        if self.scope == ReadScope::WholeTopic
            && !added.is_empty()
            && let Ok(starts) = offsets::look_up(
                &self.consumer,
                &self.address.topic,
                added,
                StartPosition::Earliest,
            )
        {
            info!(
                "{} has {}; reading from the start",
                self.address,
                counted(starts.len() as u64, "new partition")
            );
            self.reassign(starts)?;
        }
        Ok(())
    }

    /// Finds a partition whose next offset was removed, and moves it to its oldest remaining
    /// offset. Returns the offsets that were skipped.
    pub(super) fn skip_lost_offsets(&mut self) -> Result<Option<OffsetGap>> {
        let Some((&id, partition)) =
            self.partitions.iter().find(|(_, partition)| partition.is_out_of_range)
        else {
            return Ok(None);
        };
        let (address, next) = (&self.address, partition.next);
        let Ok((oldest, end)) =
            self.consumer.fetch_watermarks(&address.topic, id, offsets::TIMEOUT)
        else {
            return Ok(None);
        };
        ensure!(
            next <= end,
            "partition {id} of {address} ends at offset {end}, but the next offset to read is {next}, so the topic was \
             truncated or created anew; start again with an empty --state or a new --group"
        );
        let records = (oldest - next).max(0) as u64;
        if records > 0 {
            warn!(
                "retention removed {} of partition {id} of {address} before they were read; resuming at offset {oldest}",
                counted(records, "offset")
            );
        }
        // Any other partition that is out of range reports the error again after this.
        self.reassign([(id, oldest.max(next))].into())?;
        Ok((records > 0).then_some(OffsetGap { partition: id, first: next as u64, records }))
    }

    /// Assigns all partitions again, with the offsets in `changed` replacing or adding to the
    /// current ones. Each partition keeps its stopping point.
    fn reassign(&mut self, changed: Offsets) -> Result<()> {
        let bounds: Vec<_> =
            self.partitions.iter().map(|(&id, p)| (id, p.stop, p.is_finished)).collect();
        self.assign(&self.offsets().into_iter().chain(changed).collect())?;
        for (id, stop, is_finished) in bounds {
            self.partitions.entry(id).and_modify(|p| (p.stop, p.is_finished) = (stop, is_finished));
        }
        Ok(())
    }
}

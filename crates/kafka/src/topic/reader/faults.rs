//! How a reader handles consumer errors, outages, truncated logs and offsets lost to retention.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use topsets_core::model::partition_number;
use topsets_core::stored::{PartitionPosition, Positions};
use topsets_core::util::counted;
use topsets_formats::OffsetGap;
use tracing::warn;

use super::{BOUNDED_READ_TIMEOUT, ReadScope, TopicReader};
use crate::topic::identity::ChangedLog;
use crate::topic::offsets;

/// How librdkafka words `LOG_TRUNCATION`, which it reports as the cause of an offset reset.
const LOG_TRUNCATION: &str = "log truncation detected";

impl TopicReader {
    /// Fails on an error that retrying cannot fix, and logs the others. Connection errors are
    /// ignored here, because the monitor reports outages.
    pub(super) fn handle_error(&mut self, code: RDKafkaErrorCode, reason: String) -> Result<()> {
        use RDKafkaErrorCode::*;
        match code {
            AllBrokersDown | BrokerTransportFailure | Resolve | OperationTimedOut => {}
            // A reader that joins no group needs no rights on one. A member checks for this itself.
            GroupAuthorizationFailed => {}
            TopicAuthorizationFailed => {
                bail!("cannot read {}: {reason}; allow Read in the topic's ACLs", self.address)
            }
            // librdkafka would skip these messages.
            BadCompression | BadMessage | NotImplemented => bail!(
                "cannot read {}: {reason}; the messages are damaged or in an unknown format, so \
                 delete the records up to them, or start after them with --from",
                self.address
            ),
            _ if reason == self.last_logged_error => {}
            _ => {
                warn!("{}: {reason}", self.address);
                self.last_logged_error = reason;
            }
        }
        Ok(())
    }

    /// Fails if the reader is to join a group, and never can.
    pub(super) fn check_group(&self) -> Result<()> {
        self.membership.iter().try_for_each(|it| it.check(&self.address, self.consumer.client()))
    }

    /// Tells the health probe why nothing is being read, if the cause is one that the monitor
    /// cannot see. Fails a bounded read that further waiting would not help.
    pub(in crate::topic) fn report_trouble(&mut self) -> Result<()> {
        let (address, context) = (&self.address, self.consumer.context());
        let stall = self.stalls.first().map(|stall| {
            (format!("cannot read {address}: {}", stall.description), stall.is_hopeless)
        });
        if let Some((trouble, true)) = &stall {
            ensure!(!self.stops_at_ends(), "{trouble}");
        }
        let outside_group = self.membership.as_mut().and_then(|it| it.trouble(address, context));
        self.stalls.log_change(stall.as_ref().map(|(trouble, _)| trouble.as_str()), address);
        let held = self.open_transactions.trouble(&self.names, Instant::now());
        self.monitor.topic_status().reader_trouble =
            outside_group.or(stall.map(|(trouble, _)| trouble)).or(held);
        Ok(())
    }

    /// Fails a bounded read whose brokers have been unreachable for too long.
    pub(super) fn check_outage(&self) -> Result<()> {
        let topic_status = self.monitor.topic_status();
        let leaderless = &topic_status.leaderless;
        if let (ReadScope::UpToEnds, Some(trouble)) = (self.scope, &topic_status.trouble) {
            let is_needed = |id| self.partitions.get(id).is_some_and(|it| !it.is_finished);
            let is_harmless = topic_status.is_fresh() && !leaderless.iter().any(is_needed);
            ensure!(
                is_harmless || topic_status.sound_at.elapsed() < BOUNDED_READ_TIMEOUT,
                "{trouble}; run again when it is back"
            );
        }
        Ok(())
    }

    /// Finds a partition whose next offset was removed, and moves it to its oldest remaining
    /// offset. Returns the offsets that were skipped. Fails if the log is not the one that was read.
    pub(super) fn skip_lost_offsets(&mut self) -> Result<Option<OffsetGap>> {
        let Some((id, next, reason)) = self
            .partitions
            .iter()
            .find_map(|(&id, it)| Some((id, it.next, it.reset_reason.as_ref()?)))
        else {
            return Ok(None);
        };
        // A change of the assignment now would be taken for the answer to the rebalance.
        if self.consumer.context().has_rebalance()
            || self.membership.as_ref().is_some_and(|membership| membership.is_waiting())
        {
            return Ok(None);
        }
        let names = &self.names;
        let Ok((oldest, end)) = self.monitor.client.fetch_watermarks(
            &names.topic(id),
            partition_number(id),
            offsets::TIMEOUT,
        ) else {
            return Ok(None);
        };
        ensure!(next <= end, ChangedLog::shorter(names, id, end, next));
        // The log may have grown again since the fetch that failed. A truncation is harmless only if
        // it took nothing that was read.
        let position = self.identity.positions([(id, next)].into());
        if oldest < next {
            match self.identity.verify(&position) {
                Ok(intact) if intact.is_empty() && reason.contains(LOG_TRUNCATION) => {
                    bail!(ChangedLog::diverged(names, id, next, reason))
                }
                Ok(_) => {}
                Err(error) if error.is::<ChangedLog>() => return Err(error),
                Err(_) => return Ok(None),
            }
        }
        let records = (oldest - next).max(0) as u64;
        if records > 0 {
            warn!(
                "retention removed {} of {} before they were read; resuming at offset {oldest}",
                counted(records, "offset"),
                names.place(id)
            );
        }
        // Any other partition that is out of range reports the error again after this.
        self.reassign(
            [(id, PartitionPosition { next: oldest.max(next), ..position[&id] })].into(),
        )?;
        Ok((records > 0).then_some(OffsetGap { partition: id, first: next as u64, records }))
    }

    /// Assigns all partitions again, with the positions in `changed` replacing or adding to the
    /// current ones. Each partition keeps its stopping point. A member under the consumer protocol
    /// may only assign those that changed.
    pub(super) fn reassign(&mut self, changed: Positions) -> Result<()> {
        if self.is_incremental() {
            self.unassign_some(&changed.keys().copied().collect::<Vec<_>>())?;
            return self.assign_more(&changed);
        }
        let bounds: Vec<_> =
            self.partitions.iter().map(|(&id, p)| (id, p.stop, p.is_finished)).collect();
        self.assign(&self.positions().into_iter().chain(changed).collect())?;
        for (id, stop, is_finished) in bounds {
            self.partitions.entry(id).and_modify(|p| (p.stop, p.is_finished) = (stop, is_finished));
        }
        Ok(())
    }
}

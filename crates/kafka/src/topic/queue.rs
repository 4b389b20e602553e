//! Consumes batches from one partition's librdkafka queue, and reads the partition's high
//! watermark. `rdkafka` has no wrapper for either.
//!
//! A batch avoids the allocations and clock reads of polling for each message. A queue that is not
//! read fills up and stops fetching, so a partition can be paused at no cost.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use anyhow::{Context as _, Result};
use rdkafka::bindings as sys;
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use topsets_core::model::{PartitionId, partition_number};
use topsets_core::stored::MessageFingerprint;
use topsets_core::util::Millis;
use topsets_core::util::prefetch;
use topsets_formats::decode::{MessageHeaders, RawBatch, RawRecord};

use crate::client::KafkaConsumer;

const BATCH_MESSAGES: usize = 1024;

/// The code and the description of an error, or of an event such as the end of a partition.
pub type FetchEvent = (RDKafkaErrorCode, String);

/// The queue of the messages that librdkafka has fetched for one partition.
pub struct PartitionQueue {
    raw: NonNull<sys::rd_kafka_queue_t>,
    topic: Arc<str>,
    /// The same name, as librdkafka takes it.
    c_topic: CString,
    partition: PartitionId,
    /// Keeps the client alive, because the queue and its messages must not outlive it.
    client: Arc<KafkaConsumer>,
}

impl PartitionQueue {
    /// Keeps a partition's messages out of the consumer's shared queue. Call it before assigning.
    pub fn detach(
        client: &Arc<KafkaConsumer>,
        topic: &str,
        partition: PartitionId,
    ) -> Result<Self> {
        let (name, number) = (CString::new(topic)?, partition_number(partition));
        let native = client.client().native_ptr();
        // SAFETY: the client is alive and the name is NUL-terminated. The handle returned is ours.
        let raw = unsafe { sys::rd_kafka_queue_get_partition(native, name.as_ptr(), number) };
        let raw = NonNull::new(raw)
            .with_context(|| format!("Kafka has no queue for partition {number} of {topic}"))?;
        // SAFETY: the handle is valid, and a null destination is how forwarding is turned off.
        unsafe { sys::rd_kafka_queue_forward(raw.as_ptr(), ptr::null_mut()) };
        Ok(Self { raw, topic: topic.into(), c_topic: name, partition, client: Arc::clone(client) })
    }

    /// The offset after the partition's last message, committed or not, as the latest fetch gave
    /// it. It is unknown before the first fetch, and may be after one that failed.
    pub fn high_watermark(&self) -> Option<i64> {
        let (mut low, mut high) = (-1, -1);
        // SAFETY: the client is alive, the name is NUL-terminated, and the call writes only to the
        // two integers. If it fails, it leaves them as they are.
        unsafe {
            sys::rd_kafka_get_watermark_offsets(
                self.client.client().native_ptr(),
                self.c_topic.as_ptr(),
                partition_number(self.partition),
                &mut low,
                &mut high,
            )
        };
        (high >= 0).then_some(high)
    }

    /// Replaces `messages` with those that are waiting, without blocking.
    pub fn take(&self, messages: &mut MessageBatch) {
        messages.retain(|_| false);
        messages.raw.reserve(BATCH_MESSAGES);
        // SAFETY: the buffer has room for as many pointers as the call may write. The call returns
        // how many it wrote, and each is a non-null pointer to a message that we then own.
        // `RawMessage` is a transparent wrapper of such a pointer.
        unsafe {
            let taken = sys::rd_kafka_consume_batch_queue(
                self.raw.as_ptr(),
                0,
                messages.raw.as_mut_ptr().cast(),
                BATCH_MESSAGES,
            );
            messages.raw.set_len(usize::try_from(taken).unwrap_or(0));
        }
        messages.partition = self.partition;
        if !messages.raw.is_empty() {
            messages.topic = Arc::clone(&self.topic);
            messages.client = Some(Arc::clone(&self.client));
        }
    }
}

impl Drop for PartitionQueue {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, and `client` is dropped only after this.
        unsafe { sys::rd_kafka_queue_destroy(self.raw.as_ptr()) };
    }
}

/// A message, or an event such as the end of its partition.
#[derive(Debug)]
#[repr(transparent)]
pub struct RawMessage(NonNull<sys::rd_kafka_message_t>);

impl RawMessage {
    #[inline]
    fn fields(&self) -> &sys::rd_kafka_message_t {
        // SAFETY: the message is ours until it is dropped, and nothing changes it.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn offset(&self) -> i64 {
        self.fields().offset
    }

    /// The error code and its description, if this is an event rather than a message.
    #[inline]
    pub fn event(&self) -> Option<FetchEvent> {
        let code = self.fields().err;
        (code != sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR).then(|| {
            // SAFETY: a message with an error has a NUL-terminated error string, which it owns.
            let reason = unsafe { CStr::from_ptr(sys::rd_kafka_message_errstr(self.0.as_ptr())) };
            (code.into(), reason.to_string_lossy().into_owned())
        })
    }

    /// The offset and a hash of this message, by which it is recognised when it is read again.
    pub fn fingerprint(&self) -> MessageFingerprint {
        let RawRecord { payload, key, timestamp, .. } = self.record();
        MessageFingerprint::of(self.offset(), timestamp, key, payload)
    }

    #[inline]
    pub fn record(&self) -> RawRecord<'_> {
        let bytes = |start: *mut std::ffi::c_void, length| {
            // SAFETY: a non-null payload or key has this length, and lives as long as `self`.
            (!start.is_null())
                .then(|| unsafe { std::slice::from_raw_parts(start.cast::<u8>(), length) })
        };
        // SAFETY: the message is valid, and the pointer for the timestamp's type may be null.
        let timestamp =
            unsafe { sys::rd_kafka_message_timestamp(self.0.as_ptr(), ptr::null_mut()) };
        let fields = self.fields();
        RawRecord {
            payload: bytes(fields.payload, fields.len),
            key: bytes(fields.key, fields.key_len),
            timestamp: (timestamp >= 0).then_some(timestamp),
            headers: Some(self),
            row: None,
        }
    }
}

impl MessageHeaders for RawMessage {
    fn last(&self, name: &CStr) -> Option<&[u8]> {
        const FOUND: sys::rd_kafka_resp_err_t =
            sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR;
        let (mut headers, mut value, mut length) = (ptr::null_mut(), ptr::null(), 0);
        // SAFETY: the message is valid, and only this thread uses it. The first call parses the
        // headers once, and the message then owns them. A value that is found and is not null has
        // this length, and lives as long as `self`.
        unsafe {
            let is_found = sys::rd_kafka_message_headers(self.0.as_ptr(), &mut headers) == FOUND
                && sys::rd_kafka_header_get_last(headers, name.as_ptr(), &mut value, &mut length)
                    == FOUND;
            (is_found && !value.is_null()).then(|| std::slice::from_raw_parts(value.cast(), length))
        }
    }
}

impl Drop for RawMessage {
    fn drop(&mut self) {
        // SAFETY: the message is ours, and is destroyed once.
        unsafe { sys::rd_kafka_message_destroy(self.0.as_ptr()) };
    }
}

/// A batch of messages from one partition.
#[derive(Default)]
pub struct MessageBatch {
    raw: Vec<RawMessage>,
    topic: Arc<str>,
    partition: PartitionId,
    /// Declared after `raw`, so that it is dropped after the messages.
    client: Option<Arc<KafkaConsumer>>,
}

impl MessageBatch {
    pub fn messages(&self) -> &[RawMessage] {
        &self.raw
    }

    pub fn retain(&mut self, keep: impl FnMut(&RawMessage) -> bool) {
        self.raw.retain(keep);
    }
}

impl RawBatch for MessageBatch {
    fn partition(&self) -> PartitionId {
        self.partition
    }

    fn topic(&self) -> &str {
        &self.topic
    }

    fn count(&self) -> usize {
        self.raw.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.raw[index].offset() as u64
    }

    fn record(&self, index: usize) -> RawRecord<'_> {
        self.raw[index].record()
    }

    fn prefetch(&self, indices: &[usize]) {
        for &index in indices {
            let payload = self.raw[index].fields().payload.cast::<u8>();
            prefetch(payload);
            prefetch(payload.wrapping_add(64));
        }
    }

    fn timestamp(&self, index: usize) -> Option<Millis> {
        self.record(index).timestamp
    }

    fn location(&self, index: usize) -> String {
        let (number, offset) = (partition_number(self.partition), self.ordinal(index));
        format!("{}, partition {number}, offset {offset}", self.topic)
    }

    fn is_plain(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rdkafka::message::{Header, Headers, OwnedHeaders};
    use rdkafka::mocking::MockCluster;
    use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
    use rdkafka::{Message as _, Offset, TopicPartitionList};

    use super::*;
    use crate::client::{KafkaContext, KafkaProperties, TopicAddress};

    #[test]
    fn batches_match_the_messages_from_the_safe_poll() {
        let cluster = MockCluster::new(1).unwrap();
        cluster.create_topic("t", 1, 1).unwrap();
        let address = TopicAddress { brokers: cluster.bootstrap_servers(), topic: "t".into() };
        let producer: Arc<BaseProducer<KafkaContext>> =
            KafkaProperties::default().client(&address, &[], &[]).unwrap();
        for n in 0..3000_i64 {
            let text = "x".repeat(n as usize % 5);
            let mut record = BaseRecord::<str, str>::to("t").timestamp(n + 1);
            (record.key, record.payload) =
                ((n % 3 > 0).then_some(&*text), (n % 7 > 0).then_some(&*text));
            let header = |value| Header { key: "h", value };
            record.headers = (n % 4 > 0).then(|| {
                let last = (n % 4 > 1).then_some(&*text);
                OwnedHeaders::new().insert(header(Some("first"))).insert(header(last))
            });
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        producer.flush(Duration::from_secs(30)).unwrap();

        let consumer = || -> Arc<KafkaConsumer> {
            KafkaProperties::default().client(&address, &[("group.id", "g")], &[]).unwrap()
        };
        let (safe, batched) = (consumer(), consumer());
        let queue = PartitionQueue::detach(&batched, "t", 0).unwrap();
        assert_eq!(queue.high_watermark(), None);
        let mut assignment = TopicPartitionList::new();
        assignment.add_partition_offset("t", 0, Offset::Beginning).unwrap();
        safe.assign(&assignment).and_then(|()| batched.assign(&assignment)).unwrap();

        let (mut messages, mut compared) = (MessageBatch::default(), 0);
        for _ in 0..3000 {
            queue.take(&mut messages);
            for index in 0..messages.count() {
                let (ours, theirs) =
                    (messages.record(index), safe.poll(Duration::from_secs(30)).unwrap().unwrap());
                assert_eq!(messages.ordinal(index), theirs.offset() as u64);
                assert_eq!(
                    (ours.key, ours.payload, ours.timestamp),
                    (theirs.key(), theirs.payload(), theirs.timestamp().to_millis())
                );
                let last = theirs.headers().and_then(|headers| headers.get(1).value);
                assert_eq!(ours.headers.unwrap().last(c"h"), last);
                compared += 1;
            }
            if compared == 3000 {
                let (_, high) = safe.fetch_watermarks("t", 0, Duration::from_secs(30)).unwrap();
                assert_eq!(queue.high_watermark(), Some(high));
                return;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        panic!("only {compared} messages came");
    }
}

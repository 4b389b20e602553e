//! Writes the newest version of each stored format, and reads every released version.

use super::contents::{Checkpoint, CommitMetadata, SampleMessage};
use super::convert::Storable;
use super::envelope::{Envelope, FormatError};
use super::v1::{CheckpointV1, ProgressV1, SampleMessageV1};
use super::v2::{CheckpointV2, CommitMetadataV2, SampleMessageV2};
use super::v3::CheckpointV3;

const CHECKPOINT: Envelope = Envelope { magic: *b"topsetsC", version: 3 };
const SAMPLE_MESSAGE: Envelope = Envelope { magic: *b"topsetsS", version: 2 };
/// The body of version 1 is a list of strings, each of which is an alert as JSON.
const UNDELIVERED: Envelope = Envelope { magic: *b"topsetsA", version: 1 };
const UNKNOWN_VERSION: FormatError = FormatError::Damaged("no release wrote this version");

impl Checkpoint {
    /// Encodes the checkpoint as the contents of a file.
    pub fn into_bytes(self) -> Vec<u8> {
        CHECKPOINT.encode(&self.freeze())
    }

    /// Reads a checkpoint of any released version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let body = CHECKPOINT.decode(bytes)?;
        Ok(Self::thaw(match body.version {
            1 => CheckpointV2::from(body.parse::<CheckpointV1>()?).into(),
            2 => body.parse::<CheckpointV2>()?.into(),
            3 => body.parse::<CheckpointV3>()?,
            _ => return Err(UNKNOWN_VERSION),
        }))
    }
}

impl SampleMessage {
    /// Encodes the message as a Kafka payload.
    pub fn into_bytes(self) -> Vec<u8> {
        SAMPLE_MESSAGE.encode(&self.freeze())
    }

    /// Reads a message of any released version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let body = SAMPLE_MESSAGE.decode(bytes)?;
        Ok(Self::thaw(match body.version {
            1 => body.parse::<SampleMessageV1>()?.into(),
            2 => body.parse::<SampleMessageV2>()?,
            _ => return Err(UNKNOWN_VERSION),
        }))
    }
}

impl CommitMetadata {
    /// Encodes the metadata of a committed offset.
    pub fn into_text(self) -> String {
        serde_json::to_string(&self.freeze()).expect("numbers are valid JSON")
    }

    /// Reads the metadata of any released version. It is empty if no worker wrote the text.
    pub fn from_text(text: &str) -> Self {
        let from_v1 =
            |_| serde_json::from_str(text).map(|v1: ProgressV1| CommitMetadataV2::from(v1).into());
        serde_json::from_str(text).or_else(from_v1).map(Self::thaw).unwrap_or_default()
    }
}

/// Encodes the alerts that a webhook has not yet accepted, each of which is JSON.
pub fn alerts_to_bytes(alerts: &[&str]) -> Vec<u8> {
    UNDELIVERED.encode(&alerts)
}

/// Reads undelivered alerts of any released version.
pub fn alerts_from_bytes(bytes: &[u8]) -> Result<Vec<String>, FormatError> {
    UNDELIVERED.decode(bytes)?.parse()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::PartId;
    use crate::pipeline::SamplerState;
    use crate::stored::MessageFingerprint;
    use crate::window::EventTimeProgress;

    #[expect(clippy::disallowed_methods, reason = "tests may read files")]
    fn fixture(name: &str) -> Vec<u8> {
        std::fs::read(format!("{}/../../tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    }

    #[test]
    fn version_1_keeps_its_samples_and_positions_in_the_newest_version() {
        for case in [".", "sliding-keys", "record-windows", "observed", "kafka-offsets", "merger"] {
            let bytes = fixture(&format!("v1/{case}/checkpoint"));
            let old: CheckpointV1 = CHECKPOINT.decode(&bytes).unwrap().parse().unwrap();
            let migrated = Checkpoint::from_bytes(&bytes).unwrap().into_bytes();
            let Checkpoint { pipeline: new, outbox, .. } =
                Checkpoint::from_bytes(&migrated).unwrap();
            let SamplerState { timeline, panes, .. } = new.sampler;
            let old_panes = old.pipeline.panes.iter().map(|(&pane, it)| {
                (PartId::on_time(pane), it.threshold, &it.entries.entries, &it.entries.packed)
            });
            let new_panes = (panes.parts.iter())
                .map(|(&id, it)| (id, &it.sample))
                .map(|(id, it)| (id, it.threshold, &it.baskets.entries, &it.baskets.packed));
            assert!(!panes.parts.is_empty() && old_panes.eq(new_panes), "{case}");
            let old_times =
                old.pipeline.event_times.iter().map(|(&id, it)| (i64::from(id), it.progress));
            assert!(old_times.eq(timeline.event_times.iter().map(|(&id, it)| (id, it.progress))));
            assert_eq!(
                (old.pipeline.position, old.pipeline.first_open, old.outbox),
                (timeline.position, timeline.closed.first_open, outbox)
            );
        }
        let update = SampleMessage::from_bytes(&fixture("v1/sample-message")).unwrap().update;
        assert_eq!(update.admissions[&PartId::on_time(1)].iter().count(), 4);
    }

    #[test]
    fn version_2_survives_a_round_trip_through_the_live_types() {
        for bytes in ["v2/baseline/checkpoint", "v2/revise/checkpoint"].map(fixture) {
            let old: CheckpointV2 = CHECKPOINT.decode(&bytes).unwrap().parse().unwrap();
            let migrated = CHECKPOINT.encode(&CheckpointV3::from(old));
            assert!(Checkpoint::from_bytes(&bytes).unwrap().into_bytes() == migrated);
        }
        let bytes = fixture("v2/sample-message");
        let message = SampleMessage::from_bytes(&bytes).unwrap();
        assert_eq!(message.update.earliest_times, [(1, 61_000)].into());
        assert_eq!(message.into_bytes(), bytes);
    }

    #[test]
    fn the_commit_metadata_of_each_version_is_read() {
        for (text, latest) in [
            (r#"{"progress":901000,"leap":null}"#, 901_000),
            (r#"{"progress":901000,"leap":7000000}"#, 7_000_000),
        ] {
            let read = CommitMetadata::from_text(text).event_time.unwrap();
            assert_eq!((read.progress, read.latest), (901_000, latest));
        }
        let mut progress = EventTimeProgress::default();

        for second in 0..300 {
            if progress.observe(None, second * 1000) {
                progress.update([i64::MAX; 2], 5000);
            }
        }
        let mut metadata = CommitMetadata {
            event_time: Some(progress),
            last: Some(MessageFingerprint::of(299, Some(299_000), Some(b"k"), Some(b"a b"))),
            confirmed: Some(MessageFingerprint::of(290, None, None, Some(b"a b"))),
        };
        let text =
            |version| String::from_utf8(fixture(&format!("{version}/commit-metadata"))).unwrap();
        assert_eq!(metadata.into_text(), text("v3"));
        assert_eq!(CommitMetadata::from_text(&text("v3")), metadata);
        metadata.event_time = Some(EventTimeProgress { jumps: Default::default(), ..progress });
        assert_eq!(CommitMetadata::from_text(&text("v2")), metadata);
        assert_eq!(CommitMetadata::from_text(""), CommitMetadata::default());
    }
}

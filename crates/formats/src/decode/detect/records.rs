//! Divides a head into the records of a layout, and reads them as a run would.

use topsets_core::model::PartitionId;

use super::formats::json_records;
use super::head::InputHead;
use crate::decode::{DecodingBatch, ElementBatch, Framing, Layout, RawBatch, RawRecord, Trial};

pub struct HeadRecords(Vec<Vec<u8>>);

impl HeadRecords {
    pub fn new(layout: &Layout, head: &InputHead<'_>) -> Self {
        let head = head.shortened_after(layout.preamble);
        let texts = match layout.framing {
            Framing::JsonValues
            | Framing::JsonArray
            | Framing::JsonMemberArray(_)
            | Framing::JsonMembers => json_records(&head.after(layout.preamble), layout.framing),
            framing => head.rows(layout.preamble, framing).map(|row| row.text).collect(),
        };
        let mut rewriter = layout.rewriter.clone();
        let mut records = vec![Vec::new(); texts.len()];
        for (text, record) in texts.into_iter().zip(&mut records) {
            match &mut rewriter {
                Some(rewriter) => rewriter.rewrite(text, record),
                None => record.extend_from_slice(text),
            }
        }
        Self(records)
    }
}

impl RawBatch for HeadRecords {
    fn partition(&self) -> PartitionId {
        0
    }

    fn count(&self) -> usize {
        self.0.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        index as u64
    }

    fn record(&self, index: usize) -> RawRecord<'_> {
        // A head does not keep the keys of messages.
        RawRecord { key: Some(b"?"), ..RawRecord::of_payload(&self.0[index]) }
    }

    fn is_plain(&self) -> bool {
        false
    }

    fn location(&self, index: usize) -> String {
        format!("record {}", index + 1)
    }
}

/// The transactions that the records of `head` make under `layout`.
pub fn trial(layout: &Layout, head: &InputHead<'_>) -> Trial {
    let (records, mut decoder) = (HeadRecords::new(layout, head), layout.decoder());
    let mut trial = Trial::default();
    match layout.element_decoder() {
        Some((keys, mut plain)) => {
            trial.read(&mut ElementBatch::new(&records, &keys, (&mut decoder, &mut plain)))
        }
        None => trial.read(&mut DecodingBatch::new(&records, &mut decoder)),
    }
    trial
}

//! Assembles whole records from chunks, carrying a partial record over to the next chunk.

use anyhow::{Result, bail};
use topsets_core::model::MAX_RECORD_BYTES;
use topsets_core::util::byte_size;

use super::boundaries::BoundaryFinder;
use super::chunk::Chunk;
use super::framed_chunk::{FramedChunk, count_newlines};
use crate::decode::{Framing, Layout, RowRewriter};

/// Turns chunks, which may start and end in the middle of a record, into whole records.
#[derive(Debug, Default)]
pub struct Framer {
    boundaries: BoundaryFinder,
    rewriter: Option<RowRewriter>,
    /// The number of bytes still to skip before the first record.
    preamble: usize,
    /// The start of a record whose end has not been read yet. It is truncated to one byte more than
    /// [`MAX_RECORD_BYTES`], which is enough to show that the record is too long.
    carried: Vec<u8>,
    /// The line on which `carried` starts, counting from 1.
    carried_line: u64,
    /// The line on which the next chunk starts.
    line: u64,
    scratch: Vec<u32>,
    is_finished: bool,
}

impl Framer {
    fn new(framing: Framing, preamble: usize) -> Self {
        let boundaries = BoundaryFinder::new(framing);
        Self { boundaries, preamble, carried_line: 1, line: 1, ..Self::default() }
    }

    pub fn of(layout: &Layout) -> Self {
        Self { rewriter: layout.rewriter.clone(), ..Self::new(layout.framing, layout.preamble) }
    }

    /// Replaces `framed` with the records that end in `chunk`.
    pub fn frame(&mut self, mut chunk: Chunk, framed: &mut FramedChunk) -> Result<()> {
        if self.preamble > 0 {
            let skipped = self.preamble.min(chunk.bytes().len());
            self.line += chunk.drop_front(skipped);
            self.preamble -= skipped;
        }
        self.boundaries.correct_ends(&mut chunk, &mut self.scratch);
        // A reading thread may have decoded each line as a record. Line ends inside quotes have now
        // been removed, so its results are valid only if the number of ends has not changed.
        if chunk.decoded.count() != chunk.scan.count() {
            chunk.decoded.clear();
        }
        framed.is_padded = matches!(self.boundaries, BoundaryFinder::Json(_));
        framed.chunk_line = self.line;
        framed.joined.clear();
        let (bytes, last) = (chunk.bytes(), chunk.scan.count().checked_sub(1));
        let next_line = self.line + chunk.scan.newlines;
        if last.is_some() {
            self.carry(&bytes[..chunk.scan.end(0)], self.line, framed);
            std::mem::swap(&mut self.carried, &mut framed.joined);
            framed.joined_line = self.carried_line;
        }
        let tail = &bytes[last.map_or(0, |last| chunk.scan.end(last))..];
        self.carry(tail, next_line - count_newlines(tail), framed);
        (self.line, framed.chunk) = (next_line, chunk);
        self.rewriter.iter_mut().for_each(|rewriter| framed.rewrite(rewriter));

        if self.boundaries.has_second_value() {
            bail!(
                "another JSON value follows its first, large object; put each in a file of its own"
            );
        }
        // After an unclosed quote, the start of the next record cannot be found.
        if self.boundaries.unclosed() == Some("quote") && self.carried.len() > MAX_RECORD_BYTES {
            let (line, limit) = (self.carried_line, byte_size(MAX_RECORD_BYTES as u64));
            bail!("a quote on line {line} is still open after {limit}; close it or remove it");
        }
        Ok(())
    }

    /// Replaces `framed` with the last record, if the input did not end with a line end. Fails if a
    /// quote or a bracket is still open.
    pub fn finish(&mut self, framed: &mut FramedChunk) -> Result<()> {
        if let Some(what) = self.boundaries.unclosed() {
            let line = if self.carried.is_empty() { self.line } else { self.carried_line };
            bail!(
                "it ends with a {what} still open, in the record from line {line}; close it, or check that the input is complete"
            );
        }
        (framed.chunk, framed.joined) = (Chunk::default(), std::mem::take(&mut self.carried));
        (framed.joined_line, framed.chunk_line) = (self.carried_line, self.line);
        self.rewriter.iter_mut().for_each(|rewriter| framed.rewrite(rewriter));
        self.is_finished = true;
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Adds bytes that start on `line` to the unfinished record.
    fn carry(&mut self, mut bytes: &[u8], line: u64, framed: &FramedChunk) {
        if self.carried.is_empty() {
            let padding;
            (padding, bytes) =
                bytes.split_at(bytes.iter().take_while(|&&byte| framed.is_blank(byte)).count());
            self.carried_line = line + count_newlines(padding);
        }
        let room = MAX_RECORD_BYTES + 1 - self.carried.len();
        self.carried.extend_from_slice(&bytes[..bytes.len().min(room)]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::bytes::in_memory::framed_records;
    use crate::decode::Delimiter;

    /// The records, when `text` arrives in reads of the given sizes.
    fn frame(text: &str, framing: Framing, preamble: usize, reads: &[usize]) -> Vec<String> {
        let records = framed_records(text.as_bytes(), Framer::new(framing, preamble), reads);
        records.unwrap().into_iter().map(|(bytes, _)| String::from_utf8(bytes).unwrap()).collect()
    }

    fn reads() -> impl Strategy<Value = Vec<usize>> {
        prop::collection::vec(prop_oneof![1..4_usize, 1..200_usize], 1..6)
    }

    #[test]
    fn an_overlong_line_is_truncated_just_past_the_limit() {
        let text = format!("a\n{}\nb\n", "x".repeat(5 * MAX_RECORD_BYTES));
        let lengths: Vec<_> =
            frame(&text, Framing::Lines, 0, &[100_000]).iter().map(String::len).collect();
        assert_eq!(lengths, [1, MAX_RECORD_BYTES + 1, 1]);
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(200))]

        #[test]
        fn lines_and_their_numbers_do_not_depend_on_read_sizes(text in "\n([ab \"]{0,70}(\n|\r\n)){0,12}[ab]{0,2}", reads in reads()) {
            let numbered = (1..).zip(text.lines()).filter(|(_, line)| !line.is_empty());
            let expected: Vec<_> = numbered.map(|(n, line)| (Vec::from(line), format!(", line {n}"))).collect();
            let records = framed_records(text.as_bytes(), Framer::new(Framing::Lines, 0), &reads);
            prop_assert_eq!(records.unwrap(), expected);
        }

        #[test]
        fn quoted_rows_do_not_depend_on_read_sizes(
            rows in prop::collection::vec(prop::collection::vec(r#"[a-c]{1,3}"?| ?"(a|,|\n|\r\n|""){0,6}""#, 1..4), 0..8),
            line_end in "\n|\r\n|\r|\n\n",
            reads in reads(),
        ) {
            let rows: Vec<String> = rows.iter().map(|cells| cells.join(",")).collect();
            let text = format!("ti\"tle{line_end}{}", rows.join(&line_end));
            prop_assert_eq!(frame(&text, Framing::QuotedLines(Delimiter::COMMA), 6, &reads), rows);
        }

        #[test]
        fn escaped_rows_do_not_depend_on_read_sizes(
            rows in prop::collection::vec(prop::collection::vec(r#"a(b|\\,|\\\n|\\\\|\\"){0,3}|"(a|,|\n|\\"|\\\\){0,6}""#, 1..4), 0..8),
            line_end in "\n|\r\n|\n\n",
            reads in reads(),
        ) {
            let rows: Vec<String> = rows.iter().map(|cells| cells.join(",")).collect();
            prop_assert_eq!(frame(&rows.join(&line_end), Framing::EscapedLines(Delimiter::COMMA), 0, &reads), rows);
        }

        #[test]
        fn json_values_do_not_depend_on_read_sizes(
            values in prop::collection::vec(r#"\{"a": ?\[?"(x|,|\]|\}|\\"|\\\\){0,5}""#, 0..8),
            gap in "[ \n\x0c]{0,2}",
            reads in reads(),
        ) {
            let close = |value: &String| format!("{value}{}\n}}", if value.contains('[') { "]" } else { "" });
            let values: Vec<String> = values.iter().map(close).collect();
            let array = format!("{gap}[{gap}{}{gap}]{gap}", values.join(&format!("{gap},{gap}")));
            prop_assert_eq!(&frame(&array, Framing::JsonArray, 0, &reads), &values);
            let member = format!("{array},\"b\":[\"]}}\",{{}}]}}{gap}}}");
            prop_assert_eq!(&frame(&member, Framing::JsonMemberArray(2), 0, &reads), &values);
            prop_assert_eq!(&frame(&values.join(&gap), Framing::JsonValues, 0, &reads), &values);
            let members = Vec::from_iter(values.iter().map(|value| format!(r#""k:}}\""{gap}:{gap}{value}"#)));
            prop_assert_eq!(&frame(&format!("{{{}{gap}}}", members.join(",")), Framing::JsonMembers, 0, &reads), &values);
        }
    }
}

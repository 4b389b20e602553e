//! The source that reads files and pipes one after another, as a single partition.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::{BytePosition, SourcePosition};
use tracing::{info, warn};

use super::column_reader::ColumnReader;
use super::framed_chunk::{FramedChunk, PlaceNaming};
use super::framer::Framer;
use super::input::Input;
use super::input_file::InputFile;
use super::numbering::RecordNumbering;
use super::open_input::{FramingOutcome, OpenInput};
use crate::checked_decoder::CheckedDecoder;
use crate::containers::{TextOrigin, folder_fields};
use crate::decode::{DelimiterEvidence, Framing, InputHead, InputOptions, Layout, RawBatch};
use crate::source::{HealthProbe, Source, SourceEvent, SourceHealth};

/// Reads files and pipes, detecting the layout of each.
pub struct ByteSource {
    /// The files that are still to be read. The first is open, or is to be opened next.
    files: VecDeque<Arc<InputFile>>,
    /// The size of each input, or 0 for a pipe.
    sizes: Vec<u64>,
    open: Option<(OpenInput, InputStage)>,
    options: InputOptions,
    threads: usize,
    /// Whether a pause in a pipe lets windows close by the clock.
    is_live: bool,
    /// Whether the latest attempt to read records found no bytes waiting.
    is_quiet: bool,
    numbering: RecordNumbering,
    framed: FramedChunk,
    bytes_read: Arc<AtomicU64>,
    /// The bytes of the earlier inputs. Progress returns here when a file is read again.
    bytes_before_current: u64,
    bytes_total: Option<u64>,
    /// The description of the previous layout, so that a run of similar inputs logs it once.
    last_description: String,
}

/// The layout of each input and the members of each archive, found once for all the threads and
/// passes that read the inputs.
#[derive(Clone, Debug)]
pub struct SharedLayouts(Arc<[Arc<InputFile>]>);

/// The stage that the open input has reached.
enum InputStage {
    /// The first bytes are being gathered to detect the layout from.
    ReadingHead,
    /// The first rows of a file did not determine the delimiter, so the rest is searched for it.
    /// The file is then read again from its start.
    FindingDelimiter { framer: Framer, layout: Layout, evidence: DelimiterEvidence },
    /// The layout is known, and records are being returned.
    Decoding { framer: Framer, decoder: CheckedDecoder },
    /// The layout is known, and records come from the columns of a Parquet file, not from its text.
    DecodingColumns { rows: Box<ColumnReader>, decoder: CheckedDecoder },
}

impl SharedLayouts {
    /// Creates an empty slot for the layout of each of `inputs`.
    pub fn new(inputs: &[Input]) -> Self {
        Self(InputFile::of_inputs(inputs).into())
    }
}

impl ByteSource {
    /// Checks that `inputs` exist and are not folders. Up to `threads` threads will read each plain
    /// file.
    pub fn new(inputs: Vec<Input>, options: InputOptions, threads: usize) -> Result<Self> {
        let sizes = inputs.iter().map(Input::size).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            files: InputFile::of_inputs(&inputs).into(),
            sizes: sizes.iter().map(|size| size.unwrap_or(0)).collect(),
            open: None,
            options,
            threads,
            is_live: false,
            is_quiet: false,
            numbering: RecordNumbering::default(),
            framed: FramedChunk::default(),
            bytes_read: Arc::default(),
            bytes_before_current: 0,
            bytes_total: sizes.into_iter().sum(),
            last_description: String::new(),
        })
    }

    /// Follows a live stream, continuing from where an earlier run stopped if there was one.
    pub fn watching(self, position: Option<BytePosition>) -> Self {
        let mut numbering = RecordNumbering::resuming(position.unwrap_or_default());
        numbering.add_listing(self.sizes.iter().copied());
        Self { is_live: self.bytes_total.is_none(), numbering, ..self }
    }

    /// Uses the same layouts as other sources that read the same inputs.
    pub fn sharing(self, layouts: &SharedLayouts) -> Self {
        Self { files: layouts.0.iter().cloned().collect(), ..self }
    }

    /// Takes one step with the open input, and returns whether there are records to decode.
    fn advance(&mut self) -> Result<bool> {
        let Some((open, stage)) = &mut self.open else { return Ok(false) };
        match stage {
            InputStage::ReadingHead => {
                let head = open.read_head(self.is_live)?;
                if open.file.members().is_some() {
                    self.open = None;
                } else if let Some(head) = head {
                    self.finish_head(&head)?;
                }
            }
            InputStage::FindingDelimiter { framer, layout, evidence } => {
                let outcome = open.frame_next(framer, &mut self.framed)?;
                if outcome == FramingOutcome::Chunk && self.framed.has_delimiter_evidence() {
                    self.framed.number(0, 0);
                    let rows =
                        (0..self.framed.count()).flat_map(|at| self.framed.record(at).payload);
                    rows.for_each(|row| _ = evidence.observe(row));
                }
                if outcome == FramingOutcome::Ended || evidence.is_conclusive() {
                    let delimiter = evidence.delimiter();
                    let delimiter =
                        delimiter.with_context(|| format!("cannot read {}", open.file.name))?;
                    self.bytes_read.store(self.bytes_before_current, Ordering::Relaxed);
                    let layout = layout.with_delimiter(delimiter);
                    self.store_layout(layout, true);
                    self.open = None;
                }
            }
            InputStage::Decoding { framer, decoder } => {
                open.chunks.read_ahead().set_demand(self.framed.demand.get());
                let outcome = open.frame_next(framer, &mut self.framed)?;
                self.is_quiet = outcome == FramingOutcome::Waiting;
                if let Some(encoding) = open.file.unreported_encoding() {
                    info!("reading the rest of {} as {encoding} (detected)", open.file.name);
                }
                match outcome {
                    FramingOutcome::Chunk => {
                        self.numbering.number(|first, resume| self.framed.number(first, resume));
                        if decoder.is_checking() && self.framed.has_delimiter_evidence() {
                            decoder.check(&self.framed)?;
                        }
                        return Ok(self.framed.count() > 0);
                    }
                    FramingOutcome::Waiting => {}
                    FramingOutcome::Ended => self.end_file(),
                }
            }
            InputStage::DecodingColumns { rows, .. } => match rows.advance(&mut self.numbering)? {
                FramingOutcome::Chunk => return Ok(rows.count() > 0),
                FramingOutcome::Waiting => {}
                FramingOutcome::Ended => self.end_file(),
            },
        }
        Ok(false)
    }

    fn end_file(&mut self) {
        self.open = None;
        self.files.pop_front();
    }

    /// Detects the layout from `head` unless it is known, and moves the open input to its next
    /// stage.
    fn finish_head(&mut self, head: &[u8]) -> Result<()> {
        let Some((open, stage)) = &mut self.open else { return Ok(()) };
        self.framed.name = open.file.name.clone();
        let (file, origin) = (Arc::clone(&open.file), open.chunks.conversion().origin);
        let layout = match file.layout.get() {
            Some(known) => Arc::clone(known),
            None => {
                let start = InputHead::Stream { text: head, is_whole: open.has_ended() };
                let folder_fields = folder_fields(&file.path()).collect();
                let options = InputOptions { folder_fields, ..self.options.clone() };
                let layout = origin
                    .detect_layout(&start, &options)
                    .with_context(|| format!("cannot read {}", file.name))?;
                if layout.is_delimiter_open && file.size()?.is_some() {
                    let evidence = DelimiterEvidence::default();
                    let framer = Framer::of(&layout);
                    *stage = InputStage::FindingDelimiter { framer, layout, evidence };
                    return Ok(());
                }
                self.store_layout(layout, !head.is_empty())
            }
        };
        self.start_decoding(layout)?;
        // Checkpoints know a sheet by its text with a space for each line break.
        let of_sheet = matches!(origin, TextOrigin::Sheet(_))
            .then(|| String::from_utf8_lossy(head).replace('\u{2028}', " "));
        let head = of_sheet.as_ref().map_or(head, |text| text.as_bytes());
        self.numbering.match_checkpoint(&self.framed.name, head, self.is_live)?;
        self.framed.naming = match origin {
            TextOrigin::Text => PlaceNaming::Lines,
            TextOrigin::Sheet(_) => PlaceNaming::LinesAsRows,
            _ => PlaceNaming::RowsFrom(self.numbering.next_number()),
        };
        Ok(())
    }

    /// Stores and logs `layout` for the open input, unless another thread has already stored one.
    /// Returns the stored layout.
    fn store_layout(&mut self, layout: Layout, is_worth_logging: bool) -> Arc<Layout> {
        let how = self.open.as_ref().map(|(open, _)| open.chunks.conversion()).unwrap_or_default();
        let file = &self.files[0];
        let fixed = file.layout.get_or_init(|| {
            let detected = file.unreported_encoding().map(|name| format!("{name} (detected), "));
            let description =
                format!("{}{}{}", how.layers, detected.unwrap_or_default(), layout.description);
            if is_worth_logging && description != self.last_description {
                info!("reading {} as {description}", file.name);
                if self.options.sheet.is_some() && !matches!(how.origin, TextOrigin::Sheet(_)) {
                    warn!("--sheet has no effect on {}, which is not a workbook", file.name);
                }
            }
            self.last_description = description;
            Arc::new(layout)
        });
        Arc::clone(fixed)
    }

    /// The file to open next. An archive that has been listed gives way to its members.
    fn next_file(&mut self) -> Option<Arc<InputFile>> {
        if let Some(archive) = self.files.pop_front_if(|file| file.members().is_some()) {
            let members = archive.members().unwrap_or_default();
            let sizes = members.iter().map(|member| member.size().ok().flatten().unwrap_or(0));
            self.numbering.add_listing(sizes);
            members.iter().rev().for_each(|member| self.files.push_front(Arc::clone(member)));
        }
        self.files.front().cloned()
    }

    fn start_decoding(&mut self, layout: Arc<Layout>) -> Result<()> {
        let Some((open, stage)) = &mut self.open else { return Ok(()) };
        let (framing, framer) = (layout.framing, Framer::of(&layout));
        let decoder = CheckedDecoder::new(Arc::clone(&layout));
        if let Some(file) = open.chunks.conversion().parquet.filter(|_| layout.reads_columns()) {
            open.chunks.stop();
            // Windows keep the pipeline's own thread busy, so it counts as one of the threads.
            let threads = (self.threads - usize::from(!self.options.time.is_empty())).max(1);
            let rows = ColumnReader::start(open.file.name.clone(), file, layout, threads)?;
            *stage = InputStage::DecodingColumns { rows: Box::new(rows), decoder };
            return Ok(());
        }
        if decoder.allows_read_ahead()
            && matches!(framing, Framing::Lines | Framing::QuotedLines(_))
        {
            open.chunks.read_ahead().start(layout);
        }
        *stage = InputStage::Decoding { framer, decoder };
        Ok(())
    }
}

impl Source for ByteSource {
    fn poll(&mut self, _paused: &[PartitionId]) -> Result<SourceEvent<'_>> {
        if self.open.is_none() {
            let Some(file) = self.next_file() else {
                return self.numbering.check_end(&self.framed.name).map(|()| SourceEvent::End);
            };
            self.bytes_before_current = self.bytes_read.load(Ordering::Relaxed);
            let open = OpenInput::start(
                file,
                &self.options,
                self.threads,
                self.is_live,
                &self.bytes_read,
            )?;
            self.open = Some((open, InputStage::ReadingHead));
        }
        let has_records = self.advance()?;
        Ok(match &mut self.open {
            Some((_, InputStage::Decoding { decoder, .. })) if has_records => {
                SourceEvent::Records(decoder.decoding(&self.framed))
            }
            Some((_, InputStage::DecodingColumns { rows, decoder })) if has_records => {
                SourceEvent::Records(decoder.decoding(&**rows))
            }
            _ => SourceEvent::Quiet,
        })
    }

    fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        let is_idle = self.is_live && self.is_quiet;
        vec![(0, if is_idle { PartitionStatus::CaughtUp } else { PartitionStatus::Behind })]
    }

    fn layout(&self) -> Option<Arc<Layout>> {
        self.files.front()?.layout.get().cloned()
    }

    fn position(&self) -> SourcePosition {
        SourcePosition::Bytes(self.numbering.position())
    }

    fn health_probe(&self) -> HealthProbe {
        let (done, total) = (Arc::clone(&self.bytes_read), self.bytes_total);
        Arc::new(move || SourceHealth {
            // The directory of an archive may overstate the bytes that its members take.
            done: done.load(Ordering::Relaxed).min(total.unwrap_or(u64::MAX)),
            total,
            ..SourceHealth::default()
        })
    }
}

//! Makes passes over the input files, either to sample them or to visit every transaction.

use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use anyhow::{Result, ensure};
use topsets_core::model::{
    Basket, BasketBuf, Batch, ItemDemand, KeyDigest, KnownBaskets, RecordError, RecordOutcome,
    RecordTotals, Report, Settings,
};
use topsets_core::pipeline::{Discard, RejectionSink, WholeInputPipeline};
use topsets_core::sample::{Priority, Reservoir, ReservoirLimits};
use topsets_core::util::{Millis, byte_size, lock, thousands};
use topsets_core::visit::Visits;
use topsets_formats::decode::InputOptions;
use topsets_formats::{
    ByteSource, HealthProbe, Input, SharedLayouts, Source, SourceEvent, survey_visits,
};

/// A scan assigns records to its threads in turn, in runs of this many. A run spans several
/// chunks, so that a thread need not decode most of the others' chunks.
const RECORDS_PER_RUN: u64 = 1 << 16;
/// The assumed memory cost of a key. With `--group-by`, one pass gathers the baskets of as many
/// keys as fit in `--max-memory` at this size.
const BYTES_PER_KEY: u64 = 4096;

/// Receives the progress of the passes, and can stop them.
pub trait PassObserver: Sync {
    /// Whether the current pass should stop with an error.
    fn is_stopped(&self) -> bool {
        false
    }

    /// Called when a pass begins, with a probe for the progress of its source.
    fn begin_pass(&self, _source: HealthProbe) {}

    /// Called with the number of records that the current pass has read so far.
    fn set_records(&self, _records: u64) {}
}

impl PassObserver for Discard {}

/// Regular files, which can be read any number of times.
pub struct InputFiles<'a> {
    inputs: Vec<Input>,
    options: InputOptions,
    threads: usize,
    observer: &'a dyn PassObserver,
    layouts: SharedLayouts,
    visits: Option<Mutex<Visits>>,
    /// The number of records that the first pass read. Every later pass must read the same number.
    records: OnceLock<u64>,
}

impl<'a> InputFiles<'a> {
    /// Prepares to read `inputs` with up to `threads` threads.
    pub fn new(
        inputs: Vec<Input>,
        options: InputOptions,
        threads: usize,
        observer: &'a dyn PassObserver,
    ) -> Self {
        let (layouts, records) = (SharedLayouts::new(&inputs), OnceLock::new());
        Self { inputs, options, threads, observer, layouts, records, visits: None }
    }

    /// Lists the visits in a pass of its own, if `settings` have a session gap.
    pub fn with_visits(self, settings: &Settings) -> Result<Self> {
        let open = || Ok(Box::new(self.open(self.threads)?) as Box<dyn Source>);
        let visits = survey_visits(open, settings, || self.observer.is_stopped())?;
        Ok(Self { visits: visits.map(Mutex::new), ..self })
    }

    fn open(&self, threads: usize) -> Result<ByteSource> {
        Ok(ByteSource::new(self.inputs.clone(), self.options.clone(), threads)?
            .sharing(&self.layouts))
    }

    /// Ranks a sample, as the streaming path does.
    pub fn sample(
        &self,
        settings: &Settings,
        rejections: &mut dyn RejectionSink,
    ) -> Result<Report> {
        self.read_into_pipeline(settings, rejections)?.into_report(rejections)
    }

    /// Reads all the files into a new pipeline, and returns it.
    pub(super) fn read_into_pipeline(
        &self,
        settings: &Settings,
        rejections: &mut dyn RejectionSink,
    ) -> Result<WholeInputPipeline> {
        let mut pipeline = WholeInputPipeline::new(settings.clone());
        self.read(self.threads, self.observer, |batch| pipeline.ingest(batch, rejections))?;
        Ok(pipeline)
    }

    /// How many threads a scan has.
    pub(super) fn scan_threads(&self, settings: &Settings) -> usize {
        if settings.sampling.grouped { 1 } else { self.threads }
    }

    /// Passes every transaction to one of several threads. `start` creates the accumulator of a
    /// thread, and `take` adds a transaction to it. Returns the accumulators, and the totals
    /// of the records' outcomes.
    ///
    /// With given items, only the transactions that hold them are passed on, without them.
    pub(super) fn scan<W: Send>(
        &self,
        settings: &Settings,
        start: impl Fn() -> W + Sync,
        take: impl Fn(&mut W, Basket<'_>) + Sync,
    ) -> Result<(Vec<W>, RecordTotals)> {
        let Some(given) = &settings.sampling.given else {
            return self.scan_all(settings, start, take);
        };
        let take_others = |(accumulator, others): &mut (W, BasketBuf), basket: Basket<'_>| {
            if given.are_in(basket) {
                others.clear();
                given.copy_others(basket, others);
                take(accumulator, others.basket());
            }
        };
        let (threads, totals) =
            self.scan_all(settings, || (start(), BasketBuf::default()), take_others)?;
        Ok((threads.into_iter().map(|(accumulator, _)| accumulator).collect(), totals))
    }

    fn scan_all<W: Send>(
        &self,
        settings: &Settings,
        start: impl Fn() -> W + Sync,
        take: impl Fn(&mut W, Basket<'_>) + Sync,
    ) -> Result<(Vec<W>, RecordTotals)> {
        if settings.sampling.grouped {
            let mut accumulator = start();
            let totals = self.scan_keys(settings, |basket| take(&mut accumulator, basket))?;
            return Ok((vec![accumulator], totals));
        }
        // Finding line ends costs less than passing records between threads, so each thread reads
        // the whole input and counts only its own runs.
        let share = |thread: u64| {
            let (mut accumulator, mut totals) = (start(), RecordTotals::default());
            let listener = if thread == 0 { self.observer } else { &Discard };
            self.read(1, listener, |batch| {
                let (first, count) = (batch.ordinal(0), batch.count() as u64);
                let end = first + count;
                let own_runs = |records: Range<u64>| {
                    let runs =
                        records.start / RECORDS_PER_RUN..records.end.div_ceil(RECORDS_PER_RUN);
                    runs.filter(|run| run % self.threads as u64 == thread)
                };
                // The next batch is probably as long as this one. A stream is read further ahead,
                // so the demand is only for what is cheap to decode in vain: rows of plain words.
                batch.note_demand(match own_runs(end..end + count).next() {
                    Some(_) => ItemDemand::one_in(self.threads.min(2)),
                    None => ItemDemand::default(),
                });
                for run in own_runs(first..end) {
                    let index_at =
                        |run: u64| ((run * RECORDS_PER_RUN).clamp(first, end) - first) as usize;
                    let take = |basket: Basket<'_>| take(&mut accumulator, basket);
                    scan_run(batch, index_at(run)..index_at(run + 1), &mut totals, take);
                }
                Ok(())
            })?;
            anyhow::Ok((accumulator, totals))
        };
        let shares: Vec<_> = std::thread::scope(|scope| {
            let threads = (0..self.threads as u64).map(|thread| scope.spawn(move || share(thread)));
            let threads: Vec<_> = threads.collect();
            let joined = threads.into_iter().map(|thread| thread.join());
            joined
                .map(|share| share.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect::<Result<_>>()
        })?;
        let totals = shares.iter().fold(RecordTotals::default(), |sum, share| sum.plus(share.1));
        Ok((shares.into_iter().map(|(accumulator, _)| accumulator).collect(), totals))
    }

    /// Gathers each key's complete basket and passes it to `take`. Each pass covers a range of key
    /// hashes, and there are as many passes as the memory limit requires.
    fn scan_keys(
        &self,
        settings: &Settings,
        mut take: impl FnMut(Basket<'_>),
    ) -> Result<RecordTotals> {
        let capacity = (settings.limits.max_memory / BYTES_PER_KEY).min(1 << 30) as usize;
        let (mut lowest, mut totals) = (Some(0), RecordTotals::default());
        while let Some(from) = lowest {
            let limits = ReservoirLimits {
                capacity,
                given: None,
                ..ReservoirLimits::of(&settings.sampling)
            };
            let mut range = Reservoir::new(limits);
            self.read(self.threads, self.observer, |batch| {
                if from == 0 {
                    batch.note_demand(ItemDemand::one_in(1));
                }
                for index in 0..batch.count() {
                    // The first pass decodes every record, to count the bad ones.
                    let is_wanted = |key| from == 0 || (from..=range.threshold()).contains(&key);
                    let decoded = decode(batch, index, is_wanted);
                    if let Ok(Some((key, basket))) = decoded {
                        range.offer(key, basket);
                    }
                    totals.add(outcome_of(&decoded), u64::from(from == 0));
                }
                ensure!(
                    range.footprint() as u64 <= settings.limits.max_memory,
                    "the baskets of {} keys have outgrown --max-memory {}; lower --max-items",
                    thousands(range.held() as u64),
                    byte_size(settings.limits.max_memory),
                );
                Ok(())
            })?;
            for (_, basket) in range.entries(from..=range.threshold()) {
                if basket == Basket::DROPPED {
                    // As in a sample, a dropped key counts as one rejection.
                    (totals.accepted, totals.rejected) = (totals.accepted - 1, totals.rejected + 1);
                } else {
                    take(basket);
                }
            }
            lowest = range.threshold().checked_add(1);
        }
        Ok(totals)
    }

    /// Makes one pass, giving each batch to `take`. Fails if a stop is requested, or if the number
    /// of records differs from that of the first pass.
    fn read(
        &self,
        threads: usize,
        listener: &dyn PassObserver,
        mut take: impl FnMut(&mut dyn Batch) -> Result<()>,
    ) -> Result<()> {
        let mut source = self.open(threads)?;
        listener.begin_pass(source.health_probe());
        let mut records = 0;
        loop {
            ensure!(
                !self.observer.is_stopped(),
                "stopped before the last pass ended, so there is no report"
            );
            match source.poll(&[])? {
                SourceEvent::Records(mut batch) => {
                    records += batch.count() as u64;
                    match &self.visits {
                        Some(visits) => take(&mut lock(visits).divide(&mut *batch, Millis::MAX))?,
                        None => take(&mut *batch)?,
                    }
                    listener.set_records(records);
                }
                SourceEvent::End => break,
                SourceEvent::Quiet | SourceEvent::Gap(_) | SourceEvent::Updates(_) => {}
            }
        }
        let before = *self.records.get_or_init(|| records);
        ensure!(
            records == before,
            "the input went from {} to {} records between two passes; rank a copy that nothing writes to",
            thousands(before),
            thousands(records),
        );
        Ok(())
    }
}

/// Passes the transactions among some records to `take`, and counts the records' outcomes.
fn scan_run(
    batch: &mut dyn Batch,
    indices: Range<usize>,
    totals: &mut RecordTotals,
    mut take: impl FnMut(Basket<'_>),
) {
    let is_plain = batch.is_plain();
    let mut known = if is_plain { batch.known_baskets() } else { KnownBaskets::default() };
    for index in indices {
        if let Some(basket) = known.get(index) {
            take(basket);
            totals.accepted += 1;
            continue;
        }
        let decoded =
            if is_plain { decode_items(batch, index, 0) } else { decode(batch, index, |_| true) };
        if let Ok(Some((_, basket))) = decoded {
            take(basket);
        }
        totals.add(outcome_of(&decoded), 1);
        known = if is_plain { batch.known_baskets() } else { KnownBaskets::default() };
    }
}

/// A record's key hash and items. It is `None` if the record is skipped or its key is not wanted.
type Decoded<'a> = Result<Option<(Priority, Basket<'a>)>, RecordError>;

#[inline]
fn decode<'a>(
    batch: &'a mut dyn Batch,
    index: usize,
    is_wanted: impl Fn(Priority) -> bool,
) -> Decoded<'a> {
    let Some(key_and_time) = batch.key_and_time(index)? else { return Ok(None) };
    let key = key_and_time.key.map_or(0, KeyDigest::get);
    if is_wanted(key) { decode_items(batch, index, key) } else { Ok(None) }
}

#[inline]
fn decode_items(batch: &mut dyn Batch, index: usize, key: Priority) -> Decoded<'_> {
    let basket = batch.items(index)?;
    Ok((!basket.is_empty()).then_some((key, basket)))
}

fn outcome_of(decoded: &Decoded<'_>) -> RecordOutcome {
    match decoded {
        Ok(Some(_)) => RecordOutcome::Accepted,
        Ok(None) => RecordOutcome::Skipped,
        Err(_) => RecordOutcome::Rejected,
    }
}

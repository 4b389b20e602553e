//! The public API, which runs the pipeline on baskets that a program already has in memory.

use std::ops::RangeInclusive;

use crate::decode::{InputOptions, MemoryBatch};
use crate::model::{
    Candidates, KeyAndTime, MAX_CAP, MAX_K, MAX_SIZE, Query, RecordError, Report, Settings,
    SizeRange, defaults,
};
use crate::pipeline::{Discard, Rejection, RejectionSink, WholeInputPipeline};
use crate::stats::MAX_EPSILON;

/// The top k itemsets of the baskets pushed into it, in fixed memory.
///
/// Given the same baskets and settings, it gives the same report as `topsets top`.
///
/// ```
/// let mut top = topsets::TopSets::builder().k(1).sizes(2..=3).epsilon(0.05).build()?;
/// for visit in 0..50_000 {
///     let page = format!("/product/{}", visit % 100);
///     top.push(["/cart", "/checkout", &page])?;
/// }
/// let report = top.finish()?;
/// assert_eq!(report.transactions, 50_000);
/// assert!(report.sample_size < 10_000);
/// assert_eq!(report.itemsets[0].items, ["/cart", "/checkout"]);
/// # Ok::<(), topsets::Error>(())
/// ```
#[derive(Debug)]
pub struct TopSets {
    pipeline: WholeInputPipeline,
    /// Holds the basket that is being pushed.
    batch: MemoryBatch,
}

/// The settings of a [`TopSets`]. The defaults are the same as those of the `topsets` command,
/// except that there is no limit on memory.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    k: usize,
    sizes: RangeInclusive<usize>,
    epsilon: f64,
    delta: f64,
    seed: u64,
}

/// The error for a setting that is out of range, or for baskets that cannot be counted.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl TopSets {
    /// Starts from the default settings, which `topsets top --help` lists.
    pub fn builder() -> Builder {
        Builder {
            k: defaults::K,
            sizes: defaults::SIZES.min..=defaults::SIZES.max,
            epsilon: defaults::EPSILON,
            delta: defaults::DELTA,
            seed: defaults::SEED,
        }
    }

    /// Adds one basket. Items are trimmed, and a repeated item counts once.
    ///
    /// # Errors
    ///
    /// Fails if the basket is over 1 MiB, or if it is sampled and has more than 4,096 items, an
    /// item over 4 KiB or an item with a NUL. The basket is then counted as rejected, and more
    /// baskets can still be pushed.
    pub fn push(&mut self, items: impl IntoIterator<Item = impl AsRef<str>>) -> Result<(), Error> {
        self.batch.start_next();
        self.batch.push(KeyAndTime::default(), items);
        let mut last = LastRejection(None);
        self.pipeline.ingest(&mut self.batch, &mut last).map_err(Error::of)?;
        last.0.map_or(Ok(()), |error| Err(Error::of(error)))
    }

    /// Ranks the itemsets of the baskets that were pushed.
    ///
    /// # Errors
    ///
    /// Fails if more than half of the baskets are bad, as estimated from those that were sampled.
    pub fn finish(self) -> Result<Report, Error> {
        self.pipeline.into_report(&mut Discard).map_err(Error::of)
    }
}

impl Builder {
    /// How many itemsets to report, from 1 to 100,000.
    pub fn k(self, k: usize) -> Self {
        Self { k, ..self }
    }

    /// How many items an itemset has, within `1..=8`.
    pub fn sizes(self, sizes: RangeInclusive<usize>) -> Self {
        Self { sizes, ..self }
    }

    /// The largest error in a frequency, above 0 and up to 0.25.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// The probability that the guarantee fails, between 0 and 1.
    pub fn delta(self, delta: f64) -> Self {
        Self { delta, ..self }
    }

    /// The sampling seed. The same seed and the same baskets give the same report.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Creates an empty [`TopSets`] with these settings.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range.
    pub fn build(self) -> Result<TopSets, Error> {
        let Self { k, sizes, epsilon, delta, seed } = self;
        let require = |holds: bool, rule: String| if holds { Ok(()) } else { Err(Error(rule)) };
        require((1..=MAX_K).contains(&k), format!("k must be from 1 to {MAX_K}"))?;
        require(
            epsilon > 0.0 && epsilon <= MAX_EPSILON,
            format!("epsilon must be above 0 and at most {MAX_EPSILON}"),
        )?;
        require(delta > 0.0 && delta < 1.0, "delta must be between 0 and 1".to_owned())?;
        let sizes = SizeRange::new(*sizes.start(), *sizes.end())
            .ok_or_else(|| Error(format!("sizes must be within 1..={MAX_SIZE}")))?;
        let mut settings = Settings {
            seed,
            ..Settings::new(Query::new(k, Candidates::Mined { sizes, contains: Vec::new() }))
        };
        (settings.query.guarantee.epsilon, settings.query.guarantee.delta) = (epsilon, delta);
        require(
            settings.query.guarantee.cap() <= MAX_CAP,
            format!("epsilon is too small: the sample would exceed {MAX_CAP} transactions"),
        )?;
        let batch = MemoryBatch::new(0, 0, &InputOptions::default());
        Ok(TopSets { pipeline: WholeInputPipeline::new(settings), batch })
    }
}

impl Error {
    fn of(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

/// Keeps the most recent record error, so that [`TopSets::push`] can return it.
struct LastRejection(Option<RecordError>);

impl RejectionSink for LastRejection {
    fn reject(&mut self, rejection: Rejection<'_>) -> anyhow::Result<()> {
        self.0 = Some(rejection.error.clone());
        Ok(())
    }
}

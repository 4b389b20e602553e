//! The library's main type, which takes baskets and events, and gives reports.

use std::time::{Duration, SystemTime};

use super::error::{Error, ErrorKind};
use super::question::Question;
use crate::model::{
    KeyAndTime, KeyDigest, MemoryBatch, PartitionId, RecordError, RejectReason, Report, Settings,
};
use crate::pipeline::{Clock, Pipeline, Rejection, RejectionSink, ReportSink, StopReason};
use crate::stored::Positions;
use crate::util::{Millis, StopFlag};
use crate::window::SampleSnapshot;

/// The start of the year 9000, as the time since 1970.
const END_OF_TIME: Duration = Duration::from_secs(221_845_392_000);

/// The top k itemsets of the baskets pushed into it, in fixed memory.
///
/// Given the same baskets and settings, it gives the same report as `topsets top`.
///
/// ```
/// # use topsets_core as topsets;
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
    pub(super) pipeline: Pipeline,
    /// Holds the basket that is being pushed. Its partition is the shard.
    pub(super) batch: MemoryBatch,
    /// How many baskets each of the other shards in this sample has had.
    pub(super) other_shards: Positions,
    pub(super) output: PipelineOutput,
    /// The dimensions and values that the next push gets.
    next_values: Vec<(String, String)>,
}

/// What the pipeline has put out, and no call has returned yet.
#[derive(Debug, Default)]
pub(super) struct PipelineOutput {
    pub reports: Vec<Report>,
    last_rejection: Option<RecordError>,
}

/// A clock that stands still after every event, so that reports depend on the events alone.
pub(super) struct StoppedClock;

impl TopSets {
    pub(super) fn new(settings: Settings, shard: PartitionId) -> Self {
        let batch = MemoryBatch::new(shard, 0, settings.sampling.max_items_per_record());
        let (other_shards, output, next_values) = Default::default();
        Self { pipeline: Pipeline::new(settings, ""), batch, other_shards, output, next_values }
    }

    /// Adds one basket. Items are trimmed, and a repeated item counts once.
    ///
    /// # Errors
    ///
    /// Fails if the basket is over 1 MiB, or if it is sampled and has more than 4,096 items, an
    /// item over 4 KiB or an item with a NUL. The basket is then counted as rejected, and more
    /// baskets can still be pushed. It also fails if the settings call for a key or a time.
    pub fn push(&mut self, items: impl IntoIterator<Item = impl AsRef<str>>) -> Result<(), Error> {
        self.push_record(None, None, items)
    }

    /// Gives the next basket or event a value of a [`dimension`](super::Builder::dimension).
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// use topsets::{Question, TopSets};
    ///
    /// let mut top = TopSets::builder().dimension("country").build()?;
    /// top.with("country", "FR").push(["bread", "jam"])?;
    /// top.with("country", "FR").push(["bread", "jam"])?;
    /// top.with("country", "UK").push(["milk", "tea"])?;
    /// let segments = top.query(&Question::default().by("country"))?.segments.unwrap();
    /// assert_eq!((segments[1].value.as_str(), segments[1].transactions), ("UK", 1));
    /// assert_eq!(segments[1].itemsets[0].items, ["milk", "tea"]);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// That push fails if the settings lack the dimension.
    #[must_use = "the value is for the next push"]
    pub fn with(&mut self, dimension: &str, value: &str) -> &mut Self {
        self.next_values.push((dimension.to_owned(), value.to_owned()));
        self
    }

    /// Adds items to the transaction of `key`, such as a page to a visit.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// let mut top = topsets::TopSets::builder().keyed().build()?;
    /// for (visit, page) in [("ann", "/cart"), ("bo", "/home"), ("ann", "/checkout")] {
    ///     top.push_keyed(visit, [page])?;
    /// }
    /// let report = top.finish()?;
    /// assert_eq!(report.transactions, 2);
    /// assert_eq!(report.itemsets[0].items, ["/cart", "/checkout"]);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`TopSets::push`] does, or unless the settings are
    /// [`keyed`](super::Builder::keyed) and have no windows.
    pub fn push_keyed(
        &mut self,
        key: &str,
        items: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<(), Error> {
        self.push_record(Some(key), None, items)
    }

    /// Adds an event to the windows that hold `time`, and returns the reports on the windows that
    /// have closed. The event has a `key` if the settings are [`keyed`](super::Builder::keyed).
    ///
    /// Only events move time on. An event whose windows have closed is no error. It is left out,
    /// and shows in [`Report::late_share`].
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// use std::time::{Duration, SystemTime};
    ///
    /// let minute = Duration::from_secs(60);
    /// let mut top = topsets::TopSets::builder().window(minute, minute).baseline(2).build()?;
    /// let mut reports = Vec::new();
    /// for tenth in 0..3000 {
    ///     let time = SystemTime::UNIX_EPOCH + Duration::from_millis(100 * tenth);
    ///     let is_sale = tenth >= 1800 && tenth % 3 == 0;
    ///     let pages = if is_sale { ["/sale", "/umbrella"] } else { ["/home", "/search"] };
    ///     reports.extend(top.push_at(time, None, pages)?);
    /// }
    /// reports.extend(top.finish_windows()?);
    /// assert_eq!(reports.len(), 5);
    /// assert_eq!(reports[3].rose()[0].items, ["/sale", "/umbrella"]);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`TopSets::push`] does, if the time is before 1970 or after 8999, or if the settings
    /// have no windows. A later call then returns any reports that are due.
    pub fn push_at(
        &mut self,
        time: SystemTime,
        key: Option<&str>,
        items: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Vec<Report>, Error> {
        let time = time.duration_since(SystemTime::UNIX_EPOCH).ok().filter(|&it| it < END_OF_TIME);
        let time = time.ok_or_else(|| {
            ErrorKind::BadRecord.because("a time must be in the years 1970 to 8999")
        })?;
        self.push_record(key, Some(time.as_millis() as Millis), items)?;
        Ok(std::mem::take(&mut self.output.reports))
    }

    /// Ranks the baskets so far, or those of the oldest open window. More can still be pushed.
    ///
    /// A call counts only what has changed in the sample since the last one.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// let mut top = topsets::TopSets::builder().k(1).build()?;
    /// while !top.report()?.status.is_settled() {
    ///     (0..100).try_for_each(|_| top.push(["bread", "jam"]))?;
    /// }
    /// assert_eq!(top.report()?.itemsets[0].items, ["bread", "jam"]);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`TopSets::finish`] does, or if there are windows and no open one has an event.
    pub fn report(&mut self) -> Result<Report, Error> {
        let snapshot = self.snapshot()?;
        Ok(self.pipeline.report_on(&snapshot))
    }

    /// Answers another question from the sample that [`TopSets::report`] ranks.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// use topsets::{Question, RankBy, TopSets};
    ///
    /// let mut top = TopSets::builder().build()?;
    /// for basket in 0..5000 {
    ///     top.push(if basket % 10 == 0 { ["flour", "yeast"] } else { ["bread", "milk"] })?;
    /// }
    /// let answer = top.query(&Question::default().rank(RankBy::Lift).k(1).rules(0.9))?;
    /// assert_eq!(answer.itemsets[0].items, ["flour", "yeast"]);
    /// assert!(answer.rules.unwrap()[0].confidence_lower > 0.9);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`TopSets::report`] does, or if the parts of the question do not go together.
    pub fn query(&mut self, question: &Question) -> Result<Report, Error> {
        let snapshot = self.snapshot()?;
        let answer = question.0.answer(&snapshot, self.pipeline.settings(), StopFlag::default());
        answer.map_err(|why| ErrorKind::InvalidQuestion.because(why))
    }

    /// Ranks the itemsets of the baskets that were pushed. With windows, this is the last of the
    /// reports of [`TopSets::finish_windows`].
    ///
    /// # Errors
    ///
    /// Fails if more than half of the baskets are bad, as estimated from those that were sampled.
    pub fn finish(self) -> Result<Report, Error> {
        self.finish_windows()?.pop().ok_or_else(no_open_window)
    }

    /// Closes the windows that are still open, and returns their reports.
    ///
    /// # Errors
    ///
    /// Fails as [`TopSets::finish`] does.
    pub fn finish_windows(mut self) -> Result<Vec<Report>, Error> {
        let finished = self.pipeline.finish(StopReason::Input, &StoppedClock, &mut self.output);
        finished.map(|()| self.output.reports).map_err(too_many_bad)
    }

    pub(super) fn has_windows(&self) -> bool {
        self.pipeline.settings().sampling.windowing.has_windows()
    }

    fn push_record(
        &mut self,
        key: Option<&str>,
        time: Option<Millis>,
        items: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<(), Error> {
        let values = std::mem::take(&mut self.next_values);
        for (name, _) in &values {
            ErrorKind::WrongCall.unless(
                self.pipeline.settings().sampling.dimensions.contains(name),
                format_args!("{name} is not a dimension; add it with Builder::dimension"),
            )?;
        }
        let needed = (self.has_windows(), self.pipeline.settings().sampling.grouped);
        let call = match needed {
            (false, false) => "these settings have no keys and no windows; call push",
            (false, true) => "these settings are keyed and have no windows; call push_keyed",
            (true, false) => "these settings have windows and no keys; call push_at without a key",
            (true, true) => "these settings are keyed and have windows; call push_at with a key",
        };
        ErrorKind::WrongCall.unless((time.is_some(), key.is_some()) == needed, call)?;
        let key = key.map(|key| KeyDigest::of(None, key.as_bytes()));
        self.batch.start_next();
        self.batch.push(KeyAndTime { key, time: time.map(Into::into) }, items);
        values.iter().for_each(|(dimension, value)| self.batch.push_value(dimension, value));
        self.output.last_rejection = None;
        self.pipeline
            .ingest(&mut self.batch, &StoppedClock, &mut self.output)
            .map_err(too_many_bad)?;
        self.output.last_rejection.take().map_or(Ok(()), |error| Err(Error::bad_record(&error)))
    }

    fn snapshot(&mut self) -> Result<SampleSnapshot, Error> {
        self.pipeline.snapshot(&mut self.output).map_err(too_many_bad)?.ok_or_else(no_open_window)
    }
}

/// The one way in which the library's pipeline fails, since it has no limit on memory and no I/O.
fn too_many_bad(_: anyhow::Error) -> Error {
    ErrorKind::TooManyBadRecords
        .because("more than half of the baskets are bad; see the errors from pushing them")
}

fn no_open_window() -> Error {
    ErrorKind::NoData.because("no open window has an event")
}

impl Clock for StoppedClock {
    fn now(&self) -> Duration {
        END_OF_TIME
    }
}

impl RejectionSink for PipelineOutput {
    fn reject(&mut self, rejection: Rejection<'_>) -> anyhow::Result<()> {
        // A late event is no error of the caller. Reports count it in `late_share`.
        if rejection.error.reason() != RejectReason::Late {
            self.last_rejection = Some(rejection.error.clone());
        }
        Ok(())
    }

    /// Reports count these as rejected. They are no fault of the event that is being pushed.
    fn reject_earlier(&mut self, _: Rejection<'_>) -> anyhow::Result<()> {
        Ok(())
    }
}

impl ReportSink for PipelineOutput {
    fn publish(&mut self, report: Report, _: Duration) -> anyhow::Result<()> {
        self.reports.push(report);
        Ok(())
    }

    fn preview(&mut self, _: Report) {}
}

//! The library's settings, and their checks.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::error::Error;
use super::error::ErrorKind::InvalidSettings;
use super::top_sets::TopSets;
use crate::model::{
    Candidates, Comparison, GivenItems, MAX_BASELINE, MAX_CAP, MAX_DIMENSIONS, MAX_ITEM_BYTES,
    MAX_PANES, MAX_SIZE, Query, Settings, SizeRange, Tolerance, VALUE_MARK, WindowAxis, Windowing,
    defaults, distinct_items, normalise,
};
use crate::stats::MAX_EPSILON;
use crate::util::Millis;

/// The longest window or lateness, which is about 100 years.
const MAX_SPAN: Duration = Duration::from_secs(100 * 366 * 86_400);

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
    is_keyed: bool,
    given: Vec<String>,
    dimensions: Vec<String>,
    /// The length of a window, and the time from the start of one to the next.
    window: Option<(Duration, Duration)>,
    lateness: Duration,
    baseline: Option<u32>,
    has_incidents: bool,
    shard: u32,
}

impl TopSets {
    /// Starts from the default settings, which `topsets top --help` lists.
    pub fn builder() -> Builder {
        Builder {
            k: defaults::K,
            sizes: defaults::SIZES.min..=defaults::SIZES.max,
            epsilon: defaults::EPSILON,
            delta: defaults::DELTA,
            seed: defaults::SEED,
            is_keyed: false,
            given: Vec::new(),
            dimensions: Vec::new(),
            window: None,
            lateness: Duration::from_millis(defaults::LATENESS as u64),
            baseline: None,
            has_incidents: false,
            shard: 0,
        }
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

    /// Makes one transaction of all the events that have the same key. See
    /// [`TopSets::push_keyed`].
    pub fn keyed(self) -> Self {
        Self { is_keyed: true, ..self }
    }

    /// Samples only the transactions that hold this item, and leaves it out of them. Each call adds
    /// one. [`Question::given`](super::Question::given) asks the same of a sample of all of them.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// let mut top = topsets::TopSets::builder().sizes(1..=1).given("/checkout").build()?;
    /// top.push(["/cart", "/checkout"])?;
    /// top.push(["/home", "/search"])?;
    /// let report = top.finish()?;
    /// assert_eq!(report.transactions, 1);
    /// assert_eq!(report.itemsets[0].items, ["/cart"]);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    pub fn given(mut self, item: &str) -> Self {
        self.given.push(item.to_owned());
        self
    }

    /// Lets transactions have values of this field, which are never ranked. Each call adds one, up
    /// to 16. See [`TopSets::with`].
    pub fn dimension(mut self, name: &str) -> Self {
        self.dimensions.push(name.to_owned());
        self
    }

    /// Reports on windows of event time. One starts every `slide`, which is at most their `length`.
    /// See [`TopSets::push_at`].
    pub fn window(self, length: Duration, slide: Duration) -> Self {
        Self { window: Some((length, slide)), ..self }
    }

    /// How long a window stays open after most events have passed its end. The default is 5 s.
    pub fn lateness(self, lateness: Duration) -> Self {
        Self { lateness, ..self }
    }

    /// Finds the itemsets whose frequency has at least doubled or halved, against this many windows
    /// before, from 1 to 100. See [`Report::rose`](crate::model::Report::rose).
    pub fn baseline(self, windows: u32) -> Self {
        Self { baseline: Some(windows), ..self }
    }

    /// Turns the changes against the baseline into incidents, which stay open until the level is
    /// back or a day has passed. See [`Report::incidents`](crate::model::Report::incidents).
    pub fn incidents(self) -> Self {
        Self { has_incidents: true, ..self }
    }

    /// Numbers one of several samples that will be merged, so that each chooses its baskets
    /// independently. See [`TopSets::merge`].
    pub fn shard(self, shard: u32) -> Self {
        Self { shard, ..self }
    }

    /// Creates an empty [`TopSets`] with these settings.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range.
    pub fn build(self) -> Result<TopSets, Error> {
        Ok(TopSets::new(self.settings()?, self.shard.into()))
    }

    /// Creates a [`TopSets`] that continues from what [`TopSets::save`] returned, in this release or
    /// an earlier one.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are damaged, or were saved with other settings. Only `k`, the lateness,
    /// the baseline, incidents and the shard may differ.
    pub fn load(self, saved: &[u8]) -> Result<TopSets, Error> {
        let mut top = self.build()?;
        top.restore(saved)?;
        Ok(top)
    }

    fn settings(&self) -> Result<Settings, Error> {
        let is_baseline = |windows| (1..=MAX_BASELINE).contains(&i64::from(windows));
        InvalidSettings.unless(
            self.baseline.is_none_or(|windows| is_baseline(windows) && self.window.is_some()),
            format_args!("a baseline needs windows, and must have from 1 to {MAX_BASELINE}"),
        )?;
        InvalidSettings
            .unless(!self.has_incidents || self.baseline.is_some(), "incidents need a baseline")?;
        let windowing = self.windowing()?;
        let comparison = self.baseline.map(|windows| {
            let plain = Comparison::new(windows.into(), defaults::MIN_RATIO, "transactions");
            if self.has_incidents { plain.with_incidents(windowing, defaults::HOLD) } else { plain }
        });
        let is_name = |name: &String| {
            (1..=MAX_ITEM_BYTES).contains(&name.len())
                && !name.contains(VALUE_MARK)
                && normalise(name) == *name
        };
        InvalidSettings.unless(
            self.dimensions.len() <= MAX_DIMENSIONS && self.dimensions.iter().all(is_name),
            format_args!("give at most {MAX_DIMENSIONS} dimensions, each a short name with no space around it"),
        )?;
        let mut settings = Settings::new(self.query()?);
        settings.sampling.dimensions = distinct_items(&self.dimensions);
        let sampling = &mut settings.sampling;
        (sampling.seed, sampling.grouped, sampling.windowing) =
            (self.seed, self.is_keyed, windowing);
        (settings.comparison, settings.limits.excuses_late) = (comparison, true);
        settings.sampling.given = (!self.given.is_empty()).then(|| GivenItems {
            items: distinct_items(&self.given),
            least_share: settings.least_given_share_within(defaults::MAX_MEMORY),
        });
        Ok(settings)
    }

    fn query(&self) -> Result<Query, Error> {
        let Self { k, epsilon, delta, .. } = *self;
        Query::check_k(k).map_err(|why| InvalidSettings.because(why))?;
        InvalidSettings.unless(
            epsilon > 0.0 && epsilon <= MAX_EPSILON,
            format_args!("epsilon must be above 0 and at most {MAX_EPSILON}"),
        )?;
        InvalidSettings.unless(delta > 0.0 && delta < 1.0, "delta must be between 0 and 1")?;
        let sizes = SizeRange::new(*self.sizes.start(), *self.sizes.end()).ok_or_else(|| {
            InvalidSettings.because(format_args!("sizes must be within 1..={MAX_SIZE}"))
        })?;
        let mut query = Query::new(k, Candidates::of_sizes(sizes));
        (query.guarantee.epsilon, query.guarantee.delta) = (epsilon, delta);
        InvalidSettings.unless(
            query.guarantee.cap() <= MAX_CAP,
            format_args!("epsilon is too small: the sample would exceed {MAX_CAP} transactions"),
        )?;
        Ok(query)
    }

    fn windowing(&self) -> Result<Windowing, Error> {
        let Some((length, slide)) = self.window else { return Ok(Windowing::UNBOUNDED) };
        InvalidSettings
            .unless(self.shard == 0, "windows cannot be merged, so they take no shard")?;
        InvalidSettings.unless(
            slide.as_millis() > 0 && slide <= length && length.max(self.lateness) <= MAX_SPAN,
            "a slide must be from 1 ms to the window's length, and no span over 100 years",
        )?;
        let millis = |span: Duration| span.as_millis() as Millis;
        let tolerance = Tolerance { lateness: millis(self.lateness), ..Tolerance::default() };
        let windowing = Windowing::new(WindowAxis::Time(tolerance), millis(length), millis(slide));
        InvalidSettings.unless(
            windowing.panes_per_window() <= MAX_PANES,
            format_args!("give a slide that divides the window into at most {MAX_PANES} parts"),
        )?;
        Ok(windowing)
    }
}

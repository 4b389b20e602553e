//! The flags that define the query, and their conversion to `Settings` and stored settings.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use topsets_core::model::{
    BasketShape, Candidates, MAX_CAP, MAX_DIMENSIONS, MAX_K, MAX_SEGMENTS, MAX_SIZE, Query,
    RunMode, Schedule, Segmentation, Settings, SizeRange, StopRule, defaults,
};
use topsets_core::stats::{Guarantee, ItemsetFamily, MAX_EPSILON, TailBound};
use topsets_core::util::{byte_size, thousands};
use topsets_formats::decode::ItemCleaner;
use tracing::warn;

use super::fields::FieldArgs;
use super::observed;
use super::questions::{QuestionArgs, items_of};
use super::windows::WindowArgs;
use crate::cli::choices::Choice;
use crate::cli::usage::require;
use crate::cli::values;

/// A flag's value, or the word `all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OrAll<T> {
    Just(T),
    All,
}

fn or_all<T>(
    parse: impl Fn(&str) -> Result<T, String> + Clone,
) -> impl Fn(&str) -> Result<OrAll<T>, String> + Clone {
    move |text| match text {
        "all" => Ok(OrAll::All),
        _ => parse(text).map(OrAll::Just).map_err(|advice| format!("{advice}, or `all`")),
    }
}

/// The flags that say what to rank, with what guarantee, and over which windows.
#[derive(Args)]
#[command(next_help_heading = "Statistics")]
pub struct QueryArgs {
    #[arg(short, help = format!("How many itemsets to report, or `all` for a whole list [default: {}]", defaults::K), value_parser = or_all(values::whole::<usize>(1, MAX_K as u64)))]
    k: Option<OrAll<usize>>,

    /// Items per itemset, up to 8: a number, or a range such as 1-3; or `all` in top and plan
    #[arg(long, default_value = defaults::SIZES.to_string(), value_parser = or_all(str::parse::<SizeRange>))]
    size: OrAll<SizeRange>,

    /// The largest error in any frequency once the sample is full
    #[arg(long, default_value_t = defaults::EPSILON, value_parser = values::real("above 0 and at most 0.25", |e| e > 0.0 && e <= MAX_EPSILON))]
    epsilon: f64,

    /// The probability that a report breaks its guarantee
    #[arg(long, default_value_t = defaults::DELTA, value_parser = values::real("above 0 and below 1", |d| d > 0.0 && d < 1.0))]
    delta: f64,

    /// Δn: evaluate the stopping rule after this many admissions
    #[arg(long, default_value_t = defaults::BATCH, value_name = "N", value_parser = values::whole::<usize>(1, 10_000_000))]
    batch: usize,

    /// The tail bound in the stopping rule
    #[arg(long, value_parser = TailBound::parser(), default_value = "chernoff")]
    bound: TailBound,

    /// When --progressive and --once stop, unless the sample is full first
    #[arg(long, value_parser = StopRule::parser(), default_value = "midpoint")]
    stop: StopRule,

    /// The sampling seed, or `random`
    #[arg(long, default_value_t = defaults::SEED, value_parser = values::seed)]
    seed: u64,

    /// Reject a transaction with more distinct items than this
    #[arg(long, default_value_t = defaults::MAX_ITEMS, value_name = "N", value_parser = values::whole::<usize>(1, 1_000_000))]
    max_items: usize,

    /// Rank only the itemsets in this file: one per line, as words, a CSV row or a JSON array
    #[arg(long, value_name = "FILE")]
    pub(super) observe: Option<PathBuf>,

    /// Rank only itemsets that hold this item; repeat it to require several
    #[arg(long, value_name = "ITEM")]
    pub(super) contains: Vec<String>,

    #[arg(long, value_name = "N", value_parser = values::whole::<usize>(1, MAX_SEGMENTS as u64), help = format!(
        "How many values --by ranks at most, the largest first [default: {}]", defaults::SEGMENTS
    ))]
    max_segments: Option<usize>,
    /// The memory limit for samples and the work on them; a run stops before it would exceed this
    #[arg(long, default_value = byte_size(defaults::MAX_MEMORY).replace(' ', ""), value_name = "SIZE", value_parser = values::byte_count)]
    max_memory: u64,

    #[command(flatten)]
    pub(super) questions: QuestionArgs,
    #[command(flatten)]
    pub(super) windows: WindowArgs,
}

impl QueryArgs {
    /// Returns the checked settings for a stream. Fails if they do not fit in `--max-memory`.
    pub fn settings(
        &self,
        fields: &FieldArgs,
        has_timestamps: bool,
        mode: RunMode,
    ) -> Result<Settings> {
        require!(
            !self.wants_every_size(),
            "--size all is for `top` on files and for `plan`; give a range such as --size 1-4"
        );
        self.check_memory(self.settings_without_memory_limit(fields, has_timestamps, mode, None)?)
    }

    /// The items of `--given`, as they were typed.
    pub fn given(&self) -> &[String] {
        &self.questions.given
    }

    /// Takes `--min-ratio`, for a command that compares without a baseline.
    pub fn take_min_ratio(&mut self) -> Option<f64> {
        self.windows.min_ratio.take()
    }

    /// Forgets `-k`, for a command that lists no rows.
    pub fn ignore_k(&mut self) {
        self.k = None;
    }

    /// Whether `--size all` was given without `--observe`. A pass over the input must then build
    /// the candidate list.
    pub fn wants_every_size(&self) -> bool {
        self.size == OrAll::All && self.observe.is_none()
    }

    /// Returns `settings` unchanged, and warns if full samples would not fit in `--max-memory`.
    /// Fails if no memory could hold them.
    pub fn check_memory(&self, settings: Settings) -> Result<Settings> {
        let fits = |settings: &Settings| {
            settings.query().guarantee.cap() <= MAX_CAP
                && settings.memory_for(BasketShape::TYPICAL) <= self.max_memory
        };
        if fits(&settings) {
            return Ok(settings);
        }

        // These are the values of ε with two significant digits, in ascending order.
        let steps = (2..=7)
            .rev()
            .flat_map(|power| (10..100).map(move |digits| f64::from(digits) / 10_f64.powi(power)));
        let mut steps = steps.filter(|&epsilon| self.epsilon < epsilon && epsilon <= MAX_EPSILON);
        let excess = format!(
            "--epsilon {} needs samples of {} transactions, about {} in all, and --max-memory is {}. {}",
            self.epsilon,
            thousands(settings.query().guarantee.cap()),
            byte_size(settings.memory_for(BasketShape::TYPICAL)),
            byte_size(self.max_memory),
            match steps.find(|&epsilon| fits(&settings.with_epsilon(epsilon))) {
                Some(epsilon) => format!("--epsilon {epsilon} fits; or raise --max-memory"),
                None => "No --epsilon fits; raise --max-memory or --slide".to_owned(),
            }
        );
        require!(settings.query().guarantee.cap() <= MAX_CAP, "{excess}");
        warn!("the run will stop if there is enough traffic to fill its samples: {excess}");
        Ok(settings)
    }

    /// Returns the checked settings, without applying the memory limit. `universe` is an upper
    /// bound on the number of distinct items.
    pub fn settings_without_memory_limit(
        &self,
        fields: &FieldArgs,
        has_timestamps: bool,
        mode: RunMode,
        universe: Option<u64>,
    ) -> Result<Settings> {
        let cleaner = fields.cleaning.cleaner()?;
        let candidates = self.candidates(&cleaner)?;
        require!(
            self.observe.is_none() || universe.is_none(),
            "--observe lists the itemsets, so --universe has no effect; drop it"
        );
        let family = match (universe, self.size) {
            (Some(items), OrAll::All) => ItemsetFamily::subsets(items),
            (Some(items), OrAll::Just(sizes)) => {
                ItemsetFamily::listed(sizes.subsets_of(items as usize))
            }
            (None, _) => Query::family(&candidates, self.max_items),
        };
        let reads_to_end = !mode.is_watching();
        let windowing = self.windows.windowing(fields, has_timestamps, reads_to_end)?;
        require!(
            self.max_segments.is_none() || fields.by.is_some(),
            "--max-segments limits the values of --by; add that, as in --by country"
        );
        let dimensions = Vec::from_iter(fields.dimensions().into_keys());
        require!(dimensions.len() <= MAX_DIMENSIONS, "give at most {MAX_DIMENSIONS} --dimensions");
        let limit = self.max_segments.unwrap_or(defaults::SEGMENTS);
        let query = Query {
            guarantee: Guarantee { family, epsilon: self.epsilon, delta: self.delta },
            bound: self.bound,
            by: fields.by.as_ref().map(|it| Segmentation { dimension: it.to_string(), limit }),
            ..Query::new(self.max_rows(&candidates)?, candidates)
        };
        let mut settings = Settings::new(query);
        let sampling = &mut settings.sampling;
        (sampling.seed, sampling.max_items, sampling.dimensions) =
            (self.seed, self.max_items, dimensions);
        (sampling.grouped, sampling.windowing) = (!fields.group_by.is_empty(), windowing);
        require!(
            fields.session_gap.is_none_or(|gap| gap > 0 && sampling.grouped),
            "--session-gap needs a time above 0, such as 30m, and --group-by with the field that tells visitors apart"
        );
        sampling.session_gap = fields.session_gap;
        settings.comparison = self.windows.comparison(&fields.group_by, windowing)?;
        settings.schedule =
            Schedule { mode, admissions_per_evaluation: self.batch, stop: self.stop };
        settings.limits.max_memory = self.max_memory;
        require!(
            self.stop == StopRule::default() || settings.schedule.stopping_step().is_some(),
            "--stop says when a run ends early; add --progressive to `top`, or --once to `watch` or `merge`"
        );
        require!(
            settings.comparison.is_none() || settings.schedule.stopping_step().is_none(),
            "--baseline needs the whole sample of every window; drop it, or --progressive and --once"
        );
        self.questions.apply_to(settings, &cleaner)
    }

    /// Returns the maximum number of rows in a report.
    fn max_rows(&self, candidates: &Candidates) -> Result<usize> {
        match (self.k, self.questions.min_frequency) {
            (Some(OrAll::Just(k)), _) => return Ok(k),
            (None, None) => return Ok(defaults::K),
            (_, Some(_)) => return Ok(MAX_K),
            (Some(OrAll::All), None) if self.wants_every_size() => return Ok(MAX_K),
            (Some(OrAll::All), None) => {}
        }
        let listed = observed::list_of(candidates).len();
        require!(
            listed > 0,
            "-k all needs a finite list of itemsets: --observe, --min-frequency (0 lists all that \
             occur), or in `top` --size all"
        );
        require!(
            listed <= MAX_K,
            "--observe lists {} itemsets, and a report has at most {} rows; give -k a number",
            thousands(listed as u64),
            thousands(MAX_K as u64)
        );
        Ok(listed)
    }

    /// The sizes that the miner would look for.
    pub(super) fn sizes(&self) -> SizeRange {
        match self.size {
            OrAll::Just(sizes) => sizes,
            OrAll::All => SizeRange { min: 1, max: MAX_SIZE },
        }
    }

    fn candidates(&self, cleaner: &ItemCleaner) -> Result<Candidates> {
        let contains = items_of("--contains", &self.contains, cleaner)?;
        if let Some(path) = &self.observe {
            let mut list = observed::read(path, cleaner)?;
            list.retain(|items| contains.iter().all(|item| items.contains(item)));
            require!(
                !list.is_empty(),
                "--observe {} lists no itemset to rank; give one per line",
                path.display()
            );
            return Ok(Candidates::Observed(list));
        }
        let sizes @ SizeRange { min, max } = self.sizes();
        require!(
            min <= self.max_items,
            "no transaction of --max-items {} holds {min} items; raise --max-items",
            self.max_items
        );
        require!(
            contains.len() <= max,
            "no itemset of --size {} holds {} items of --contains; raise --size",
            sizes,
            contains.len()
        );
        Ok(Candidates::Mined { sizes, contains })
    }
}

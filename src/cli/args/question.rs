use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::windows::Windows;
use super::{Fields, observed};
use crate::bound::{Bound, Guarantee, MAX_EPSILON, Sizes};
use crate::cli::{require, values};
use crate::count::Candidates;
use crate::decode::normalise;
use crate::pipeline::{MAX_CAP, MAX_K, Mode, Settings};
use crate::store::Terms;
use crate::text::{byte_size, thousands};

/// The basket that memory is planned for, when nothing is known about the data.
pub const TYPICAL_BASKET: (f64, f64) = (10.0, 8.0);

/// What to rank, how surely, and over which windows.
#[derive(Debug, Args)]
#[command(next_help_heading = "Statistics")]
pub struct Question {
    /// How many itemsets to report
    #[arg(short, default_value = "10", value_parser = values::whole::<usize>(1, MAX_K as u64))]
    pub k: usize,

    /// Items per itemset, up to 8: a number, or a range such as 1-3
    #[arg(long, default_value = "2")]
    size: Sizes,

    /// The largest error in any frequency once the sample is full
    #[arg(long, default_value = "0.01", value_parser = values::real("above 0 and at most 0.25", |e| e > 0.0 && e <= MAX_EPSILON))]
    epsilon: f64,

    /// The probability that a report breaks its guarantee
    #[arg(long, default_value = "0.0001", value_parser = values::real("above 0 and below 1", |d| d > 0.0 && d < 1.0))]
    delta: f64,

    /// Δn: evaluate the stopping rule after this many admissions
    #[arg(long, default_value = "1000", value_name = "N", value_parser = values::whole::<usize>(1, 10_000_000))]
    batch: usize,

    /// The tail bound in the stopping rule
    #[arg(long, value_enum, default_value_t)]
    bound: Bound,

    /// The seed of the draw, or `random`
    #[arg(long, default_value = "0", value_parser = values::seed)]
    seed: u64,

    /// Reject a transaction with more distinct items than this
    #[arg(long, default_value = "4096", value_name = "N", value_parser = values::whole::<usize>(1, 1_000_000))]
    max_items: usize,

    /// Rank only the itemsets in this file, one a line, whatever their size
    #[arg(long, value_name = "FILE")]
    observe: Option<PathBuf>,

    /// Rank only itemsets that hold this item; repeat it to require several
    #[arg(long, value_name = "ITEM")]
    contains: Vec<String>,

    /// Refuse settings, and stop a run, whose samples would take more
    #[arg(long, default_value = "4GiB", value_name = "SIZE", value_parser = values::byte_count)]
    max_memory: u64,

    #[command(flatten)]
    windows: Windows,
}

impl Question {
    /// The checked settings, which must fit in memory.
    pub fn settings(&self, fields: &Fields, has_timestamps: bool, mode: Mode) -> Result<Settings> {
        let settings = self.unlimited_settings(fields, has_timestamps, mode)?;
        let fits = |settings: &Settings| {
            settings.guarantee.cap() <= MAX_CAP
                && settings.memory_for(TYPICAL_BASKET.0, TYPICAL_BASKET.1) <= self.max_memory
        };
        let with_epsilon = |epsilon| Settings {
            guarantee: Guarantee { epsilon, ..settings.guarantee },
            ..settings.clone()
        };
        // Every ε with two significant digits, rising.
        let steps = (2..=7)
            .rev()
            .flat_map(|power| (10..100).map(move |digits| f64::from(digits) / 10_f64.powi(power)));
        let mut steps = steps.filter(|&epsilon| self.epsilon < epsilon && epsilon <= MAX_EPSILON);
        require!(
            fits(&settings),
            "--epsilon {} needs samples of {} transactions, about {} in all, and --max-memory is {}. {}",
            self.epsilon,
            thousands(settings.guarantee.cap()),
            byte_size(settings.memory_for(TYPICAL_BASKET.0, TYPICAL_BASKET.1)),
            byte_size(self.max_memory),
            match steps.find(|&epsilon| fits(&with_epsilon(epsilon))) {
                Some(epsilon) => format!("--epsilon {epsilon} fits; or raise --max-memory"),
                None => "No --epsilon fits; raise --max-memory or --slide".to_owned(),
            }
        );
        Ok(settings)
    }

    /// The checked settings, however much memory they need.
    pub fn unlimited_settings(
        &self,
        fields: &Fields,
        has_timestamps: bool,
        mode: Mode,
    ) -> Result<Settings> {
        let candidates = self.candidates()?;
        let family = Settings::family(&candidates, self.max_items);
        Ok(Settings {
            guarantee: Guarantee { family, epsilon: self.epsilon, delta: self.delta },
            bound: self.bound,
            batch: self.batch,
            seed: self.seed,
            max_items: self.max_items,
            grouped: !fields.group_by.is_empty(),
            windowing: self.windows.windowing(!fields.time.is_empty(), has_timestamps)?,
            max_memory: self.max_memory,
            mode,
            ..Settings::new(self.k, candidates)
        })
    }

    /// The settings that shape a sample, on which workers and their merger must agree.
    pub fn sampling_terms(&self, fields: &Fields, settings: &Settings) -> Terms {
        let terms = Terms::default()
            .with("seed", [self.seed])
            .with("size", [self.size])
            .with("epsilon", [self.epsilon])
            .with("delta", [self.delta])
            .with("max-items", [self.max_items])
            .with(
                "OBSERVED ITEMSETS",
                self.observe.as_ref().map(|_| observed::count(&settings.candidates)),
            );
        fields.add_terms(Windows::add_terms(settings.windowing, terms))
    }

    /// Those, and the settings that shape alerts, on which a run and its state must agree.
    pub fn state_terms(&self, fields: &Fields, settings: &Settings) -> Terms {
        let observed = self.observe.as_ref().map(|_| observed::fingerprint(&settings.candidates));
        self.sampling_terms(fields, settings)
            .with("TOP", [self.k])
            .with("contains", self.required_items())
            .with("OBSERVED LIST", observed)
    }

    fn required_items(&self) -> Vec<String> {
        let items: std::collections::BTreeSet<_> =
            self.contains.iter().map(|item| normalise(item).into_owned()).collect();
        items.into_iter().collect()
    }

    fn candidates(&self) -> Result<Candidates> {
        let contains = self.required_items();
        require!(
            contains.iter().all(|item| observed::is_item(item)),
            "give --contains an item of 1 to 4,096 bytes"
        );
        if let Some(path) = &self.observe {
            let mut list = observed::read(path)?;
            list.retain(|items| contains.iter().all(|item| items.contains(item)));
            require!(
                !list.is_empty(),
                "--observe {} lists no itemset to rank; give one a line",
                path.display()
            );
            return Ok(Candidates::Observed(list));
        }
        let Sizes { min, max } = self.size;
        require!(
            min <= self.max_items,
            "no transaction of --max-items {} holds {min} items; raise it",
            self.max_items
        );
        require!(
            contains.len() <= max,
            "no itemset of --size {} holds {} items of --contains; raise it",
            self.size,
            contains.len()
        );
        Ok(Candidates::Mined { sizes: self.size, contains })
    }
}

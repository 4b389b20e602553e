//! `topsets plan`, which prints the sample size, memory and disk that settings need, without
//! reading data.

use std::io::Write;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use topsets_core::model::{BasketShape, RunMode, Settings};
use topsets_core::stats::{Guarantee, Intervals, ItemsetFamily};
use topsets_core::util::{byte_size, format_span, thousands};
use topsets_core::visit::Visits;
use topsets_history::{Retention, stored_bytes};

use crate::cli::args::{FieldArgs, HistoryArgs, QueryArgs};
use crate::cli::choices::Choice;
use crate::cli::usage::require;
use crate::cli::values;
use crate::sink::{ClosedPipe, OutputFormat};

const EXAMPLES: &str = "\
Examples:
  topsets plan --size 2-3 --epsilon 0.005
  topsets plan --universe 468 --size all
  topsets plan --window 1h --slide 5m --group-by session --basket-items 12 --item-bytes 40";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct PlanCommand {
    /// The mean number of items in a transaction, for the memory estimate
    #[arg(long, default_value_t = BasketShape::TYPICAL.items, value_name = "N", value_parser = values::real("from 1 to 1,000,000", |n| (1.0..=1e6).contains(&n)))]
    basket_items: f64,

    /// The mean length of an item's name, for the memory estimate
    #[arg(long, default_value_t = BasketShape::TYPICAL.item_bytes, value_name = "N", value_parser = values::real("from 1 to 4,096", |n| (1.0..=4096.0).contains(&n)))]
    item_bytes: f64,

    /// The number of different items, for the memory estimate
    #[arg(long, default_value_t = BasketShape::TYPICAL.distinct_items, value_name = "N", value_parser = values::real("of 1 or more", |n| n >= 1.0))]
    distinct_items: f64,

    /// The most keys that have a record within one --session-gap, for the memory estimate
    #[arg(long, default_value_t = 1e6, value_name = "N", value_parser = values::real("from 1 to 1e12", |n| (1.0..=1e12).contains(&n)))]
    active_keys: f64,

    /// Plan for a run with this flag, whose checkpoints copy the samples
    #[arg(long, value_name = "DIR")]
    state: Option<String>,

    /// Plan for a run with this flag, whose questions copy the samples
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// The mean number of transactions a second, for the estimate of a history [default: enough to
    /// fill every pane]
    #[arg(long, value_name = "N", value_parser = values::real("above 0", |n| n > 0.0 && n.is_finite()))]
    rate: Option<f64>,

    /// Plan for the itemsets of --size, which may be `all`, over this many distinct items
    #[arg(long, value_name = "I", value_parser = values::universe)]
    universe: Option<u64>,

    /// Plan for a list of this many itemsets, as --observe would give
    #[arg(long, value_name = "COUNT", conflicts_with_all = ["universe", "observe"], value_parser = values::whole::<usize>(1, 1_000_000_000_000_000_000))]
    observed: Option<usize>,

    /// How to print the plan: table, json or csv [default: table on a terminal, else json]
    #[arg(short, long, value_parser = OutputFormat::parser(), hide_possible_values = true)]
    output: Option<OutputFormat>,

    #[command(flatten)]
    query: QueryArgs,
    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    history: HistoryArgs,
}

#[derive(Debug, Serialize)]
struct PlanFigures {
    cap: u64,
    epsilon: f64,
    delta: f64,
    panes: i64,
    memory_bytes: u64,
    /// The part of that which the visits of `--session-gap` take.
    #[serde(skip_serializing_if = "Option::is_none")]
    visit_bytes: Option<u64>,
    max_memory_bytes: u64,
    /// The highest true frequency that an itemset absent from a full sample can have.
    unseen_upper: f64,
    /// With windows by time: the disk that a history takes, what it would take if nothing were
    /// thinned, and how many transactions of a window it keeps at that size.
    #[serde(skip_serializing_if = "Option::is_none")]
    history_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    history_unthinned_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    history_sample_size: Option<u64>,
}

impl PlanCommand {
    pub fn run(mut self) -> Result<()> {
        require!(
            !self.query.wants_every_size() || self.universe.is_some() || self.observed.is_some(),
            "--size all covers every subset of the items; give their number as --universe"
        );
        self.query.ignore_k();
        let mode = RunMode::Top { progressive: false };
        let mut settings =
            self.query.settings_without_memory_limit(&self.fields, true, mode, self.universe)?;
        if let Some(count) = self.observed {
            let family = ItemsetFamily::listed(count as f64);
            settings = settings.with_guarantee(Guarantee { family, ..settings.query().guarantee });
        }
        (settings.limits.has_checkpoints, settings.limits.has_questions) =
            (self.state.is_some(), self.listen.is_some());
        let Self { basket_items: items, item_bytes, distinct_items, .. } = self;
        let guarantee = settings.query().guarantee;
        self.history.check(&settings)?;
        require!(
            self.rate.is_none() || settings.sampling.windowing.is_by_time(),
            "--rate sizes a history, which needs a --window by time"
        );
        let history = self.history_figures(&settings);
        let visit_bytes = Visits::of(&settings.sampling)
            .map(|visits| settings.limits.peak_for_visits(visits.footprint_for(self.active_keys)));
        let figures = PlanFigures {
            cap: guarantee.cap(),
            epsilon: guarantee.epsilon,
            delta: guarantee.delta,
            panes: settings.sampling.windowing.panes_per_window(),
            memory_bytes: settings.memory_for(BasketShape { items, item_bytes, distinct_items })
                + visit_bytes.unwrap_or(0),
            visit_bytes,
            max_memory_bytes: settings.limits.max_memory,
            unseen_upper: Intervals::new(guarantee, guarantee.cap()).of(0).upper,
            history_bytes: history.map(|it| it.0),
            history_unthinned_bytes: history.map(|it| it.1),
            history_sample_size: history.map(|it| it.2),
        };
        let text = match self.output.unwrap_or_else(OutputFormat::for_stdout) {
            OutputFormat::Json => (serde_json::to_string(&figures)? + "\n").into_bytes(),
            OutputFormat::Table => {
                (self.table(&figures) + &self.history_line(&settings)).into_bytes()
            }
            OutputFormat::Csv | OutputFormat::ChangesCsv => {
                let mut writer = csv::Writer::from_writer(Vec::new());
                writer.serialize(&figures)?;
                writer.into_inner()?
            }
        };
        ClosedPipe::check(std::io::stdout().write_all(&text))
    }

    /// The last three of the [`PlanFigures`], if the windows are by time.
    fn history_figures(&self, settings: &Settings) -> Option<(u64, u64, u64)> {
        let (sampling, Retention { size, keep }) =
            (&settings.sampling, self.history.retention(settings));
        let width = Some(sampling.windowing).filter(|it| it.is_by_time())?.pane_width() as f64;
        let in_pane =
            self.rate.map_or(f64::MAX, |rate| rate * width / 1e3).min(sampling.most_keys() as f64);
        let unthinned = keep as f64 / width * stored_bytes(in_pane, self.basket_items);
        let bytes = unthinned.min(size as f64);
        let in_window = in_pane * bytes / unthinned * sampling.windowing.panes_per_window() as f64;
        Some((bytes as u64, unthinned as u64, (in_window as u64).min(sampling.cap() as u64)))
    }

    fn history_line(&self, settings: &Settings) -> String {
        let Some((bytes, unthinned, sample_size)) = self.history_figures(settings) else {
            return String::new();
        };
        let traffic = self.rate.map_or("if every pane fills".to_owned(), |rate| {
            format!("at {rate} transactions a second")
        });
        let keep = format_span(self.history.retention(settings).keep);
        let thinning = match bytes < unthinned {
            true => format!(
                ", thinned from {} to about {} transactions a window",
                byte_size(unthinned),
                thousands(sample_size)
            ),
            false => String::new(),
        };
        format!("history     about {} for {keep} {traffic}{thinning}\n", byte_size(bytes))
    }

    fn table(&self, figures: &PlanFigures) -> String {
        let PlanFigures { epsilon, delta, panes, unseen_upper, .. } = figures;
        let verdict =
            if figures.memory_bytes > figures.max_memory_bytes { "over" } else { "within" };
        format!(
            "sample cap  {} transactions a window\n\
             guarantee   every frequency within {epsilon}, except with probability {delta}\n\
             unseen      an itemset absent from a full sample has a frequency under {unseen_upper:.6}\n\
             panes       {panes} a window\n\
             memory      up to about {} for baskets of {} items of {} bytes, {verdict} --max-memory {}\n",
            thousands(figures.cap),
            byte_size(figures.memory_bytes),
            self.basket_items,
            self.item_bytes,
            byte_size(figures.max_memory_bytes),
        ) + &figures.visit_bytes.map_or(String::new(), |bytes| {
            let keys = thousands(self.active_keys as u64);
            format!("visits      {} of that memory, for {keys} --active-keys\n", byte_size(bytes))
        })
    }
}

//! The flags that ask for more than the most frequent itemsets: lift, rules, closed and maximal
//! itemsets, and the transactions that hold given items.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use clap::Args;
use topsets_core::model::{
    GivenItems, ItemsetKind, MAX_ITEM_BYTES, Query, RankBy, RunMode, Settings, dimension_of,
    distinct_items, normalise,
};
use topsets_formats::decode::ItemCleaner;
use tracing::warn;

use crate::cli::choices::Choice;
use crate::cli::usage::{UsageError, require};
use crate::cli::values;

#[derive(Args)]
#[command(next_help_heading = "Questions")]
pub struct QuestionArgs {
    /// The order of the itemsets
    #[arg(long, value_parser = RankBy::parser(), default_value = "frequency", value_name = "ORDER")]
    rank: RankBy,

    /// Add the rules of the reported itemsets, such as `bread, jam → tea 64% (61–67%)`
    #[arg(long)]
    rules: bool,

    /// Add only the rules that reach this confidence
    #[arg(long, value_name = "C", value_parser = values::share)]
    min_confidence: Option<f64>,

    /// List every itemset at least this frequent, up to -k of them if that is given
    #[arg(long, visible_alias = "min-support", value_name = "T", value_parser = values::share)]
    pub(super) min_frequency: Option<f64>,

    /// Leave out an itemset if a larger one within --size holds it and has the same count
    #[arg(long)]
    closed: bool,

    /// Leave out an itemset if a larger one within --size holds it and reaches --min-frequency
    #[arg(long)]
    maximal: bool,

    /// Count only the transactions that hold this item or FIELD=VALUE of a dimension, and leave it
    /// out of them; repeat it to require several
    #[arg(long, value_name = "ITEM")]
    pub(super) given: Vec<String>,

    /// With --given and --group-by, hold enough keys to fill the sample if this share of them have
    /// the items [default: down to 0.01, as --max-memory allows]
    #[arg(long, value_name = "SHARE", value_parser = values::real("from 0.0001 to 1", |s| (0.0001..=1.0).contains(&s)))]
    given_share: Option<f64>,
}

impl QuestionArgs {
    /// Adds these questions to `settings`. Fails if they do not go together.
    pub(super) fn apply_to(&self, settings: Settings, cleaner: &ItemCleaner) -> Result<Settings> {
        let query = Query {
            min_frequency: self.min_frequency,
            order: self.rank,
            kind: ItemsetKind::of(self.closed, self.maximal),
            min_confidence: self.min_confidence.or(self.rules.then_some(0.0)),
            ..settings.query().clone()
        };
        let mut settings = settings.with_query(query);
        settings.sampling.given = self.given(&settings, cleaner)?;
        require!(
            !self.maximal || self.min_frequency.is_some(),
            "--maximal lists the itemsets that have no frequent superset, so it needs a \
             --min-frequency, such as 0.01"
        );
        if let Some(why) = settings.query().conflict(settings.sampling.given_items()) {
            return Err(UsageError(why.to_owned()).into());
        }
        let whole_sample_flag = (self.search_flag())
            .or(self.min_frequency.map(|_| "--min-frequency"))
            .or(settings.sampling.given.as_ref().map(|_| "--given"));
        if let (Some(flag), RunMode::Top { progressive: true }) =
            (whole_sample_flag, settings.schedule.mode)
        {
            bail!(UsageError(format!(
                "--progressive stops once the top k are separated, which is too soon for {flag}; \
                 drop one"
            )));
        }
        let has_one_size =
            settings.query().candidates.mined_sizes().is_some_and(|it| it.min == it.max);
        if has_one_size && settings.query().kind != ItemsetKind::Any {
            warn!("--closed and --maximal leave nothing out unless --size is a range, such as 1-4");
        }
        Ok(settings)
    }

    /// The flag, if one is given, whose rows come from a search of the sample and not from the
    /// order of counts.
    pub(super) fn search_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--rank lift", self.rank == RankBy::Lift),
            ("--maximal", self.maximal),
            ("--closed", self.closed),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    /// The flags that change a report's rows, for a checkpoint to compare.
    pub(super) fn stored_values(&self) -> impl Iterator<Item = String> {
        let flags = [
            (self.rank == RankBy::Lift).then(|| "lift".to_owned()),
            self.closed.then(|| "closed".to_owned()),
            self.maximal.then(|| "maximal".to_owned()),
            self.min_frequency.map(|least| format!("min-frequency={least}")),
        ];
        flags.into_iter().flatten()
    }

    fn given(&self, settings: &Settings, cleaner: &ItemCleaner) -> Result<Option<GivenItems>> {
        require!(
            self.given_share.is_none() || !self.given.is_empty(),
            "--given-share needs a --given item"
        );
        // The rules for items do not apply to the values of dimensions.
        let is_value = |it: &String| dimension_of(it, &settings.sampling.dimensions).is_some();
        let (values, items): (Vec<_>, Vec<_>) = self.given.iter().cloned().partition(is_value);
        let items = distinct_items(&[values, items_of("--given", &items, cleaner)?].concat());
        let least_share = (self.given_share.filter(|_| settings.sampling.grouped))
            .unwrap_or_else(|| settings.least_given_share_within(settings.limits.max_memory));
        Ok((!items.is_empty()).then_some(GivenItems { items, least_share }))
    }
}

/// The values of `flag` as a report would spell them, sorted and without repeats.
pub fn items_of(flag: &str, values: &[String], cleaner: &ItemCleaner) -> Result<Vec<String>> {
    let items: BTreeSet<_> =
        values.iter().map(|item| cleaner.as_reported(&normalise(item))).collect();
    require!(
        items.iter().all(|item| (1..=MAX_ITEM_BYTES).contains(&item.len())),
        "give {flag} an item of 1 to 4,096 bytes"
    );
    Ok(items.into_iter().collect())
}

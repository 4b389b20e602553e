//! The flags of `top` that choose a method, such as an exact count or a candidate list.

use anyhow::{Result, bail};
use clap::Args;
use topsets_core::model::{Candidates, RunMode, Settings, SizeRange};
use topsets_core::util::thousands;
use topsets_multipass::{CandidateMethod, MAX_APRIORI_K, MultipassMethod};

use super::input::SourceSpec;
use super::query::QueryArgs;
use crate::cli::choices::Choice;
use crate::cli::usage::{UsageError, require};
use crate::cli::values;

/// The flags for ranking methods that need a finite input.
#[derive(Default, Args)]
#[command(next_help_heading = "Method")]
pub struct MethodArgs {
    /// Count every transaction of the files, in bounded memory
    #[arg(long)]
    exact: bool,

    /// Choose the itemsets to rank in earlier passes over the files, as the paper does
    #[arg(long, value_parser = CandidateMethod::parser(), value_name = "HOW")]
    candidates: Option<CandidateMethod>,

    /// The input has at most this many distinct items [default: counted where it is needed]
    #[arg(long, value_name = "I", value_parser = values::universe)]
    pub universe: Option<u64>,
}

impl MethodArgs {
    /// Returns the multi-pass method that the flags ask for, or `None` if one pass is enough. Fails
    /// if the flags conflict.
    pub fn multipass_method(
        &self,
        query: &QueryArgs,
        settings: &Settings,
        source_spec: &SourceSpec,
    ) -> Result<Option<MultipassMethod>> {
        let flags = [
            ("--candidates", self.candidates.is_some()),
            ("--size all", query.wants_every_size()),
            ("--exact", self.exact),
        ];
        let Some(&(flag, _)) = flags.iter().find(|(_, is_given)| *is_given) else {
            return Ok(None);
        };
        require!(
            !settings.sampling.windowing.has_windows(),
            "{flag} ranks the input as a whole; drop it or --window"
        );
        require!(
            settings.sampling.dimensions.is_empty(),
            "{flag} counts items alone; drop it, or --by and --dimensions. For one value, use --where"
        );
        require!(
            settings.schedule.mode != RunMode::Top { progressive: true } || !self.exact,
            "--progressive stops once the top k are separated, which is too soon for --exact; drop one"
        );
        if let Some(search) = query.questions.search_flag() {
            bail!(UsageError(format!(
                "{flag} counts a list of the most frequent itemsets, and {search} must search among \
                 all the others too. Drop {flag}; a lower --epsilon gives a larger sample, and a \
                 sample that holds the whole input is exact"
            )));
        }
        if let Some(candidate_method) = self.candidates {
            self.check_candidates(candidate_method, query, settings)?;
        }
        let candidate_method =
            self.candidates.or(query.wants_every_size().then_some(CandidateMethod::Subsets));
        require!(
            !source_spec.is_kafka(),
            "{flag} reads its input several times, so it needs files, not Kafka"
        );
        require!(
            !matches!(source_spec, SourceSpec::History(_)),
            "{flag} needs the events themselves, and a history holds samples of them; drop it"
        );
        for input in source_spec.inputs() {
            require!(
                input.size()?.is_some(),
                "{flag} reads its input several times, which {input} does not allow; save it to a file first"
            );
        }
        let Self { universe, exact: is_exact, .. } = *self;
        Ok(Some(MultipassMethod { candidate_method, universe, is_exact }))
    }

    fn check_candidates(
        &self,
        candidate_method: CandidateMethod,
        query: &QueryArgs,
        settings: &Settings,
    ) -> Result<()> {
        require!(
            matches!(settings.query().candidates, Candidates::Mined { .. })
                && !query.wants_every_size()
                && settings.query().min_frequency.is_none(),
            "--candidates chooses the itemsets to rank, as do --observe, --size all and --min-frequency; give one"
        );
        if candidate_method == CandidateMethod::Apriori {
            let pairs = Candidates::of_sizes(SizeRange { min: 2, max: 2 });
            require!(
                settings.query().candidates == pairs && !self.exact,
                "--candidates apriori samples plain pairs; drop --size, --contains and --exact, or use --candidates son"
            );
            require!(
                (2..=MAX_APRIORI_K).contains(&settings.query().k),
                "--candidates apriori pairs the top k items, so give a -k from 2 to {}",
                thousands(MAX_APRIORI_K as u64)
            );
        }
        Ok(())
    }
}

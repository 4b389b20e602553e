//! Warns of flags that match nothing, and of results that look like those of a misread input.

use topsets_core::rank::MisreadSign;
use topsets_core::util::{counted, excerpt, printable, shell_word};
use topsets_formats::decode::{Filter, InputOptions, ItemCleaner};
use tracing::warn;

/// In a run that goes on, the flags are judged once this many records have been decoded.
const RECORDS_TO_JUDGE: u64 = 100_000;

/// The flags that are still to be judged.
#[derive(Default)]
pub struct MisreadLog {
    filters: Vec<Filter>,
    cleaner: ItemCleaner,
    cleans_urls: bool,
    has_given_nulls: bool,
}

impl MisreadLog {
    pub fn new(options: &InputOptions) -> Self {
        let cleaner = options.cleaner.clone();
        Self {
            filters: options.filters.clone(),
            cleans_urls: cleaner.cleans_urls(),
            has_given_nulls: options.nulls.are_given,
            cleaner,
        }
    }

    /// Warns, once, of the flags that none of the `decoded` records has matched.
    pub fn check_flags(&mut self, decoded: u64, has_ended: bool) {
        if !has_ended && decoded < RECORDS_TO_JUDGE {
            return;
        }
        for filter in self.filters.drain(..).filter(Filter::is_unmatched) {
            let advice = match filter.has_wildcard() {
                true => "= and != take their value literally, and ~ and !~ a regular expression",
                false => "check its spelling and case, which `topsets peek` shows",
            };
            let filter = printable(&filter.to_string()).into_owned();
            warn!("the value in --where {filter} matched no record that was decoded; {advice}");
        }
        for (flag, value) in std::mem::take(&mut self.cleaner).unmatched() {
            if flag == "--names" {
                warn!("--names matched no sampled item; check --names-columns, and the spelling");
                continue;
            }
            let flag = format!("{flag} {}", printable(&value));
            warn!("{flag} matched no sampled item; check its spelling and case");
        }
    }

    pub fn log(&self, sign: MisreadSign) {
        match sign {
            MisreadSign::OneKey(records) => warn!(
                "all {} have the same key, and so are one transaction; give --group-by the field \
                 that tells orders or visits apart",
                counted(records, "record")
            ),
            MisreadSign::SingleItems => warn!(
                "every transaction has a single item; check --delimiter, --item-separator and \
                 --group-by with `topsets peek`"
            ),
            MisreadSign::StrayBrackets(item) => warn!(
                "many items have stray brackets or quotes, as in {}, so lists may have been split \
                 wrongly; check with `topsets peek`",
                excerpt(item.as_bytes())
            ),
            MisreadSign::NullMarker(_) if self.has_given_nulls => {}
            MisreadSign::NullMarker(item) => warn!(
                "the item {} may stand for a missing value; if so pass --null {}, and if not --null none",
                excerpt(item.as_bytes()),
                shell_word(&item)
            ),
            MisreadSign::SplitNumber(item) => warn!(
                "both {item} and {item}.0 are items; if they are the same, pass --rewrite '\\.0$=>'"
            ),
            MisreadSign::Quantities(item) => warn!(
                "some items have a quantity, as in {}, which splits each product into several items; \
                 --rewrite '^\\d+ ?[xX×*] |( [xX×]|\\*) ?\\d+$| \\(\\d+\\)$=>' joins them",
                excerpt(item.as_bytes())
            ),
            MisreadSign::QueryStrings(_) if self.cleans_urls => {}
            MisreadSign::QueryStrings(item) => warn!(
                "many items are URLs with a query, as in {}, which splits each page into many \
                 items; --clean-urls joins them",
                excerpt(item.as_bytes())
            ),
        }
    }
}

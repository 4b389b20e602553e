//! The accepted values and help texts of flags that choose one variant of an enum.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use topsets_core::model::{AlertKind, EmitMode, RankBy, Season, StopRule};
use topsets_core::stats::TailBound;
use topsets_formats::decode::{DateOrder, InputFormat, Quoting};
use topsets_multipass::CandidateMethod;

use crate::sink::OutputFormat;

/// An enum that a flag chooses from. It stands in for clap's `ValueEnum`, which cannot be
/// implemented here for the enums of other crates.
pub trait Choice: Copy + Send + Sync + 'static {
    /// Each variant, with its name and help.
    fn all() -> Vec<(Self, PossibleValue)>;

    /// The parser for such a flag.
    fn parser() -> impl TypedValueParser<Value = Self> {
        PossibleValuesParser::new(Self::all().into_iter().map(|(_, value)| value)).map(|word| {
            let chosen = Self::all().into_iter().find(|(_, value)| value.matches(&word, true));
            chosen.expect("the parser accepts only these words").0
        })
    }
}

/// Implements [`Choice`] from a list of variants, each with its name, optional alias and help.
macro_rules! choices {
    ($choice:ty { $($variant:ident => $word:literal $(| $alias:literal)?: $help:literal,)+ }) => {
        impl Choice for $choice {
            fn all() -> Vec<(Self, PossibleValue)> {
                vec![$((Self::$variant, PossibleValue::new($word)$(.alias($alias))?.help($help))),+]
            }
        }
    };
}

choices!(TailBound {
    Chernoff => "chernoff": "KL(f, m): never stops later than hoeffding",
    Hoeffding => "hoeffding": "2(f − m)², as in the paper",
});

choices!(StopRule {
    Midpoint => "midpoint": "When the paper's midpoint rule holds",
    Proven => "proven": "Only when every row is certain too, which takes a larger sample",
});

choices!(RankBy {
    Frequency => "frequency": "The most frequent first",
    Lift => "lift": "By how much more often than by chance the items are surely together",
});

choices!(AlertKind {
    Entered => "entered": "An itemset entered the top k",
    Left => "left": "An itemset left the top k",
    Rose => "rose": "An itemset is more frequent than in the baseline",
    Fell => "fell": "An itemset is less frequent than in the baseline",
    Volume => "volume": "Under --incidents, the traffic rose or fell",
    Worse => "worse": "An incident has moved further from normal",
    Recovered => "recovered": "An incident has ended",
});

choices!(Season {
    Day => "1d" | "24h": "A day",
    Week => "1w" | "7d": "A week",
});

choices!(EmitMode {
    Settled => "settled": "When a window settles, when its members change, and when it ends",
    All => "all": "Also pending and unchanged rankings, once per --every",
});

choices!(InputFormat {
    Auto => "auto": "Detect it from the first records",
    Words => "words" | "fimi": "One basket per line, with items separated by whitespace",
    Csv => "csv" | "tsv": "Delimited rows: one basket per row, or a table with --items",
    OneHot => "one-hot": "A column for each item, holding 0/1 or true/false",
    Spmf => "spmf": "SPMF: -1 and -2 as separators, @ITEM names, times and utilities",
    Orange => "orange": "Orange's baskets, in which an item may have a quantity: tea=2, jam",
    Arff => "arff": "Weka's ARFF, dense or sparse",
    AccessLog => "access-log": "The common or combined log of Apache and nginx",
    W3c => "w3c": "The W3C extended log of IIS and CloudFront, or a log of Zeek",
    Log => "log": "Any known log, line by line, even if the first lines are something else",
    Logfmt => "logfmt": "Lines of key=value pairs",
    Json => "json" | "jsonl": "JSON Lines, or one big JSON array",
});

choices!(Quoting {
    Double => "double": "In quotes, with any quote inside doubled",
    Backslash => "backslash": "Also after a backslash, as MySQL and PostgreSQL export",
    None => "none": "Not at all: quotes are ordinary characters",
});

choices!(DateOrder {
    Dmy => "dmy": "Day, month, year",
    Mdy => "mdy": "Month, day, year",
});

choices!(CandidateMethod {
    Apriori => "apriori": "The pairs of the top k items of a first sample",
    Son => "son": "The itemsets at least as frequent as the k-th item of a first sample, found exactly",
});

choices!(OutputFormat {
    Table => "table": "A table for people to read",
    Json => "json": "One report per line",
    Csv => "csv": "One itemset per row, or one rule if there are rules",
    ChangesCsv => "changes-csv": "One rise, fall or incident per row",
});

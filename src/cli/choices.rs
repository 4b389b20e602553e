//! The accepted values and help texts of flags that choose one variant of an enum.
//!
//! They are defined here so that the modules that define the enums need not depend on clap.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::decode::{DateOrder, InputFormat, Quoting};
use crate::model::{EmitMode, RankBy, StopRule};
use crate::multipass::CandidateMethod;
use crate::sink::OutputFormat;
use crate::stats::TailBound;

/// Implements [`ValueEnum`] from a list of variants, each with its name, optional alias and help.
macro_rules! choices {
    ($choice:ty { $($variant:ident => $word:literal $(| $alias:literal)?: $help:literal,)+ }) => {
        impl ValueEnum for $choice {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),+]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                $(if *self == Self::$variant {
                    return Some(PossibleValue::new($word)$(.alias($alias))?.help($help));
                })+
                None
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
    W3c => "w3c": "The W3C extended log of IIS and CloudFront",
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
});

//! Describes which itemsets are ranked: their sizes, and whether they are listed or mined.

use std::fmt;
use std::str::FromStr;

/// The largest itemset that can be asked for.
pub const MAX_SIZE: usize = 8;

/// How many items an itemset may have, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SizeRange {
    /// The smallest size, which is at least 1.
    pub min: usize,
    /// The largest size, which is at least `min`.
    pub max: usize,
}

impl SizeRange {
    /// The sizes from `min` to `max`, if that is a range within `1..=MAX_SIZE`.
    pub fn new(min: usize, max: usize) -> Option<Self> {
        (1 <= min && min <= max && max <= MAX_SIZE).then_some(Self { min, max })
    }

    /// Whether an itemset of `size` items is wanted.
    pub fn contains(self, size: usize) -> bool {
        (self.min..=self.max).contains(&size)
    }

    /// The smallest range that includes this one and `other`.
    pub fn spanning(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// How many itemsets of these sizes `items` items can form.
    pub fn subsets_of(self, items: usize) -> f64 {
        let choose = |size: usize| -> f64 {
            let factors = (0..size).map(|i| items.saturating_sub(i) as f64 / (i + 1) as f64);
            factors.product()
        };
        (self.min..=self.max).map(choose).sum()
    }

    /// How many itemsets of these sizes some rows hold in all, given how many have each length.
    pub fn subsets_in(self, rows_by_length: &[u32]) -> f64 {
        let lengths = rows_by_length.iter().enumerate().filter(|&(_, &rows)| rows > 0);
        lengths.map(|(length, &rows)| self.subsets_of(length) * f64::from(rows)).sum()
    }
}

impl FromStr for SizeRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (min, max) = text.split_once('-').unwrap_or((text, text));
        let ends = min.trim().parse().ok().zip(max.trim().parse().ok());
        ends.and_then(|(min, max)| Self::new(min, max)).ok_or_else(|| {
            format!("give a size from 1 to {MAX_SIZE}, or an ascending range such as 1-3")
        })
    }
}

impl fmt::Display for SizeRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.min == self.max {
            write!(f, "{}", self.min)
        } else {
            write!(f, "{}-{}", self.min, self.max)
        }
    }
}

/// The itemsets that are ranked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Candidates {
    /// Only the itemsets of this list, each of which is listed once.
    Observed(Vec<Vec<String>>),
    /// All itemsets that occur in the data and meet these constraints.
    Mined {
        /// The sizes that an itemset may have.
        sizes: SizeRange,
        /// The items that every itemset must contain.
        contains: Vec<String>,
    },
}

/// Which of the candidates may be reported, judging by their supersets among the wanted sizes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ItemsetKind {
    /// Any candidate.
    #[default]
    Any,
    /// Only those with no superset of the same count.
    Closed,
    /// Only those with no superset that reaches the query's least frequency.
    Maximal,
}

impl Candidates {
    /// All itemsets of these sizes.
    pub fn of_sizes(sizes: SizeRange) -> Self {
        Self::Mined { sizes, contains: Vec::new() }
    }

    /// The items that every mined itemset must contain. A list has none.
    pub fn required_items(&self) -> &[String] {
        if let Self::Mined { contains, .. } = self { contains } else { &[] }
    }

    /// The sizes that are mined, or `None` for a list.
    pub fn mined_sizes(&self) -> Option<SizeRange> {
        match self {
            Self::Mined { sizes, .. } => Some(*sizes),
            Self::Observed(_) => None,
        }
    }
}

impl ItemsetKind {
    /// The kind that meets both demands. Every maximal itemset is closed.
    pub fn of(is_closed: bool, is_maximal: bool) -> Self {
        match (is_maximal, is_closed) {
            (true, _) => Self::Maximal,
            (false, true) => Self::Closed,
            (false, false) => Self::Any,
        }
    }
}

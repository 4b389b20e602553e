//! The default of every setting that the command and the library share.

use super::itemset::SizeRange;

/// How many itemsets a report has.
pub const K: usize = 10;
/// How many items an itemset has.
pub const SIZES: SizeRange = SizeRange { min: 2, max: 2 };
/// The largest error in any frequency once the sample is full.
pub const EPSILON: f64 = 0.01;
/// The probability that a report breaks its guarantee.
pub const DELTA: f64 = 0.0001;
/// Δn: how many admissions come between two evaluations.
pub const BATCH: usize = 1000;
pub const SEED: u64 = 0;
/// The most distinct items in a transaction.
pub const MAX_ITEMS: usize = 4096;
/// The share of bad records above which a run fails.
pub const MAX_REJECTED: f64 = 0.5;
/// The least factor by which a frequency must change to have risen or fallen.
pub const MIN_RATIO: f64 = 2.0;
/// The most bytes that samples may take.
pub const MAX_MEMORY: u64 = 4 << 30;
/// How many milliseconds a window stays open after most events have passed its end.
pub const LATENESS: i64 = 5000;
/// How many values of a dimension are ranked at most.
pub const SEGMENTS: usize = 50;
/// How many milliseconds an incident stays open at most.
pub const HOLD: i64 = 86_400_000;

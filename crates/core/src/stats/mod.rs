//! The statistics: the cap on the sample, confidence intervals, the midpoint rule and the change
//! test.
//!
//! The method is Ji and Wan, *An Asymptotically Tighter Bound on Sampling for Frequent Itemsets
//! Mining*: a tail bound for one itemset, and a union bound over all of them. `docs/method.md` says
//! what is proven and what is not.
//!
//! Start with [`Guarantee`] in `guarantee`, which gives the cap. `intervals` inverts the exact
//! tails in `tail`, with the help of `numeric`. `midpoint` has the rule that decides whether the
//! top k are separated before the cap is reached. `change` tests whether an itemset rose or fell,
//! and `measurement` does so for counts from any two times.

mod change;
mod guarantee;
mod intervals;
mod measurement;
mod midpoint;
mod numeric;
mod tail;

pub use change::{ChangeTest, CountPair, Direction, JUDGEMENT_LEVEL};
pub use guarantee::{Guarantee, ItemsetFamily, MAX_EPSILON};
pub use intervals::{Interval, IntervalCache, Intervals, PopulationEvidence};
pub use measurement::{Measurement, exposure};
pub use midpoint::{Separation, TailBound};
pub use numeric::least_where;

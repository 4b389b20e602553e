//! The statistics: the cap on the sample, confidence intervals and the midpoint rule.
//!
//! The method is Ji and Wan, *An Asymptotically Tighter Bound on Sampling for Frequent Itemsets
//! Mining*: a tail bound for one itemset, and a union bound over all of them. `docs/method.md` says
//! what is proven and what is not.
//!
//! Start with [`Guarantee`] in `guarantee`, which gives the cap and the intervals. `midpoint` has
//! the rule that decides whether the top k are separated before the cap is reached.

mod guarantee;
mod midpoint;

pub use guarantee::{Guarantee, Interval, ItemsetFamily, MAX_EPSILON};
pub use midpoint::{Separation, TailBound};

/// The Kullback-Leibler divergence of a coin with bias `f` from one with bias `p`.
fn divergence(f: f64, p: f64) -> f64 {
    let term = |x: f64, y: f64| if x > 0.0 { x * (x / y).ln() } else { 0.0 };
    term(f, p) + term(1.0 - f, 1.0 - p)
}

//! The association rule, which says how often some items come with one more.

use serde::{Deserialize, Serialize};

/// An association rule: transactions that hold the antecedent also hold the consequent, with some
/// confidence.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rule {
    /// The items on the rule's left side, sorted bytewise.
    #[serde(rename = "if")]
    pub antecedent: Vec<String>,
    /// The one item on its right side.
    #[serde(rename = "then")]
    pub consequent: Vec<String>,
    /// The number of sampled transactions that hold both sides.
    pub count: u64,
    /// Of the sampled transactions that hold the antecedent, the share that hold the consequent.
    pub confidence: f64,
    /// The lowest true confidence that the sample allows.
    pub confidence_lower: f64,
    /// The highest true confidence that the sample allows.
    pub confidence_upper: f64,
    /// `confidence` divided by the frequency of the consequent.
    pub lift: f64,
}

impl Rule {
    /// The items of both sides, sorted bytewise.
    #[doc(hidden)]
    pub fn itemset(&self) -> Vec<String> {
        let mut items = [&self.antecedent[..], &self.consequent].concat();
        items.sort_unstable();
        items
    }
}

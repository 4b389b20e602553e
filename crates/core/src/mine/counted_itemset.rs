//! An itemset by name, with its count and lift, as the counters return it.

/// An itemset and how many transactions hold it.
#[derive(Clone, Debug, PartialEq)]
pub struct CountedItemset {
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// The number of transactions that contain the itemset.
    pub count: u64,
    /// The count divided by the count expected if the items were independent; `None` if one of them
    /// never occurs.
    pub lift: Option<f64>,
    /// The lower bound on the lift, if the itemset was found by that.
    pub lift_lower: Option<f64>,
}

impl CountedItemset {
    /// Describes an itemset, given each item's name and count among all `transactions`.
    pub(super) fn new(
        items: impl Iterator<Item = (String, u64)>,
        count: u64,
        transactions: u64,
    ) -> Self {
        let mut items: Vec<_> = items.collect();
        items.sort_unstable();
        let n = transactions as f64;
        let by_chance: f64 = items.iter().map(|&(_, count)| count as f64 / n).product();
        Self {
            items: items.into_iter().map(|(name, _)| name).collect(),
            count,
            lift: (by_chance > 0.0).then(|| count as f64 / n / by_chance),
            lift_lower: None,
        }
    }
}

/// Sorts itemsets as reports list them: by descending count, then by size, then by their items.
pub fn sort_in_report_order(itemsets: &mut [CountedItemset]) {
    itemsets.sort_unstable_by(|a, b| {
        (b.count, a.items.len(), &a.items).cmp(&(a.count, b.items.len(), &b.items))
    });
}

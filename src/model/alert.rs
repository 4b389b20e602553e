//! The alert, which says that an itemset has entered or left the top k.

use serde::Serialize;

use super::report::{AlertKind, Report, Window};

/// One itemset entering or leaving the top k. This is what `--alerts` sends.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Alert {
    /// The version of the alert's JSON format.
    pub version: u32,
    /// The alert's id. It stays the same if the alert is delivered again.
    pub id: String,
    /// What happened to the itemset.
    pub kind: AlertKind,
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// The itemset's rank, if it is in the top k.
    pub rank: Option<usize>,
    /// The itemset's frequency, if it is in the top k.
    pub frequency: Option<f64>,
    /// How many itemsets the report was asked for.
    pub k: usize,
    /// The window of the report.
    pub window: Option<Window>,
    /// The id of the report that raised the alert.
    pub report: String,
}

impl Alert {
    /// The alerts that a report raises.
    pub fn all_in(report: &Report) -> impl Iterator<Item = Self> {
        report.changes().enumerate().map(|(index, (kind, items))| {
            let row = report.itemsets.iter().find(|row| row.items == items);
            Self {
                version: 1,
                id: format!("{}-{index}", report.id),
                kind,
                items: items.to_vec(),
                rank: row.map(|row| row.rank),
                frequency: row.map(|row| row.frequency),
                k: report.k,
                window: report.window.clone(),
                report: report.id.clone(),
            }
        })
    }
}

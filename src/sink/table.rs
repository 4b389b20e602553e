//! Formats a report as a text table.

use std::fmt::Write;

use crate::model::{Report, Status};
use crate::status::{guarantee, lift, percent, verdict};
use crate::util::{label, thousands};

/// Renders the report as a table, followed by a sentence on what it guarantees.
pub fn render(report: &Report) -> String {
    let mut text = String::new();
    if let Some(window) = &report.window {
        let _ = writeln!(text, "{window}{}", if report.complete { "" } else { " (so far)" });
    }
    let is_exact = report.status == Status::Exact;
    let mut rows = vec![
        ["rank", "frequency", if is_exact { "count" } else { "interval" }, "lift", ""]
            .map(String::from),
    ];
    rows.extend(report.itemsets.iter().map(|row| {
        [
            row.rank.to_string(),
            percent(row.frequency),
            if is_exact {
                thousands(row.count)
            } else {
                format!("{} – {}", percent(row.lower), percent(row.upper))
            },
            lift(row.lift),
            verdict(row, report.status).to_owned(),
        ]
    }));
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = [0, 1, 2, 3, 4].map(width);
    let labels =
        ["items".to_owned()].into_iter().chain(report.itemsets.iter().map(|row| label(&row.items)));
    for (row, items) in rows.iter().zip(labels).filter(|_| !report.itemsets.is_empty()) {
        for (cell, width) in row[..4].iter().zip(widths) {
            let _ = write!(text, "{cell:>width$}  ");
        }
        let _ = writeln!(text, "{:1$}  {items}", row[4], widths[4]);
    }
    if report.itemsets.is_empty() {
        text += match (report.min_frequency, &report.candidates) {
            _ if report.records == 0 => "There are no records.\n",
            _ if report.transactions == 0 => "Every record is blank, filtered out or rejected.\n",
            (None, None) => {
                "No transaction holds an itemset that fits --size and any --contains.\n"
            }
            _ => "No itemset is frequent enough.\n",
        };
    }
    for (change, items) in report.changes() {
        let _ = writeln!(text, "{}: {}", change.name(), label(items));
    }
    let _ = writeln!(text, "\n{}", guarantee(report));
    text
}

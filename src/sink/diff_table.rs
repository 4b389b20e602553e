//! Formats the report of `topsets diff` as a text table.

use std::fmt::Write;

use topsets_core::model::{
    AlertKind, ChangedItemset, Changes, DiffSides, Report, Window, group_by_cause,
};
use topsets_core::stats::Direction;
use topsets_core::util::{label, thousands};

use super::table::write_columns;
use crate::status::{confidence_level, gaps, percent, ratio};

/// Renders the two sides, the itemsets that differ with those of one cause together, and a sentence
/// on what that guarantees.
pub fn render(report: &Report, changes: &Changes, sides: &DiffSides) -> String {
    let (baseline, mut text) = (&changes.baseline, String::new());
    let unit = report.with_given(&baseline.unit, label);
    let mut write_side =
        |name: String, all: u64, sampled: u64, window: &Option<Window>, missing: &[Window]| {
            let clauses = [
                Some(format!(
                    "{name}: {}{} {unit}",
                    if sampled < all { "about " } else { "" },
                    thousands(all)
                )),
                (sampled < all).then(|| format!("{} of them sampled", thousands(sampled))),
                window.as_ref().map(|window| format!("from {window}")),
                gaps(missing).map(|gaps| format!("without {gaps}")),
            ];
            let _ = writeln!(text, "{}", Vec::from_iter(clauses.into_iter().flatten()).join(", "));
        };
    write_side(
        format!("new  {}", sides.new),
        report.transactions,
        report.sample_size,
        &report.window,
        &report.gaps,
    );
    write_side(
        format!("old  {}", sides.old),
        sides.old_transactions,
        baseline.sample_size,
        &sides.old_window,
        &sides.old_gaps,
    );
    text.push('\n');

    let mut rows = Vec::new();
    for direction in Direction::BOTH {
        for group in group_by_cause(changes.rows(direction), |row| &row.cause) {
            let marks =
                [AlertKind::from(direction).arrow()].into_iter().chain(std::iter::repeat(' '));
            rows.extend(marks.zip(group));
        }
    }
    let column = |heading: &str, cell: &dyn Fn(char, &ChangedItemset) -> String| -> Vec<String> {
        [heading.to_owned()]
            .into_iter()
            .chain(rows.iter().map(|&(mark, row)| cell(mark, row)))
            .collect()
    };
    let figures = [
        column("", &|mark, _| mark.to_string()),
        column("new", &|_, row| percent(row.frequency)),
        column("count", &|_, row| thousands(row.count)),
        column("old", &|_, row| percent(row.baseline_frequency)),
        column("count", &|_, row| thousands(row.baseline_count)),
        column("ratio", &|_, row| ratio(row.ratio, f64::round)),
        column("interval", &|_, row| {
            format!(
                "{} – {}",
                ratio(row.ratio_lower, f64::floor),
                ratio(row.ratio_upper, f64::ceil)
            )
        }),
    ];
    if rows.is_empty() {
        text.push_str("No itemset differs by more than chance explains.\n");
    } else {
        write_columns(&mut text, &figures, &column("items", &|_, row| label(&row.items)));
        let confidence = confidence_level(report);
        let _ = writeln!(
            text,
            "\nThese are the clearest differences, up to {} each way. A row without an arrow shares the cause \
             of the row above. With {confidence}% confidence, every interval holds.",
            thousands(report.k as u64)
        );
    }
    if baseline.cut_short {
        text.push_str("The search was cut short, so other itemsets may differ.\n");
    }
    text
}

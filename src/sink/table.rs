//! Formats a report as a text table.

use std::fmt::Write;

use crate::model::{AlertKind, Changes, Report, Status, group_by_cause};
use crate::stats::Direction;
use crate::status::{guarantee, lift, percent, verdict, windows_before};
use crate::util::{label, label_quoting, thousands};

/// How many of the other itemsets with the same cause are listed under a rise or fall.
const RELATED_SHOWN: usize = 4;

/// Renders what rose and fell, and then the ranking as a table, followed by a sentence on what it
/// guarantees.
pub fn render(report: &Report) -> String {
    let mut text = String::new();
    if let Some(window) = &report.window {
        let revision = report.revision.filter(|_| report.is_revised());
        let revision = revision.map_or(String::new(), |number| format!(", revision {number}"));
        let _ =
            writeln!(text, "{window}{revision}{}", if report.complete { "" } else { " (so far)" });
    }
    if let Some(changes) =
        report.changes.as_ref().filter(|_| report.complete && !report.is_revised())
    {
        write_changes(&mut text, changes);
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
    for (change, items) in report.crossings() {
        let _ = writeln!(text, "{}: {}", change.name(), label(items));
    }
    let _ = writeln!(text, "\n{}", guarantee(report));
    text
}

/// Writes a paragraph with the strongest itemsets of each cause, or with the reason for having
/// none.
fn write_changes(text: &mut String, changes: &Changes) {
    let baseline = &changes.baseline;
    let itemset = |items: &[String]| {
        let quoted = items.chunks(1).map(|item| label_quoting(item, |it| it.contains(" + ")));
        quoted.collect::<Vec<_>>().join(" + ")
    };
    for direction in Direction::BOTH {
        for group in group_by_cause(changes.rows(direction), |row| &row.cause) {
            for (place, row) in group.iter().take(1 + RELATED_SHOWN).enumerate() {
                let mark = if place == 0 { AlertKind::from(direction).arrow() } else { ' ' };
                let (items, change) = (itemset(&row.items), row.describe(&baseline.unit));
                let _ = writeln!(
                    text,
                    "{mark} {items}: {change}{}",
                    if row.new { " (new)" } else { "" }
                );
            }
            if let more @ 1.. = group.len().saturating_sub(1 + RELATED_SHOWN) {
                let _ = writeln!(text, "  and {} more related", thousands(more as u64));
            }
        }
    }
    let before = windows_before(baseline.windows);
    let remark = match &baseline.first_window {
        Some(first) => {
            Some(format!("The baseline is filling; the first window compared is {first}."))
        }
        None if baseline.cut_short => {
            Some("The search was cut short, so other itemsets may have changed.".to_owned())
        }
        None if !baseline.compared => Some(
            "Not compared: the input ends inside this window, or it or its baseline is empty."
                .to_owned(),
        ),
        None => (changes.rose.is_empty() && changes.fell.is_empty())
            .then(|| format!("Nothing rose or fell against {before}.")),
    };
    remark.into_iter().for_each(|remark| _ = writeln!(text, "{remark}"));
    text.push('\n');
}

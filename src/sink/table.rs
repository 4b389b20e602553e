//! Formats a report as a text table.

use std::fmt::Write;

use topsets_core::model::{
    AlertKind, Changes, ItemLabel, RankBy, Ranked, Report, Rule, SegmentRanking, Status,
    group_by_cause, windows_before,
};
use topsets_core::stats::Direction;
use topsets_core::util::{counted, label, label_quoting, printable, thousands};

use crate::status::{blind_spot, confidence, guarantee, lift, percent, verdict, why_empty};

/// How many of the other itemsets with the same cause are listed under a rise or fall.
const RELATED_SHOWN: usize = 4;

/// Renders what rose and fell, and then the ranking as a table, followed by its rules and a
/// sentence on what it guarantees.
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
        write_changes(&mut text, changes, &report.with_given(&changes.baseline.unit, label));
    }
    if report.itemsets.is_empty() {
        let _ = writeln!(text, "{}", why_empty(report));
    } else {
        write_ranking(&mut text, &report.itemsets, report);
        report.rules.iter().for_each(|rules| write_rules(&mut text, rules));
    }
    write_segments(&mut text, report);
    for (change, items) in report.crossings() {
        let _ = writeln!(text, "{}: {}", change.name(), label(items));
    }
    let _ = writeln!(text, "\n{}", guarantee(report));
    text
}

fn write_segments(text: &mut String, report: &Report) {
    let Some((by, segments)) = report.by.as_ref().zip(report.segments.as_ref()) else { return };
    let about = if report.status == Status::Exact { "" } else { "about " };
    for SegmentRanking { value, transactions, itemsets, .. } in segments {
        let (name, size) =
            (label(&[format!("{by}={value}")]), counted(*transactions, "transaction"));
        let _ = writeln!(text, "\n{name}: {about}{size}");
        match itemsets.is_empty() {
            true => text.push_str("None of them holds an itemset to list.\n"),
            false => write_ranking(text, itemsets, report),
        }
    }
    if segments.is_empty() {
        let _ = writeln!(text, "\nNo sampled transaction has a value of {}.", printable(by));
    } else if report.omitted_segments > 0 {
        let omitted = counted(report.omitted_segments as u64, "smaller segment");
        let _ = writeln!(text, "\nLeft out: {omitted}. --max-segments lists more.");
    }
}

/// Writes `rows`, which are those of `report` or of one of its segments.
fn write_ranking(text: &mut String, rows: &[Ranked], report: &Report) {
    let is_exact = report.status == Status::Exact;
    let column = |heading: &str, cell: &dyn Fn(&Ranked) -> String| -> Vec<String> {
        [heading.to_owned()].into_iter().chain(rows.iter().map(cell)).collect()
    };
    let mut figures = vec![
        column("rank", &|row| row.rank.to_string()),
        column("frequency", &|row| percent(row.frequency)),
        if is_exact {
            column("count", &|row| thousands(row.count))
        } else {
            column("interval", &|row| format!("{} – {}", percent(row.lower), percent(row.upper)))
        },
        column("lift", &|row| lift(row.lift)),
    ];
    if report.rank == RankBy::Lift {
        figures.push(column("at least", &|row| lift(row.lift_lower)));
    }
    let verdicts = column("", &|row| verdict(row, report.status).to_owned());
    let width = verdicts.iter().map(|it| it.chars().count()).max().unwrap_or(0);
    let items = column("items", &|row| label(&row.items));
    let last =
        verdicts.iter().zip(items).map(|(verdict, items)| format!("{verdict:width$}  {items}"));
    write_columns(text, &figures, &Vec::from_iter(last));
}

/// Writes columns of figures, which are aligned to the right, and then a column of text.
pub fn write_columns(text: &mut String, figures: &[Vec<String>], last: &[String]) {
    let width = |cells: &Vec<String>| cells.iter().map(|it| it.chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter(figures.iter().map(width));
    for (line, last) in last.iter().enumerate() {
        for (cells, width) in figures.iter().zip(&widths) {
            let _ = write!(text, "{:>width$}  ", cells[line]);
        }
        let _ = writeln!(text, "{last}");
    }
}

fn write_rules(text: &mut String, rules: &[Rule]) {
    text.push('\n');
    let side = |items| label_quoting(items, |item| item.contains('→'));
    for rule in rules {
        let (antecedent, consequent) = (side(&rule.antecedent), side(&rule.consequent));
        let (confidence, lift) = (confidence(rule), lift(Some(rule.lift)));
        let _ = writeln!(text, "{antecedent} → {consequent} {confidence}, lift {lift}");
    }
    if rules.is_empty() {
        text.push_str("No rule of these itemsets is confident enough.\n");
    }
}

/// Writes a paragraph with the strongest itemsets of each cause, or with the reason for having
/// none.
fn write_changes(text: &mut String, changes: &Changes, unit: &str) {
    let baseline = &changes.baseline;
    let itemset: ItemLabel = |items| {
        let quoted = items.chunks(1).map(|item| label_quoting(item, |it| it.contains(" + ")));
        quoted.collect::<Vec<_>>().join(" + ")
    };
    let incidents = changes.ended.iter().chain(changes.incidents.iter().flatten());
    for incident in incidents.clone() {
        let place = Some(label(&incident.location))
            .filter(|it| !it.is_empty() && incident.within.is_none());
        let place = place.map_or(String::new(), |values| format!(", mostly {values}"));
        let age = match incident.alert {
            Some(kind) if kind == incident.kind => "new".to_owned(),
            _ => format!("open since {}", incident.since.bounds().1),
        };
        let _ = writeln!(text, "{}{place} ({age})", incident.headline(unit, itemset));
    }
    for direction in Direction::BOTH.into_iter().filter(|_| changes.incidents.is_none()) {
        for group in group_by_cause(changes.rows(direction), |row| &row.cause) {
            for (place, row) in group.iter().take(1 + RELATED_SHOWN).enumerate() {
                let mark = if place == 0 { AlertKind::from(direction).arrow() } else { ' ' };
                let (items, change) = (itemset(&row.items), row.describe(unit));
                let new = if row.new { " (new)" } else { "" };
                let _ = writeln!(text, "{mark} {items}: {change}{new}");
            }
            if let more @ 1.. = group.len().saturating_sub(1 + RELATED_SHOWN) {
                let _ = writeln!(text, "  and {} more related", thousands(more as u64));
            }
        }
    }
    let before = baseline.against.clone().unwrap_or_else(|| windows_before(baseline.windows));
    if let Some(first) = &baseline.first_window {
        let _ = writeln!(text, "The baseline is filling; the first window compared is {first}.");
    } else if baseline.cut_short {
        text.push_str("The search was cut short, so other itemsets may have changed.\n");
    } else if !baseline.compared && baseline.season.is_some() {
        text.push_str(
            "Not compared: this window is empty, or the input ends or the clocks change in it.\n",
        );
    } else if !baseline.compared {
        text.push_str(
            "Not compared: the input ends inside this window, or it or its baseline is empty.\n",
        );
    } else if changes.rose.is_empty() && changes.fell.is_empty() && incidents.count() == 0 {
        let _ = writeln!(text, "Nothing rose or fell against {before}.");
        baseline
            .sensitivity
            .iter()
            .for_each(|it| _ = writeln!(text, "{}", blind_spot(it, unit, true)));
    } else if baseline.season.is_some() {
        let _ = writeln!(text, "Compared with {before}.");
    }
    text.push('\n');
}

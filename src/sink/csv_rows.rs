//! Formats a report as CSV, with a row for each itemset or, if it has rules, for each rule. Rises
//! and falls have a table of their own.

use std::slice;

use anyhow::Result;
use foldhash::HashMap;
use topsets_core::model::{AlertKind, RankBy, Ranked, Report, Rule, Window};
use topsets_core::stats::Direction;
use topsets_core::util::label_quoting;

const COLUMNS: &str = "rank items count frequency lower upper lift certain status final \
    sample_size window_start window_end report";
const RULE_COLUMNS: &str = "if then confidence confidence_lower confidence_upper rule_lift";

const CHANGE_COLUMNS: &str = "kind items count frequency baseline_count baseline_frequency ratio \
                            ratio_lower ratio_upper because cause sample_size baseline_sample_size";

/// The columns that follow those for a window, which are not in a diff.
const WINDOW_COLUMNS: &str = "alert incident where window_start window_end report";

/// A row for each itemset that rose or fell or, if the run has incidents, for each of those.
pub fn render_changes(report: &Report, with_header: bool) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let is_of_window = report.changes.as_ref().is_none_or(|changes| changes.diff.is_none());
    if with_header {
        let columns = [CHANGE_COLUMNS].into_iter().chain(is_of_window.then_some(WINDOW_COLUMNS));
        writer.write_record(columns.flat_map(str::split_whitespace))?;
    }
    let Some(changes) = report.changes.as_ref().filter(|_| report.complete && !report.is_revised())
    else {
        return Ok(writer.into_inner()?);
    };
    let (start, end) = report.window.as_ref().map(Window::bounds).unwrap_or_default();
    for it in report.ended_incidents().iter().chain(report.incidents()) {
        let counts = it.transactions.zip(it.expected);
        let (count, baseline_count) = counts.unwrap_or((it.count, it.baseline_count));
        let (now, normal) =
            counts.map_or((it.frequency, it.baseline_frequency), |it| (it.0 as f64, it.1 as f64));
        writer.serialize((
            (it.kind, cell(&it.items), count, it.frequency, baseline_count, it.baseline_frequency),
            (
                (normal > 0.0).then(|| now / normal),
                "",
                "",
                "",
                cell(&it.cause),
                it.sample_size,
                it.baseline_sample_size,
            ),
            (it.alert, &it.id, cell(&it.location), &start, &end, &report.id),
        ))?;
    }
    for direction in Direction::BOTH.into_iter().filter(|_| changes.incidents.is_none()) {
        let kind = AlertKind::from(direction);
        for row in changes.rows(direction) {
            let location = cell(row.location.as_deref().unwrap_or_default());
            let of_window = (row.alert.then_some(kind), "", location, &start, &end, &report.id);
            writer.serialize((
                (
                    kind,
                    cell(&row.items),
                    row.count,
                    row.frequency,
                    row.baseline_count,
                    row.baseline_frequency,
                ),
                (row.ratio, row.ratio_lower, row.ratio_upper, cell(&row.because), cell(&row.cause)),
                (
                    report.sample_size,
                    changes.baseline.sample_size,
                    is_of_window.then_some(of_window).as_slice(),
                ),
            ))?;
        }
    }
    Ok(writer.into_inner()?)
}

/// The rows of a report. The columns that only some flags add come last.
pub fn render(report: &Report, with_header: bool) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if with_header {
        let columns = [
            Some(COLUMNS),
            report.revision.map(|_| "revision"),
            (report.rank == RankBy::Lift).then_some("lift_lower"),
            report.rules.as_ref().map(|_| RULE_COLUMNS),
            report.segments.as_ref().map(|_| "segment"),
        ];
        writer.write_record(columns.into_iter().flatten().flat_map(str::split_whitespace))?;
    }
    let (start, end) = report.window.as_ref().map(Window::bounds).unwrap_or_default();
    // The rows of the whole window come first, and have an empty segment.
    let whole = rows_and_rules(report).into_iter().map(|(row, rule)| (row, rule, None));
    let segments = report.segments.iter().flatten();
    let parts = segments.flat_map(|it| it.itemsets.iter().map(move |row| (row, None, Some(it))));
    for (row, rule, segment) in whole.chain(parts) {
        let sample_size = segment.map_or(report.sample_size, |it| it.sample_size);
        let segment =
            report.segments.as_ref().map(|_| segment.map(|it| cell(slice::from_ref(&it.value))));
        let Ranked { rank, count, frequency, lower, upper, lift, certain, .. } = row;
        let rule = rule.map(|it| {
            let sides = (cell(&it.antecedent), cell(&it.consequent));
            (sides, it.confidence, it.confidence_lower, it.confidence_upper, it.lift)
        });
        writer.serialize((
            (rank, cell(&row.items), count, frequency, lower, upper, lift, certain),
            (report.status, report.is_final, sample_size, &start, &end, &report.id),
            (
                report.revision.as_slice(),
                row.lift_lower.as_slice(),
                rule.as_slice(),
                segment.as_slice(),
            ),
        ))?;
    }
    Ok(writer.into_inner()?)
}

/// Each rule with the row of its itemset, or just the rows if no rules were asked for.
fn rows_and_rules(report: &Report) -> Vec<(&Ranked, Option<&Rule>)> {
    let Some(rules) = &report.rules else {
        return report.itemsets.iter().map(|row| (row, None)).collect();
    };
    let rows: HashMap<_, _> = report.itemsets.iter().map(|row| (&row.items, row)).collect();
    rules.iter().map(|rule| (rows[&rule.itemset()], Some(rule))).collect()
}

fn cell(items: &[String]) -> String {
    // A spreadsheet would run a cell that starts like this as a formula. One that splits lines at
    // semicolons ignores the quotes within them, so such a semicolon is escaped.
    let is_formula = |text: &str| text.trim_start().starts_with(['=', '+', '-', '@']);
    let label = label_quoting(items, |item| item.split(';').any(is_formula));
    let mut parts = label.split(';');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |cell, part| cell + if is_formula(part) { r"\u{3b}" } else { ";" } + part)
}

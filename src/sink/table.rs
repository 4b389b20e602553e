//! A report for people to read.

use std::fmt::Write;

use crate::report::{Ranked, Report, Status};
use crate::text::{counted, label, thousands};

/// The report as a table, with a sentence on what it guarantees.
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

/// Whether a row surely belongs in the top k, in one word.
pub fn verdict(row: &Ranked, status: Status) -> &'static str {
    match (row.certain, status) {
        (true, _) => "certain",
        (false, Status::Exact) => "tied",
        (false, _) => "contested",
    }
}

pub fn lift(lift: Option<f64>) -> String {
    lift.map_or_else(|| "–".to_owned(), |lift| format!("{lift:.2}"))
}

/// A frequency as a percentage with at least two decimals and two significant digits.
pub fn percent(frequency: f64) -> String {
    let percent = frequency * 100.0;
    let decimals =
        if percent > 0.0 { (1.0 - percent.log10().floor()).clamp(2.0, 6.0) as usize } else { 2 };
    format!("{percent:.decimals$}%")
}

/// A margin in percentage points, rounded up so that it never promises too much.
fn points(margin: f64) -> String {
    let points = (margin * 1e5).ceil() / 1e3;
    format!("{points} percentage point{}", if points == 1.0 { "" } else { "s" })
}

/// One sentence on what a report guarantees.
pub fn guarantee(report: &Report) -> String {
    let confidence = (((1.0 - report.delta) * 1e14).round() / 1e12).to_string();
    let population = counted(report.transactions, "transaction");
    let counted_in = report.samples.last().copied().unwrap_or(report.sample_size);
    let sample = if counted_in == report.transactions {
        population
    } else {
        format!("{} of {population}", thousands(counted_in))
    };
    let mut sentence = match (report.status, report.epsilon) {
        (Status::Exact, _) => {
            format!("Exact: counted in full over {}", counted(report.transactions, "transaction"))
        }
        (Status::Capped, Some(epsilon)) => format!(
            "Capped: from a sample of {sample}, with {confidence}% confidence every interval holds and every frequency \
             is within {}",
            points(epsilon)
        ),
        (Status::Separated, _) => format!(
            "Separated: in a sample of {sample} the top {} stand clear of the rest, and with {confidence}% confidence \
             every interval holds",
            report.k
        ),
        (Status::Pending | Status::Capped, _) => format!(
            "Pending: a sample of {sample} does not yet settle the top {}, but with {confidence}% confidence every \
             interval holds",
            report.k
        ),
    };
    if let (Some(how), [first, _]) = (&report.candidates, report.samples.as_slice()) {
        let _ = write!(
            sentence,
            "; {how} chose the candidates from a first sample of {}",
            thousands(*first)
        );
    }
    if report.truncated {
        let _ = write!(sentence, "; the list is cut at {}", counted(report.k as u64, "row"));
    }
    if report.rejected > 0 {
        let _ = write!(sentence, "; {} rejected", counted(report.rejected, "record"));
    }
    if report.missed > 0 {
        let _ = write!(sentence, "; {} lost to retention", counted(report.missed, "offset"));
    }
    sentence + "."
}

//! Words an alert for a chat. A text starts with a sign, which keeps an item from starting the
//! line, where it could begin a list.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;

use super::alert_kind::AlertKind;
use super::change::{ChangedItemset, Changes};
use super::incident::Incident;
use super::report::Report;
use crate::util::{chat_label, format_span, short_percents, thousands};

/// How many entries a line of the text names.
const NAMED_IN_TEXT: usize = 4;

/// The text for an itemset that entered the top k at `rank`, or left it.
pub fn of_crossing(
    report: &Report,
    kind: AlertKind,
    items: &[String],
    rank: Option<usize>,
) -> String {
    let mut text = format!("{} {} {} the ", kind.arrow(), chat_label(items), kind.name());
    text += &match report.min_frequency.filter(|_| !report.truncated) {
        Some(least) => format!("itemsets of at least {}", short_percents([least; 2])[0]),
        None => format!("top {}", thousands(report.k as u64)),
    };
    if !report.given.is_empty() {
        text += &report.with_given(" among transactions", chat_label);
    }
    if let Some(rank) = rank {
        let _ = write!(text, ", at rank {rank}");
    }
    with_window(text, report)
}

/// The text for rows that share a cause, of which the strongest comes first.
pub fn of_rows(
    report: &Report,
    changes: &Changes,
    kind: AlertKind,
    rows: &[&ChangedItemset],
) -> String {
    let (lead, unit) = (rows[0], report.with_given(&changes.baseline.unit, chat_label));
    let mut text =
        format!("{} {}: {}", kind.arrow(), chat_label(&lead.items), lead.describe(&unit));
    if let Some(against) = &changes.baseline.against {
        let _ = write!(text, ", against {against}");
    }
    write_list(&mut text, "Where", lead.location.iter().flat_map(|it| it.chunks(1)));
    if rows.len() > 1 {
        write_list(&mut text, "Related", rows[1..].iter().map(|row| row.items.as_slice()));
        write_list(&mut text, "Because of", commonest_items_first(rows));
    }
    with_window(text, report)
}

/// The text for an incident that has opened, got worse or ended.
pub fn of_incident(report: &Report, changes: &Changes, incident: &Incident) -> String {
    let unit = report.with_given(&changes.baseline.unit, chat_label);
    let mut text = incident.headline(&unit, chat_label);
    write_list(&mut text, "Where", incident.location.chunks(1));
    if incident.kind == AlertKind::Volume {
        write_list(&mut text, "Mostly", incident.items.chunks(1));
    }
    write_list(&mut text, "Related", incident.related_items.chunks(1));
    let _ = write!(text, "\nAgainst: {}", incident.against);
    let _ = write!(text, "\nFirst seen: {}", incident.since);
    let ends = [report.window.as_ref(), Some(&incident.since)].map(|it| it?.end_time());
    if let [Some(now), Some(opened)] = ends
        && now > opened
    {
        let _ = write!(text, ", and open for {}", format_span(now - opened));
    }
    text
}

fn with_window(mut text: String, report: &Report) -> String {
    if let Some(window) = &report.window {
        let _ = write!(text, "\nWindow: {window}");
    }
    text
}

/// The items under `because` in any of `rows`, each as an itemset, the commonest first.
fn commonest_items_first<'a>(rows: &[&'a ChangedItemset]) -> Vec<&'a [String]> {
    let mut rows_with = BTreeMap::<_, usize>::new();
    let all = rows.iter().flat_map(|row| row.because.chunks(1));
    all.for_each(|item| *rows_with.entry(item).or_default() += 1);
    let mut items: Vec<_> = rows_with.keys().copied().collect();
    items.sort_by_key(|item| Reverse(rows_with[item]));
    items
}

/// Adds a line that names the first few of `itemsets`, unless there are none.
fn write_list<'a>(
    text: &mut String,
    title: &str,
    itemsets: impl IntoIterator<Item = &'a [String]>,
) {
    let mut itemsets = itemsets.into_iter();
    let mut parts = Vec::from_iter(itemsets.by_ref().take(NAMED_IN_TEXT).map(chat_label));
    if let more @ 1.. = itemsets.count() as u64 {
        parts.push(format!("and {} more", thousands(more)));
    }
    if !parts.is_empty() {
        let _ = write!(text, "\n{title}: {}", parts.join("; "));
    }
}

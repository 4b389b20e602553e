//! Draws what is rising and falling, which the live view leads with.

use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use topsets_core::model::AlertKind;
use topsets_core::util::{counted, thousands};
use unicode_width::UnicodeWidthStr;

use super::fit::{self, clipped};
use crate::status::{CauseView, ChangeView, ChangesView, DisplayItem};

/// An itemset is not cut shorter than this to make room for the words after it.
const LEAST_ITEMSET_WIDTH: usize = 24;

/// Returns the lines at the top of a terminal of this size.
///
/// A single cause takes the place of the note, so the ranking moves only to make room for more.
pub fn lines(changes: &ChangesView, width: usize, height: usize) -> Vec<Line<'static>> {
    let room = match height {
        0..4 => return Vec::new(),
        4..8 => 1,
        _ => (height / 5).max(2),
    };
    let ChangesView { causes, omitted, note, .. } = changes;
    let itemsets_in = |causes: &[CauseView]| {
        omitted + causes.iter().map(|it| 1 + it.change.related).sum::<usize>()
    };
    if let ([first, _, ..], 1) = (causes.as_slice(), room) {
        // The only line also counts the itemsets of the other causes.
        let others = Others { count: itemsets_in(causes) - 1, cause: &[] };
        return vec![cause_line(first, others, width)];
    }
    let has_last_line = note.is_some() || *omitted > 0 || causes.len() > room;
    let (shown, rest) =
        causes.split_at(causes.len().min((room - usize::from(has_last_line)).max(1)));
    let mut lines: Vec<_> =
        shown.iter().map(|cause| cause_line(cause, Others::of(&cause.change), width)).collect();
    if has_last_line {
        lines.push(last_line(changes, itemsets_in(rest), width));
    }
    lines.truncate(room);
    lines.extend((height >= 16).then(Line::default));
    lines
}

pub fn colour_of(kind: AlertKind) -> Color {
    match kind {
        AlertKind::Entered | AlertKind::Rose | AlertKind::Recovered => Color::Green,
        AlertKind::Left | AlertKind::Fell => Color::Red,
        _ => Color::Yellow,
    }
}

/// The other itemsets that a line stands for, and their cause if they share one.
#[derive(Clone, Copy)]
pub struct Others<'a> {
    count: usize,
    cause: &'a [DisplayItem],
}

impl<'a> Others<'a> {
    pub fn of(change: &'a ChangeView) -> Self {
        Self { count: change.related, cause: &change.cause }
    }
}

/// Formats an itemset and its change in `style`, followed by the others, in at most `width`
/// columns.
///
/// To fit, it first leaves out the cause, then shortens the items, and then uses the brief form.
pub fn sentence(
    items: &[DisplayItem],
    change: &ChangeView,
    others: Others<'_>,
    style: Style,
    width: usize,
) -> Line<'static> {
    let items_width = fit::width_of(items, width);
    let count = (others.count > 0).then(|| thousands(others.count as u64));
    let forms = [
        (&change.words, count.as_ref().map(|count| format!(", and {count} more"))),
        (&change.brief, count.as_ref().map(|count| format!(" +{count}"))),
    ]
    .map(|(words, more)| (format!(": {words}"), more.unwrap_or_default()));
    let room_beside =
        |(words, more): &(String, String)| width.saturating_sub(words.width() + more.width());
    let is_brief = room_beside(&forms[0]) < items_width.min(LEAST_ITEMSET_WIDTH);
    let form = &forms[usize::from(is_brief)];

    let mut spans = fit::itemset(items, room_beside(form)).spans;
    spans.push(form.0.clone().into());
    let mut line: Line<'_> = spans.into_iter().map(|span| span.patch_style(style)).collect();
    line.push_span(form.1.clone().dim());
    let room = width.saturating_sub(line.width() + " with ".len());
    let fits = room >= fit::width_of(others.cause, width).min(LEAST_ITEMSET_WIDTH);
    if count.is_some() && !is_brief && !others.cause.is_empty() && fits {
        line.push_span(" with ".dim());
        line.extend(fit::itemset(others.cause, room).spans.into_iter().map(Stylize::dim));
    }
    line
}

fn cause_line(cause: &CauseView, others: Others<'_>, width: usize) -> Line<'static> {
    let mut line = Line::from(format!("{} ", cause.kind.arrow()).fg(colour_of(cause.kind)));
    let (style, room) = (Style::new().bold(), width.saturating_sub(line.width()));
    line.extend(sentence(&cause.items, &cause.change, others, style, room).spans);
    line
}

/// Counts the itemsets that have no line, and gives the note.
fn last_line(changes: &ChangesView, omitted: usize, width: usize) -> Line<'static> {
    let omitted = (omitted > 0)
        .then(|| format!("{} rose or fell.", counted(omitted as u64, "other itemset")));
    let sentences: Vec<_> = omitted.into_iter().chain(changes.note.clone()).collect();
    let text = Span::raw(sentences.join(" "));
    clipped(if changes.is_cut_short { text.yellow() } else { text.dim() }.into(), width)
}

//! Making items fit a number of terminal columns.

use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use crate::text::label;

const SEPARATOR: &str = ", ";
/// An item cut shorter than this says nothing, so later items are left out instead.
const MIN_ITEM_WIDTH: usize = 5;

/// The columns that `items` take when nothing is cut.
pub fn natural_width(items: &[String]) -> usize {
    label(items).width()
}

/// An itemset in at most `width` columns. The longest items give way first.
pub fn itemset(items: &[String], width: usize) -> Line<'static> {
    let mut labels: Vec<_> = items.chunks(1).map(label).collect();
    let needed = |labels: &[String], limit: usize| {
        let widths = labels.iter().map(|label| label.width().min(limit) + SEPARATOR.len());
        widths.sum::<usize>().saturating_sub(SEPARATOR.len())
    };
    if needed(&labels, MIN_ITEM_WIDTH) > width {
        labels = vec![label(items)];
    }
    let limit = (0..=width).rfind(|&limit| needed(&labels, limit) <= width).unwrap_or(0);
    // URLs and paths share their start and differ at their end, so the end gets more room.
    let spans =
        labels.iter().flat_map(|label| [SEPARATOR.dim(), shorten(label, limit, limit / 4).into()]);
    spans.skip(1).collect()
}

/// The start of `text`, in at most `width` columns.
pub fn start(text: &str, width: usize) -> String {
    shorten(text, width, width)
}

/// `text` in at most `width` columns: up to `head` of its start, an ellipsis, and then its end.
fn shorten(text: &str, width: usize, head: usize) -> String {
    if text.width() <= width {
        return text.to_owned();
    }
    let Some(room) = width.checked_sub(1) else { return String::new() };
    let (span, head) = (Span::raw(text), head.min(room));
    let graphemes: Vec<_> = span.styled_graphemes(span.style).map(|it| it.symbol).collect();
    let tail = graphemes.len() - fitting(graphemes.iter().rev(), room - head);
    let head = fitting(graphemes.iter(), head);
    format!("{}…{}", graphemes[..head].concat(), graphemes[tail..].concat())
}

/// How many of `graphemes` fit in `width` columns.
fn fitting<'a>(graphemes: impl Iterator<Item = &'a &'a str>, width: usize) -> usize {
    let mut used = 0;
    let fits = |grapheme: &&&str| {
        used += grapheme.width();
        used <= width
    };
    graphemes.take_while(fits).count()
}

/// As many of `parts` as fit in `width` columns, three apart.
pub fn leading<'a>(parts: impl IntoIterator<Item = Line<'a>>, width: usize) -> Line<'a> {
    let mut line = Line::default();
    for part in parts {
        if line.width() > 0 {
            if line.width() + 3 + part.width() > width {
                break;
            }
            line.push_span("   ");
        }
        line.extend(part.spans);
    }
    line
}

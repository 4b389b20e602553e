//! Fits lines into a given number of terminal columns.

use ratatui::style::Stylize;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use crate::status::{DisplayItem, abbreviate};

const SEPARATOR: &str = " + ";
/// An item cut shorter than this is unreadable, so the end of the itemset is cut off instead.
const MIN_ITEM_WIDTH: usize = 5;

/// Returns the width of `items` when each is cut to at most `limit` columns.
pub fn width_of(items: &[DisplayItem], limit: usize) -> usize {
    let widths = items.iter().map(|item| item.text.width().min(limit) + SEPARATOR.len());
    widths.sum::<usize>().saturating_sub(SEPARATOR.len())
}

/// Formats an itemset in at most `width` columns. The longest items are shortened first.
pub fn itemset(items: &[DisplayItem], width: usize) -> Line<'static> {
    let limits: Vec<_> = (0..=width).collect();
    let limit = limits.partition_point(|&limit| width_of(items, limit) <= width).saturating_sub(1);
    if limit < MIN_ITEM_WIDTH {
        let texts: Vec<_> = items.iter().map(|item| item.text.as_str()).collect();
        return abbreviate::start(&texts.join(SEPARATOR), width).into();
    }
    items.iter().flat_map(|item| [SEPARATOR.dim(), item.within(limit).into()]).skip(1).collect()
}

/// Shortens the last span of `line` if the line is wider than `width`.
pub fn clipped(mut line: Line<'_>, width: usize) -> Line<'_> {
    let excess = line.width().saturating_sub(width);
    if let Some(last) = line.spans.last_mut() {
        last.content = abbreviate::start(&last.content, last.width().saturating_sub(excess)).into();
    }
    line
}

/// Joins as many leading `parts` as fit in `width` columns, three spaces apart. The first part is
/// always included.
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

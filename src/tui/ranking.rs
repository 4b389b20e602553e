//! Draws the ranking table of the live view, with as many columns as the terminal has room for.

use std::ops::Range;

use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{self, Table};
use topsets_core::model::RankBy;

use super::fit;
use crate::status::{Movement, RankingView, RowView, lift, percent};

const GAP: usize = 2;
const MAX_BAR_GROWTH: usize = 40;

/// The columns of the table, from left to right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Column {
    Rank,
    Movement,
    Items,
    Frequency,
    Bar,
    Interval,
    Lift,
    /// The lower bound on the lift, in a ranking by lift.
    LiftLower,
    Trend,
    Verdict,
    /// The verdict in one character, where the word does not fit.
    Mark,
}

/// Builds the table for the rows in `range`, with as many columns as fit in `width`.
pub fn table(ranking: &RankingView, range: Range<usize>, width: usize) -> Table<'static> {
    let columns = lay_out(ranking, width);
    let header = columns.iter().map(|&(column, width)| column.heading(ranking, width));
    let rows = ranking.rows[range].iter().map(|row| {
        widgets::Row::new(columns.iter().map(|&(column, width)| column.cell(row, ranking, width)))
    });
    Table::new(rows, columns.iter().map(|&(_, width)| width as u16))
        .header(widgets::Row::new(header).dim())
        .column_spacing(GAP as u16)
}

/// Chooses the columns that fit in `width`, and the width of each.
fn lay_out(ranking: &RankingView, width: usize) -> Vec<(Column, usize)> {
    let widest = |measure: &dyn Fn(&RowView) -> usize| ranking.rows.iter().map(measure).max();
    let sized = |column: Column, least: usize| {
        (column, widest(&|row| column.cell(row, ranking, 0).width()).unwrap_or(0).max(least))
    };
    let items = widest(&|row| items_cell(row, 2 * width).width()).unwrap_or(0).max("items".len());
    let mut columns = vec![sized(Column::Rank, 1), sized(Column::Frequency, 6)];
    columns.push(match ranking.order {
        _ if ranking.has_rules => sized(Column::Lift, 5),
        RankBy::Lift => sized(Column::LiftLower, 6),
        _ if width >= 76 => (Column::Verdict, 9),
        _ => (Column::Mark, 1),
    });
    let mut room = width.saturating_sub(columns.iter().map(|(_, width)| width + GAP).sum());
    let mut take = |wanted: usize, is_divisible: bool| {
        let given = if is_divisible || wanted <= room { wanted.min(room) } else { 0 };
        room -= given;
        given
    };
    // The items get up to two fifths of the width first. Any room left after the optional columns
    // goes to the items and then to the bar.
    let items_reserved = take(items.min(width * 2 / 5), true);
    let optional_columns = [
        (Column::Bar, 10),
        (Column::Movement, 4),
        sized(Column::Lift, 5),
        (Column::Bar, 8),
        sized(Column::Interval, 15),
        (Column::Trend, 10),
    ];
    let applies = |(column, _): &(Column, usize)| match column {
        Column::Movement | Column::Trend => ranking.has_history,
        Column::Lift => !ranking.has_rules,
        _ => true,
    };
    for (column, width) in optional_columns.into_iter().filter(applies) {
        if take(width + GAP, false) == 0 {
            break;
        }
        widen(&mut columns, column, width + GAP);
    }
    columns.push((Column::Items, items_reserved + take(items - items_reserved, true)));
    if columns.iter().any(|(column, _)| *column == Column::Bar) {
        widen(&mut columns, Column::Bar, take(MAX_BAR_GROWTH, true));
    }
    columns.sort();
    columns
}

/// Widens `column` by `room`, or adds it if it is missing. A new column's gap comes out of `room`.
fn widen(columns: &mut Vec<(Column, usize)>, column: Column, room: usize) {
    match columns.iter_mut().find(|(placed, _)| *placed == column) {
        Some((_, width)) => *width += room,
        None => columns.push((column, room - GAP)),
    }
}

impl Column {
    fn heading(self, ranking: &RankingView, width: usize) -> Line<'static> {
        match self {
            Self::Rank => Line::raw("#").right_aligned(),
            Self::Movement => "move".into(),
            Self::Items => if ranking.has_rules { "rule" } else { "items" }.into(),
            Self::Frequency if ranking.has_rules => Line::raw("conf").right_aligned(),
            Self::Frequency => Line::raw("freq").right_aligned(),
            Self::Bar => {
                let end = format!("{}%", (ranking.axis * 1e10).round() / 1e8);
                format!("0{end:>0$}", width - 1).into()
            }
            Self::Interval => Line::raw("interval").right_aligned(),
            Self::Lift => Line::raw("lift").right_aligned(),
            Self::LiftLower => Line::raw("lift ≥").right_aligned(),
            Self::Trend => Line::raw("trend").right_aligned(),
            Self::Verdict | Self::Mark => Line::default(),
        }
    }

    fn cell(self, row: &RowView, ranking: &RankingView, width: usize) -> Line<'static> {
        let colour = if row.certain { Color::Cyan } else { Color::Yellow };
        match self {
            Self::Rank => row.rank.to_string().dim().into_right_aligned_line(),
            Self::Movement => match row.movement {
                Movement::None => Line::default(),
                Movement::New => "new".green().bold().into(),
                Movement::Up(places) => format!("▲{places}").green().into(),
                Movement::Down(places) => format!("▼{places}").red().into(),
            },
            Self::Items => items_cell(row, width),
            Self::Frequency => percent(row.frequency).bold().into_right_aligned_line(),
            Self::Bar => bar(row, ranking, width, colour),
            Self::Interval if row.lower == row.upper => "exact".dim().into_right_aligned_line(),
            Self::Interval => {
                let interval = format!("{} – {:>6}", percent(row.lower), percent(row.upper));
                interval.dim().into_right_aligned_line()
            }
            Self::Lift => Line::raw(lift(row.lift)).right_aligned(),
            Self::LiftLower => lift(row.lift_lower).bold().into_right_aligned_line(),
            Self::Trend => sparkline(&row.trend, width).dim().into_right_aligned_line(),
            Self::Verdict => row.verdict.fg(colour).into(),
            Self::Mark => if row.certain { "✓" } else { "?" }.fg(colour).into(),
        }
    }
}

/// Formats an itemset, or both sides of a rule, in at most `width` columns.
fn items_cell(row: &RowView, width: usize) -> Line<'static> {
    if row.consequent.is_empty() {
        return fit::itemset(&row.items, width);
    }
    let room = width.saturating_sub(3);
    let for_left = fit::width_of(&row.items, room).min(room - room / (row.items.len() + 1));
    let right = fit::itemset(&row.consequent, room - for_left);
    let mut line = fit::itemset(&row.items, room - right.width());
    line.extend([" → ".dim()].into_iter().chain(right.spans));
    line
}

/// Draws a dotted line up to the interval, a thick line across it, and a dot at the frequency.
fn bar(row: &RowView, ranking: &RankingView, width: usize, colour: Color) -> Line<'static> {
    let place = |frequency: f64| (frequency / ranking.axis * (width - 1) as f64).round() as usize;
    let (interval, midpoint) = (place(row.lower)..=place(row.upper), ranking.midpoint.map(place));
    let cells = (0..width).map(|cell| match cell {
        _ if cell == place(row.frequency) => "●".fg(colour),
        _ if interval.contains(&cell) => if midpoint == Some(cell) { "┿" } else { "━" }.fg(colour),
        _ if midpoint == Some(cell) => Span::raw("│"),
        _ if cell < *interval.start() => Span::styled("·", Style::new().dim()),
        _ => Span::raw(" "),
    });
    cells.collect()
}

/// Draws the last `width` values. The scale starts at zero, so that noise is not exaggerated.
fn sparkline(values: &[Option<f64>], width: usize) -> String {
    // Taller blocks would distract from the bars, and touch the row above.
    const LEVELS: [char; 4] = ['▁', '▂', '▃', '▄'];
    let values = &values[values.len().saturating_sub(width)..];
    let highest = values.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
    let level = |value: f64| LEVELS[(value / highest * (LEVELS.len() - 1) as f64).round() as usize];
    values.iter().map(|value| value.map_or(' ', level)).collect()
}

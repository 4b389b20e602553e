//! Draws one frame of the live view: the rises and falls, the status, the ranking, the alerts, the
//! log and the key hints.

use std::net::SocketAddr;
use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{StatefulWidget, Widget};
use topsets_core::model::Status;
use topsets_core::util::{printable, thousands};
use tracing::Level;

use super::changes::{self, Others};
use super::console::LogLine;
use super::fit::{self, clipped};
use super::ranking;
use crate::status::{AlertView, ViewModel, abbreviate};

pub const LOG_LINES: usize = 3;
const ALERT_LINES: usize = 5;
const GAUGE_WIDTH: usize = 12;
/// From this width on, the status takes two lines rather than four.
const WIDE: usize = 104;

/// Everything that one frame shows.
pub struct Screen<'a> {
    pub view_model: &'a ViewModel,
    pub log: &'a [LogLine],
    /// Where `--listen` serves the page.
    pub page: Option<SocketAddr>,
    pub is_coloured: bool,
    pub is_quitting: bool,
}

/// Which rows of the ranking are visible.
#[derive(Debug, Default)]
pub struct Scroll {
    first: usize,
    /// How many rows the last frame had room for.
    page: usize,
}

impl Scroll {
    pub fn by(&mut self, rows: isize) {
        self.first = self.first.saturating_add_signed(rows);
    }

    pub fn by_pages(&mut self, pages: isize) {
        self.by(pages * self.page as isize);
    }

    /// Limits the scroll position to `rows` rows with `room` lines, and returns the visible rows.
    fn clamp_to(&mut self, rows: usize, room: usize) -> Range<usize> {
        self.page = room.min(rows);
        self.first = self.first.min(rows - self.page);
        self.first..self.first + self.page
    }
}

impl StatefulWidget for Screen<'_> {
    type State = Scroll;

    fn render(self, whole: Rect, buffer: &mut Buffer, scroll: &mut Scroll) {
        let area = whole.inner(Margin::new((whole.width >= 60).into(), 0));
        let (width, height) = (usize::from(area.width), usize::from(area.height));
        let rows = self.view_model.ranking.as_ref().map_or(0, |ranking| ranking.rows.len());

        // In a short terminal the ranking has priority over the status, the alerts and the log.
        let changes = self.view_model.changes.as_ref();
        let caption = self.view_model.caption.filter(|_| height >= 18);
        let caption = caption.map(|text| [clipped(text.italic().into(), width), Line::default()]);
        let mut header = Vec::from_iter(caption.into_iter().flatten());
        header.extend(changes.map_or_else(Vec::new, |it| changes::lines(it, width, height)));
        let for_status = (height - header.len()).div_ceil(3);
        header.extend(self.header(width).into_iter().take(for_status));
        let keys = usize::from(height >= 8);
        let body = height - header.len() - keys - usize::from(height >= 18);
        let alerts_and_log =
            self.alerts_and_log(width, body.saturating_sub((rows + 1).min(height / 2 + 1)));
        let visible = scroll.clamp_to(rows, (body - alerts_and_log.len()).saturating_sub(1));
        let table_height = if rows == 0 { 0 } else { visible.len() + 1 };

        let band = |top: usize, lines: usize| {
            Rect { y: area.y + top as u16, height: lines as u16, ..area }.intersection(area)
        };
        let (table_top, alerts_top) = (header.len(), header.len() + table_height);
        Text::from(header).render(band(0, table_top), buffer);
        if let Some(ranking) = self.view_model.ranking.as_ref().filter(|_| rows > 0) {
            let table = ranking::table(ranking, visible.clone(), width);
            Widget::render(table, band(table_top, table_height), buffer);
        }
        let alerts_band = band(alerts_top, alerts_and_log.len());
        Text::from(alerts_and_log).render(alerts_band, buffer);
        self.key_hints(visible, width).render(band(height - keys, keys), buffer);
        if !self.is_coloured {
            buffer.content.iter_mut().for_each(|cell| _ = cell.set_fg(Color::Reset));
        }
    }
}

impl<'a> Screen<'a> {
    /// Returns the lines of the status, the most important first.
    fn header(&self, width: usize) -> Vec<Line<'a>> {
        let ViewModel { ranking, headline, trouble, .. } = self.view_model;
        let status = ranking.as_ref().map(|ranking| ranking.status);
        let colour = match status {
            None => Color::Reset,
            Some(Status::Pending) => Color::Yellow,
            Some(_) => Color::Cyan,
        };
        let word = status.map_or("waiting".to_owned(), |status| status.to_string());
        let badge = format!(" {} ", word.to_uppercase()).fg(colour).reversed().bold();
        let mut title = clipped(vec![badge, " ".into(), headline.as_str().bold()].into(), width);
        let scope = ranking.as_ref().map_or("", |ranking| &ranking.scope);
        let (sample, health) = (self.sample(colour), self.health());
        // Only the width decides the number of lines, so that the ranking does not jump about.
        let details = if width >= WIDE {
            let room = width - title.width();
            title.push_span(
                format!("{:>room$}", abbreviate::start(scope, room.saturating_sub(2))).dim(),
            );
            vec![fit::leading([sample].into_iter().chain(health), width)]
        } else {
            vec![abbreviate::start(scope, width).dim().into(), sample, fit::leading(health, width)]
        };
        let trouble =
            trouble.iter().map(|why| clipped(format!("stalled: {why}").red().into(), width));
        [title].into_iter().chain(trouble).chain(details).chain([Line::default()]).collect()
    }

    /// Returns a gauge of the sample size against the cap.
    fn sample(&self, colour: Color) -> Line<'a> {
        let size = self.view_model.ranking.as_ref().map_or(0, |ranking| ranking.sample_size);
        let share = (size as f64 / self.view_model.cap.max(1) as f64).min(1.0);
        let filled = (share * GAUGE_WIDTH as f64).ceil() as usize;
        let cap = thousands(self.view_model.cap);
        Line::from(vec![
            "sample ".dim(),
            "━".repeat(filled).fg(colour),
            "─".repeat(GAUGE_WIDTH - filled).dim(),
            format!(" {:>1$}", thousands(size), cap.len()).into(),
            format!(" of {cap}").dim(),
        ])
    }

    fn health(&self) -> Vec<Line<'a>> {
        let ViewModel { records, rate, lag, rejected, missed, undelivered, dropped, .. } =
            *self.view_model;
        let figure =
            |name: &'a str, value: Span<'a>| Line::from(vec![name.dim(), " ".into(), value]);
        let error_count = |count| if count > 0 { thousands(count).red() } else { "0".into() };
        let figures = [
            (undelivered > 0).then(|| figure("undelivered alerts", error_count(undelivered))),
            (dropped > 0).then(|| figure("dropped alerts", error_count(dropped))),
            Some(figure("rate", format!("{}/s", thousands(rate.round() as u64)).into())),
            lag.map(|lag| figure("lag", thousands(lag).into())),
            Some(figure("rejected", error_count(rejected))),
            (missed > 0).then(|| figure("missed", error_count(missed))),
            Some(figure("read", thousands(records).into())),
        ];
        figures.into_iter().flatten().collect()
    }

    /// Returns the sections for alerts and the log, in at most `room` lines.
    fn alerts_and_log(&self, width: usize, room: usize) -> Vec<Line<'a>> {
        // Each section needs a blank line and a title. If there is room, both sections get at least
        // one line of content.
        let for_log = if self.log.is_empty() || room < 6 { 0 } else { 3 };
        let alerts =
            self.view_model.alerts.iter().take(ALERT_LINES.min(room.saturating_sub(2 + for_log)));
        let mut lines = section("alerts", alerts.map(|alert| alert_line(alert, width)), width);
        let shown = self.log.len().min(room.saturating_sub(lines.len() + 2));
        let log = self.log[self.log.len() - shown..].iter().map(|line| log_line(line, width));
        lines.extend(section("log", log, width));
        lines
    }

    fn key_hints(&self, visible: Range<usize>, width: usize) -> Line<'a> {
        if self.is_quitting {
            return "Delivering the last report; Ctrl-C gives up.".yellow().into();
        }
        let hint =
            |key: &'a str, what: String| Line::from(vec![key.bold(), " ".into(), what.dim()]);
        let ranking = self.view_model.ranking.as_ref();
        let rows = ranking.map_or(0, |ranking| ranking.rows.len() + ranking.omitted);
        let place = format!("{}–{} of {}", visible.start + 1, visible.end, thousands(rows as u64));
        let hints = [
            Some(hint("q", "quit".into())),
            (visible.len() < rows).then(|| hint("↑↓", place)),
            self.page.map(|address| {
                Line::from(vec!["page ".dim(), format!("http://{address}/").into()])
            }),
            Some(hint("f l r", "frequency, lift, rules".into())),
            (rows > 0).then(|| hint("━●━", "interval".into())),
            ranking.and_then(|it| it.midpoint).map(|_| hint("│", "midpoint".into())),
        ];
        fit::leading(hints.into_iter().flatten(), width)
    }
}

/// Puts `lines` under a titled rule. Returns nothing if there are no lines.
fn section<'a>(title: &str, lines: impl Iterator<Item = Line<'a>>, width: usize) -> Vec<Line<'a>> {
    let rule = format!("{title} {}", "─".repeat(width.saturating_sub(title.len() + 1)));
    let section: Vec<_> = [Line::default(), rule.dim().into()].into_iter().chain(lines).collect();
    if section.len() > 2 { section } else { Vec::new() }
}

fn alert_line(alert: &AlertView, width: usize) -> Line<'static> {
    let kind = format!("{} {:8} ", alert.kind.arrow(), alert.kind.name());
    let kind = kind.fg(changes::colour_of(alert.kind));
    let mut line = Line::from(vec![format!("{:>7}  ", alert.age).dim(), kind]);
    let room = width.saturating_sub(line.width());
    let rest = match &alert.change {
        Some(it) => changes::sentence(&alert.items, it, Others::of(it), Style::new(), room),
        None => fit::itemset(&alert.items, room),
    };
    line.extend(rest.spans);
    line
}

fn log_line(line: &LogLine, width: usize) -> Line<'static> {
    let text = line.text.trim_start_matches("topsets: ").trim_end();
    let text = Span::raw(printable(text).into_owned());
    let styled = match line.level {
        Level::ERROR => text.red(),
        Level::WARN => text.yellow(),
        _ => text.dim(),
    };
    clipped(styled.into(), width)
}

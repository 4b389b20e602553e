//! Says what a history holds, for `topsets peek`.

use std::fmt::Write;

use anyhow::{Result, anyhow};
use topsets_core::model::Window;
use topsets_core::sample::sampling_rate;
use topsets_core::util::{byte_size, counted, format_span, printable, shell_word};
use topsets_core::window::Coverage;
use topsets_formats::decode::zone_named;
use topsets_history::{HistoryReader, Retention};

use crate::status::{gaps, percent};

/// Checks and describes a history. `arguments` name it in the suggested commands.
pub fn render(history: &HistoryReader, arguments: &str) -> Result<String> {
    let settings = history.settings();
    let zone = settings.get("timezone").first().map(|name| zone_named(name)).transpose();
    let zone =
        zone.map_err(|_| anyhow!("the history's time zone is unknown here"))?.unwrap_or_default();
    let (summary, Retention { size, keep }) = (history.summary(zone)?, history.retention());
    let flags = settings.iter().filter(|(name, _)| name.starts_with(char::is_lowercase));
    let flags = flags.flat_map(|(name, values)| {
        values.iter().map(move |value| match value.as_str() {
            "true" if !["items", "exclude", "given"].contains(&name) => format!("--{name}"),
            _ => format!("--{name} {}", shell_word(&printable(value))),
        })
    });

    let mut text = String::new();
    let mut line = |name: &str, value: String| _ = writeln!(text, "{name:<10}{value}");
    line("history", printable(&history.folder().to_string()).into_owned());
    line(
        "covers",
        summary
            .coverage
            .as_ref()
            .map_or("nothing yet".to_owned(), |it| Window::of(it.range.clone(), zone).to_string()),
    );
    line(
        "gaps",
        summary.coverage.as_ref().and_then(|it| gaps(&it.gaps)).unwrap_or("none".to_owned()),
    );
    let [records, panes] = [counted(summary.records, "record"), counted(summary.panes, "pane")];
    line("holds", format!("{records} in {panes}, as {}", counted(summary.rows, "row")));
    line(
        "sampled",
        match summary.sampled_until {
            None => "no, every transaction is stored".to_owned(),
            Some(until) => format!(
                "up to {}, with at least {} of the transactions in each pane",
                zone.format(until),
                percent(sampling_rate(summary.threshold))
            ),
        },
    );
    let damaged = if history.damaged() > 0 {
        format!(", and {} damaged", history.damaged())
    } else {
        String::new()
    };
    line(
        "size",
        format!("{} in {}{damaged}", byte_size(summary.bytes), counted(summary.segments, "file")),
    );
    line(
        "limits",
        format!(
            "--history-size {} --history-keep {}",
            byte_size(size).replace(' ', ""),
            format_span(keep)
        ),
    );
    line("settings", Vec::from_iter(flags).join(" "));
    if let Some(Coverage { range: span, .. }) = summary.coverage {
        let [last, first] = [span.end - 1, span.start].map(|time| zone.format_as("%Y-%m-%d", time));
        let _ = writeln!(text, "\ntopsets top{arguments} --during {last}");
        if first != last {
            let _ = writeln!(text, "topsets diff{arguments} --during {last} --against ..{last}");
        }
    }
    Ok(text)
}

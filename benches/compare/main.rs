//! Runs topsets and its peers in turn on the same data, and prints the tables of
//! `docs/performance.md`.
//!
//! `cargo bench --bench compare -- [--write] [SECTION]...` with `TOPSETS_DATA` and `TOPSETS_PEERS`
//! set. `--write` also puts the tables and the chart into that page.

mod chart;
mod inputs;
mod kafka;
mod measure;
mod reading;
mod rivals;
mod scaling;
#[path = "../../tests/it/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "it serves the tests too")]
mod support;

use std::fs;

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");

/// Measures something, and gives it as Markdown.
type Section = fn(&Options) -> String;

const SECTIONS: [(&str, Section); 6] = [
    ("reading", reading::against_wc),
    ("peers", rivals::against_peers),
    ("kafka", kafka::against_a_bare_loop),
    ("latency", reading::latency),
    ("scaling", scaling::growth),
    ("soak", scaling::soak),
];

struct Options {
    writes_docs: bool,
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let options = Options { writes_docs: arguments.iter().any(|argument| argument == "--write") };
    let chosen: Vec<_> = arguments.iter().filter(|argument| !argument.starts_with("--")).collect();
    let names = SECTIONS.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&name.as_str())), "the sections are {names:?}");
    for (name, measure) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|chosen| *chosen == name) {
            let markdown = measure(&options);
            println!("\n## {name}\n\n{markdown}");
            if options.writes_docs {
                replace_in_page(name, &markdown);
            }
        }
    }
}

/// Replaces what stands between `<!-- name -->` and `<!-- /name -->`.
fn replace_in_page(name: &str, markdown: &str) {
    let path = format!("{DOCS}/performance.md");
    let (page, start, end) = (
        fs::read_to_string(&path).unwrap(),
        format!("<!-- {name} -->\n"),
        format!("<!-- /{name} -->"),
    );
    let (before, after) = (page.split_once(&start).unwrap().0, page.split_once(&end).unwrap().1);
    fs::write(path, [before, &start, markdown, &end, after].concat()).unwrap();
}

/// A Markdown table. `header` is its columns' names, divided by bars.
fn table(header: &str, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rule = "|---".repeat(header.split('|').count());
    let rows: String =
        rows.into_iter().map(|cells| format!("| {} |\n", cells.join(" | "))).collect();
    format!("| {header} |\n{rule}|\n{rows}")
}

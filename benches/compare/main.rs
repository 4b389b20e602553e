//! Runs topsets and its peers on the same data, and prints the tables of `docs/performance.md`.
//! Set `TOPSETS_DATA` and `TOPSETS_PEERS`, then run
//! `cargo bench --bench compare -- [--write] [SECTION]...`. `--write` also puts the tables and the
//! chart into that page. `SECTIONS` names the function that measures each table.

mod analytics;
mod baseline;
mod chart;
mod history;
mod inputs;
mod kafka;
mod measure;
#[path = "../../examples/paper/page.rs"]
mod page;
mod parsers;
mod questions;
mod reading;
mod rivals;
mod scaling;
#[path = "../../tests/it/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the integration tests use the rest of this module")]
mod support;

use page::Page;

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");

/// Runs the measurements of one section, and returns its table as Markdown.
type Section = fn(&Options) -> String;

const SECTIONS: [(&str, Section); 17] = [
    ("reading", reading::against_wc),
    ("peers", rivals::against_peers),
    ("questions", questions::against_duckdb),
    ("flood", questions::under_a_flood),
    ("kafka", kafka::against_a_bare_loop),
    ("merge", kafka::merging),
    ("partitions", kafka::some_partitions),
    ("parsers", parsers::against_crates),
    ("latency", reading::latency),
    ("scaling", scaling::growth),
    ("visits", reading::visits),
    ("baseline", baseline::cost),
    ("incidents", baseline::incidents),
    ("history", history::cost),
    ("days", history::days),
    ("page", history::chart),
    ("soak", scaling::soak),
];

struct Options {
    writes_docs: bool,
}

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let options = Options { writes_docs: arguments.iter().any(|argument| argument == "--write") };
    let chosen: Vec<_> = arguments.iter().filter(|argument| !argument.starts_with("--")).collect();
    let names = SECTIONS.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&name.as_str())), "the sections are {names:?}");
    for (name, measure) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|chosen| *chosen == name) {
            let markdown = measure(&options);
            if options.writes_docs {
                let mut page = Page::open(format!("{DOCS}/performance.md").into())?;
                page.fill(name, &markdown)?;
                page.save()?;
            } else {
                println!("{name}\n\n{markdown}");
            }
        }
    }
    Ok(())
}

/// Formats a Markdown table. `header` has the column names, separated by bars. The first `labels`
/// columns are text, and the rest are figures.
fn table(header: &str, labels: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    page::table(&Vec::from_iter(header.split(" | ")), labels, &Vec::from_iter(rows))
}

//! Compares topsets with other tools that answer the same question. `peers.py` runs those tools.

use std::collections::HashSet;

use serde_json::Value;

use crate::chart::{self, Group};
use crate::measure::{Measured, TOPSETS, in_turn, seconds};
use crate::support::peers::peer;
use crate::{DOCS, Options, analytics, inputs, table};

/// One question, and the peers that topsets is compared with on it.
struct Comparison {
    title: &'static str,
    path: String,
    /// A file with the same frequencies as `path` that is small enough to count exactly, and how
    /// many times more rows `path` has.
    original: Option<(String, u64)>,
    flags: &'static str,
    k: usize,
    sizes: (usize, usize),
    /// Each peer's name in the table and in `peers.py`. If there is no `original`, the first peer's
    /// answer is taken as the truth.
    peers: &'static [(&'static str, &'static str)],
}

const DUCKDB: (&str, &str) = ("DuckDB", "duckdb-masks");
const CLICKHOUSE: (&str, &str) = ("ClickHouse", "clickhouse");
const PYFIM: (&str, &str) = ("pyfim Eclat", "pyfim");

pub fn against_peers(options: &Options) -> String {
    let kosarak = |title, rows: usize, size, peers| {
        let original = Some((inputs::kosarak(100_000), rows as u64 / 100_000));
        Comparison {
            title,
            path: inputs::kosarak(rows),
            original,
            flags: "",
            k: 100,
            sizes: (size, size),
            peers,
        }
    };
    let events = |title, path| Comparison {
        title,
        path,
        original: None,
        flags: "--group-by session --items page",
        k: 100,
        sizes: (2, 2),
        peers: &[("DuckDB", "duckdb-events")],
    };
    let of_analytics = |title, path| Comparison {
        flags: analytics::FLAGS,
        peers: &[("DuckDB", "duckdb-analytics")],
        ..events(title, path)
    };
    let comparisons = [
        of_analytics("pairs, 4M analytics events in JSON", inputs::analytics_events()),
        of_analytics(
            "the analytics events in Parquet",
            inputs::as_parquet(&inputs::analytics_events()),
        ),
        events("pairs, 10M small events in JSON", inputs::events()),
        events("the small events in Parquet", inputs::as_parquet(&inputs::events())),
        kosarak(
            "pairs, 1M rows",
            1_000_000,
            2,
            &[CLICKHOUSE, DUCKDB, PYFIM, ("Spark FP-growth", "spark")],
        ),
        kosarak("pairs, 20M rows", 20_000_000, 2, &[CLICKHOUSE, DUCKDB]),
        Comparison {
            flags: "--exact",
            ..kosarak(
                "pairs, 20M rows, `--exact`",
                20_000_000,
                2,
                &[CLICKHOUSE, DUCKDB, ("DuckDB, self-join", "duckdb-self-join")],
            )
        },
        kosarak(
            "single items, 1M rows",
            1_000_000,
            1,
            &[
                ("ClickHouse topK", "clickhouse-topk"),
                ("DuckDB", "duckdb-items"),
                ("DataSketches", "datasketches"),
            ],
        ),
        Comparison {
            title: "sizes 2-5, top 1,000 of connect",
            path: inputs::connect(),
            original: Some((inputs::connect(), 1)),
            flags: "",
            k: 1000,
            sizes: (2, 5),
            peers: &[PYFIM],
        },
    ];
    let (rows, groups): (Vec<_>, Vec<_>) = comparisons.iter().map(Comparison::run).unzip();
    if options.writes_docs {
        std::fs::write(format!("{DOCS}/images/speed.svg"), chart::bars(&groups)).unwrap();
    }
    table(
        "question | tool | total time | relative to topsets | loading | mining | memory | precision",
        2,
        rows.concat(),
    )
}

/// The command that runs `peers.py`.
pub fn peers_script() -> String {
    let python = peer("venv/bin/python");
    format!("{} {}/benches/compare/peers.py", python.display(), env!("CARGO_MANIFEST_DIR"))
}

impl Comparison {
    /// Runs every tool, and returns the rows for the table and the bars for the chart.
    fn run(&self) -> (Vec<Vec<String>>, Group) {
        let Self { title, path, flags, k, sizes: (smallest, largest), .. } = self;
        let top = |path: &str, k: usize| {
            format!("{TOPSETS} top -k {k} --size {smallest}-{largest} {flags} {path}")
        };
        // The exact answer has 2k rows, so that itemsets tied at rank k count as correct.
        let exact = self
            .original
            .as_ref()
            .map(|(path, times)| (in_turn(&[top(path, 2 * k)], 1)[0].answer(), times));
        let count = |row: &Value| row["count"].as_u64().unwrap();
        let (rows, support) = exact.as_ref().map_or((0, 0), |(report, times)| {
            assert_eq!(report["status"], "exact");
            (
                report["records"].as_u64().unwrap() * *times,
                count(&report["itemsets"][k - 1]) * *times,
            )
        });
        let python = peers_script();
        let theirs = self.peers.iter().map(|(_, name)| {
            format!("{python} {name} {path} {k} {smallest} {largest} {rows} {support}")
        });
        let runs = in_turn(&[top(path, *k)].into_iter().chain(theirs).collect::<Vec<_>>(), 3);

        let itemsets = |answer: &Value| answer["itemsets"].as_array().unwrap().clone();
        let truth = match &exact {
            Some((report, times)) => {
                itemsets(report).into_iter().filter(|row| count(row) * *times >= support).collect()
            }
            None => itemsets(&runs[1].answer()),
        };
        let truth: HashSet<_> = truth.iter().map(|row| &row["items"]).collect();
        let names = || ["topsets"].into_iter().chain(self.peers.iter().map(|(name, _)| *name));
        let row = |(name, run): (&str, &Measured)| {
            let (answer, is_ours) = (run.answer(), name == "topsets");
            let part = |part: &str| answer[part].as_f64().map(seconds).unwrap_or_default();
            let right =
                itemsets(&answer).iter().filter(|row| truth.contains(&row["items"])).count();
            let ratio = if is_ours {
                String::new()
            } else {
                format!("**{:.1}**", run.seconds / runs[0].seconds)
            };
            let (question, precision) = (
                if is_ours { *title } else { "" },
                format!("{:.0}%", 100.0 * right as f64 / *k as f64),
            );
            vec![
                question.to_owned(),
                name.to_owned(),
                run.time(),
                ratio,
                part("loading"),
                part("mining"),
                run.memory(),
                precision,
            ]
        };
        let bars = names().zip(&runs).map(|(name, run)| (name, run.seconds)).collect();
        (names().zip(&runs).map(row).collect(), Group { title, bars })
    }
}

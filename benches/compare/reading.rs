//! Compares topsets with `wc -l`, which only reads the bytes, and measures the latency of reports.

use std::fs;

use crate::measure::{TOPSETS, in_turn};
use crate::support::Process;
use crate::{Options, analytics, inputs, table};

pub fn against_wc(_: &Options) -> String {
    let from_file = |path: &str, command: &str| {
        [format!("wc -l {path}"), format!("{TOPSETS} {command} {path}")]
    };
    let events = |command: &str| {
        from_file(&inputs::events(), &format!("{command} --group-by session --items page"))
    };
    let baskets = |millions: usize, command: &str| {
        from_file(&inputs::kosarak(millions * 1_000_000), &format!("{command} -k 100"))
    };
    let piped = ["wc -l".to_owned(), format!("{TOPSETS} watch -k 100")]
        .map(|reader| format!("cat {} | {reader}", inputs::kosarak(100_000_000)));
    let of_analytics = |command: &str| {
        from_file(&inputs::analytics_events(), &format!("{command} {}", analytics::FLAGS))
    };
    let sliding = "watch --time timestamp --window 5m --slide 1m --baseline 4";
    let history = format!("{}/analytics-history", env!("CARGO_TARGET_TMPDIR"));
    let [wc, full] = of_analytics(&format!(
        "{sliding} --season 1w --incidents --dimensions context.country,context.library.version --history {history}"
    ));
    let cases = [
        (
            "`watch --window 5m --slide 1m --baseline 4`, 4M analytics events",
            4.0,
            of_analytics(sliding),
        ),
        (
            "the same with a season, incidents, two dimensions and a history",
            4.0,
            [wc, format!("rm -rf {history}; {full}")],
        ),
        ("`top -k 100`, 4M analytics events", 4.0, of_analytics("top -k 100")),
        (
            "`watch --time time --window 5m --slide 1m`, 10M small events",
            10.0,
            events("watch --time time --window 5m --slide 1m"),
        ),
        ("`top`, 10M small events", 10.0, events("top")),
        ("`top`, 1M rows", 1.0, baskets(1, "top")),
        ("`top`, 100M rows", 100.0, baskets(100, "top")),
        ("`watch`, pipe of 100M rows", 100.0, piped),
        ("`top --exact`, 20M rows", 20.0, baskets(20, "top --exact")),
        (
            "`watch --window 1000000 --slide 100000`, 20M rows",
            20.0,
            baskets(20, "watch --window 1000000 --slide 100000"),
        ),
    ];
    let rows = cases.map(|(work, millions, commands)| {
        let [wc, ours] = &in_turn(&commands, 5)[..] else { unreachable!() };
        let (ratio, rate) = (
            format!("**{:.2}**", ours.seconds / wc.seconds),
            format!("{:.1}M", millions / ours.seconds),
        );
        vec![work.to_owned(), wc.time(), ours.time(), ratio, rate, ours.memory()]
    });
    table("workload | `wc -l` | topsets | ratio | rows/s | memory", 1, rows)
}

/// Measures what `--session-gap` adds with a million keys active.
pub fn visits(_: &Options) -> String {
    let rows = ["top", "watch --window 5m", "watch --window 5m --slide 1m"].map(|command| {
        let line = format!(
            "{TOPSETS} {command} {} --group-by user --items page --time time",
            inputs::many_users()
        );
        let [plain, visits] = &in_turn(&[line.clone(), line + " --session-gap 30m"], 5)[..] else {
            unreachable!()
        };
        let (ratio, more) = (visits.seconds / plain.seconds, visits.mebibytes - plain.mebibytes);
        vec![
            format!("`{command}`"),
            plain.time(),
            visits.time(),
            format!("**{ratio:.2}**"),
            plain.memory(),
            format!("**{more:.0} MiB**"),
        ]
    });
    table("command | by user | by visit | ratio | memory by user | more by visit", 1, rows)
}

/// Makes `watch` publish every evaluation, and reads the latency quantiles from its metrics.
pub fn latency(_: &Options) -> String {
    let mut watch = Process::topsets("watch -k 100 --emit all --every 0 --listen 0");
    let rows = fs::read(inputs::kosarak(20_000_000)).unwrap();
    (0..5).for_each(|_| watch.write(&rows));
    watch.await_metric("topsets_records_total", 1e8);
    let quantile = |at: &str| {
        watch.metric(&format!("topsets_report_latency_seconds{{quantile=\"{at}\"}}")).unwrap()
    };
    let mut cells = vec![watch.metric("topsets_report_latency_seconds_count").unwrap().to_string()];
    cells.extend(["0.5", "0.9", "0.99", "1"].map(|at| format!("{:.1} ms", quantile(at) * 1000.0)));
    table("reports | median | p90 | p99 | worst", 0, [cells])
}

//! Compares topsets with `wc -l`, which only reads the bytes, and measures the latency of reports.

use std::fs;

use crate::measure::{TOPSETS, in_turn};
use crate::support::Process;
use crate::{Options, inputs, table};

pub fn against_wc(_: &Options) -> String {
    let (small, large) = (inputs::kosarak(20_000_000), inputs::kosarak(100_000_000));
    let from_file = |path: &str| [format!("wc -l {path}"), format!("{TOPSETS} top -k 100 {path}")];
    let from_pipe = |path: &str, flags: &str| {
        [format!("cat {path} | wc -l"), format!("cat {path} | {TOPSETS} watch -k 100 {flags}")]
    };
    let cases = [
        ("`top`, file of 20M rows", 20.0, from_file(&small)),
        ("`top`, file of 100M rows", 100.0, from_file(&large)),
        ("`watch`, pipe of 100M rows", 100.0, from_pipe(&large, "")),
        (
            "`watch --window 1000000 --slide 100000`, pipe of 20M rows",
            20.0,
            from_pipe(&small, "--window 1000000 --slide 100000"),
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

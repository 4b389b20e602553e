//! Measures how time and memory grow with the input, on difficult inputs and over a long run.

use std::io::Write;
use std::time::Instant;

use rand::prelude::*;

use crate::measure::{TOPSETS, in_turn};
use crate::support::{Process, get};
use crate::{Options, inputs, table};

pub fn growth(_: &Options) -> String {
    // Item r has a probability proportional to 1/r.
    let zipf = |rows, length, items: u64| {
        let pick = |random: &mut StdRng, _| (items as f64).powf(random.random()) as u64;
        inputs::synthetic(&format!("zipf-{rows}-{length}-{items}"), rows, length, pick)
    };
    let base = zipf(1_000_000, 10, 10_000);
    let flat = inputs::synthetic("flat", 1_000_000, 10, |random, _| random.random_range(0..1000));
    let cases = [
        ("base: 1M rows of 10 items each, out of 10,000, k = 100", base.clone(), "-k 100"),
        ("10 × the rows", zipf(10_000_000, 10, 10_000), "-k 100"),
        ("10 × k", base, "-k 1000"),
        ("10 × the distinct items", zipf(1_000_000, 10, 100_000), "-k 100"),
        ("10 × the basket length", zipf(1_000_000, 100, 10_000), "-k 100"),
        (
            "flat: 1M rows of 10 items each, out of 1,000 equally likely ones",
            flat.clone(),
            "-k 100",
        ),
        ("flat, `--size 2-5`", flat, "-k 100 --size 2-5"),
        (
            "100,000 identical rows of 1,000 items, `--size 2-5`",
            inputs::synthetic("same", 100_000, 1000, |_, count| count % 1000),
            "-k 100 --size 2-5",
        ),
        (
            "2M rows of 4 never-repeating items",
            inputs::synthetic("fresh-2M", 2_000_000, 4, |_, count| count),
            "-k 100",
        ),
        (
            "20M rows of 4 never-repeating items",
            inputs::synthetic("fresh-20M", 20_000_000, 4, |_, count| count),
            "-k 100",
        ),
    ];
    let rows = cases.map(|(name, path, flags)| {
        let runs = in_turn(
            &["top", "watch"].map(|command| format!("{TOPSETS} {command} {flags} {path}")),
            3,
        );
        [name.to_owned()]
            .into_iter()
            .chain(runs.iter().flat_map(|run| [run.time(), run.memory()]))
            .collect()
    });
    table("input | `top` | memory | `watch` | memory", 1, rows)
}

/// Sends a billion JSON events through sliding windows with a baseline, at 100,000 a second of event
/// time. The top pairs keep changing, and sessions and a third of the pages never recur.
pub fn soak(_: &Options) -> String {
    const STEP: u64 = 10_000;
    const START: u64 = 1_700_000_000_000;
    let mut watch = Process::topsets(
        "watch --group-by session --items page --time time --window 5m --slide 1m --baseline 4 \
         --listen 0",
    );
    let (started, mut block, mut rows) = (Instant::now(), Vec::new(), Vec::new());
    for read in (STEP..=1_000_000_000).step_by(STEP as usize) {
        block.clear();
        for event in read - STEP..read {
            let (session, time) = (event / 3, START + event / 100);
            let pair = event / 100_000_000 * 10 + session % 10;
            let (kind, page) = [('a', pair), ('b', pair), ('c', event)][event as usize % 3];
            writeln!(block, r#"{{"session":{session},"time":{time},"page":"/{kind}{page}"}}"#)
                .unwrap();
        }
        watch.write(&block);
        if [100, 250, 500, 750, 1000].map(|millions| millions * 1_000_000).contains(&read) {
            watch.await_metric("topsets_records_total", read as f64);
            let series = get(&watch.url("/metrics"))
                .unwrap()
                .1
                .lines()
                .filter(|line| !line.starts_with('#'))
                .count();
            let status = std::fs::read_to_string(format!("/proc/{}/status", watch.id())).unwrap();
            let kibibytes = |name: &str| {
                status
                    .split_once(name)
                    .unwrap()
                    .1
                    .split_whitespace()
                    .next()
                    .unwrap()
                    .parse::<u64>()
                    .unwrap()
            };
            let memory = ["VmRSS:", "VmHWM:"].map(|name| format!("{} MiB", kibibytes(name) / 1024));
            let changes = watch.metric("topsets_changes_total{kind=\"rose\"}").unwrap();
            let [now, peak] = memory;
            rows.push(vec![
                format!("{}M", read / 1_000_000),
                format!("{} s", started.elapsed().as_secs()),
                now,
                peak,
                changes.to_string(),
                series.to_string(),
            ]);
        }
    }
    table("events read | elapsed | resident memory | peak memory | rises | metric series", 0, rows)
}

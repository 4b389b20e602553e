//! Measures what a history and seasons cost, how much of the past fits, and how fast that answers.

use std::path::Path;

use serde_json::Value;
use topsets_core::util::{byte_size, thousands};

use crate::measure::{TOPSETS, in_turn, median, seconds};
use crate::questions::timed_get;
use crate::support::{Process, data, eventually, get, run, shell};
use crate::{Options, inputs, table};

const SESSIONS: &str = "--group-by session --items page --time time";
const WINDOWS: &str = "--window 5m --slide 1m";
const EVENTS_A_DAY: u64 = 2000 * 86_400;

pub fn cost(_: &Options) -> String {
    let folder = tempfile::tempdir().unwrap();
    let [past, history, state] =
        ["past", "history", "state"].map(|it| folder.path().join(it).display().to_string());
    // The seasons need only the same times of the four weeks before.
    for day in ["01", "08", "15", "22"] {
        let generate =
            format!("topsets generate --events -n 10000000 --density 2000 --start 2025-01-{day}");
        shell(&format!("{generate} | topsets top {SESSIONS} {WINDOWS} --history {past}"), "")
            .success();
    }
    let events = format!("{} {SESSIONS} {WINDOWS}", inputs::busy_events("2025-01-29", 10_000_000));
    let flights = data("cycles/flights-3m.parquet");
    let flights = format!(
        "{} --attributes origin,destination --time date --window 1h --size 1",
        flights.display()
    );
    let (empty, filled) =
        (format!("rm -rf {history}"), format!("rm -rf {history}; cp -rl {past} {history}"));
    let cases = [
        ("10M events, 2,000 a second", &events, "", "", &empty),
        ("the same", &events, "--baseline 4", "", &empty),
        ("the same", &events, "--baseline 4 --state", "", &empty),
        ("the same", &events, "--baseline 4 --state", "--season 1w", &filled),
        ("3M flights", &flights, "--baseline 4", "", &empty),
        ("the same", &flights, "--baseline 4", "--season 1w", &empty),
    ];
    let rows = cases.map(|(name, input, flags, season, prepare)| {
        let own =
            if flags.ends_with("--state") { format!("{flags} {state}") } else { flags.to_owned() };
        let commands = [("a", String::new()), ("b", format!("--history {history} {season}"))].map(
            |(tag, added)| {
                let own = own.replace(&state, &format!("{state}-{tag}"));
                format!("{prepare}; rm -rf {state}-{tag}; {TOPSETS} -q watch {input} {own} {added}")
            },
        );
        let runs = in_turn(&commands, 5);
        let checkpoint = |tag| {
            Path::new(&format!("{state}-{tag}/checkpoint"))
                .metadata()
                .map(|it| it.len() as f64)
                .ok()
        };
        let code = |flags: &str| {
            if flags.is_empty() { String::new() } else { format!("`{}`", flags.trim()) }
        };
        vec![
            name.to_owned(),
            code(flags),
            code(&format!("--history {season}")),
            runs[0].time(),
            format!("{:.2} ×", runs[1].seconds / runs[0].seconds),
            runs[0].memory(),
            format!("{:.2} ×", runs[1].mebibytes / runs[0].mebibytes),
            checkpoint("a")
                .zip(checkpoint("b"))
                .map_or(String::new(), |(a, b)| format!("{:.2} ×", b / a)),
        ]
    });
    table(
        "input | flags | added | time without | with | memory without | with | checkpoint with",
        3,
        rows,
    )
}

pub fn days(_: &Options) -> String {
    const DAYS: u64 = 3;
    let folder = tempfile::tempdir().unwrap();
    let [whole, thinned] =
        ["whole", "thinned"].map(|it| folder.path().join(it).display().to_string());
    let day = inputs::busy_events("2025-01-01", EVENTS_A_DAY);
    run(&format!("watch {day} {SESSIONS} {WINDOWS} --history {whole}"), "").success();
    // These days get the room that they would have among 35 in the default size.
    let generate = format!("topsets generate --events -n {} --density 2000", DAYS * EVENTS_A_DAY);
    let size = (2 << 30) * DAYS / 35;
    let watch = format!("topsets watch {SESSIONS} {WINDOWS} --history {thinned}");
    shell(&format!("{generate} | {watch} --history-size {size}"), "").success();

    let question = "-k 100 --during 2025-01-01";
    let sources = [
        format!("{day} {SESSIONS} -k 100"),
        format!("{whole} {question}"),
        format!("{thinned} {question}"),
    ];
    let runs = in_turn(&sources.map(|source| format!("{TOPSETS} -q top {source}")), 3);
    assert_eq!(runs[0].answer()["itemsets"], runs[1].answer()["itemsets"]);
    let sample_size = |report: Value| thousands(report["sample_size"].as_u64().unwrap());
    let stored = [
        ("the day's events", &day),
        ("its history, unthinned", &whole),
        ("three days, in 3/35 of 2 GiB", &thinned),
    ];
    let rows = stored.into_iter().zip(&runs).map(|((name, path), measured)| {
        let files =
            Path::new(path).read_dir().into_iter().flatten().map(|file| file.unwrap().path());
        let bytes = files
            .chain([path.into()])
            .filter(|it| it.is_file())
            .map(|it| it.metadata().unwrap().len());
        let minutes =
            || run(&format!("top {path} --during 2025-01-01T12:00..2025-01-01T12:05"), "").report();
        vec![
            name.to_owned(),
            byte_size(bytes.sum()),
            measured.time(),
            format!("{:.0} ×", runs[0].seconds / measured.seconds),
            sample_size(measured.answer()),
            if *path == day { String::new() } else { sample_size(minutes()) },
        ]
    });
    table(
        "source | size | the first day's top 100 | speed | its sample | the sample of five minutes",
        1,
        rows,
    )
}

/// The time that the page's lookups take on 35 days, when the process has answered nothing else.
pub fn chart(_: &Options) -> String {
    let folder = tempfile::tempdir().unwrap();
    let history = folder.path().display();
    let generate = format!("topsets generate --events -n {} --density 100", 35 * 86_400 * 100);
    shell(&format!("{generate} | topsets watch {SESSIONS} {WINDOWS} --history {history}"), "")
        .success();
    let bytes = folder.path().read_dir().unwrap().map(|it| it.unwrap().metadata().unwrap().len());
    let size = byte_size(bytes.sum());

    let lookups = [("35 days", "all"), ("7 days", "7d"), ("1 day", "1d"), ("10 hours", "10h")];
    let rows = lookups.map(|(name, span)| {
        let times = [(); 3].map(|()| {
            let flags = format!("{SESSIONS} {WINDOWS} --baseline 4 --season 1w --incidents");
            let watch = Process::topsets(&format!("watch {flags} --history {history} --listen 0"));
            let url = |items| watch.url(&format!("/api/page/timeline?span={span}&{items}"));
            eventually("the server", || get(&watch.url("/readyz")).filter(|it| it.0 == 200));
            ["with=/cart&with=/checkout", "with=/home"].map(|items| match timed_get(&url(items)) {
                (200, time) => time,
                (status, _) => panic!("the chart was refused with {status}"),
            })
        });
        let column = |at: usize| seconds(median(times.iter().map(|it| it[at]).collect()));
        vec![name.to_owned(), size.clone(), column(0), column(1)]
    });
    table("span | history | the first chart | the next itemset", 1, rows)
}

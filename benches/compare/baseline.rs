//! Measures what `--baseline 4`, incidents and dimensions add to the time and memory of a run.

use crate::measure::{TOPSETS, in_turn};
use crate::{Options, inputs, table};

pub fn cost(_: &Options) -> String {
    let sessions = |path| format!("{path} --group-by session --items page --time time");
    let (events, dense) = (sessions(inputs::events()), sessions(inputs::dense_events()));
    let kosarak = inputs::kosarak(20_000_000);
    let cases = [
        ("10M events, 1,000 a second", &events, "watch --window 5m --slide 1m"),
        ("10M events, 5,000 a second", &dense, "watch --window 5m --slide 1m"),
        ("20M rows of kosarak", &kosarak, "watch --window 1000000"),
        ("the same", &kosarak, "watch --window 1000000 --slide 200000"),
        ("the same", &kosarak, "top --window 1000000"),
    ];
    let rows = cases.map(|(name, input, command)| {
        let commands =
            ["", "--baseline 4"].map(|it| format!("{TOPSETS} -q {command} {input} {it}"));
        let runs = in_turn(&commands, 3);
        let (plain, compared) = (&runs[0], &runs[1]);
        vec![
            name.to_owned(),
            format!("`{command}`"),
            plain.time(),
            format!("{:.2} ×", compared.seconds / plain.seconds),
            plain.memory(),
            format!("{:.2} ×", compared.mebibytes / plain.mebibytes),
        ]
    });
    table("input | command | time without | with | memory without | with", 2, rows)
}

pub fn incidents(_: &Options) -> String {
    let flags = "--group-by session --items page --time time --window 5m --slide 1m --baseline 4";
    let rows =
        [("1,000", inputs::events_with_values(1000)), ("5,000", inputs::events_with_values(5000))]
            .map(|(rate, input)| {
                let added = [
                    "",
                    "--incidents",
                    "--incidents --dimensions browser,country",
                    "--incidents --dimensions browser,session",
                ];
                let runs =
                    in_turn(&added.map(|it| format!("{TOPSETS} -q watch {input} {flags} {it}")), 3);
                let ratios = runs[1..].iter().map(|it| {
                    format!(
                        "{:.2} × and {:.2} ×",
                        it.seconds / runs[0].seconds,
                        it.mebibytes / runs[0].mebibytes
                    )
                });
                [rate.to_owned(), format!("{} and {}", runs[0].time(), runs[0].memory())]
                    .into_iter()
                    .chain(ratios)
                    .collect()
            });
    let header = "events a second | `--baseline 4` | and `--incidents` | and `--dimensions browser,country` | or `browser,session`";
    table(header, 0, rows)
}

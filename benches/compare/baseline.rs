//! Measures what `--baseline 4` adds to the time and memory of a run.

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

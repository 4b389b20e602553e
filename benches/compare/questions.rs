//! Measures `/api/query`: against DuckDB on rows that it has loaded, and under a flood.

use std::time::Instant;

use crate::measure::{in_turn, median, seconds};
use crate::support::{Process, get};
use crate::{Options, inputs, rivals, table};

/// How many clients ask costly questions at once, each again as soon as it has a response.
const CLIENTS: usize = 32;
const COSTLY: &str = "/api/query?rank=lift&size=2-8&k=1000";

pub fn against_duckdb(_: &Options) -> String {
    let path = inputs::kosarak(20_000_000);
    let duckdb = format!("{} duckdb-masks {path} 100 2 2 0 0", rivals::peers_script());
    let mining = |_| in_turn(std::slice::from_ref(&duckdb), 1)[0].answer()["mining"].as_f64();
    let theirs = median((0..3).filter_map(mining).collect());

    let explore = Process::topsets(&format!("explore {path} -k 100"));
    explore.await_log("the input has been read");
    let ours = |query: &str| {
        let url = explore.url(&format!("/api/query?{query}"));
        median(
            (0..9)
                .map(|_| timed_get(&url))
                .map(|(status, time)| (status == 200).then_some(time).unwrap())
                .collect(),
        )
    };
    let pairs = ours("size=2");
    let ratio = format!("**{:.0}**", theirs / pairs);
    let others =
        ["rank=lift", "rules", "given=11&size=1", "closed&size=1-4", "itemset=6&itemset=11"].map(
            |query| vec![format!("`{query}`"), seconds(ours(query)), String::new(), String::new()],
        );
    let first = vec!["`size=2`".to_owned(), seconds(pairs), seconds(theirs), ratio];
    table("question | topsets | DuckDB | ratio", 1, [first].into_iter().chain(others))
}

pub fn under_a_flood(_: &Options) -> String {
    let path = inputs::kosarak(100_000_000);
    let (mut quiet, mut flooded, mut responses) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..3 {
        quiet.push(ingest(&path, 0).0);
        let (time, more) = ingest(&path, CLIENTS);
        flooded.push(time);
        responses.extend(more);
    }
    let (quiet, flooded) = (median(quiet), median(flooded));
    let (refused, run): (Vec<_>, Vec<_>) =
        responses.into_iter().partition(|(status, _)| *status == 429);
    let row = vec![
        seconds(quiet),
        seconds(flooded),
        format!("**{:.2}**", flooded / quiet),
        run.len().to_string(),
        refused.len().to_string(),
        seconds(median(refused.into_iter().map(|(_, time)| time).collect())),
    ];
    table("alone | flooded | ratio | questions run | refused | median time of a refusal", 0, [row])
}

/// The time that `watch` takes for a file, and the status and time of each response to the clients.
fn ingest(path: &str, clients: usize) -> (f64, Vec<(u16, f64)>) {
    let started = Instant::now();
    let watch = Process::topsets(&format!("watch {path} --window 1000000 --listen 0"));
    let url = &watch.url(COSTLY);
    watch.await_report(|_| true);
    std::thread::scope(|threads| {
        let ask = || {
            let responses = std::iter::repeat_with(|| timed_get(url));
            responses.take_while(|(status, _)| *status != 0).collect::<Vec<_>>()
        };
        let clients: Vec<_> = (0..clients).map(|_| threads.spawn(ask)).collect();
        watch.await_exit().success();
        let time = started.elapsed().as_secs_f64();
        (time, clients.into_iter().flat_map(|client| client.join().unwrap()).collect())
    })
}

/// The status of a GET, or 0 if nothing answers, and the seconds that it took.
pub fn timed_get(url: &str) -> (u16, f64) {
    let started = Instant::now();
    (get(url).map_or(0, |(status, _)| status), started.elapsed().as_secs_f64())
}

//! The input files of the benchmarks. They are created once, under `target/`, and take about 8 GB.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Command;

use rand::prelude::*;

use crate::analytics;
use crate::support::peers::peer;
use crate::support::{data_text, finish, topsets};

/// Returns the path of an input, which `write` creates if it is missing. The file is read once to
/// bring it into the page cache.
fn input(name: &str, write: impl FnOnce(File)) -> String {
    let path = format!("{}/{name}", env!("CARGO_TARGET_TMPDIR"));
    if !fs::exists(&path).unwrap() {
        let partial = format!("{path}.partial");
        write(File::create(&partial).unwrap());
        File::open(&partial).and_then(|file| file.sync_all()).unwrap();
        fs::rename(partial, &path).unwrap();
    }
    std::io::copy(&mut File::open(&path).unwrap(), &mut std::io::sink()).unwrap();
    path
}

/// The first 100,000 rows of kosarak, repeated to make `rows` rows.
pub fn kosarak(rows: usize) -> String {
    input(&format!("kosarak-{rows}"), |mut file| {
        let text = data_text("fimi/kosarak_first100k.dat.gz");
        (0..rows / 100_000).for_each(|_| file.write_all(text.as_bytes()).unwrap());
    })
}

pub fn connect() -> String {
    input("connect", |mut file| {
        file.write_all(data_text("fimi/connect.dat.gz").as_bytes()).unwrap()
    })
}

/// 4M events in the style of analytics libraries.
pub fn analytics_events() -> String {
    input("analytics-events", |file| {
        analytics::write_events(4_000_000, &mut BufWriter::new(file)).unwrap()
    })
}

/// 10M generated page views from 2.6M sessions.
pub fn events() -> String {
    generated_events("events", "")
}

/// The same page views, at 5,000 a second of event time.
pub fn dense_events() -> String {
    generated_events("dense-events", "--density 5000")
}

/// The page views at 1,000 or 5,000 a second, with one of 6 browsers and of 200 countries for each
/// session.
pub fn events_with_values(density: u32) -> String {
    input(&format!("events-with-values-{density}"), |file| {
        let events = File::open(if density == 1000 { events() } else { dense_events() }).unwrap();
        let mut file = BufWriter::new(file);
        for line in BufReader::new(events).lines().map(Result::unwrap) {
            let session = line.split('"').nth(3).and_then(|it| it[1..].parse().ok()).unwrap();
            let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(session);
            let mut skewed = |values: f64| (random.random::<f64>().powi(3) * values) as usize;
            let browser = ["chrome", "safari", "edge", "firefox", "samsung", "opera"][skewed(6.0)];
            let (start, country) = (line.trim_end_matches('}'), skewed(200.0));
            writeln!(file, r#"{start},"browser":"{browser}","country":"{country:02X}"}}"#).unwrap();
        }
        file.flush().unwrap();
    })
}

/// The page views of [`events`], each from a random one of 1.25M users who are slowly replaced. About
/// a million of them are seen in any 30 minutes.
pub fn many_users() -> String {
    input("many-users", |file| {
        let (mut file, mut random) = (BufWriter::new(file), StdRng::seed_from_u64(1));
        for (number, line) in BufReader::new(File::open(events()).unwrap()).lines().enumerate() {
            let (user, line) = (number / 20 + random.random_range(0..1_250_000), line.unwrap());
            writeln!(file, r#"{{"user":"u{user}",{}"#, line.split_once(',').unwrap().1).unwrap();
        }
        file.flush().unwrap();
    })
}

/// `count` such page views at 2,000 a second, from the start of `day`.
pub fn busy_events(day: &str, count: u64) -> String {
    input(&format!("busy-events-{day}-{count}"), |file| {
        let mut generate =
            topsets(&format!("generate --events -n {count} --density 2000 --start {day}"));
        assert!(generate.stdout(file).status().unwrap().success())
    })
}

/// The JSON input at `from`, as DuckDB writes it to Parquet.
pub fn as_parquet(from: &str) -> String {
    input(&format!("{}.parquet", from.rsplit('/').next().unwrap()), |mut file| {
        let written = tempfile::NamedTempFile::new().unwrap();
        let to = written.path().display();
        let sql = format!("COPY (FROM read_ndjson('{from}')) TO '{to}' (FORMAT parquet)");
        let script = "import duckdb, sys; duckdb.execute(sys.argv[1])";
        finish(Command::new(peer("venv/bin/python")).args(["-c", script, &sql]), "").success();
        file.write_all(&fs::read(written.path()).unwrap()).unwrap();
    })
}

fn generated_events(name: &str, flags: &str) -> String {
    input(name, |file| {
        let mut generate = topsets(&format!("generate --events -n 10000000 {flags}"));
        assert!(generate.stdout(file).status().unwrap().success())
    })
}

/// Rows of `length` items. `item` picks each one, given a seeded generator and the number of items
/// written so far.
pub fn synthetic(
    name: &str,
    rows: u64,
    length: u64,
    item: impl Fn(&mut StdRng, u64) -> u64,
) -> String {
    input(name, |file| {
        let (mut file, mut random) = (BufWriter::new(file), StdRng::seed_from_u64(0));
        for count in 0..rows * length {
            let end = if (count + 1) % length == 0 { '\n' } else { ' ' };
            write!(file, "{}{end}", item(&mut random, count)).unwrap();
        }
        file.flush().unwrap();
    })
}

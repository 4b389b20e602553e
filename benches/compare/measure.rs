//! Runs shell commands, and measures their time and peak memory.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;

/// The binary under test.
pub const TOPSETS: &str = env!("CARGO_BIN_EXE_topsets");

/// The time, memory and output of one run of a command.
pub struct Measured {
    pub seconds: f64,
    /// The peak resident memory of its largest process, in MiB.
    pub mebibytes: f64,
    stdout: String,
}

impl Measured {
    pub fn time(&self) -> String {
        seconds(self.seconds)
    }

    pub fn memory(&self) -> String {
        format!("{:.0} MiB", self.mebibytes)
    }

    /// The last line that the command printed, parsed as JSON.
    pub fn answer(&self) -> Value {
        serde_json::from_str(self.stdout.lines().last().unwrap()).unwrap()
    }
}

/// Formats a time with three significant digits, but at most three decimals.
pub fn seconds(seconds: f64) -> String {
    format!("{seconds:.*} s", (2.0 - seconds.log10().floor()).clamp(0.0, 3.0) as usize)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Runs shell commands `rounds` times each, and returns the median run of each. The commands take
/// turns, so that changes in the machine's load affect them alike.
pub fn in_turn(commands: &[String], rounds: usize) -> Vec<Measured> {
    let mut runs: Vec<Vec<Measured>> = commands.iter().map(|_| Vec::new()).collect();
    for _ in 0..rounds {
        runs.iter_mut().zip(commands).for_each(|(runs, command)| runs.push(once(command)));
    }
    let middle = |mut runs: Vec<Measured>| {
        runs.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
        runs.swap_remove(runs.len() / 2)
    };
    runs.into_iter().map(middle).collect()
}

/// Runs a shell command under GNU time, which reports its peak memory.
fn once(command: &str) -> Measured {
    let peak = tempfile::NamedTempFile::new().unwrap();
    let mut timed = Command::new("time");
    timed
        .args(["-f", "%M", "-o"])
        .arg(peak.path())
        .args(["sh", "-c", command])
        .stdin(Stdio::null());
    let started = Instant::now();
    let output = timed.output().expect("GNU time is needed; Debian's package is `time`");
    let seconds = started.elapsed().as_secs_f64();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    eprintln!("{seconds:8.3} s  {command}");
    let kibibytes: f64 = fs::read_to_string(&peak).unwrap().trim().parse().unwrap();
    Measured {
        seconds,
        mebibytes: kibibytes / 1024.0,
        stdout: String::from_utf8(output.stdout).unwrap(),
    }
}

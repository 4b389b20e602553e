//! Running the binary, and reading what it says.

mod broker;
pub mod cycle;
pub mod peers;
mod process;
mod registry;
mod server;
pub mod shop;

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

pub use broker::{Brokers, flush, mock_cluster};
pub use process::Process;
pub use registry::Registry;
use serde_json::Value;
pub use server::{private_tls, serve};

/// Only a test that is going to fail waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// The binary with the whitespace-separated arguments in `line`, free of the user's settings.
pub fn topsets(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_topsets"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TOPSETS_")) {
        command.env_remove(name);
    }
    command.args(line.split_whitespace());
    command
}

/// Runs the binary to its end with `input` on stdin.
pub fn run(line: &str, input: impl AsRef<[u8]>) -> Outcome {
    finish(&mut topsets(line), input)
}

/// Runs a command line as a user would paste it into a shell, with the binary on the `PATH`.
pub fn shell(line: &str, input: impl AsRef<[u8]>) -> Outcome {
    let (binary, mut command) = (topsets(""), Command::new("/bin/sh"));
    binary.get_envs().for_each(|(name, _)| _ = command.env_remove(name));
    let folder = std::path::Path::new(binary.get_program()).parent().unwrap();
    finish(command.args(["-c", line]).env("PATH", folder), input)
}

/// The flags that a command which refused its input offers first.
#[track_caller]
pub fn first_offer(refused: &Outcome) -> String {
    let offer = refused.ends_with(1, &[]).stderr.lines().find(|line| line.starts_with("  --"));
    offer.unwrap_or_else(|| panic!("nothing is offered: {}", refused.stderr)).trim().to_owned()
}

/// Runs any command to its end with `input` on stdin.
pub fn finish(command: &mut Command, input: impl AsRef<[u8]>) -> Outcome {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
    let output = std::thread::scope(|threads| {
        // A run that fails early does not read it all.
        threads.spawn(move || _ = stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    Outcome::new(output.status, text(output.stdout), text(output.stderr))
}

/// What a finished command left.
#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    /// The signal that ended the command, if it has no exit code.
    pub signal: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    fn new(status: ExitStatus, stdout: String, stderr: String) -> Self {
        Self { code: status.code(), signal: status.signal(), stdout, stderr }
    }

    /// Standard output, given that the command succeeded.
    #[track_caller]
    pub fn success(&self) -> &str {
        &self.ends_with(0, &[]).stdout
    }

    #[track_caller]
    pub fn reports(&self) -> Vec<Value> {
        json_lines(self.success())
    }

    /// The last report.
    #[track_caller]
    pub fn report(&self) -> Value {
        self.reports().pop().unwrap_or_else(|| panic!("no report: {}", self.stderr))
    }

    /// Asserts the exit code, and that standard error holds each of `phrases`.
    #[track_caller]
    pub fn ends_with(&self, code: i32, phrases: &[&str]) -> &Self {
        if let Some(signal) = self.signal {
            panic!("signal {signal} ended the command: {}", self.stderr);
        }
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "`{phrase}` is not in: {}", self.stderr);
        }
        self
    }
}

/// The complete lines of `text`, as JSON.
pub fn json_lines(text: &str) -> Vec<Value> {
    let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// A list of rows as `a+b=3`: items, then count.
pub fn rows(list: &Value) -> Vec<String> {
    let row = |row: &Value| {
        let items: Vec<_> =
            row["items"].as_array().unwrap().iter().map(|item| item.as_str().unwrap()).collect();
        format!("{}={}", items.join("+"), row["count"])
    };
    list.as_array().unwrap().iter().map(row).collect()
}

/// A report's rows, as [`rows`] writes them.
pub fn ranking(report: &Value) -> Vec<String> {
    rows(&report["itemsets"])
}

/// Polls until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// The status and body of a GET, or `None` if nothing answers.
pub fn get(url: &str) -> Option<(u16, String)> {
    let config = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .timeout_global(Some(PATIENCE));
    let mut response = config.build().new_agent().get(url).call().ok()?;
    Some((response.status().as_u16(), response.body_mut().read_to_string().ok()?))
}

/// A port of 127.0.0.1 on which nothing listens.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A file of the public data.
pub fn data(name: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os("TOPSETS_DATA").expect("set TOPSETS_DATA to the folder of public data"),
    )
    .join(name)
}

/// A file of the public data, decompressed.
pub fn data_text(name: &str) -> String {
    let file = std::fs::File::open(data(name)).unwrap();
    let text = if name.ends_with(".gz") {
        std::io::read_to_string(flate2::read::GzDecoder::new(file))
    } else {
        std::io::read_to_string(file)
    };
    text.unwrap()
}

/// The exact answers for one of the public data sets.
pub fn expected(name: &str) -> Value {
    serde_json::from_str(&data_text(&format!("expected/{name}.json"))).unwrap()
}

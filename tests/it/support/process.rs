//! Runs a command in the background while a test feeds it, watches it and signals it.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Outcome, eventually, get, json_lines, topsets};

/// A running command whose output is gathered. It is killed when dropped.
pub struct Process {
    child: Child,
    stdout: Arc<Mutex<String>>,
    stderr: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    /// Starts the binary with the arguments in `line`.
    pub fn topsets(line: &str) -> Self {
        Self::start(&mut topsets(line))
    }

    pub fn start(command: &mut Command) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            piped.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let (stdout, stderr) = Default::default();
        let readers = vec![
            gather(child.stdout.take().unwrap(), &stdout),
            gather(child.stderr.take().unwrap(), &stderr),
        ];
        Self { child, stdout, stderr, readers }
    }

    pub fn write(&mut self, input: impl AsRef<[u8]>) {
        self.child.stdin.as_mut().unwrap().write_all(input.as_ref()).unwrap();
    }

    pub fn stdout(&self) -> String {
        self.stdout.lock().unwrap().clone()
    }

    pub fn stderr(&self) -> String {
        self.stderr.lock().unwrap().clone()
    }

    /// The reports printed so far.
    pub fn reports(&self) -> Vec<Value> {
        json_lines(&self.stdout())
    }

    /// Waits for a report that `is_it` accepts.
    #[track_caller]
    pub fn await_report(&self, is_it: impl Fn(&Value) -> bool) -> Value {
        eventually("a report", || self.reports().into_iter().find(&is_it))
    }

    /// Waits until standard error holds `phrase`, and returns the rest of that line.
    #[track_caller]
    pub fn await_log(&self, phrase: &str) -> String {
        eventually(phrase, || Some(self.stderr().split_once(phrase)?.1.lines().next()?.to_owned()))
    }

    /// The URL of a path on the server that `--listen 0` started.
    #[track_caller]
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.await_log("http://").split('/').next().unwrap())
    }

    /// The value of one series, such as `topsets_records_total`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let (_, text) = get(&self.url("/metrics"))?;
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// Waits until a series has this value.
    #[track_caller]
    pub fn await_metric(&self, series: &str, value: f64) {
        eventually(&format!("{series} to be {value}"), || {
            (self.metric(series) == Some(value)).then_some(())
        });
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.id() as i32).unwrap(), signal).unwrap();
    }

    /// Sends a signal, and waits for the end with stdin still open.
    #[track_caller]
    pub fn end_by(self, signal: Signal) -> Outcome {
        self.signal(signal);
        self.await_exit()
    }

    /// Closes stdin, and waits for the end.
    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        drop(self.child.stdin.take());
        self.await_exit()
    }

    #[track_caller]
    pub fn await_exit(mut self) -> Outcome {
        let status = eventually("the process to end", || self.child.try_wait().unwrap());
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        Outcome::new(status, self.stdout(), self.stderr())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let log = self.stderr();
            eprintln!(
                "the end of a process's log:\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(3000))..]
            );
        }
    }
}

fn gather(stream: impl Read + Send + 'static, text: &Arc<Mutex<String>>) -> JoinHandle<()> {
    let (mut stream, text) = (BufReader::new(stream), Arc::clone(text));
    std::thread::spawn(move || {
        let mut line = Vec::new();
        while stream.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            *text.lock().unwrap() += &String::from_utf8_lossy(&std::mem::take(&mut line));
        }
    })
}

//! Writes reports and log lines, so that neither garbles a progress bar or the live view.
//!
//! The state is global because there is only one terminal, and the log, a panic and a forced exit
//! can all reach it from any thread.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, Once};

use indicatif::ProgressBar;
use topsets_core::util::{counted, lock};
use tracing::Level;

use super::tty;

const MAX_HELD_LINES: usize = 1000;

static ACTIVE_DISPLAY: Mutex<Option<ActiveDisplay>> = Mutex::new(None);

/// What is being drawn on the terminal.
enum ActiveDisplay {
    Bar(ProgressBar),
    View(HeldOutput),
}

/// The output that is held back while the live view covers the screen.
#[derive(Default)]
struct HeldOutput {
    log: VecDeque<LogLine>,
    lines_dropped: u64,
    last_report: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct LogLine {
    pub level: Level,
    /// The text, including its prefix and its line break.
    pub text: String,
}

/// Writes a line to standard error. While the live view is open, the line is shown in the view, and
/// if standard error is a terminal it is written only when the view closes.
pub fn log(line: LogLine) {
    let write = || _ = io::stderr().write_all(line.text.as_bytes());
    let mut active_display = lock(&ACTIVE_DISPLAY);
    match &mut *active_display {
        Some(ActiveDisplay::Bar(bar)) => return bar.suspend(write),
        Some(ActiveDisplay::View(held)) => {
            held.keep(line.clone());
            if io::stderr().is_terminal() {
                return;
            }
        }
        None => {}
    }
    drop(active_display);
    write();
}

/// Writes a report to standard output. While the live view is open, only the latest report is kept,
/// and it is written when the view closes.
pub fn print(report: Vec<u8>) -> io::Result<()> {
    match &mut *lock(&ACTIVE_DISPLAY) {
        Some(ActiveDisplay::View(held)) => {
            held.last_report = report;
            return Ok(());
        }
        Some(ActiveDisplay::Bar(bar)) if io::stdout().is_terminal() => {
            return bar.suspend(|| write_out(&report));
        }
        _ => {}
    }
    // This write happens outside the lock, since a full pipe must not block the log.
    write_out(&report)
}

/// Restores the terminal and writes the output that was held back. Repeated calls do nothing.
pub fn release() {
    // The lock is held to the end, so that no other thread exits the process while the terminal is
    // only half restored.
    let mut active_display = lock(&ACTIVE_DISPLAY);
    match active_display.take() {
        Some(ActiveDisplay::Bar(bar)) => bar.finish_and_clear(),
        Some(ActiveDisplay::View(held)) => {
            tty::leave();
            // If the terminal has been closed, there is nowhere to report the error.
            let _ = held.write();
        }
        None => {}
    }
}

/// Registers `bar`, so that it is hidden during other output, until [`release`].
pub fn occupy_with_bar(bar: ProgressBar) {
    occupy(ActiveDisplay::Bar(bar));
}

/// Switches to the full screen, and holds output back until [`release`].
pub fn occupy_with_view() -> io::Result<()> {
    occupy(ActiveDisplay::View(HeldOutput::default()));
    tty::enter().inspect_err(|_| release())
}

/// Returns the last `count` lines logged while the live view was open, oldest first.
pub fn recent_log(count: usize) -> Vec<LogLine> {
    let Some(ActiveDisplay::View(HeldOutput { log, .. })) = &*lock(&ACTIVE_DISPLAY) else {
        return Vec::new();
    };
    log.range(log.len().saturating_sub(count)..).cloned().collect()
}

fn occupy(display: ActiveDisplay) {
    static PANIC_HOOK: Once = Once::new();
    PANIC_HOOK.call_once(|| {
        let previous_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            release();
            previous_hook(panic);
        }));
    });
    *lock(&ACTIVE_DISPLAY) = Some(display);
}

fn write_out(bytes: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush())
}

impl HeldOutput {
    /// Adds a line. If the log is full, drops the oldest of the least severe lines.
    fn keep(&mut self, line: LogLine) {
        self.log.push_back(line);
        if self.log.len() > MAX_HELD_LINES {
            let oldest_at = |level| self.log.iter().position(|line| line.level == level);
            self.log.remove(oldest_at(Level::INFO).or(oldest_at(Level::WARN)).unwrap_or(0));
            self.lines_dropped += 1;
        }
    }

    fn write(&self) -> io::Result<()> {
        let mut stderr = io::stderr();
        // If standard error is not a terminal, each line was already written when it was logged.
        if stderr.is_terminal() {
            if self.lines_dropped > 0 {
                let lines = counted(self.lines_dropped, "older log line");
                writeln!(stderr, "warning: {lines} did not fit; 2>FILE keeps them all")?;
            }
            self.log.iter().try_for_each(|line| stderr.write_all(line.text.as_bytes()))?;
        }
        write_out(&self.last_report)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn info_lines_do_not_evict_a_warning() {
        let mut held = HeldOutput::default();
        held.keep(LogLine { level: Level::WARN, text: "disk full".into() });
        for number in 0..2 * MAX_HELD_LINES {
            held.keep(LogLine { level: Level::INFO, text: number.to_string() });
        }
        assert_eq!((held.log.len(), held.lines_dropped), (MAX_HELD_LINES, 1001));
        assert_eq!([&held.log[0].text, &held.log[1].text], ["disk full", "1001"]);
    }
}

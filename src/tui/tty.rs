//! Switches the terminal to full-screen mode and back.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute, style, terminal};
use rustix::process::getpgrp;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex};

/// The value that turns a special key off (`_POSIX_VDISABLE`).
const NO_KEY: u8 = if cfg!(target_os = "linux") { 0 } else { 0xff };

/// Whether the terminal is in full-screen mode. It is cleared only while standard output is locked,
/// so that no frame can be written afterwards.
static IS_ENTERED: AtomicBool = AtomicBool::new(false);

/// Whether standard output is a terminal that can be drawn on, with this process in its foreground.
pub fn is_usable() -> bool {
    std::env::var_os("TERM").is_some_and(|name| !name.is_empty() && name != "dumb")
        && termios::tcgetpgrp(io::stdout()).is_ok_and(|group| group == getpgrp())
        && terminal::window_size().is_ok_and(|size| size.columns > 0 && size.rows > 0)
}

/// Enters raw mode and the alternate screen. Call [`leave`] afterwards, even if this fails.
pub fn enter() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    let mut modes = termios::tcgetattr(io::stdout())?;
    // Ctrl-C stays a signal, so that it also ends whatever is piping data in.
    modes.local_modes |= LocalModes::ISIG;
    // Ctrl-Z is disabled, because it would return to the shell with the terminal still in raw mode.
    modes.special_codes[SpecialCodeIndex::VSUSP] = NO_KEY;
    termios::tcsetattr(io::stdout(), OptionalActions::Now, &modes)?;
    IS_ENTERED.store(true, Ordering::Relaxed);
    execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)
}

/// Restores the terminal. Errors are ignored, since the terminal may have been closed.
pub fn leave() {
    let mut stdout = io::stdout().lock();
    if IS_ENTERED.swap(false, Ordering::Relaxed) {
        let _ = execute!(stdout, style::ResetColor, LeaveAlternateScreen, cursor::Show);
    }
    let _ = terminal::disable_raw_mode();
}

pub fn is_entered() -> bool {
    IS_ENTERED.load(Ordering::Relaxed)
}

/// Writes each frame whole when flushed, and discards those that come after [`leave`].
#[derive(Default)]
pub struct FrameWriter(Vec<u8>);

impl Write for FrameWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let (frame, mut stdout) = (std::mem::take(&mut self.0), io::stdout().lock());
        if is_entered() { stdout.write_all(&frame).and_then(|()| stdout.flush()) } else { Ok(()) }
    }
}

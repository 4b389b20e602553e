//! Runs a shell command that prints a token.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};

use super::answer::MAX_ANSWER_BYTES;

/// A command line. It may hold a secret, as may the command's standard error, so neither is shown.
pub struct TokenCommand(pub String);

impl TokenCommand {
    /// Runs the command, and returns its standard output.
    pub fn run(&self, timeout: Duration) -> Result<Vec<u8>> {
        let mut shell = Command::new("/bin/sh");
        // A group of its own lets a timeout end whatever the shell has started.
        shell.arg("-c").arg(&self.0).process_group(0);
        shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = shell.spawn().context("cannot start /bin/sh")?;
        let mut stdout = child.stdout.take().context("it has no output")?.take(MAX_ANSWER_BYTES);
        let reader = std::thread::Builder::new().name("token".into()).spawn(move || {
            let mut answer = Vec::new();
            stdout.read_to_end(&mut answer).map(|_| answer)
        })?;
        let started = Instant::now();
        while started.elapsed() < timeout {
            if reader.is_finished()
                && let Some(status) = child.try_wait()?
            {
                ensure!(status.success(), "it failed ({status}); run it in a shell to see why");
                return Ok(reader.join().map_err(|_| anyhow!("its output cannot be read"))??);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        kill_process_group(Pid::from_child(&child), Signal::KILL)?;
        child.wait()?;
        bail!("it did not finish within {} s; it must not wait for input", timeout.as_secs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_hangs_is_ended() {
        for line in ["sleep 60", "sleep 60 &", "exec >&-; sleep 60"] {
            let error = TokenCommand(line.into()).run(Duration::from_millis(100));
            assert!(error.unwrap_err().to_string().contains("did not finish"), "{line}");
        }
    }
}

//! The live view and the progress bar in a real terminal, provided by tmux.

use std::fs::File;
use std::io::Write;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{WATCH, window_of};
use crate::support::{eventually, finish};

/// Runs `$1`, then tells its status and whether the terminal's modes are as before.
const SHELL: &str = r#"
topsets() { sh -c 'echo $$ > pid; exec "$@"' sh $LAUNCHER "$BINARY" "$@"; }
trap : INT
before=$(stty -g)
eval "$1"
status=$?
[ "$(stty -g)" = "$before" ] && echo "status $status, modes restored" || echo "modes changed"
exec sleep 600"#;

/// A tmux server of its own, with one pane, in a folder that holds the named pipe `input`.
struct Terminal {
    folder: TempDir,
}

impl Terminal {
    fn run(line: &str) -> Self {
        let terminal = Self { folder: TempDir::new().unwrap() };
        finish(Command::new("mkfifo").arg(terminal.folder.path().join("input")), "").success();
        let binary = concat!("BINARY=", env!("CARGO_BIN_EXE_topsets"));
        let session = ["new-session", "-d", "-x", "120", "-y", "40", "env", binary];
        terminal.tmux(&[&session[..], &["bash", "-c", SHELL, "bash", line]].concat());
        terminal
    }

    /// `watch` behind a pipe, with its first window on the screen, and the pipe's other end.
    fn watching(before: &str, after: &str) -> (Self, File) {
        let terminal = Self::run(&format!("cat input | {before} topsets {WATCH} {after}"));
        let mut input = terminal.input();
        input.write_all(window_of(["bread", "お茶"]).as_bytes()).unwrap();
        terminal.await_text("bread");
        (terminal, input)
    }

    fn input(&self) -> File {
        File::create(self.folder.path().join("input")).unwrap()
    }

    fn command(&self) -> Command {
        let mut tmux = Command::new("tmux");
        tmux.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("LANG", "C.UTF-8");
        tmux.current_dir(&self.folder).args(["-u", "-f", "/dev/null", "-S"]);
        tmux.arg(self.folder.path().join("socket"));
        tmux
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        finish(self.command().args(arguments), "").success().to_owned()
    }

    fn signal(&self, signal: Signal) {
        let pid = std::fs::read_to_string(self.folder.path().join("pid")).unwrap();
        kill_process(Pid::from_raw(pid.trim().parse().unwrap()).unwrap(), signal).unwrap();
    }

    /// Waits until `text` is on the screen or has scrolled off it, and returns all that.
    #[track_caller]
    fn await_text(&self, text: &str) -> String {
        eventually(text, || Some(self.screen()).filter(|screen| screen.contains(text)))
    }

    fn screen(&self) -> String {
        self.tmux(&["capture-pane", "-p", "-J", "-S", "-"])
    }

    fn is_full_screen(&self) -> bool {
        self.tmux(&["display-message", "-p", "#{alternate_on}#{cursor_flag}"]) != "01\n"
    }

    /// Waits for the end, checks that the terminal is as it was, and returns what is left on it.
    #[track_caller]
    fn await_exit(&self, status: i32) -> String {
        let screen = self.await_text("modes ");
        assert!(screen.contains(&format!("status {status}, modes restored")), "{screen}");
        assert!(!self.is_full_screen());
        screen
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let screen = self.command().args(["capture-pane", "-p"]).output();
            eprintln!(
                "{}",
                String::from_utf8_lossy(&screen.map(|it| it.stdout).unwrap_or_default())
            );
        }
        let _ = self.command().arg("kill-server").output();
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_view_follows_a_pipe_and_a_resize_and_quits_on_q() {
    let (terminal, mut input) = Terminal::watching("", "");
    assert!(terminal.is_full_screen());
    input.write_all((window_of(["milk", "oats"]) + "[broken\n[\"a\",\"b\"]\n").as_bytes()).unwrap();
    for text in
        ["▲ entered  milk + oats", "▼ left     bread + お茶", "PENDING", "warning: ", "trend"]
    {
        terminal.await_text(text);
    }
    terminal.tmux(&["resize-window", "-x", "40", "-y", "12"]);
    assert!(!terminal.await_text("  ?\n").contains("trend"));
    terminal.tmux(&["resize-window", "-x", "1", "-y", "1"]);
    terminal.tmux(&["resize-window", "-x", "120", "-y", "40"]);
    terminal.await_text("trend");

    terminal.tmux(&["send-keys", "q"]);
    terminal.await_text("rank  frequency");
    // The shell also waits for `cat`.
    drop(input);
    let left = terminal.await_exit(0);
    assert!(left.contains("line 4001: rejected") && left.contains("a, b"), "{left}");
}

#[test]
#[ignore = "needs tmux"]
fn keys_switch_between_frequency_lift_and_rules() {
    let terminal = Terminal::run("cat input | topsets watch --format words -k 2 --window 1000");
    let mut input = terminal.input();
    input.write_all(crate::questions::groceries().as_bytes()).unwrap();
    for (key, text) in [
        ("f", "bread + milk"),
        ("r", "bread → milk"),
        ("l", "flour + yeast"),
        ("r", "yeast → flour"),
        ("f", "milk + tea"),
    ] {
        terminal.tmux(&["send-keys", key]);
        terminal.await_text(text);
    }
}

#[test]
#[ignore = "needs tmux"]
fn every_way_out_restores_the_terminal_and_leaves_a_table() {
    type WayOut = fn(&Terminal, &mut File);
    let ways: [(&str, WayOut, i32); 5] = [
        ("", |terminal, _| _ = terminal.tmux(&["send-keys", "C-z", "C-c"]), 0),
        ("", |terminal, _| terminal.signal(Signal::TERM), 0),
        ("", |terminal, _| terminal.signal(Signal::HUP), 0),
        ("", |_, _| {}, 0),
        ("--strict", |_, input| input.write_all(b"[broken\n").unwrap(), 1),
    ];
    for (flags, leave, status) in ways {
        let (terminal, mut input) = Terminal::watching("", flags);
        leave(&terminal, &mut input);
        drop(input);
        let left = terminal.await_exit(status);
        assert!(left.contains("certain  bread, お茶"), "{left}");
        assert_eq!(left.contains("error: "), status == 1, "{left}");
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_forced_exit_restores_the_terminal() {
    let cluster = rdkafka::mocking::MockCluster::new(1).unwrap();
    cluster.create_topic("out", 1, 1).unwrap();
    let publish = format!("--publish kafka://{}/out", cluster.bootstrap_servers());
    let (terminal, mut input) = Terminal::watching("", &publish);
    cluster.broker_down(1).unwrap();
    input.write_all(window_of(["milk", "oats"]).as_bytes()).unwrap();
    terminal.await_text("milk");
    terminal.tmux(&["send-keys", "q"]);
    terminal.await_text("Delivering the last report");
    terminal.tmux(&["send-keys", "C-c"]);
    assert!(terminal.await_exit(1).contains("error: stopped before the last report"));
}

#[test]
#[ignore = "needs tmux"]
fn reports_scroll_where_the_view_is_unwanted_or_impossible() {
    let cases = [
        ("", "--output table", "rank  frequency"),
        ("TERM=dumb", "", "rank  frequency"),
        ("LAUNCHER='setsid --wait'", "", "rank  frequency"),
        ("", "| cat", r#"{"version":1"#),
    ];
    for (before, after, expected) in cases {
        let (terminal, _input) = Terminal::watching(before, after);
        assert!(
            terminal.screen().contains(expected) && !terminal.is_full_screen(),
            "{before}{after}"
        );
    }
}

#[test]
#[ignore = "needs tmux"]
fn records_can_be_typed() {
    let terminal = Terminal::run("topsets watch");
    terminal.tmux(&["send-keys", "quince jam", "Enter", "C-d"]);
    assert!(terminal.await_exit(0).contains("jam, quince"));
}

#[test]
#[ignore = "needs tmux"]
fn top_shows_progress_and_wipes_it() {
    let terminal = Terminal::run("cat input | topsets top");
    let mut input = terminal.input();
    input.write_all("bread jam\n".repeat(500_000).as_bytes()).unwrap();
    terminal.await_text(" a second");
    drop(input);
    let left = terminal.await_exit(0);
    assert!(left.contains("bread, jam") && !left.contains(" a second"), "{left}");
}

#[test]
#[ignore = "needs tmux"]
fn the_demo_tells_its_story_live_until_it_is_stopped() {
    let terminal = Terminal::run("topsets demo");
    assert!(!terminal.await_text("Normal traffic").contains("PENDING"));
    // The captions come through the output topic, so one may follow the rise that it describes.
    terminal.await_text("A flash sale");
    terminal.await_text("▲ /flash-sale: ");
    terminal.await_text("▲ rose     /flash-sale");
    terminal.await_text("◆ worse    /flash-sale");
    terminal.await_text("page http://127.0.0.1:");
    terminal.tmux(&["send-keys", "q"]);
    assert!(terminal.await_exit(0).contains("/flash-sale, /product/umbrella"));
}

//! The `topsets` command.

fn main() -> std::process::ExitCode {
    topsets::run_command_line()
}

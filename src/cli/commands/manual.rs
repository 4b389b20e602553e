//! `topsets completions` and `topsets man`, which are generated from the definitions of the flags.

use std::io::Write;

use anyhow::{Context, Result};
use clap::{Args, Command};
use clap_complete::Shell;

use crate::cli::usage::UsageError;
use crate::sink::ClosedPipe;

#[derive(Args)]
#[command(
    after_help = "Example:\n  topsets completions bash > ~/.local/share/bash-completion/completions/topsets"
)]
pub struct CompletionsCommand {
    /// The shell to write the script for
    shell: Shell,
}

impl CompletionsCommand {
    pub fn run(self, mut topsets: Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut topsets, "topsets", &mut script);
        ClosedPipe::check(std::io::stdout().write_all(&script))
    }
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  topsets man watch | man -l -\n  topsets man --into ~/.local/share/man/man1"
)]
pub struct ManCommand {
    /// The command to describe [default: topsets itself]
    #[arg(value_name = "COMMAND")]
    page: Option<String>,

    /// Write every page into this folder instead
    #[arg(long, value_name = "DIR")]
    into: Option<std::path::PathBuf>,
}

impl ManCommand {
    pub fn run(self, topsets: Command) -> Result<()> {
        let mut command = topsets.disable_help_subcommand(true);
        command.build();
        if let Some(folder) = &self.into {
            let written = std::fs::create_dir_all(folder)
                .and_then(|()| clap_mangen::generate_to(command, folder));
            return written.with_context(|| format!("cannot write to {}", folder.display()));
        }
        if let Some(name) = &self.page {
            let unknown =
                || UsageError(format!("there is no command `{name}`; see topsets --help"));
            command = command.find_subcommand(name).ok_or_else(unknown)?.clone();
        }
        ClosedPipe::check(clap_mangen::Man::new(command).render(&mut std::io::stdout()))
    }
}

//! Documentation that the binary writes about itself.

use std::io::Write;

use anyhow::{Context, Result};
use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::cli::{Cli, Usage};
use crate::sink::ClosedPipe;

#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  topsets completions bash > ~/.local/share/bash-completion/completions/topsets"
)]
pub struct Completions {
    /// The shell to complete in
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "topsets", &mut script);
        ClosedPipe::check(std::io::stdout().write_all(&script))
    }
}

#[derive(Debug, Args)]
#[command(
    after_help = "Examples:\n  topsets man watch | man -l -\n  topsets man --into ~/.local/share/man/man1"
)]
pub struct Man {
    /// The command to describe [default: topsets itself]
    #[arg(value_name = "COMMAND")]
    page: Option<String>,

    /// Write every page into this folder instead
    #[arg(long, value_name = "DIR")]
    into: Option<std::path::PathBuf>,
}

impl Man {
    pub fn run(self) -> Result<()> {
        let mut command = Cli::command().disable_help_subcommand(true);
        command.build();
        if let Some(folder) = &self.into {
            let written = std::fs::create_dir_all(folder)
                .and_then(|()| clap_mangen::generate_to(command, folder));
            return written.with_context(|| format!("cannot write to {}", folder.display()));
        }
        if let Some(name) = &self.page {
            let unknown = || Usage(format!("there is no command `{name}`; see topsets --help"));
            command = command.find_subcommand(name).ok_or_else(unknown)?.clone();
        }
        ClosedPipe::check(clap_mangen::Man::new(command).render(&mut std::io::stdout()))
    }
}

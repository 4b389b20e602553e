//! The command line: flags become checked settings once, and each command has a file.

mod args;
mod commands;
mod layers;
mod logging;
mod values;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::cpu::Isa;
use crate::sink::ClosedPipe;
use crate::store::Terms;
use commands::{demo, generate, manual, merge, plan, sample, top, watch};

const EXAMPLES: &str = "\
Examples:
  topsets demo
  topsets top baskets.txt -k 20 --size 2-3
  topsets top orders.csv --group-by order_id --items product
  topsets watch kafka://localhost:9092/clicks --group-by session --items page --window 5m --listen 9464

Every flag can also be a TOPSETS_* variable (--max-items is TOPSETS_MAX_ITEMS) or a key in the
--config file. Flags win over variables, and variables over the file.
Exit status: 0 on success, 1 on failure, 2 on a usage error.";

/// Finds the items that most often occur together in a stream, in fixed memory, and says how sure it is
#[derive(Debug, Parser)]
#[command(name = "topsets", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Read flags from a TOML file, with librdkafka properties under [kafka]
    #[arg(long, global = true, value_name = "FILE", help_heading = "General", display_order = 100)]
    config: Option<PathBuf>,

    /// Log only warnings and errors
    #[arg(short, long, global = true, help_heading = "General", display_order = 100)]
    quiet: bool,

    /// Use this instruction set rather than the fastest; results are the same
    #[arg(long, global = true, value_parser = values::isa, help_heading = "General", display_order = 100, hide_short_help = true)]
    isa: Option<Isa>,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Read to the end and print the top k
    Top(top::Top),
    /// Keep reading, and publish the top k as it settles and changes
    Watch(watch::Watch),
    /// Show the sample size and memory that settings need
    Plan(plan::Plan),
    /// Write a seeded, synthetic clickstream
    Generate(generate::Generate),
    /// Run the whole pipeline on an embedded Kafka broker, with no set-up
    Demo(demo::Demo),
    /// Scale out: share a topic with other workers, and send on what the reservoirs admit
    Sample(sample::Sample),
    /// Scale out: merge the workers' samples, and publish as watch does
    Merge(merge::Merge),
    /// Print a shell's completion script
    Completions(manual::Completions),
    /// Print the man page
    Man(manual::Man),
}

/// Flags that are wrong in themselves or together, as against a run that fails.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Returns a [`Usage`] error unless a condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::cli::Usage(format!($($message)+)).into());
        }
    };
}
use require;

/// Runs the `topsets` command with the process's arguments. Not part of the library's API.
pub fn run_command_line() -> ExitCode {
    let Err(error) = run(&std::env::args_os().collect::<Vec<_>>()) else {
        return ExitCode::SUCCESS;
    };
    if let Some(error) = error.downcast_ref::<clap::Error>() {
        // Help that nobody reads any more is no failure.
        let _ = error.print();
        return ExitCode::from(error.exit_code() as u8);
    }
    if error.is::<ClosedPipe>() {
        return ExitCode::SUCCESS;
    }
    logging::start(false);
    tracing::error!("{error:#}");
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}

fn run(arguments: &[OsString]) -> Result<()> {
    let cli = layers::parse(arguments, &Terms::default())?;
    logging::start(cli.quiet);
    if let Some(isa) = cli.isa {
        isa.choose();
    }
    match cli.command {
        Command::Top(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Plan(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Demo(command) => command.run(),
        Command::Sample(command) => command.run(),
        Command::Merge(command) => command.run(arguments),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
    }
}

//! The command line, which turns flags into checked settings and runs a command.
//!
//! Start at `run` in this file. `layers` merges flags, variables and the config file, `commands`
//! has a file for each command, and `args` has the groups of flags that commands share.

mod args;
mod choices;
mod commands;
mod layers;
mod logging;
mod usage;
mod values;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser, Subcommand};
use topsets_core::stored::StoredSettings;
use topsets_core::util::Isa;

use crate::sink::ClosedPipe;
use args::{first_history, history};
use commands::{demo, diff, explore, generate, manual, merge, peek, plan, sample, top, watch};
use usage::UsageError;

const EXAMPLES: &str = "\
Examples:
  topsets demo
  topsets peek orders.csv
  topsets top baskets.txt -k 20 --size 2-3
  topsets top orders.csv --group-by order_id --items product
  topsets explore orders.csv --group-by order_id --items product
  topsets watch kafka://localhost:9092/clicks --group-by session --items page --window 5m --listen 9464

Every flag can also be a TOPSETS_* variable (--max-items is TOPSETS_MAX_ITEMS) or a key in the
--config file. Flags override variables, and variables override the file.
Exit status: 0 on success, 1 on failure, 2 on a usage error.";

/// Finds the items that most often occur together in a stream, in fixed memory and with error
/// bounds
#[derive(Parser)]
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

#[derive(Subcommand)]
enum Command {
    /// Read to the end and print the top k
    Top(top::TopCommand),
    /// Keep reading, and publish the top k as it settles and changes
    Watch(watch::WatchCommand),
    /// Read to the end, then serve a page and an API for further questions
    Explore(explore::ExploreCommand),
    /// Say what is more or less frequent in one input, period or cohort than in another
    Diff(diff::DiffCommand),
    /// Show how a file or topic would be read, and a command that ranks it; or what a history holds
    Peek(peek::PeekCommand),
    /// Show the sample size, memory and disk that settings need
    Plan(plan::PlanCommand),
    /// Write a seeded, synthetic clickstream
    Generate(generate::GenerateCommand),
    /// Run the whole pipeline on an embedded Kafka broker, with no set-up
    Demo(demo::DemoCommand),
    /// Scale out: share a topic with other workers, and publish samples of it for merge
    Sample(sample::SampleCommand),
    /// Scale out: merge the workers' samples, and publish as watch does
    Merge(merge::MergeCommand),
    /// Print a shell's completion script
    Completions(manual::CompletionsCommand),
    /// Print the man page
    Man(manual::ManCommand),
}

/// Runs the `topsets` command with the process's arguments. Not part of the library's API.
pub fn run_command_line() -> ExitCode {
    // librdkafka's threads may still be using TLS when the process exits. If librdkafka were the
    // first to use OpenSSL, an exit handler would free OpenSSL's state under them. This call sets
    // OpenSSL up without that handler.
    openssl_sys::init();
    // With a handler, a write past the limit on file size fails like any other, and does not kill.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    let Err(error) = run(&std::env::args_os().collect::<Vec<_>>()) else {
        return ExitCode::SUCCESS;
    };
    if let Some(error) = error.downcast_ref::<clap::Error>() {
        // Printing fails if the reader has closed the pipe, which is not worth reporting.
        let _ = error.print();
        return ExitCode::from(error.exit_code() as u8);
    }
    if error.is::<ClosedPipe>() {
        return ExitCode::SUCCESS;
    }
    logging::start(false);
    tracing::error!("{error:#}");
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn run(arguments: &[OsString]) -> Result<()> {
    let mut cli: Cli = layers::parse(arguments, &StoredSettings::default())?;
    let sources = match &cli.command {
        Command::Top(command) => &command.input.source[..],
        Command::Explore(command) => &command.input.source,
        Command::Diff(command) => &command.source,
        _ => &[],
    };
    if let Some(source) = first_history(sources)? {
        cli = layers::parse(arguments, &history::inherited_from(&source))?;
    }
    logging::start(cli.quiet);
    if let Some(isa) = cli.isa {
        isa.choose();
    }
    match cli.command {
        Command::Top(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Explore(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Peek(command) => command.run(arguments),
        Command::Plan(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Demo(command) => command.run(),
        Command::Sample(command) => command.run(),
        Command::Merge(command) => {
            command.run(|inherited| match layers::parse::<Cli>(arguments, inherited)?.command {
                Command::Merge(reparsed) => Ok(reparsed),
                _ => bail!("the command changed between two readings of the command line"),
            })
        }
        Command::Completions(command) => command.run(Cli::command()),
        Command::Man(command) => command.run(Cli::command()),
    }
}

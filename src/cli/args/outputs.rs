//! The flags that say where reports go, and when `watch` and `merge` publish and checkpoint.

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use topsets_core::model::{Comparison, EmitMode, RunMode, Settings};
use topsets_core::stored::StoredSettings;
use topsets_core::util::{Millis, parse_span};
use topsets_kafka::{KafkaProperties, Producer};
use tracing::warn;

use super::alerts::AlertArgs;
use super::input::SourceSpec;
use super::kafka::address;
use crate::cli::choices::Choice;
use crate::cli::usage::require;
use crate::cli::values;
use crate::run::{ResumedState, Runtime};
use crate::sink::{OutputFormat, Printer, ReportTopic, Sinks};
use crate::tui::LiveView;

/// The flags that say where reports go.
#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// How to print reports [default: json; on a terminal, a table, or a live view while watching]
    #[arg(short, long, value_parser = OutputFormat::parser())]
    pub output: Option<OutputFormat>,

    /// Also send each report to a topic
    #[arg(long, value_name = "kafka://…/TOPIC")]
    publish: Option<String>,

    #[command(flatten)]
    alerts: AlertArgs,

    /// Serve /metrics, /healthz, /readyz and the live page at HOST:PORT, or at a port of 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    pub listen: Option<SocketAddr>,

    #[command(flatten)]
    auth: ListenAuthArgs,
}

/// The flag that protects `--listen`.
#[derive(Args)]
pub struct ListenAuthArgs {
    /// Require this secret for all but /healthz and /readyz, as a bearer token or as the password of
    /// any user; safer to set as TOPSETS_LISTEN_AUTH
    #[arg(long, value_name = "SECRET", value_parser = NonEmptyStringValueParser::new())]
    pub listen_auth: Option<String>,
}

impl OutputArgs {
    /// Fails if an output's address is malformed or names the topic being read.
    pub fn check(&self, source_spec: &mut SourceSpec) -> Result<()> {
        if let Some(text) = &self.publish {
            address("--publish", text)?;
            source_spec.check_output("--publish", text)?;
        }
        self.alerts.check(source_spec)
    }

    /// Warns if the alerts that `settings` can raise and these outputs do not go together.
    pub fn warn_of_silence(&self, settings: &Settings) {
        let has_windows = settings.sampling.windowing.has_windows();
        if self.alerts.is_given() && !has_windows && !settings.schedule.mode.is_watching() {
            warn!(
                "a single report raises no alert; add --window and --baseline to find what rose and fell"
            );
        }
        let kinds = self.alerts.filter().kinds;
        if settings.comparison.is_none() && kinds.iter().any(|kind| !kind.is_crossing()) {
            warn!("--alert-on names rises or falls, and there are none without a --baseline");
        } else if let Some(kind) = kinds.iter().find(|kind| kind.needs_incidents())
            && !settings.comparison.is_some_and(Comparison::has_incidents)
        {
            warn!(
                "--alert-on names `{}`, and there is no such alert without --incidents",
                kind.name()
            );
        }
        let is_long =
            |it: Comparison| it.season.is_none() && it.spans_hours(settings.sampling.windowing);
        if settings.comparison.is_some_and(|it| it.has_incidents() && is_long(it)) {
            warn!(
                "the baseline spans over an hour, so a daily cycle would open incidents; if there is one, add --season"
            );
        }
        if settings.comparison.is_none() && self.output == Some(OutputFormat::ChangesCsv) {
            warn!(
                "--output changes-csv lists rises and falls, and there are none without a --baseline"
            );
        }
        if settings.comparison.is_some()
            && self.output == Some(OutputFormat::Csv)
            && !self.alerts.is_given()
        {
            warn!(
                "CSV has only the ranking; for rises and falls, add --alerts FILE or use --output changes-csv"
            );
        }
    }

    /// Notes in `settings` that questions can be asked, if they can. `may_have_view` is for a
    /// command that has the live view.
    pub fn note_questions(&self, settings: &mut Settings, may_have_view: bool) {
        let has_view = may_have_view && self.output.is_none() && std::io::stdout().is_terminal();
        settings.limits.has_questions = has_view || self.listen.is_some();
    }

    /// Starts the signal handler, and the HTTP server if `--listen` was given.
    pub fn start_runtime(&self) -> Result<Runtime> {
        let runtime = Runtime::start()?;
        self.listen
            .map(|address| runtime.listen(address, self.auth.listen_auth.as_deref()))
            .transpose()?;
        Ok(runtime)
    }

    /// Opens the live view, unless `--output` was given or standard output cannot show it.
    pub fn open_view(&self, runtime: &Runtime) -> Result<Option<LiveView>> {
        if self.output.is_none() { runtime.open_view() } else { Ok(None) }
    }

    pub fn open(&self, runtime: &Runtime, properties: &KafkaProperties) -> Result<Sinks> {
        let connect = |text| {
            let on_stall = runtime.status.stall_listener("--publish");
            Producer::connect(&address("--publish", text)?, properties, on_stall)
                .map(ReportTopic::new)
        };
        runtime.status.info().alert_filter = self.alerts.filter().into();
        Ok(Sinks {
            status: runtime.status.clone(),
            printer: Some(Printer::new(self.output.unwrap_or_else(OutputFormat::for_stdout))),
            reports: self.publish.as_deref().map(connect).transpose()?,
            alerts: self.alerts.open(&runtime.status, properties)?,
            page: self.alerts.external_url.clone(),
            state: None,
            history: None,
        })
    }
}

/// The flags that say when a continuous run publishes reports and writes checkpoints.
#[derive(Args)]
#[command(next_help_heading = "Watching")]
pub struct WatchArgs {
    /// Which evaluations to publish
    #[arg(long, value_parser = EmitMode::parser(), default_value = "settled")]
    emit: EmitMode,

    /// Publish changes at most this often, and evaluate a slow stream at least this often
    #[arg(long, default_value = "1s", value_name = "TIME", value_parser = parse_span)]
    every: Millis,

    /// Exit after the first settled report
    #[arg(long)]
    once: bool,

    /// Keep checkpoints in this folder, and resume from them after a restart
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,

    /// Write a checkpoint at least this often while records arrive
    #[arg(long, default_value = "5s", value_name = "TIME", value_parser = parse_span)]
    checkpoint_every: Millis,
}

impl WatchArgs {
    pub fn mode(&self) -> Result<RunMode> {
        require!(
            !self.once || self.state.is_none(),
            "--once stops in the middle of a batch, where no checkpoint can be taken; drop it or --state"
        );
        Ok(RunMode::Watch { emit: self.emit, every: self.every, once: self.once })
    }

    /// Locks and reads the folder of `--state`, if there is one.
    pub fn resume(&self, stored_settings: StoredSettings) -> Result<ResumedState> {
        let every = Duration::from_millis(self.checkpoint_every as u64);
        ResumedState::open(self.state.as_deref(), stored_settings, every)
    }
}

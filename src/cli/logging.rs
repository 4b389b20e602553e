//! Sets up the log, which writes one plain line to standard error for each event.

use std::{fmt, io};

use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, MakeWriter};
use tracing_subscriber::registry::LookupSpan;

use crate::tui::{LogLine, console};

/// Sends the log to standard error. Does nothing if logging is already set up.
pub fn start(quiet: bool) {
    let level = if quiet { Level::WARN } else { Level::INFO };
    let subscriber = tracing_subscriber::fmt().with_max_level(level).with_writer(ConsoleWriter);
    let _ = subscriber.log_internal_errors(false).event_format(PlainFormat).try_init();
}

/// Writes to standard error through `console`, so as not to garble a progress bar or the live view.
struct ConsoleWriter;

/// Writes one log event, which arrives in a single call to `write`.
struct LogEntryWriter(Level);

impl MakeWriter<'_> for ConsoleWriter {
    type Writer = LogEntryWriter;

    fn make_writer(&self) -> LogEntryWriter {
        LogEntryWriter(Level::INFO)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> LogEntryWriter {
        LogEntryWriter(*event.level())
    }
}

impl io::Write for LogEntryWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        console::log(LogLine { level: self.0, text: String::from_utf8_lossy(bytes).into_owned() });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Formats an event as a prefix and a message. It has no timestamp, since supervisors add one.
struct PlainFormat;

impl<S, N> FormatEvent<S, N> for PlainFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "topsets: ",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}

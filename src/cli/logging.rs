//! Sets up the log, which writes one plain line to standard error for each event.

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::{DefaultFields, FormatFields, Writer};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::tui::{LogLine, console};

/// Sends the log to standard error. Does nothing if logging is already set up.
pub fn start(quiet: bool) {
    let level = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let _ = tracing_subscriber::registry().with(ConsoleLog).with(level).try_init();
}

/// Writes each event through `console`, so as not to garble a progress bar or the live view. A line
/// has no timestamp, since supervisors add one.
struct ConsoleLog;

impl<S: Subscriber> Layer<S> for ConsoleLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        let mut text = String::from(match level {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "topsets: ",
        });
        // This formatter also escapes terminal control codes in the message.
        let _ = DefaultFields::new().format_fields(Writer::new(&mut text), event);
        console::log(LogLine { level, text: text + "\n" });
    }
}

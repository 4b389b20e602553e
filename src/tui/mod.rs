//! Everything that draws on a terminal: the live view, the progress bar, and the log beside them.

pub mod console;
mod fit;
mod live_view;
mod progress;
mod ranking;
mod screen;
#[cfg(test)]
mod tests;
mod tty;

pub use console::LogLine;
pub use live_view::LiveView;
pub use progress::ProgressDisplay;

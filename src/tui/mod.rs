//! Everything that draws on a terminal: the live view, the progress bar and the log.
//!
//! Start at `live_view`, which draws frames with `screen`, `changes`, `ranking` and `fit`, in the
//! terminal mode that `tty` sets. `console` keeps other output from garbling the view or the
//! `progress` bar. `chosen_ranking` asks for the orders that the keys choose.

mod changes;
mod chosen_ranking;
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

//! The outputs of a run: standard output, topics, alerts, checkpoints and dead letters.
//!
//! Start at `publisher`, which delivers reports and checkpoints. It prints through `printer`,
//! `table`, `diff_table` and `csv_rows`, publishes through `report_topic`, and sends alerts through
//! `alerts` and `webhook`. Rejected records go to `reject_log`, and from there to `dead_letters`.
//! `misread_log` and `report_log` warn of answers that may not be what was meant. `input_preview`
//! and `history_preview` are for `peek`.

mod alerts;
mod csv_rows;
mod dead_letters;
mod diff_table;
pub mod history_preview;
mod input_preview;
mod line_file;
mod misread_log;
mod page_link;
mod printer;
mod publisher;
mod reject_log;
mod report_log;
mod report_topic;
mod table;
mod webhook;

pub use alerts::{AlertDestination, AlertFile};
pub use dead_letters::DeadLetters;
pub use input_preview::InputPreview;
pub use page_link::PageAddress;
pub use printer::{ClosedPipe, OutputFormat, Printer};
pub use publisher::{Publisher, Sinks};
pub use reject_log::RejectLog;
pub use report_topic::ReportTopic;
pub use webhook::WebhookAddress;

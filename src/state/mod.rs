//! The files of `--state`: checkpoints in `folder`, and the alerts that wait for a webhook in
//! `undelivered`. Their formats are in `topsets_core::stored`.

mod folder;
mod undelivered;

pub use folder::StateFolder;
pub use undelivered::UndeliveredFile;

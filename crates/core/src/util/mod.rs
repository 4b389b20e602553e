//! Small helpers that do not depend on the rest of the crate.
//!
//! `bits` iterates over bit sets, `cpu` chooses the instruction set, `text` formats numbers and
//! items, `chat` formats items for chat messages, `url` reduces URLs to pages, and `stop_flag` ends
//! work from another thread. `time`, `time_range`, `time_set` and `zone` deal with times.
//! `short_slices`, `padded` and `byte_masks` read short texts quickly, and `repeats` stores long
//! ones once. `budget` counts the entries that fit a limit, and `sync` locks a mutex despite
//! poisoning.

mod bits;
mod budget;
mod byte_masks;
mod chat;
mod cpu;
mod padded;
mod repeats;
mod short_slices;
mod stop_flag;
mod sync;
mod text;
mod time;
mod time_range;
mod time_set;
mod url;
mod zone;

pub use bits::set_bits;
pub use budget::fitting;
pub use byte_masks::ByteClass;
pub use chat::chat_label;
pub use cpu::{Isa, Level, prefetch};
pub use padded::{FILLER, PaddedBytes};
pub use repeats::RepeatFinder;
pub use short_slices::bytes_equal;
pub use stop_flag::StopFlag;
pub use sync::lock;
pub use text::{
    byte_size, counted, excerpt, label, label_quoting, printable, shell_word, short_percents,
    thousands,
};
pub use time::{DAY, HOUR, Millis, WEEK, format_span, format_time, parse_span};
pub use time_range::{ALL_TIME, format_range, format_range_end, parse_range};
pub use time_set::TimeSet;
pub use url::{has_query, path_of};
pub use zone::{Occurrence, Zone};

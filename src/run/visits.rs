//! Keeps the visits of `--session-gap` whole, or says that they are not.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use topsets_core::util::{counted, thousands};
use topsets_core::visit::Visits;
use topsets_formats::Source;
use tracing::warn;

/// The share of split visits above which `top` fails, and `watch` warns.
const MAX_SPLIT_SHARE: f64 = 0.005;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// Opens a bounded input once more, at its start.
pub type Reopen<'a> = &'a dyn Fn() -> Result<Box<dyn Source>>;

/// Ends a first pass that has split a visit.
#[derive(Debug, thiserror::Error)]
#[error("the records are out of order")]
pub struct NeedsSurvey;

/// Warns of a stream that is too far out of order for its visits.
#[derive(Default)]
pub struct VisitNotices {
    /// When the last warning came, and how many visits had begun and been split by then.
    warned: Option<(Instant, u64, u64)>,
}

impl VisitNotices {
    pub fn update(&mut self, visits: &Visits) {
        let (begun, split) = self.warned.map_or((0, 0), |(_, begun, split)| (begun, split));
        let (begun, split) = (visits.begun() - begun, visits.split() - split);
        let is_due = self.warned.is_none_or(|(at, ..)| at.elapsed() >= LOG_INTERVAL);
        if is_due && is_excessive(begun, split) {
            warn!(
                "{}. Partition a topic by the key of --group-by, or rank files with `top`, which \
                 takes them in any order",
                describe(begun, split)
            );
            self.warned = Some((Instant::now(), visits.begun(), visits.split()));
        }
    }
}

/// Warns if one pass over a bounded input has split any visits, and fails if it has split many.
pub fn check_whole(visits: &Visits) -> Result<()> {
    let (begun, split) = (visits.begun(), visits.split());
    let advice = "Sort the input by time, or name its files, which can be read twice";
    ensure!(!is_excessive(begun, split), "{}. {advice}", describe(begun, split));
    if split > 0 {
        warn!("{}. {advice}", describe(begun, split));
    }
    Ok(())
}

fn is_excessive(begun: u64, split: u64) -> bool {
    split as f64 > MAX_SPLIT_SHARE * begun as f64
}

fn describe(begun: u64, split: u64) -> String {
    format!(
        "up to {} of {} are pieces of others, because records came too far out of order for --session-gap",
        thousands(split),
        counted(begun, "visit")
    )
}

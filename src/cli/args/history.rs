//! The flags of `--history`, and the settings that a command takes over from a history it reads.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use topsets_core::model::Settings;
use topsets_core::stored::StoredSettings;
use topsets_core::util::{DAY, Millis, byte_size, format_span, label, parse_span};
use topsets_history::{HistoryFolder, HistoryReader, HistoryWriter, Retention, WriterOptions};

use super::cleaning::NAMES_SETTING;
use super::fields::FieldArgs;
use super::query::QueryArgs;
use crate::cli::usage::{UsageError, require};
use crate::cli::values;

/// The stored setting for the share of a topic that `--sample-partitions` read.
const PARTITION_SHARE: &str = "PARTITION SHARE";

/// The size of a history in memory, unless `--history-size` is given.
const SIZE_IN_MEMORY: u64 = 256 << 20;

/// The folders within `--state` for a run without `--history`: one for its seasons or, if it has
/// none, one for the page.
const SEASONS_FOLDER: &str = "seasons";
const RECENT_FOLDER: &str = "recent";

/// What is kept only for the page: this many transactions of each window, for a day
/// or this many windows.
const PAGE_SAMPLE: usize = 16_384;

const PAGE_WINDOWS: i64 = 120;

/// The writer's windows, which do not limit those of a reader.
const WINDOW_SETTINGS: [&str; 5] = ["window", "slide", "lateness", "revise", "idle-timeout"];

/// The settings that a reader takes over, and may change.
const QUESTION_SETTINGS: [&str; 8] = [
    "size",
    "epsilon",
    "delta",
    "given",
    "given-share",
    "timezone",
    "OBSERVED ITEMSETS",
    PARTITION_SHARE,
];

#[derive(Args)]
#[command(next_help_heading = "History")]
pub struct HistoryArgs {
    /// Keep the sample of each closed pane in this folder, which top, explore and diff can read
    #[arg(long, value_name = "DIR")]
    pub history: Option<PathBuf>,

    #[arg(long, value_name = "SIZE", value_parser = values::byte_count, help = format!(
        "Thin older samples to stay within this size [default: as the history has it, or {}]",
        byte_size(Retention::default().size).replace(' ', "")
    ))]
    history_size: Option<u64>,

    #[arg(long, value_name = "TIME", value_parser = parse_span, help = format!(
        "Drop what is this much older than the newest event [default: as the history has it, or {}, \
         or what --season needs]",
        format_span(Retention::default().keep)
    ))]
    history_keep: Option<Millis>,
}

/// Where a run keeps its past if it has no `--history`.
#[derive(Clone, Copy)]
pub enum OwnHistory<'a> {
    /// Only what `--season` and the page need, in a folder of `--state` or else in memory.
    Needed {
        state: Option<&'a Path>,
        /// Whether the state has a checkpoint. If not, the page's past is of an abandoned run.
        is_resumed: bool,
    },
    /// Everything, in memory, for questions about any range.
    Everything,
}

impl HistoryArgs {
    /// Fails if these flags do not go with `settings`.
    pub fn check(&self, settings: &Settings) -> Result<()> {
        require!(
            self.history.is_none() || settings.sampling.windowing.is_by_time(),
            "--history stores the panes of windows by time; add a --window such as 1h, which sets how \
             finely ranges can be asked"
        );
        let needed = season_span(settings);
        require!(
            self.history_keep.is_none_or(|keep| keep >= needed),
            "this --season and --baseline need a --history-keep of at least {}",
            format_span(needed)
        );
        Ok(())
    }

    /// The bounds of a new history.
    pub fn retention(&self, settings: &Settings) -> Retention {
        let Retention { size, keep } = Retention::default();
        Retention {
            size: self.history_size.unwrap_or(size),
            keep: self.history_keep.unwrap_or(keep.max(season_span(settings))),
        }
    }

    /// Locks the history that the run writes, if it has one. `stored` is its sampling settings.
    pub fn open(
        &self,
        settings: &Settings,
        stored: StoredSettings,
        own: OwnHistory<'_>,
        has_page: bool,
    ) -> Result<Option<HistoryWriter>> {
        let mut options = WriterOptions {
            settings: stored.with(PARTITION_SHARE, settings.sampling.partition_share),
            windowing: settings.sampling.windowing,
            size: self.history_size,
            keep: self.history_keep,
            least_keep: season_span(settings),
            quota_per_pane: None,
        };
        let seasonal = settings.comparison.filter(|comparison| comparison.season.is_some());
        let windowing = options.windowing;
        let page_quota = (has_page && windowing.is_by_time())
            .then(|| PAGE_SAMPLE.div_ceil(windowing.panes_per_window() as usize));
        let folder = match (&self.history, own, seasonal) {
            (Some(path), ..) => Some(path.clone()),
            (None, OwnHistory::Everything, _) if options.windowing.is_by_time() => {
                options.keep.get_or_insert(Millis::MAX);
                None
            }
            (None, OwnHistory::Needed { state, .. }, Some(comparison)) => {
                options.keep.get_or_insert(options.least_keep);
                options.quota_per_pane =
                    Some(comparison.quota_per_pane(&settings.sampling)).max(page_quota);
                state.map(|state| state.join(SEASONS_FOLDER))
            }
            (None, OwnHistory::Needed { state, is_resumed }, None) if page_quota.is_some() => {
                options.keep.get_or_insert(DAY.max(PAGE_WINDOWS * windowing.length()));
                options.size.get_or_insert(settings.limits.cache_bytes());
                options.quota_per_pane = page_quota;
                let folder = state.map(|state| state.join(RECENT_FOLDER));
                if let Some(stale) = folder.as_ref().filter(|it| !is_resumed && it.exists()) {
                    std::fs::remove_dir_all(stale)
                        .with_context(|| format!("cannot remove {}", stale.display()))?;
                }
                folder
            }
            _ => {
                require!(
                    self.history_size.is_none() && self.history_keep.is_none(),
                    "--history-size and --history-keep need --history"
                );
                return Ok(None);
            }
        };
        if folder.is_none() {
            options.size.get_or_insert(SIZE_IN_MEMORY);
        }
        HistoryWriter::open(
            folder.map_or_else(HistoryFolder::in_memory, HistoryFolder::Disk),
            options,
        )
        .map(Some)
    }
}

/// How far back a history must reach for the seasons of `settings`, if they have any. It is one
/// season more than the baseline, so that a gap at its start does not hide how old it is.
fn season_span(settings: &Settings) -> Millis {
    settings.comparison.and_then(|it| Some((it.windows + 1) * it.season?.length())).unwrap_or(0)
}

/// The flags that a command which reads `history` takes over unless they are given.
pub fn inherited_from(history: &HistoryReader) -> StoredSettings {
    history.settings().without(&WINDOW_SETTINGS)
}

/// Fits `settings` to the samples in `history`. Fails if a flag asks for what they cannot give.
pub fn fit_to(
    history: &HistoryReader,
    settings: &mut Settings,
    query: &QueryArgs,
    fields: &FieldArgs,
) -> Result<()> {
    let (stored, folder) = (history.settings(), history.folder());
    // The samples have their items named, so the table of names is not needed.
    let names = if fields.cleaning.has_names() { &[] } else { stored.get(NAMES_SETTING) };
    let own = query.sampling_settings(fields, settings).with(NAMES_SETTING, names);
    let [own, shaping] =
        [&own, stored].map(|it| it.without(&WINDOW_SETTINGS).without(&QUESTION_SETTINGS));
    if let Some(difference) = own.difference(&shaping, "this command", "the history") {
        bail!(UsageError(format!(
            "the settings do not fit the history in {folder}: {difference}. A history holds only its \
             samples, so leave out the flags that shape those, and compare only histories with the same"
        )));
    }
    // The stored items have been cleaned, and a second --rewrite could change them.
    if let Some(given) =
        settings.sampling.given.as_mut().filter(|_| query.given() == stored.get("given"))
    {
        given.items = stored.get("given").to_vec();
    }
    require!(
        stored.get("given").iter().all(|item| settings.sampling.given_items().contains(item)),
        "the history in {folder} holds only transactions with {}; add that to --given",
        label(stored.get("given"))
    );
    settings.sampling.partition_share =
        stored.get(PARTITION_SHARE).first().and_then(|it| it.parse().ok());
    Ok(())
}

//! Detects the common and combined access logs of Apache and nginx.

use anyhow::Result;

use super::logs;
use crate::decode::detect::InputHead;
use crate::decode::detect::profile::share_of;
use crate::decode::detect::table::{CellGrid, HeadTable, table_layout};
use crate::decode::logs::{ACCESS_LOG, ACCESS_LOG_FIELDS, LogFormat, has_pairs, split_access_log};
use crate::decode::rows::{RowFormat, RowSplitter};
use crate::decode::{InputOptions, Layout};

/// Whether most lines of a log are requests, and the usual fields are enough to read them.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let lines = || head.lines().take(300).map(|row| row.text);
    let is_request = |line| LogFormat::Known.write_json(line, &mut Vec::new()) == Some(ACCESS_LOG);
    let names = ACCESS_LOG_FIELDS.map(str::to_owned);
    let names_usual_fields = options.uses_fields()
        && options.record_fields().all(|(_, it)| it.column_in(&names).is_some());
    share_of(lines(), is_request) > 0.5
        && (names_usual_fields
            || !lines().filter_map(split_access_log).any(|(_, rest)| has_pairs(rest)))
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let table = HeadTable::named(ACCESS_LOG_FIELDS, CellGrid::new(head.lines(), splitter(options)));
    let layout = table_layout(table, options)?;
    Ok(Layout {
        is_keyed_by_proxy: logs::is_keyed_by_proxy(head, options),
        description: format!("{ACCESS_LOG}, {}", layout.description),
        ..layout
    })
}

fn splitter(options: &InputOptions) -> RowSplitter {
    RowSplitter { format: RowFormat::AccessLog, cells: options.cell_splitter() }
}

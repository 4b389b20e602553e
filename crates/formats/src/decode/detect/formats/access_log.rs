//! Detects the common and combined access logs of Apache and nginx.

use anyhow::Result;

use crate::decode::detect::InputHead;
use crate::decode::detect::profile::share_of;
use crate::decode::detect::table::{CellGrid, HeadTable, table_layout};
use crate::decode::rows::{ACCESS_LOG_FIELDS, RowFormat, RowSplitter};
use crate::decode::{InputOptions, Layout};

/// Whether most lines are requests. It is false if a flag gives a column number, because such
/// numbers count the words of a line.
pub fn fits(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let mut splitter = splitter(options);
    let requests = head.lines().take(100).map(|row| splitter.split(row.text, 0, |_, _| Ok(())));
    options.record_fields().all(|(_, field)| field.column_numbers().is_none())
        && head.lines().take(100).any(|row| row.text.contains(&b'"'))
        && share_of(requests, |split| split.is_ok()) > 0.5
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let table = HeadTable::named(ACCESS_LOG_FIELDS, CellGrid::new(head.lines(), splitter(options)));
    let layout = table_layout(table, options)?;
    Ok(Layout { description: format!("an access log, {}", layout.description), ..layout })
}

fn splitter(options: &InputOptions) -> RowSplitter {
    RowSplitter { format: RowFormat::AccessLog, cells: options.cell_splitter() }
}

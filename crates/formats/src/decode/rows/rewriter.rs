//! Rewrites rows that depend on earlier rows, so that each can be decoded alone.

use super::fill_down::FillDown;
use super::w3c::W3cColumns;

/// A rewriter must see every row of a file or pipe, in order, before any is numbered or sampled.
#[derive(Clone, Debug)]
pub enum RowRewriter {
    /// Fills blank keys from the rows above.
    FillDown(FillDown),
    /// Reorders the cells after a log has declared other fields.
    W3c(W3cColumns),
}

impl RowRewriter {
    /// Whether the rows in `text`, which come next, have to be rewritten.
    pub fn may_change(&self, text: &[u8]) -> bool {
        match self {
            Self::FillDown(_) => true,
            Self::W3c(columns) => columns.may_change(text),
        }
    }

    /// Appends to `out` the row that stands for `row`.
    pub fn rewrite(&mut self, row: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::FillDown(fill_down) => fill_down.rewrite(row, out),
            Self::W3c(columns) => columns.rewrite(row, out),
        }
    }
}

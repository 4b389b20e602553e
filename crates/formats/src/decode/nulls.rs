//! The texts that stand for an empty cell, such as `NA`.

/// What R, pandas, NumPy and SQL databases write in place of a missing value.
pub const COMMON_NULLS: [&str; 5] = ["NA", "nan", "NaN", "NULL", r"\N"];

#[inline]
pub fn is_common_null(cell: &[u8]) -> bool {
    cell.len() <= 4 && COMMON_NULLS.iter().any(|marker| marker.as_bytes() == cell)
}

/// The texts that are read as an empty cell.
#[derive(Clone, Debug, Default)]
pub struct NullMarkers {
    pub texts: Vec<String>,
    /// Whether `--null` gave them. They then apply to every value of every format. Detected markers
    /// apply only to cells without quotes, because R writes the text NA as `"NA"`.
    pub are_given: bool,
}

impl NullMarkers {
    /// Whether a cell without quotes is a marker.
    #[inline(always)]
    pub fn contains(&self, cell: &[u8]) -> bool {
        !self.texts.is_empty() && self.texts.iter().any(|it| it.as_bytes() == cell.trim_ascii())
    }

    /// Whether a value is a marker that `--null` gave.
    #[inline(always)]
    pub fn contains_given(&self, value: &[u8]) -> bool {
        self.are_given && self.contains(value)
    }
}

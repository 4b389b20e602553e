//! Tells a reader of columns which of them the flags name, so that it can leave the others unread.

use super::options::InputOptions;

impl InputOptions {
    /// Whether a flag gives this column's name.
    pub fn names_column(&self, name: &str) -> bool {
        let header = [name.to_owned()];
        self.record_fields().any(|(_, field)| field.column_in(&header).is_some())
    }

    /// For each column of `header`, whether a flag names it. Returns `None` if any column may be
    /// needed, because the items are to be detected or a field is not one of the columns.
    pub fn named_columns(&self, header: &[String]) -> Option<Vec<bool>> {
        let mut named = vec![false; header.len()];
        for (_, field) in self.record_fields() {
            let numbered = field.column_numbers().filter(|range| *range.start() < header.len());
            let range = numbered.or_else(|| field.column_in(header).map(|at| at..=at))?;
            named[*range.start()..=*range.end().min(&(header.len() - 1))].fill(true);
        }
        self.names_all_needed_fields().then_some(named)
    }

    /// The text of each field that the flags name. It is empty if any field may be needed, because
    /// the items are to be detected.
    pub fn named_paths(&self) -> Vec<String> {
        let fields = self.record_fields().filter(|_| self.names_all_needed_fields());
        fields.map(|(_, field)| field.to_string()).collect()
    }

    fn names_all_needed_fields(&self) -> bool {
        self.locates_items() && !self.all_attributes && !self.describes_fields
    }
}

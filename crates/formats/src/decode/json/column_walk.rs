//! Descends through one row of columns, and collects what a walk through its JSON would.

use topsets_core::util::set_bits;

use super::walk::{JsonWalk, PathMatch, WalkEnd, is_unset_literal};
use crate::decode::ColumnTree;
use crate::decode::values::FieldSet;

impl JsonWalk<'_> {
    /// Reads the value at `index` in `column`.
    pub fn column(
        &mut self,
        column: &ColumnTree,
        index: usize,
        at: PathMatch,
    ) -> Result<(), WalkEnd> {
        match column {
            ColumnTree::Scalars(scalars) => match scalars.text(index, self.unescaped) {
                Some(text) if at.continuing == 0 => self.values.push(at.ending, text),
                Some(text) => {
                    let text = text.to_vec();
                    return self.string_on_path(&text, at, 0);
                }
                None => self.values.present |= at.ending | at.continuing,
            },
            ColumnTree::List(_, elements) => {
                let indices = column.elements(index..index + 1);
                let filters = self.enter_array(at, indices.is_empty());
                for index in indices {
                    self.element(at, filters, |walk| walk.column(elements, index, at))?;
                }
            }
            ColumnTree::Struct(_) | ColumnTree::Map(..) => {
                if let Some(field) = set_bits(at.ending).next() {
                    return Err(WalkEnd::NotText(field));
                }
                let members =
                    |walk: &mut Self, at, listing| walk.column_members(column, index, at, listing);
                return match at.continuing & (self.plan.selecting | self.plan.listing_keys) {
                    0 => members(self, at, 0),
                    _ => self.selected_object(at, members),
                };
            }
        }
        Ok(())
    }

    /// Reads the members of a struct or a map. The `listing` fields get the keys that are set.
    fn column_members(
        &mut self,
        column: &ColumnTree,
        index: usize,
        at: PathMatch,
        listing: FieldSet,
    ) -> Result<(), WalkEnd> {
        let mut member = |key: &[u8], value: &ColumnTree, index: usize| {
            if listing != 0 && !is_unset(value, index, self.unescaped) {
                self.values.push(listing, key);
            }
            match self.plan.after_key(at, key) {
                PathMatch { ending: 0, continuing: 0, .. } => Ok(()),
                inner => self.column(value, index, inner),
            }
        };
        let ColumnTree::Map(_, keys, values) = column else {
            let mut fields = column.fields().iter();
            return fields.try_for_each(|(name, field)| member(name.as_bytes(), field, index));
        };
        let mut scratch = Vec::new();
        column.elements(index..index + 1).try_for_each(|entry| {
            member(keys.text(entry, &mut scratch).unwrap_or(b"null"), values, entry)
        })
    }
}

fn is_unset(column: &ColumnTree, index: usize, scratch: &mut Vec<u8>) -> bool {
    column.scalars().is_some_and(|scalars| {
        let text = scalars.text(index, scratch);
        text.is_none_or(|text| is_unset_literal(text) && scalars.is_literal(text))
    })
}

//! Assembles rows of CSV or JSON from the entries of Parquet columns.

use anyhow::Result;

use super::column::ColumnCursor;
use super::errors::misaligned;
use super::shape::{RepeatedGroup, ValueShape};
use crate::containers::row_writer::{RowSyntax, RowWriter, SHORT_BYTES};

/// How to write a row, or one element of a list: fixed text, with the columns' entries between.
#[derive(Default)]
pub struct RowTemplate {
    /// Each slot, and the text before it.
    slots: Vec<(FixedText, TemplateSlot)>,
    end: FixedText,
}

enum TemplateSlot {
    Value(usize),
    Key(usize),
    /// A template that is written for each element, with commas between them.
    Each(RepeatedGroup, RowTemplate),
}

/// Text that is followed by padding, so that it can be copied quickly.
#[derive(Default)]
struct FixedText {
    padded: Vec<u8>,
    length: usize,
}

impl FixedText {
    fn push(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.padded.truncate(self.length);
        write(&mut self.padded);
        self.length = self.padded.len();
        self.padded.extend([0; SHORT_BYTES]);
    }

    #[inline(always)]
    fn write(&self, row: &mut RowWriter<'_>) {
        if self.length > 0 {
            row.start_of(&self.padded, self.length);
        }
    }
}

impl RowTemplate {
    /// The template for a row of `fields`. In CSV, each must be a column or a constant.
    pub fn new(fields: Vec<(String, ValueShape)>, syntax: RowSyntax) -> Self {
        let mut template = Self::default();
        if syntax == RowSyntax::Json {
            template.add(ValueShape::Struct(fields), syntax);
            return template;
        }
        for (index, (_, cell)) in fields.into_iter().enumerate() {
            template.add_text(if index > 0 { "," } else { "" });
            template.add(cell, syntax);
        }
        template
    }

    fn add(&mut self, shape: ValueShape, syntax: RowSyntax) {
        let mut element = Self::default();
        let (open, group, inner, close) = match shape {
            ValueShape::Column(column) => return self.add_slot(TemplateSlot::Value(column)),
            ValueShape::Constant(text) => {
                return self.end.push(|to| syntax.write_text(text.as_bytes(), to));
            }
            ValueShape::Struct(fields) => {
                self.add_text("{");
                for (index, (name, field)) in fields.into_iter().enumerate() {
                    self.add_text(if index > 0 { "," } else { "" });
                    self.add(ValueShape::Constant(name), syntax);
                    self.add_text(":");
                    self.add(field, syntax);
                }
                return self.add_text("}");
            }
            ValueShape::List(group, inner) => ("[", group, inner, "]"),
            ValueShape::Map(group, inner) => {
                element.add_slot(TemplateSlot::Key(group.columns.end - 1));
                element.add_text(":");
                ("{", group, inner, "}")
            }
        };
        element.add(*inner, syntax);
        self.add_text(open);
        self.add_slot(TemplateSlot::Each(group, element));
        self.add_text(close);
    }

    fn add_text(&mut self, text: &str) {
        self.end.push(|to| to.extend(text.bytes()));
    }

    fn add_slot(&mut self, slot: TemplateSlot) {
        self.slots.push((std::mem::take(&mut self.end), slot));
    }

    /// Adds the next row or element to `row`.
    #[inline(always)]
    pub fn write(&self, columns: &mut [ColumnCursor<'_>], row: &mut RowWriter<'_>) -> Result<()> {
        for (before, slot) in &self.slots {
            before.write(row);
            match slot {
                TemplateSlot::Value(column) => columns[*column].write_next(row)?,
                TemplateSlot::Key(column) => columns[*column].write_next_as_key(row)?,
                TemplateSlot::Each(group, element) => element.write_each(group, columns, row)?,
            }
        }
        self.end.write(row);
        Ok(())
    }

    #[inline(never)]
    fn write_each(
        &self,
        RepeatedGroup { columns: inside, levels }: &RepeatedGroup,
        columns: &mut [ColumnCursor<'_>],
        row: &mut RowWriter<'_>,
    ) -> Result<()> {
        if columns[inside.start].definition() < levels.definition {
            // A list without elements still has one entry in each of its columns.
            return columns[inside.clone()].iter_mut().try_for_each(|column| {
                if column.definition() < levels.definition {
                    column.skip()
                } else {
                    Err(misaligned())
                }
            });
        }
        loop {
            self.write(columns, row)?;
            if columns[inside.start].repetition() != levels.repetition {
                return Ok(());
            }
            row.raw(b",");
            row.limit_row()?;
        }
    }
}

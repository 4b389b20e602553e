//! Records what an input's text was converted from, so that detection and messages fit the format.

use anyhow::{Result, anyhow, ensure};

use crate::decode::{Delimiter, InputFormat, InputHead, InputOptions, Layout, detect_layout};
use crate::util::printable;

/// What a stream of UTF-8 text stands for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum TextOrigin {
    /// The input is text itself.
    #[default]
    Text,
    /// The sheet with this name, as CSV with a line for each row.
    Sheet(String),
    /// Parquet, as CSV with a header.
    FlatParquet,
    /// Parquet, as JSON Lines.
    NestedParquet,
}

impl TextOrigin {
    /// Detects the layout of the text. What the conversion has settled overrides `options`.
    pub fn detect_layout(&self, head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
        let name = match self {
            Self::Text => return detect_layout(head, options),
            Self::Sheet(name) => format!("the Excel sheet `{}`", printable(name)),
            Self::FlatParquet | Self::NestedParquet => "Parquet".to_owned(),
        };
        let is_nested = *self == Self::NestedParquet;
        ensure!(
            match options.format {
                None | Some(InputFormat::Auto) => true,
                Some(InputFormat::Csv | InputFormat::OneHot) => !is_nested,
                Some(InputFormat::Json) => is_nested,
                Some(InputFormat::Words | InputFormat::Spmf) => false,
            },
            "it is {name}, which this --format does not fit; leave the flag out"
        );
        let mut options = InputOptions {
            delimiter: Some(Delimiter::COMMA),
            encoding: Some(encoding_rs::UTF_8),
            ..options.clone()
        };
        if matches!(self, Self::FlatParquet | Self::NestedParquet) {
            (options.header, options.skip_rows) = (None, Some(0));
        }
        if is_nested {
            options.format = Some(InputFormat::Json);
        } else if *self == Self::FlatParquet {
            // `--header yes` also says that the rows are baskets, and would turn off the advice for
            // tables that are not.
            if options.items.is_empty() && options.group_by.is_empty() {
                detect_layout(head, &options).map_err(|error| reword(&error, &name))?;
            }
            options.header = Some(true);
        }
        let mut layout = detect_layout(head, &options).map_err(|error| match self {
            Self::Sheet(_) => error.context(format!("in {name}")),
            _ => reword(&error, &name),
        })?;
        let text_format = match self {
            Self::NestedParquet => "JSON Lines",
            Self::FlatParquet => "comma-separated, with a header",
            _ => "comma-separated",
        };
        layout.description = layout.description.replacen(text_format, &name, 1);
        Ok(layout)
    }
}

/// Removes from an error about Parquet what is true only of the text that it was converted to.
fn reword(error: &anyhow::Error, name: &str) -> anyhow::Error {
    let text = format!("{error:#}").replacen("it is JSON Lines", &format!("it is {name}"), 1);
    anyhow!(text.replacen(" (with --header no if the first row is a basket)", "", 1))
}

//! Records what an input's text was converted from, so that detection and messages fit the format.

use anyhow::{Result, ensure};
use topsets_core::util::printable;

use crate::decode::InputFormat::{Auto, Csv, Json, OneHot};
use crate::decode::{Delimiter, InputHead, InputOptions, Layout, Quoting, Refusal, detect_layout};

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
    /// An Avro container file, as JSON Lines.
    Avro,
}

impl TextOrigin {
    /// Detects the layout of the text. What the conversion has settled overrides `options`.
    pub fn detect_layout(&self, head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
        let name = match self {
            Self::Text => return detect_layout(head, options),
            Self::Sheet(name) => format!("the Excel sheet `{}`", printable(name)),
            Self::FlatParquet | Self::NestedParquet => "Parquet".to_owned(),
            Self::Avro => "Avro".to_owned(),
        };
        let mut options = InputOptions {
            delimiter: Some(Delimiter::COMMA),
            quoting: Some(Quoting::Double),
            encoding: Some(encoding_rs::UTF_8),
            ..options.clone()
        };
        let (text_format, formats): (_, &[_]) = match self {
            Self::NestedParquet | Self::Avro => ("JSON Lines", &[Auto, Json]),
            Self::FlatParquet => ("comma-separated, with a header", &[Auto, Csv, OneHot]),
            _ => ("comma-separated", &[Auto, Csv, OneHot]),
        };
        ensure!(
            formats.contains(&options.format),
            "it is {name}, which this --format does not fit; leave the flag out"
        );
        match self {
            Self::NestedParquet | Self::Avro => (options.header, options.format) = (None, Json),
            Self::FlatParquet => options.header = Some(true),
            _ => {}
        }
        if !matches!(self, Self::Sheet(_)) {
            (options.skip_rows, options.has_schema) = (Some(0), true);
        }
        // Messages must not name the text that the input was converted to.
        let reword = |text: &mut String| *text = text.replacen(text_format, &name, 1);
        let mut detected = detect_layout(head, &options);
        match &mut detected {
            Ok(layout) => reword(&mut layout.description),
            Err(error) => {
                if let Some(refusal) = error.downcast_mut::<Refusal>() {
                    reword(&mut refusal.problem);
                    refusal.suggestions.iter_mut().for_each(|tried| reword(&mut tried.description));
                }
            }
        }
        match self {
            Self::Sheet(_) => detected.map_err(|error| error.context(format!("in {name}"))),
            _ => detected,
        }
    }
}

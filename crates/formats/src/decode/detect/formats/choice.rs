//! Chooses the format of an input, unless `--format` gives it.

use anyhow::{Result, bail};

use super::{access_log, arff, delimited, json, labelled, logs, orange, printed_lists, spmf, w3c};
use crate::decode::detect::InputHead;
use crate::decode::logs::LogFormat;
use crate::decode::{Delimiter, InputFormat, InputOptions, Layout};

/// The layout of the input, in the first format that fits it.
pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let (notes_end, declared) = head.leading_notes(options.skip_rows);
    let body = &head.after(notes_end);
    let has_no_delimiter = options.delimiter.is_none();
    let may_be_baskets = has_no_delimiter && !options.uses_fields() && options.header.is_none();
    let has_numbers = options.record_fields().any(|(_, field)| field.column_numbers().is_some());
    let layout = match options.format {
        _ if let Some(pattern) = &options.pattern => {
            logs::detect(body, LogFormat::Pattern(pattern.clone()), options)?
        }
        InputFormat::Log => logs::detect(body, LogFormat::Known, options)?,
        InputFormat::Logfmt => logs::detect(body, LogFormat::Logfmt, options)?,
        InputFormat::Json => json::detect(body, options)?,
        InputFormat::Spmf => spmf::detect(body, without_fields(options, "SPMF's format")?),
        InputFormat::Orange => orange::detect(without_fields(options, "Orange's format")?),
        InputFormat::Arff => arff::detect(body, options)?,
        InputFormat::AccessLog => access_log::detect(body, options)?,
        InputFormat::W3c => w3c::detect(body, options)?,
        InputFormat::Auto if has_no_delimiter && arff::fits(body) => arff::detect(body, options)?,
        InputFormat::Auto if has_no_delimiter && logs::fits(body, options) => match has_numbers {
            // Column numbers count the words of a line.
            true => delimited::detect(body, Some(Delimiter::SPACE), options)?,
            false if access_log::fits(body, options) => access_log::detect(body, options)?,
            false => logs::detect(body, LogFormat::Known, options)?,
        },
        InputFormat::Auto if has_no_delimiter && json::fits(body, options) => {
            json::detect(body, options)?
        }
        InputFormat::Auto if spmf::fits(body, options) => {
            spmf::detect(body, without_fields(options, "SPMF's format")?)
        }
        InputFormat::Auto if has_no_delimiter && w3c::fits(body) => w3c::detect(body, options)?,
        InputFormat::Auto if !options.uses_fields() && printed_lists::fits(body) => {
            printed_lists::detect(options)
        }
        InputFormat::Auto if may_be_baskets && labelled::fits(body) => {
            labelled::detect(body, options)?
        }
        InputFormat::Auto if may_be_baskets && orange::fits(body) => orange::detect(options),
        InputFormat::Auto | InputFormat::Words | InputFormat::Csv | InputFormat::OneHot => {
            let layout = delimited::detect(body, declared, options);
            let may_be_log =
                options.format == InputFormat::Auto && has_no_delimiter && !has_numbers;
            if may_be_log && logs::is_likelier(body, &layout) {
                logs::detect(body, LogFormat::Known, options)?
            } else {
                layout?
            }
        }
    };
    Ok(Layout { preamble: notes_end + layout.preamble, ..layout })
}

/// Fails if a flag names a field, which a format of plain baskets does not have.
fn without_fields<'a>(options: &'a InputOptions, format: &str) -> Result<&'a InputOptions> {
    match options.record_fields().next() {
        Some((role, field)) => bail!("it is in {format}, which has no fields; drop {role} {field}"),
        None if options.all_attributes => {
            bail!("it is in {format}, which has no fields; drop --attributes")
        }
        None => Ok(options),
    }
}

//! Rejects input that is not UTF-8 text, with an error that says what it seems to be.

use anyhow::{Result, bail};
use topsets_core::util::excerpt;

use super::head::InputHead;
use crate::decode::{InputFormat, InputOptions};

/// The magic bytes of formats that cannot be read, each with a description and advice. Zip, Avro
/// and Parquet get this far only in Kafka messages, or under a second layer of compression.
const SIGNATURES: [(&[u8], &str); 9] = [
    (b"topsetsS", "the output of `topsets sample`; read it with `topsets merge`"),
    (b"PK\x03\x04", "a zip archive or an Excel workbook; save it as a file, and name that"),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel 97 workbook, or one with a password; save it as .xlsx without a password, or as CSV",
    ),
    (b"PAR1\x15", "Parquet; save it as a file, and name that"),
    (b"Obj\x01", "an Avro container file; save it as a file, and name that"),
    (b"BZh91AY", "bzip2; pipe it through bzcat"),
    (b"\xfd7zXZ", "xz; pipe it through xzcat"),
    (b"SQLite format 3", "an SQLite database; export a table as CSV"),
    (b"<?xml", "XML; convert it to CSV or JSON Lines"),
];

/// Fails, saying what the input looks like, if it is not UTF-8 text.
pub fn refuse_non_text(head: &InputHead<'_>, options: &InputOptions) -> Result<()> {
    let start = head.first_bytes();
    if let Some((_, what)) = SIGNATURES.iter().find(|(magic, _)| start.starts_with(magic)) {
        bail!("it looks like {what}");
    }
    // A list of tags, such as `<html><css>`, has no closing one.
    let opens_tag =
        matches!(start.trim_ascii_start(), [b'<', b'!' | b'A'..=b'Z' | b'a'..=b'z', ..]);
    if (opens_tag || start.starts_with(b"MIME-Version:"))
        && memchr::memmem::find(start, b"</").is_some()
        && options.format == InputFormat::Auto
        && options.pattern.is_none()
    {
        bail!(
            "it looks like HTML or XML, whatever its name; open it in a spreadsheet, and save it as CSV or .xlsx"
        );
    }
    let rows: Vec<_> = head.lines().map(|row| row.text).collect();
    // Hive divides cells with the byte 1.
    let is_delimited =
        |row: &[u8]| head.is_stream() && !row.split(|&byte| byte == 1).any(is_binary);
    let binary = rows.iter().filter(|row| is_binary(row) && !is_delimited(row)).count();
    if binary * 2 > rows.len() && options.format == InputFormat::Auto {
        let advice = if head.is_stream() {
            "give text, CSV or JSON"
        } else {
            "if it is Avro or Protobuf without framing, pass --schema FILE"
        };
        bail!("it is binary, not text: it starts {}; {advice}", excerpt(start));
    }
    if options.encoding.is_none()
        && let Some(row) = legacy_row(&rows)
    {
        bail!(
            "{} is not UTF-8. Name its code page, such as --encoding windows-1252 (Western European), \
             or pass --encoding utf-8 to reject such records",
            excerpt(row)
        );
    }
    Ok(())
}

/// Whether a row has control characters that text does not.
pub fn is_binary(row: &[u8]) -> bool {
    row.iter().any(|byte| matches!(byte, 0..=8 | 14..=26))
}

/// Returns an example row if the rows seem to be in a legacy code page. The source converts such
/// text if it can tell the code page, so these are Kafka messages or rows that fit none.
///
/// A single invalid row is treated as a bad record. A code page is assumed if several rows are
/// invalid and no row contains valid non-ASCII UTF-8.
fn legacy_row<'a>(rows: &[&'a [u8]]) -> Option<&'a [u8]> {
    let (valid, mut invalid): (Vec<&[u8]>, Vec<_>) =
        rows.iter().filter(|row| !row.is_ascii()).partition(|row| str::from_utf8(row).is_ok());
    invalid.retain(|row| !is_binary(row) && row.iter().all(|&byte| byte < 0xfe));
    // A JSON array may have all its records on one row.
    let is_whole_input = rows.len() == 1 && rows[0].starts_with(b"[");
    let are_several = invalid.len() >= 2 || is_whole_input;
    invalid.first().copied().filter(|_| valid.is_empty() && are_several)
}

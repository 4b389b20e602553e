//! Parses the SASL extensions of RFC 7628, which a client sends to the broker with its token.

use std::ffi::CString;

use anyhow::{Context as _, Result, ensure};

/// The keys and values of the extensions, in turn, as librdkafka takes them.
#[derive(Default)]
pub struct SaslExtensions(pub(super) Vec<CString>);

/// Splits at commas as librdkafka does: a backslash escapes the next character, and empty entries
/// are left out.
fn split_unescaping(text: &str) -> Vec<String> {
    let (mut entries, mut entry, mut characters) = (Vec::new(), String::new(), text.chars());
    while let Some(character) = characters.next() {
        match character {
            ',' => entries.push(std::mem::take(&mut entry)),
            '\\' => entry.extend(characters.next()),
            _ => entry.push(character),
        }
    }
    entries.into_iter().chain([entry]).filter(|it| !it.trim().is_empty()).collect()
}

impl SaslExtensions {
    /// Parses `key=value` pairs that are separated by commas. The errors do not quote the text.
    pub fn parse(text: &str) -> Result<Self> {
        let mut parts = Vec::new();
        for (number, pair) in (1..).zip(split_unescaping(text)) {
            let place = format!("entry {number} of sasl.oauthbearer.extensions");
            let (key, value) = pair.split_once('=').with_context(|| {
                format!(
                    "write {place} as KEY=VALUE, as in logicalCluster=lkc-1,identityPoolId=pool-2"
                )
            })?;
            let (key, value) = (key.trim(), value.trim());
            ensure!(
                !key.is_empty() && key != "auth" && key.bytes().all(|it| it.is_ascii_alphabetic()),
                "give {place} a key that has only letters and is not `auth`"
            );
            ensure!(
                value.bytes().all(|it| it.is_ascii_graphic() || it == b' '),
                "give {place} a value that has only printable ASCII characters"
            );
            parts.extend([CString::new(key)?, CString::new(value)?]);
        }
        Ok(Self(parts))
    }
}

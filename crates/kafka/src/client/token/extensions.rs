//! Parses the SASL extensions of RFC 7628, which a client sends to the broker with its token.

use std::ffi::CString;

use anyhow::{Context as _, Result, ensure};

/// The keys and values of the extensions, in turn, as librdkafka takes them.
#[derive(Default)]
pub struct SaslExtensions(pub(super) Vec<CString>);

impl SaslExtensions {
    /// Parses `key=value` pairs that are separated by commas. The errors do not quote the text.
    pub fn parse(text: &str) -> Result<Self> {
        let mut parts = Vec::new();
        for (number, pair) in (1..).zip(text.split(',')) {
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

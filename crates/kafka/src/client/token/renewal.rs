//! Gives a client its first token, and then each new one from a thread of its own.
//!
//! `rdkafka`'s callback for tokens cannot pass SASL extensions, so this calls librdkafka directly.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Result, ensure};
use rdkafka::bindings as sys;
use rdkafka::error::RDKafkaErrorCode;
use tracing::warn;

use super::TokenSupply;
use super::answer::AccessToken;
use super::extensions::SaslExtensions;
use crate::client::KafkaClient;

const CHECK_EVERY: Duration = Duration::from_millis(500);

/// Keeps `client` supplied with tokens until it is dropped. Fails if there is no first token.
pub fn keep_supplied(client: &Arc<impl KafkaClient>, supply: &Arc<TokenSupply>) -> Result<()> {
    let first = supply.current()?;
    set_token(&**client, &first, &supply.extensions)?;
    let (client, supply) = (Arc::downgrade(client), Arc::clone(supply));
    std::thread::Builder::new()
        .name("renewal".into())
        .spawn(move || renew_until_dropped(&client, &supply, first))?;
    Ok(())
}

fn renew_until_dropped(
    client: &Weak<impl KafkaClient>,
    supply: &TokenSupply,
    mut last: AccessToken,
) {
    while client.strong_count() > 0 {
        // The supply logs its own failures, and the client keeps the old token meanwhile.
        if let Some(token) = supply.current().ok().filter(|token| *token != last)
            && let Some(client) = client.upgrade()
        {
            if let Err(error) = set_token(&*client, &token, &supply.extensions) {
                warn!("cannot renew the OAuth token: {error}");
            }
            last = token;
        }
        std::thread::sleep(CHECK_EVERY);
    }
}

fn set_token(
    client: &impl KafkaClient,
    token: &AccessToken,
    extensions: &SaslExtensions,
) -> Result<()> {
    let secret = CString::new(&*token.secret)?;
    let mut extensions: Vec<_> = extensions.0.iter().map(|part| part.as_ptr()).collect();
    // The reason for a refusal can quote the token, so it is not read.
    let mut reason: [c_char; 1] = [0];
    // SAFETY: the client is alive, every string is NUL-terminated and outlives the call, which
    // copies them, and both arrays are passed with their lengths.
    let code = unsafe {
        sys::rd_kafka_oauthbearer_set_token(
            client.handle().native_ptr(),
            secret.as_ptr(),
            token.expires.as_millis() as i64,
            // The broker takes the principal from the token. This name is only for messages.
            c"topsets".as_ptr(),
            extensions.as_mut_ptr(),
            extensions.len(),
            reason.as_mut_ptr(),
            reason.len(),
        )
    };
    // The token and the extensions are known to be well formed, so only expiry can cause an error.
    ensure!(
        RDKafkaErrorCode::from(code) == RDKafkaErrorCode::NoError,
        "the token expired before it could be used; give tokens a longer life"
    );
    Ok(())
}

//! Reads a token and its expiry from what an endpoint or a command answered.

use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::Value;

/// The most that is read of an answer.
pub const MAX_ANSWER_BYTES: u64 = 1 << 20;
/// The life of a token that does not state one. It is well within the 15 minutes of MSK's tokens.
const ASSUMED_LIFE: Duration = Duration::from_secs(300);
/// A token is renewed within this time, whatever life it states.
const LONGEST_LIFE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, PartialEq, Eq)]
pub struct AccessToken {
    pub secret: String,
    /// When it expires, measured from the Unix epoch.
    pub expires: Duration,
}

impl AccessToken {
    /// Reads either a bare token, or JSON with `access_token` and perhaps `expires_in`.
    pub fn read(answer: &[u8], now: Duration) -> Result<Self> {
        let (secret, life) = match serde_json::from_slice(answer) {
            Ok(json @ Value::Object(_)) => {
                let secret =
                    json["access_token"].as_str().context("its JSON has no access_token")?;
                (secret.to_owned(), seconds(&json["expires_in"]))
            }
            _ => (String::from_utf8_lossy(answer).trim().to_owned(), None),
        };
        ensure!(!secret.is_empty(), "its answer is empty");
        ensure!(
            secret.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"<{".contains(&byte)),
            "its answer is neither a token alone on one line, nor JSON with an access_token"
        );
        let claimed_life = claimed_expiry(&secret).map(|expiry| expiry.saturating_sub(now));
        let life = life.into_iter().chain(claimed_life).min().unwrap_or(ASSUMED_LIFE);
        ensure!(!life.is_zero(), "the token has already expired; check this machine's clock");
        Ok(Self { secret, expires: now + life.min(LONGEST_LIFE) })
    }
}

/// The `exp` claim, if the token is a JWT.
fn claimed_expiry(token: &str) -> Option<Duration> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    seconds(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// A number of seconds, which some providers write as a string.
fn seconds(value: &Value) -> Option<Duration> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok())?;
    Duration::try_from_secs_f64(number.max(0.0)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_lives_as_long_as_the_shortest_statement_says() {
        let jwt =
            |exp| format!("e30.{}.x", BASE64_URL_SAFE_NO_PAD.encode(format!(r#"{{"exp":{exp}}}"#)));
        let json =
            |token: &str, life| format!(r#"{{"access_token":"{token}","expires_in":{life}}}"#);
        for (answer, expires) in [
            ("SECRET\n".to_owned(), Some(1300)),
            (jwt(1060), Some(1060)),
            (json("SECRET", "20"), Some(1020)),
            (json("SECRET", "\"20\""), Some(1020)),
            (json("SECRET", "1e15"), Some(87_400)),
            (json(&jwt(1060), "3600"), Some(1060)),
            (jwt(999), None),
            (json("", "20"), None),
            ("Your token:\nSECRET".to_owned(), None),
            ("<p>SECRET</p>".to_owned(), None),
            (r#"{"token":"SECRET"}"#.to_owned(), None),
        ] {
            let token = AccessToken::read(answer.as_bytes(), Duration::from_secs(1000));
            assert_eq!(token.as_ref().ok().map(|it| it.expires.as_secs()), expires, "{answer}");
            assert!(!format!("{:?}", token.err()).contains("SECRET"));
        }
    }
}

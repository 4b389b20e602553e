//! Asks an OAuth server for a token with the client credentials grant of RFC 6749.

use std::fmt;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use ureq::Agent;
use ureq::http::Uri;
use ureq::tls::Certificate;

use super::answer::MAX_ANSWER_BYTES;
use crate::http_client;

const TIMEOUT: Duration = Duration::from_secs(10);

/// The error codes of RFC 6749, section 5.2. Nothing else in a refusal is safe to show.
const ERROR_CODES: [&str; 6] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
];

/// A token endpoint and the credentials for it. It prints as its host only.
pub struct TokenEndpoint {
    agent: Agent,
    url: Uri,
    authorization: String,
    scope: Option<String>,
}

impl TokenEndpoint {
    /// If there are any `authorities`, they are trusted instead of the system's.
    pub fn new(
        url: &str,
        id: &str,
        secret: &str,
        scope: Option<String>,
        authorities: &[Certificate<'static>],
    ) -> Result<Self> {
        let is_sound =
            |it: &Uri| matches!(it.scheme_str(), Some("http" | "https")) && !url.contains('@');
        let url = url.parse().ok().filter(is_sound).context(
            "write sasl.oauthbearer.token.endpoint.url as https://host[:port]/path, without credentials",
        )?;
        let agent = http_client::config(&url, authorities, TIMEOUT).build().new_agent();
        // Like librdkafka, this does not percent-encode the two parts.
        let authorization = format!("Basic {}", BASE64_STANDARD.encode(format!("{id}:{secret}")));
        Ok(Self { agent, url, authorization, scope })
    }

    /// Returns the JSON with which the server grants a token.
    pub fn request(&self) -> Result<Vec<u8>> {
        let scope = self.scope.as_deref().map(|scope| ("scope", scope));
        let mut response = (self.agent.post(&self.url))
            .header("Authorization", &self.authorization)
            .header("Accept", "application/json")
            .send_form([("grant_type", "client_credentials")].into_iter().chain(scope))
            .map_err(explain)?;
        let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
        let (status, body) = (response.status(), body.map_err(explain)?);
        let json: Value = serde_json::from_slice(&body).unwrap_or_default();
        let advice = match status.as_u16() {
            200 if json.is_object() => return Ok(body),
            400 | 401 | 403 => "check sasl.oauthbearer.client.id, .client.secret and .scope",
            408 | 429 | 500.. => "the server is failing or overloaded",
            _ => "check sasl.oauthbearer.token.endpoint.url",
        };
        match ERROR_CODES.into_iter().find(|&code| json["error"] == code) {
            Some(code) => bail!("it answers {status} ({code}); {advice}"),
            None => bail!("it answers {status}; {advice}"),
        }
    }
}

impl fmt::Display for TokenEndpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the token endpoint at {}", self.url.host().unwrap_or_default())
    }
}

/// The certificates of `https.ca.location`, which is a file or a folder of them, or of `https.ca.pem`.
pub fn authorities(
    location: Option<String>,
    pem: Option<String>,
) -> Result<Vec<Certificate<'static>>> {
    let (name, pem) = match (location.filter(|it| it != "probe"), pem) {
        (None, None) => return Ok(Vec::new()),
        (Some(_), Some(_)) => bail!("set https.ca.location or https.ca.pem, but not both"),
        (None, Some(pem)) => ("https.ca.pem".to_owned(), vec![pem.into_bytes()]),
        (Some(path), None) => {
            let name = format!("https.ca.location {path}");
            let files = match std::fs::read_dir(&path) {
                Ok(folder) => {
                    folder.flatten().filter_map(|it| std::fs::read(it.path()).ok()).collect()
                }
                Err(_) => vec![
                    std::fs::read(&path).map_err(|error| anyhow!("cannot read {name}: {error}"))?,
                ],
            };
            (name, files)
        }
    };
    let roots = Vec::from_iter(pem.iter().flat_map(|pem| http_client::certificates_in(pem)));
    ensure!(!roots.is_empty(), "{name} holds no PEM certificate");
    Ok(roots)
}

/// Describes a failed request, quoting only the errors that cannot hold the URL or the answer.
fn explain(error: ureq::Error) -> anyhow::Error {
    let cause = match error {
        ureq::Error::NativeTls(cause) => {
            return anyhow!("TLS fails ({cause}); for a private authority, set https.ca.location");
        }
        ureq::Error::Io(_) | ureq::Error::Timeout(_) | ureq::Error::HostNotFound => {
            error.to_string()
        }
        _ => "no usable HTTP answer".to_owned(),
    };
    anyhow!("the request fails ({cause}); check sasl.oauthbearer.token.endpoint.url")
}

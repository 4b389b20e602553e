//! Posts one alert to a webhook, and says whether another try could succeed.
//!
//! A webhook's address is its password. So no message here has more of it than the host, and none
//! quotes the server's answer, which may repeat the address.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use topsets_kafka::http_client;
use ureq::Agent;
use ureq::http::Uri;

/// The limit on one whole request.
const TIMEOUT: Duration = Duration::from_secs(10);

/// The address of a webhook. It prints as its scheme and host only.
#[derive(Clone)]
pub struct WebhookAddress(Uri);

/// Why a webhook did not accept an alert.
#[derive(Debug)]
pub struct PostFailure {
    pub cause: String,
    /// The least time to wait before the next try, or `None` if trying again will not help.
    pub retry_after: Option<Duration>,
}

/// Makes blocking requests to one webhook.
pub struct WebhookClient {
    agent: Agent,
    address: WebhookAddress,
}

impl WebhookAddress {
    /// Whether `text` is meant as a webhook's address rather than a path.
    pub fn looks_like_address(text: &str) -> bool {
        text.split_once(':').is_some_and(|(scheme, _)| {
            scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
        })
    }
}

impl FromStr for WebhookAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_whole = |uri: &Uri| {
            // A password with a slash in it would be taken for the port, and its user for the host.
            let host_and_port = uri.authority().and_then(|it| it.as_str().rsplit('@').next());
            let has_sound_port = uri.port().is_some() || host_and_port == uri.host();
            uri.scheme().is_some() && uri.host().is_some_and(|it| !it.is_empty()) && has_sound_port
        };
        text.parse().ok().filter(is_whole).map(Self).ok_or(
            "write a webhook's address as https://host[:port]/path, with special characters \
             percent-encoded",
        )
    }
}

impl fmt::Display for WebhookAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, host) = (self.0.scheme_str(), self.0.host());
        write!(f, "{}://{}", scheme.unwrap_or_default(), host.unwrap_or_default())?;
        self.0.port().map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl WebhookClient {
    pub fn new(address: WebhookAddress) -> Self {
        let config = http_client::config(&address.0, &[], TIMEOUT)
            .user_agent(concat!("topsets/", env!("CARGO_PKG_VERSION")));
        Self { agent: config.build().new_agent(), address }
    }

    pub fn post(&self, json: &str) -> Result<(), PostFailure> {
        let mut request = self.agent.post(&self.address.0).content_type("application/json");
        // ureq would send the credentials without decoding them.
        if let Some((user, _)) =
            self.address.0.authority().and_then(|it| it.as_str().rsplit_once('@'))
        {
            let credentials = BASE64_STANDARD.encode(percent_decode_str(user).collect::<Vec<_>>());
            request = request.header("Authorization", format!("Basic {credentials}"));
        }
        let response = request.send(json).map_err(|error| PostFailure {
            cause: describe(&error),
            retry_after: Some(Duration::ZERO),
        })?;
        let (status, asked) = (response.status(), response.headers().get("retry-after"));
        let asked = asked.and_then(|seconds| seconds.to_str().ok()?.parse().ok());
        let (advice, retry_after) = match status.as_u16() {
            200..300 => return Ok(()),
            408 | 425 | 429 | 500.. => ("", Some(Duration::from_secs(asked.unwrap_or(0)))),
            300..400 => ("; give the address that it redirects to", None),
            401 | 403 | 407 => ("; check its credentials", None),
            400 | 415 | 422 => {
                ("; it may not take this JSON, or its address may lack a part", None)
            }
            413 => ("; the alert is too large for it", None),
            _ => ("; check its address", None),
        };
        Err(PostFailure { cause: format!("it answers {status}{advice}"), retry_after })
    }
}

/// Describes a failed request. Only the errors that are known not to hold the address are quoted.
fn describe(error: &ureq::Error) -> String {
    match error {
        ureq::Error::Timeout(_) => format!("it does not answer within {} s", TIMEOUT.as_secs()),
        ureq::Error::HostNotFound => "its host is not found".to_owned(),
        ureq::Error::Io(error) => error.to_string(),
        ureq::Error::NativeTls(error) if error.to_string().contains("certificate") => {
            format!(
                "its certificate is not trusted; for a private authority, set SSL_CERT_FILE ({error})"
            )
        }
        ureq::Error::NativeTls(error) => format!("TLS fails ({error})"),
        _ => "the connection fails, or its answer is not HTTP".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_shows_only_its_scheme_and_host() {
        for (text, shown) in [
            ("https://chat.example/hooks/SECRET?key=SECRET", Some("https://chat.example")),
            ("http://SECRET:SECRET@127.0.0.1:8065/SECRET", Some("http://127.0.0.1:8065")),
            ("http://[::1]:9/", Some("http://[::1]:9")),
            ("https://SECRET:SEC/RET@chat.example/", None),
            ("https:/SECRET", None),
            ("https://chat.example/SECRET SECRET", None),
        ] {
            let address = text.parse::<WebhookAddress>().ok();
            assert_eq!(address.map(|it| it.to_string()).as_deref(), shown, "{text}");
        }
    }
}

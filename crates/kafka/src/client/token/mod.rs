//! Gets the OAuth tokens with which clients log in, and shares each among all clients of a run.
//!
//! Start at [`TokenSupply`]. A token comes from an `endpoint` or a `command`, and `answer` reads
//! what either gives. `renewal` passes each token to a client, with the `extensions`. No message
//! here quotes an answer, because it may hold a token.

mod answer;
mod command;
mod endpoint;
mod extensions;
mod renewal;

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, Result, anyhow};
use topsets_core::util::lock;
use tracing::{info, warn};

use answer::AccessToken;

pub use command::TokenCommand;
pub use endpoint::{TokenEndpoint, authorities};
pub use extensions::SaslExtensions;
pub use renewal::keep_supplied;

/// How long after a failure the origin is asked again.
const KEEP_FAILURE: Duration = Duration::from_secs(10);
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);

/// Where tokens come from.
pub enum TokenOrigin {
    Endpoint(Box<TokenEndpoint>),
    Command(TokenCommand),
}

/// Fetches tokens, and keeps each for the first half of its life.
pub struct TokenSupply {
    origin: TokenOrigin,
    extensions: SaslExtensions,
    /// The latest outcome, and the time until which it is reused.
    latest: Mutex<Option<(Result<AccessToken, String>, Duration)>>,
}

impl TokenSupply {
    pub fn new(origin: TokenOrigin, extensions: SaslExtensions) -> Self {
        Self { origin, extensions, latest: Mutex::default() }
    }

    /// A token that has not expired.
    fn current(&self) -> Result<AccessToken> {
        let mut latest = lock(&self.latest);
        if let Some((outcome, _)) = latest.as_ref().filter(|(_, until)| unix_time() < *until) {
            return outcome.clone().map_err(|cause| anyhow!(cause));
        }
        let outcome = self.fetch().map_err(|error| format!("{error:#}"));
        match (latest.as_ref().map(|(before, _)| before), &outcome) {
            (Some(Ok(_)), Err(cause)) => {
                warn!("cannot renew the OAuth token: {cause}; retrying, and using the old one")
            }
            (Some(Err(_)), Ok(_)) => info!("the OAuth token is renewed"),
            _ => {}
        }
        let now = unix_time();
        let kept = outcome.as_ref().map_or(KEEP_FAILURE, |it| it.expires.saturating_sub(now) / 2);
        *latest = Some((outcome.clone(), now + kept));
        outcome.map_err(|cause| anyhow!(cause))
    }

    fn fetch(&self) -> Result<AccessToken> {
        let asked_at = unix_time();
        let (place, answer) = match &self.origin {
            TokenOrigin::Endpoint(endpoint) => (endpoint.to_string(), endpoint.request()),
            TokenOrigin::Command(command) => {
                ("sasl.oauthbearer.token.command".into(), command.run(COMMAND_TIMEOUT))
            }
        };
        answer
            .and_then(|answer| AccessToken::read(&answer, asked_at))
            .with_context(|| format!("{place} gave no token"))
    }
}

fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

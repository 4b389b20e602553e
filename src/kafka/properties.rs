//! Builds Kafka clients from the user's librdkafka properties and this program's own.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Result, anyhow};
use rdkafka::ClientConfig;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::error::KafkaError;

use super::address::TopicAddress;
use super::context::KafkaContext;

/// The user's librdkafka properties. Values may be secrets, so nothing here prints them.
#[derive(Clone, Default)]
pub struct KafkaProperties(BTreeMap<String, String>);

impl KafkaProperties {
    /// Sets a property from `key=value`, and returns whether the text had that form.
    pub fn assign(&mut self, text: &str) -> bool {
        let pair = text.split_once('=').filter(|(key, _)| !key.trim().is_empty());
        pair.map(|(key, value)| self.0.insert(key.trim().to_owned(), value.trim().to_owned()))
            .is_some()
    }

    /// Fails if librdkafka does not accept a property.
    pub fn check(&self) -> Result<()> {
        let config: ClientConfig = self.0.clone().into_iter().collect();
        config.create_native_config().map(drop).map_err(redact_secrets)
    }

    /// Creates a client. The user's properties override `defaults`, and `fixed` overrides both.
    pub fn client<C: FromClientConfigAndContext<KafkaContext>>(
        &self,
        address: &TopicAddress,
        defaults: &[(&str, &str)],
        fixed: &[(&str, &str)],
    ) -> Result<C> {
        let shared = [
            ("client.id", "topsets"),
            ("reconnect.backoff.max.ms", "2000"),
            ("socket.keepalive.enable", "true"),
        ];
        let from_user = self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        let mut config = ClientConfig::new();
        for (key, value) in shared
            .into_iter()
            .chain(defaults.iter().copied())
            .chain(from_user)
            .chain(fixed.iter().copied())
        {
            config.set(key, value);
        }
        let is_debugging = self.0.contains_key("debug");
        config.set("bootstrap.servers", &address.brokers);
        config.set_log_level(if is_debugging {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Emerg
        });
        config.create_with_context(KafkaContext::default()).map_err(redact_secrets)
    }
}

/// Converts a configuration error, hiding the property's value if its name suggests a secret.
fn redact_secrets(error: KafkaError) -> anyhow::Error {
    match error {
        KafkaError::ClientConfig(_, reason, key, value) => {
            let reason = if key.contains("pass")
                || key.contains("secret")
                || key.contains("jaas")
                || key.contains("key")
            {
                reason.replace(&value, "…")
            } else {
                reason
            };
            anyhow!("Kafka property {key}: {reason}")
        }
        other => anyhow!("cannot make a Kafka client: {other}"),
    }
}

impl fmt::Debug for KafkaProperties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

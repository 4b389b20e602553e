//! Builds Kafka clients from the user's librdkafka properties and this program's own.

use std::collections::BTreeMap;
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use tracing::warn;

use super::address::TopicAddress;
use super::context::{KafkaClient, KafkaContext};
use super::login;
use super::token::{TokenSupply, keep_supplied};

const BROKERS: &str = "bootstrap.servers";
/// The name of the broker's limit on the length of a transaction. The user can give it with `-X` to
/// say when an open transaction counts as a fault. It is not passed on to librdkafka.
pub const LONGEST_TRANSACTION: &str = "transaction.max.timeout.ms";
/// Kafka's default for that limit.
const DEFAULT_LONGEST_TRANSACTION: Duration = Duration::from_secs(15 * 60);

/// Pairs of an alias and the name that this program uses for the same property. Aliases are
/// replaced, because librdkafka would choose at random if it were given both names.
const ALIASES: [(&str, &str); 11] = [
    ("metadata.broker.list", BROKERS),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("sasl.mechanisms", "sasl.mechanism"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("message.send.max.retries", "retries"),
    ("compression.codec", "compression.type"),
    ("request.required.acks", "acks"),
    ("delivery.timeout.ms", "message.timeout.ms"),
];

/// The defaults of every client.
const SHARED: [(&str, &str); 3] = [
    ("client.id", "topsets"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
];

/// What Microsoft recommends for Event Hubs, which drops a connection that is idle for 240 s.
const EVENT_HUBS: [(&str, &str); 4] = [
    ("connections.max.idle.ms", "180000"),
    ("metadata.max.age.ms", "180000"),
    ("topic.metadata.refresh.interval.ms", "60000"),
    ("request.timeout.ms", "60000"),
];

/// The user's librdkafka properties. Values may be secrets, so this has no `Debug`.
#[derive(Clone, Default)]
pub struct KafkaProperties {
    values: BTreeMap<String, String>,
    /// The OAuth tokens that all clients share, if they log in with one.
    tokens: Option<Arc<TokenSupply>>,
    longest_transaction: Option<Duration>,
}

impl KafkaProperties {
    /// Sets a property from `key=value`, and returns whether the text had that form.
    pub fn assign(&mut self, text: &str) -> bool {
        let pair = text.split_once('=').map(|(key, value)| (key.trim(), value.trim()));
        // Errors quote keys, so refuse a mistyped line that would put a secret in its key, such as
        // `sasl.password: c2VjcmV0==`.
        let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        let is_key = |key: &str| !key.is_empty() && key.bytes().all(is_legal);
        let Some((key, value)) = pair.filter(|(key, _)| is_key(key)) else { return false };
        let key = ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, name)| name);
        self.values.insert(key.to_owned(), value.to_owned());
        true
    }

    /// Prepares the login that the properties describe. Fails if that cannot work, or if librdkafka
    /// does not accept a property.
    pub fn checked(mut self) -> Result<Self> {
        self.tokens = login::prepare(&mut self.values)?.map(Arc::new);
        if let Some(text) = self.values.remove(LONGEST_TRANSACTION) {
            let millis = text.parse().ok().filter(|&millis| millis >= 1000).with_context(|| {
                format!("give {LONGEST_TRANSACTION} as a number of milliseconds, at least 1000")
            })?;
            self.longest_transaction = Some(Duration::from_millis(millis));
        }
        let config: ClientConfig = self.values.clone().into_iter().collect();
        config.create_native_config().map_err(redact_secrets)?;
        Ok(self)
    }

    /// The value that the user gave a property.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    /// How long a transaction may stay open before that counts as a fault.
    pub(crate) fn longest_transaction(&self) -> Duration {
        self.longest_transaction.unwrap_or(DEFAULT_LONGEST_TRANSACTION)
    }

    /// A value for `debug` that turns on `subject` as well as any that the user asked for.
    pub(crate) fn debug_with(&self, subject: &str) -> String {
        self.get("debug").map_or(subject.to_owned(), |asked| format!("{subject},{asked}"))
    }

    /// The same properties, except for `key`.
    pub(crate) fn without(&self, key: &str) -> Self {
        let mut others = self.clone();
        others.values.remove(key);
        others
    }

    /// Creates a client. The user's properties override `defaults`, and `fixed` overrides both.
    pub(crate) fn client<C: KafkaClient>(
        &self,
        address: &TopicAddress,
        defaults: &[(&str, &str)],
        fixed: &[(&str, &str)],
    ) -> Result<Arc<C>> {
        if self.get(BROKERS).is_some_and(|brokers| brokers != address.brokers) {
            static WARNING: Once = Once::new();
            WARNING.call_once(|| {
                warn!(
                    "the brokers come from {address}, so {BROKERS} and metadata.broker.list are ignored"
                )
            });
        }
        let context = KafkaContext::new(self.get("debug").is_some());
        let mut config = self.config(address, defaults, fixed);
        // librdkafka refuses a consumer whose fetches are smaller than the messages that it may send.
        let bytes = |key| config.get(key).and_then(|it| it.parse::<u32>().ok());
        let message_bytes = bytes("message.max.bytes").unwrap_or(1_000_000);
        if let Some(fetch_bytes) = bytes("fetch.max.bytes").filter(|_| C::IS_CONSUMER) {
            config.set("message.max.bytes", message_bytes.min(fetch_bytes).to_string());
        }
        let client = config.create_with_context(context);
        let client = Arc::new(client.map_err(redact_secrets)?);
        if let Some(tokens) = &self.tokens {
            keep_supplied(&client, tokens)
                .with_context(|| format!("cannot log in to {}", address.brokers))?;
        }
        Ok(client)
    }

    fn config(
        &self,
        address: &TopicAddress,
        defaults: &[(&str, &str)],
        fixed: &[(&str, &str)],
    ) -> ClientConfig {
        let mut config = ClientConfig::new();
        let all = (SHARED.into_iter())
            .chain(self.lacks_authorities().then_some(("ssl.ca.location", "probe")))
            .chain(EVENT_HUBS.into_iter().filter(|_| address.is_event_hubs()))
            .chain(defaults.iter().copied())
            .chain(self.values.iter().map(|(key, value)| (key.as_str(), value.as_str())))
            .chain(fixed.iter().copied())
            .chain([(BROKERS, address.brokers.as_str())]);
        for (key, value) in all {
            config.set(key, value);
        }
        let is_debugging = config.get("debug").is_some();
        config.set_log_level(if is_debugging {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Warning
        });
        config
    }

    /// Whether librdkafka must search for the system's certificate authorities. The bundled OpenSSL
    /// finds none by itself, but a search would override any that the user has named.
    fn lacks_authorities(&self) -> bool {
        let is_set = |variable| std::env::var_os(variable).is_some_and(|path| !path.is_empty());
        self.get("ssl.ca.pem").is_none() && !is_set("SSL_CERT_FILE") && !is_set("SSL_CERT_DIR")
    }
}

/// Converts a configuration error, hiding the property's value if its name suggests a secret.
fn redact_secrets(error: KafkaError) -> anyhow::Error {
    match error {
        KafkaError::ClientConfig(_, reason, key, value) => {
            let is_secret = ["pass", "secret", "jaas", "key"].iter().any(|it| key.contains(it));
            let reason =
                if is_secret && !value.is_empty() { reason.replace(&value, "…") } else { reason };
            anyhow!("Kafka property {key}: {reason}")
        }
        other => anyhow!("cannot make a Kafka client: {other}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn effective(address: &str, given: &[&str], key: &str) -> String {
        let mut properties = KafkaProperties::default();
        assert!(given.iter().all(|text| properties.assign(text)));
        let config = properties.config(&address.parse().unwrap(), &[], &[("retries", "9")]);
        config.create_native_config().unwrap().get(key).unwrap()
    }

    #[test]
    fn a_second_name_has_the_precedence_of_the_first() {
        // librdkafka receives the properties in a random order, so one try could pass by chance.
        for _ in 0..20 {
            let given = ["metadata.broker.list=b:2", "acks=0", "request.required.acks=1"];
            assert_eq!(effective("kafka://a:1/t", &given, "metadata.broker.list"), "a:1");
            assert_eq!(effective("kafka://a:1/t", &given, "request.required.acks"), "1");
            assert_eq!(effective("kafka://a:1/t", &["message.send.max.retries=1"], "retries"), "9");
        }
    }

    #[test]
    fn event_hubs_has_defaults_of_its_own() {
        let (hub, idle) = ("kafka://shop.servicebus.windows.net:9093/t", "connections.max.idle.ms");
        assert_eq!(effective(hub, &[], idle), "180000");
        assert_eq!(effective(hub, &["connections.max.idle.ms=5"], idle), "5");
        assert_eq!(effective("kafka://a:1/t", &[], idle), "0");
    }
}

//! A blocking client for the Schema Registry's REST API.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use topsets_core::util::printable;
use topsets_formats::decode::{MessagePart, Schema, SchemaId};
use ureq::Agent;

use crate::http_client;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: u64 = 8 << 20;
/// The most schemas that one schema may refer to, directly or indirectly.
const MAX_REFERENCES: usize = 256;

/// How to reach a Schema Registry. It holds a secret, so it has no `Debug`.
#[derive(Clone)]
pub struct RegistryAccess {
    /// The registry's base URL, without credentials or a final slash.
    pub url: String,
    /// The credentials for basic authentication, as `user:password`.
    pub credentials: Option<String>,
    /// The certificate authorities to trust instead of the system's.
    pub authorities: Vec<ureq::tls::Certificate<'static>>,
    /// The Protobuf message type to prefer, in the schemas that have it.
    pub message: Option<String>,
}

/// A schema id, and the subject that the topic's schemas have by default. The subject tells the
/// registry which context the id is from.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct SchemaRequest {
    pub id: SchemaId,
    subject: String,
}

impl SchemaRequest {
    pub fn new(id: SchemaId, topic: &str, part: MessagePart) -> Self {
        let suffix = if part == MessagePart::Key { "key" } else { "value" };
        Self { id, subject: format!("{topic}-{suffix}") }
    }
}

/// The reason why a schema could not be fetched.
#[derive(Debug)]
pub enum RegistryError {
    /// The registry is unavailable, and a retry may succeed.
    Outage(String),
    /// The URL, credentials or certificates are wrong, so every request will fail.
    Misconfigured(String),
    /// The requested schema is missing or invalid. Other schemas may still be usable.
    Unusable(String),
}

/// Makes blocking requests to one registry.
pub struct RegistryClient {
    agent: Agent,
    access: RegistryAccess,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SchemaResponse {
    schema: String,
    schema_type: Option<String>,
    subject: Option<String>,
    references: Option<Vec<SchemaReference>>,
}

impl SchemaResponse {
    /// Returns the references, with subjects that name their context as `:.context:subject`. A
    /// subject without one is in this schema's context. `requested` is the subject that was asked
    /// for.
    fn references_in_context(&self, requested: &str) -> Vec<SchemaReference> {
        let own = self.subject.as_deref().and_then(context_of).or_else(|| context_of(requested));
        let mut references = self.references.clone().unwrap_or_default();
        for SchemaReference { subject, .. } in &mut references {
            if let (Some(context), None) = (own, context_of(subject)) {
                *subject = format!(":.{context}:{subject}");
            }
        }
        references
    }
}

fn context_of(subject: &str) -> Option<&str> {
    Some(subject.strip_prefix(":.")?.split_once(':')?.0)
}

#[derive(Clone, Deserialize)]
struct SchemaReference {
    name: String,
    subject: String,
    version: i64,
}

#[derive(Deserialize)]
struct SubjectVersion {
    subject: String,
}

#[derive(Deserialize)]
struct ErrorResponse {
    error_code: u32,
}

impl RegistryClient {
    pub fn new(access: RegistryAccess) -> Self {
        let config = http_client::config(
            &access.url.parse().unwrap_or_default(),
            &access.authorities,
            TIMEOUT,
        );
        Self { agent: config.build().new_agent(), access }
    }

    /// Fetches and parses a schema, with all the schemas that it refers to.
    pub fn schema(&self, request: &SchemaRequest) -> Result<Schema, RegistryError> {
        let root = self.fetch_root(request)?;
        let references = self.fetch_references(root.references_in_context(""))?;
        let parsed = match root.schema_type.as_deref() {
            None | Some("AVRO") => Schema::avro(&root.schema, references.values()),
            Some("PROTOBUF") => {
                Schema::protobuf(&root.schema, |name| references.get(name).cloned())
            }
            Some("JSON") => Ok(Schema::Json),
            Some(other) => Err(anyhow::anyhow!("its type {other} is not supported")),
        };
        let mut schema = parsed.map_err(|error| {
            RegistryError::Unusable(printable(&format!("{error:#}")).into_owned())
        })?;
        if let Some(name) = &self.access.message {
            // The schemas of keys and of other events need not have this type.
            schema.prefer_message(name).ok();
        }
        Ok(schema)
    }

    fn fetch_root(&self, request: &SchemaRequest) -> Result<SchemaResponse, RegistryError> {
        let SchemaRequest { id, subject } = request;
        if let SchemaId::Guid(_) = id {
            // An older registry has no such route, and a binary key may look like a GUID by chance.
            return self.get(&format!("/schemas/guids/{id}")).map_err(|error| match error {
                RegistryError::Misconfigured(why) => RegistryError::Unusable(why),
                other => other,
            });
        }
        let (path, query) = (format!("/schemas/ids/{id}"), format!("?subject={}", escape(subject)));
        let mut root: SchemaResponse = match self.get(&format!("{path}{query}")) {
            // The producer may name its subjects in another way, and this subject may then be
            // denied.
            Err(RegistryError::Unusable(_) | RegistryError::Misconfigured(_)) => {
                return self.get(&path);
            }
            found => found?,
        };
        // Older registries do not say in which context they found the id, and references need it.
        if root.subject.is_none() && root.references.as_ref().is_some_and(|all| !all.is_empty()) {
            match self.get::<Vec<SubjectVersion>>(&format!("{path}/versions{query}")) {
                Ok(versions) => root.subject = versions.into_iter().next().map(|it| it.subject),
                Err(outage @ RegistryError::Outage(_)) => return Err(outage),
                // A registry without this route has no contexts either.
                Err(_) => {}
            }
        }
        Ok(root)
    }

    /// Fetches the schemas in `waiting` and all those that they refer to, directly or indirectly.
    /// Returns the text of each by name.
    fn fetch_references(
        &self,
        mut waiting: Vec<SchemaReference>,
    ) -> Result<BTreeMap<String, String>, RegistryError> {
        let mut found = BTreeMap::new();
        while let Some(SchemaReference { name, subject, version }) = waiting.pop() {
            if found.contains_key(&name) {
                continue;
            }
            if found.len() == MAX_REFERENCES {
                return Err(RegistryError::Unusable(format!(
                    "it has over {MAX_REFERENCES} references"
                )));
            }
            // An old message's schema may refer to a version that has since been soft-deleted.
            let path = format!("/subjects/{}/versions/{version}?deleted=true", escape(&subject));
            let registered: SchemaResponse = self.get(&path)?;
            waiting.extend(registered.references_in_context(&subject));
            found.insert(name, registered.schema);
        }
        Ok(found)
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, RegistryError> {
        let mut request = (self.agent.get(format!("{}{path}", self.access.url)))
            .header("Accept", "application/vnd.schemaregistry.v1+json, application/json");
        if let Some(credentials) = &self.access.credentials {
            let basic = format!("Basic {}", BASE64_STANDARD.encode(credentials));
            request = request.header("Authorization", basic);
        }
        let mut response = request.call().map_err(classify_error)?;
        let body = response.body_mut().with_config().limit(MAX_RESPONSE_BYTES).read_to_vec();
        let (status, body) = (response.status(), body.map_err(classify_error)?);
        let not_a_registry = || {
            RegistryError::Misconfigured(format!(
                "it answers {path} with {status} and no schema; check --schema-registry"
            ))
        };
        // A plain 404 means that the URL is wrong. An error code of 404xx in the body means that
        // the registry lacks the schema, subject or version.
        let is_not_registered = || {
            serde_json::from_slice(&body)
                .is_ok_and(|ErrorResponse { error_code }| error_code / 100 == 404)
        };
        match status.as_u16() {
            200 => serde_json::from_slice(&body).map_err(|_| not_a_registry()),
            404 if is_not_registered() => {
                Err(RegistryError::Unusable(format!("the registry has no {path}")))
            }
            401 | 403 => Err(RegistryError::Misconfigured(format!(
                "it answers {status}; give a user who may read schemas in --schema-registry-auth"
            ))),
            408 | 429 | 500.. => Err(RegistryError::Outage(status.to_string())),
            _ => Err(not_a_registry()),
        }
    }
}

/// Decides whether a failed request is an outage, a wrong setting or an unusable schema.
fn classify_error(error: ureq::Error) -> RegistryError {
    let cause = error.to_string();
    match error {
        // A server that is restarting breaks off handshakes too, so not every TLS error is final.
        ureq::Error::NativeTls(_) if cause.contains("certificate") => {
            RegistryError::Misconfigured(format!(
                "its certificate is not trusted; for a private authority, pass --schema-registry-ca ({cause})"
            ))
        }
        ureq::Error::NativeTls(_) if cause.contains("wrong version number") => {
            RegistryError::Misconfigured(
                "it does not use TLS; write its URL with http://".to_owned(),
            )
        }
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => RegistryError::Misconfigured(cause),
        ureq::Error::BodyExceedsLimit(_) => RegistryError::Unusable(cause),
        _ => RegistryError::Outage(cause),
    }
}

/// Percent-encodes a subject as one path segment. Subjects of Protobuf imports contain slashes.
/// Colons stay, because the registry looks for a context before it decodes the path.
fn escape(subject: &str) -> PercentEncode<'_> {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b':');
    utf8_percent_encode(subject, ESCAPED)
}

//! Checks the SASL properties, and takes out those for OAuth, whose tokens this crate fetches.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use super::token::{
    SaslExtensions, TokenCommand, TokenEndpoint, TokenOrigin, TokenSupply, authorities,
};

const OAUTH: &str = "sasl.oauthbearer.";
const MECHANISMS: &str = "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER";

/// Fails if the login cannot work. Returns the supply of tokens, if the login needs one.
pub fn prepare(properties: &mut BTreeMap<String, String>) -> Result<Option<TokenSupply>> {
    let extensions = properties.remove(&format!("{OAUTH}extensions")).filter(|it| !it.is_empty());
    let extensions = extensions.as_deref().map(SaslExtensions::parse).transpose()?;
    let origin = take_token_origin(properties)?;
    ensure!(
        extensions.is_none() || origin.is_some(),
        "{OAUTH}extensions are sent only with a token; set {OAUTH}token.endpoint.url or \
         {OAUTH}token.command"
    );
    let get = |key| properties.get(key).map(String::as_str);
    let uses_sasl =
        get("security.protocol").is_some_and(|it| it.to_lowercase().starts_with("sasl"));
    match (uses_sasl, get("sasl.mechanism"), &origin) {
        (true, Some("OAUTHBEARER"), None) => ensure!(
            get("enable.sasl.oauthbearer.unsecure.jwt").is_some(),
            "OAUTHBEARER needs a token; set {OAUTH}token.endpoint.url or {OAUTH}token.command"
        ),
        (true, Some("OAUTHBEARER"), Some(_)) => {}
        (_, _, Some(_)) => bail!(
            "an OAuth token is used only with security.protocol=sasl_ssl (or sasl_plaintext) and \
             sasl.mechanism=OAUTHBEARER; set both"
        ),
        (true, None, _) => bail!(
            "SASL without sasl.mechanism means Kerberos, which topsets does not support; set it \
             to {MECHANISMS}"
        ),
        (true, Some("GSSAPI"), _) => bail!(
            "topsets does not support Kerberos (sasl.mechanism=GSSAPI); use a listener that takes \
             client certificates, {MECHANISMS}"
        ),
        (true, Some("AWS_MSK_IAM"), _) => bail!(
            "AWS_MSK_IAM is only for Java clients; set sasl.mechanism=OAUTHBEARER, and \
             {OAUTH}token.command to a command that prints an IAM token"
        ),
        _ => {}
    }
    Ok(origin.map(|origin| TokenSupply::new(origin, extensions.unwrap_or_default())))
}

/// Removes the properties that say where tokens come from, and returns that place.
fn take_token_origin(properties: &mut BTreeMap<String, String>) -> Result<Option<TokenOrigin>> {
    let [location, pem] = ["https.ca.location", "https.ca.pem"].map(|it| properties.remove(it));
    let mut take = |name| properties.remove(&format!("{OAUTH}{name}")).filter(|it| !it.is_empty());
    let [command, url, id, secret, scope, grant, _method] = [
        "token.command",
        "token.endpoint.url",
        "client.id",
        "client.secret",
        "scope",
        "grant.type",
        "method",
    ]
    .map(&mut take);
    let is_unsupported =
        |key: &&String| key.strip_prefix(OAUTH).is_some_and(|name| name != "config");
    if let Some(key) = properties.keys().find(is_unsupported) {
        bail!(
            "Kafka property {key} is unknown or not supported; for anything but client \
             credentials, set {OAUTH}token.command to a command that prints a token"
        );
    }
    ensure!(
        grant.is_none_or(|grant| grant == "client_credentials"),
        "{OAUTH}grant.type must be client_credentials; for another, set {OAUTH}token.command"
    );
    Ok(match (command, url, id, secret) {
        (None, None, None, None) => None,
        (Some(line), None, None, None) => Some(TokenOrigin::Command(TokenCommand(line))),
        (None, Some(url), Some(id), Some(secret)) => {
            let endpoint =
                TokenEndpoint::new(&url, &id, &secret, scope, &authorities(location, pem)?)?;
            Some(TokenOrigin::Endpoint(Box::new(endpoint)))
        }
        _ => bail!(
            "set either {OAUTH}token.command, or all of {OAUTH}token.endpoint.url, \
             {OAUTH}client.id and {OAUTH}client.secret"
        ),
    })
}

//! The set-up that the HTTP clients for webhooks, the schema registry and OAuth tokens share.

use std::time::Duration;

use hyper_util::client::proxy::matcher::Matcher;
use ureq::config::ConfigBuilder;
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem};
use ureq::typestate::AgentScope;
use ureq::{Agent, Proxy};

/// Configures a client for `address` that trusts `authorities`, or the system's if there are none, and gives up
/// on a request after `timeout`.
///
/// The client returns every status as a response. It follows no redirect, because that would turn
/// a POST into a GET and so lose its body.
pub fn config(
    address: &Uri,
    authorities: &[Certificate<'static>],
    timeout: Duration,
) -> ConfigBuilder<AgentScope> {
    let roots = match authorities {
        [] => RootCerts::PlatformVerifier,
        _ => RootCerts::new_with_certs(authorities),
    };
    let tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(roots);
    Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(proxy_for(address))
        .timeout_global(Some(timeout))
}

/// The proxy that the environment names for `address`, by curl's rules. ureq's own choice ignores
/// the scheme.
fn proxy_for(address: &Uri) -> Option<Proxy> {
    Matcher::from_env().intercept(address)?;
    let names = [address.scheme_str()?, "all"].map(|it| format!("{it}_proxy"));
    let mut values =
        names.iter().flat_map(|it| [it.to_uppercase(), it.clone()]).flat_map(std::env::var);
    Proxy::new(&values.find(|it| !it.is_empty())?).ok()
}

/// The certificates in a PEM file, up to its first malformed item.
pub fn certificates_in(pem: &[u8]) -> Vec<Certificate<'static>> {
    let certificate = |item| match item {
        PemItem::Certificate(certificate) => Some(certificate),
        _ => None,
    };
    parse_pem(pem).map_while(Result::ok).filter_map(certificate).collect()
}

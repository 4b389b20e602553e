//! The set-up that the HTTP clients for webhooks, the schema registry and OAuth tokens share.

use std::time::Duration;

use ureq::Agent;
use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem};
use ureq::typestate::AgentScope;

/// Configures a client that trusts `authorities`, or the system's if there are none, and gives up
/// on a request after `timeout`.
///
/// The client returns every status as a response. It follows no redirect, because that would turn
/// a POST into a GET and so lose its body.
pub fn config(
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
        .timeout_global(Some(timeout))
}

/// The certificates in a PEM file, up to its first malformed item.
pub fn certificates_in(pem: &[u8]) -> Vec<Certificate<'static>> {
    let certificate = |item| match item {
        PemItem::Certificate(certificate) => Some(certificate),
        _ => None,
    };
    parse_pem(pem).map_while(Result::ok).filter_map(certificate).collect()
}

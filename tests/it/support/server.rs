//! A minimal HTTP server, on which the stand-ins for a registry and a webhook are built.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::ssl::{SslAcceptor, SslMethod};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509Name};

pub struct Request {
    pub method: String,
    /// The path, without its query.
    pub path: String,
    pub body: Vec<u8>,
    head: Vec<String>,
}

impl Request {
    /// The value of a query parameter, still percent-encoded.
    pub fn parameter(&self, wanted: &str) -> Option<&str> {
        let mut pairs = self.head[0].split([' ', '?', '&']).filter_map(|pair| pair.split_once('='));
        pairs.find(|&(name, _)| name == wanted).map(|(_, value)| value)
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        let mut headers = self.head.iter().filter_map(|line| line.split_once(": "));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }
}

/// Serves on 127.0.0.1 until the tests end, and returns the server's URL. `respond` gives the
/// status and body of each answer.
pub fn serve(
    tls: Option<SslAcceptor>,
    respond: impl Fn(Request) -> (u16, String) + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        // A client that breaks off is its own test's to notice.
        for stream in listener.incoming().flatten() {
            match &tls {
                Some(tls) => _ = tls.accept(stream).map(|stream| answer(stream, &respond)),
                None => _ = answer(stream, &respond),
            }
        }
    });
    url
}

fn answer(stream: impl Read + Write, respond: impl Fn(Request) -> (u16, String)) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    let lines = (&mut stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let mut words =
        head.first().ok_or(io::ErrorKind::UnexpectedEof)?.split([' ', '?']).map(String::from);
    let (method, path) = (words.next().unwrap(), words.next().unwrap_or_default());
    let mut request = Request { method, path, body: Vec::new(), head };
    request.body = vec![0; request.header("content-length").map_or(0, |it| it.parse().unwrap())];
    stream.read_exact(&mut request.body)?;

    let (status, body) = respond(request);
    let head =
        format!("HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}", body.len());
    stream.get_mut().write_all(format!("{head}\r\n\r\n{body}").as_bytes())
}

/// A server for 127.0.0.1 that is its own authority, and its certificate.
pub fn private_tls() -> (SslAcceptor, Vec<u8>) {
    let key = PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap();
    let mut name = X509Name::builder().unwrap();
    name.append_entry_by_text("CN", "registry").unwrap();
    let (name, mut draft) = (name.build(), X509::builder().unwrap());
    draft.set_version(2).unwrap();
    draft.set_subject_name(&name).and_then(|()| draft.set_issuer_name(&name)).unwrap();
    draft.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
    draft.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
    draft.set_pubkey(&key).unwrap();
    let host =
        SubjectAlternativeName::new().ip("127.0.0.1").build(&draft.x509v3_context(None, None));
    draft.append_extension(host.unwrap()).unwrap();
    draft.sign(&key, MessageDigest::sha256()).unwrap();
    let certificate = draft.build();
    let mut server = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
    server.set_private_key(&key).and_then(|()| server.set_certificate(&certificate)).unwrap();
    (server.build(), certificate.to_pem().unwrap())
}

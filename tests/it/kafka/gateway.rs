//! A proxy that gives the in-process broker what it lacks: a SASL login, or a slow link.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::Brokers;

const LIST_OFFSETS: u8 = 2;
const METADATA: u8 = 3;
const FIND_COORDINATOR: u8 = 10;
const SASL_HANDSHAKE: u8 = 17;
const API_VERSIONS: u8 = 18;
const SASL_AUTHENTICATE: u8 = 36;
const SASL_AUTHENTICATION_FAILED: u8 = 58;
/// A client must log in again within this time, as under `connections.max.reauth.ms`.
const SESSION_MS: u64 = 1000;

pub struct Gateway {
    address: SocketAddr,
    broker: SocketAddr,
    /// How long each kilobyte of an answer takes.
    delay: Duration,
    /// The message of each login so far. One that holds `wrong` is refused.
    logins: Mutex<Vec<String>>,
    /// How many requests have asked for offsets.
    pub offset_requests: AtomicUsize,
}

/// A search for this time takes 5 s, as one in tiered storage may.
pub const SLOW_TIME: (&str, i64) = ("2020-01-01T00:00:00Z", 1_577_836_800_000);

impl Gateway {
    pub fn start(brokers: &Brokers, delay: Duration) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, broker) = (listener.local_addr().unwrap(), brokers.servers.parse().unwrap());
        let (logins, offset_requests) = Default::default();
        let gateway = Arc::new(Self { address, broker, delay, logins, offset_requests });
        let shared = Arc::clone(&gateway);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let gateway = Arc::clone(&shared);
                std::thread::spawn(move || gateway.relay(client));
            }
        });
        gateway
    }

    pub fn address(&self, topic: &str) -> String {
        format!("kafka://{}/{topic}", self.address)
    }

    pub fn logins(&self) -> Vec<String> {
        self.logins.lock().unwrap().clone()
    }

    /// Answers one connection's requests in order, as a broker does.
    fn relay(&self, mut client: TcpStream) -> io::Result<()> {
        let mut broker = TcpStream::connect(self.broker)?;
        client.set_nodelay(true)?;
        loop {
            let request = read_frame(&mut client)?;
            let (api, id) = (request[1], &request[4..8]);
            self.offset_requests.fetch_add((api == LIST_OFFSETS).into(), Ordering::Relaxed);
            if api == LIST_OFFSETS && request.windows(8).any(|it| it == SLOW_TIME.1.to_be_bytes()) {
                std::thread::sleep(Duration::from_secs(5));
            }
            let answer = match api {
                SASL_HANDSHAKE => [id, &[0; 6]].concat(),
                SASL_AUTHENTICATE => [id, &self.log_in(&request)].concat(),
                _ => {
                    broker.write_all(&framed(&request))?;
                    self.adapt(api, read_frame(&mut broker)?)
                }
            };
            for chunk in framed(&answer).chunks(10_000) {
                std::thread::sleep(self.delay * (chunk.len() / 1000) as u32);
                client.write_all(chunk)?;
            }
        }
    }

    fn log_in(&self, request: &[u8]) -> Vec<u8> {
        let message = String::from_utf8_lossy(request).into_owned();
        let (code, reason) = match message.contains("wrong") {
            true => (SASL_AUTHENTICATION_FAILED, "Invalid username or password"),
            false => (0, ""),
        };
        self.logins.lock().unwrap().push(message);
        let head = [0, code, 0, reason.len() as u8];
        [&head, reason.as_bytes(), &[0; 4], &SESSION_MS.to_be_bytes()].concat()
    }

    /// Adds SASL to the broker's list of requests, and puts this port in place of the broker's.
    fn adapt(&self, api: u8, mut answer: Vec<u8>) -> Vec<u8> {
        if api == API_VERSIONS && answer[4..6] == [0, 0] {
            answer[9] += 2;
            let added = [SASL_HANDSHAKE, SASL_AUTHENTICATE].map(|api| [0, api, 0, 0, 0, 1]);
            answer.splice(10..10, added.concat());
        } else if matches!(api, METADATA | FIND_COORDINATOR) {
            let [theirs, ours] = [self.broker, self.address]
                .map(|address| [&b"127.0.0.1\0\0"[..], &address.port().to_be_bytes()].concat());
            if let Some(at) = answer.windows(theirs.len()).position(|bytes| bytes == theirs) {
                answer[at..at + ours.len()].copy_from_slice(&ours);
            }
        }
        answer
    }
}

fn read_frame(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut frame = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut frame).map(|()| frame)
}

fn framed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

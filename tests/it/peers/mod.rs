//! Tests against real servers, which `scripts/install-peers` puts in the folder `TOPSETS_PEERS`.

mod apache;
mod monitoring;
mod noida;

use std::path::PathBuf;
use std::process::Command;

use crate::support::{Brokers, finish};

fn peer(path: &str) -> PathBuf {
    let folder = std::env::var_os("TOPSETS_PEERS")
        .expect("set TOPSETS_PEERS to the folder that scripts/install-peers filled");
    let peer = PathBuf::from(folder).join(path);
    assert!(peer.exists(), "{} is missing; run scripts/install-peers", peer.display());
    peer
}

/// Runs kcat, a client that shares no code of ours, and returns what it prints.
#[track_caller]
fn kcat(brokers: &Brokers, arguments: &str, input: &str) -> String {
    let line = format!("-b {} {arguments}{}", brokers.servers, brokers.flags());
    finish(Command::new("kcat").args(line.split_whitespace()), input).success().to_owned()
}

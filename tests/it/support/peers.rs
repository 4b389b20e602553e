//! Real servers and clients, which `scripts/install-peers` puts in the folder `TOPSETS_PEERS`.

use std::fs;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{Brokers, Process, eventually, finish, free_port};

/// A file that the script installed.
pub fn peer(path: &str) -> PathBuf {
    let folder = std::env::var_os("TOPSETS_PEERS")
        .expect("set TOPSETS_PEERS to the folder that scripts/install-peers filled");
    let peer = PathBuf::from(folder).join(path);
    assert!(peer.exists(), "{} is missing; run scripts/install-peers", peer.display());
    peer
}

/// Runs kcat, a client that shares no code of ours, and returns what it prints.
#[track_caller]
pub fn kcat(brokers: &Brokers, arguments: &str, input: &str) -> String {
    let line = format!("-b {} {arguments}{}", brokers.servers, brokers.flags());
    finish(Command::new("kcat").args(line.split_whitespace()), input).success().to_owned()
}

/// How many partitions each topic of [`ApacheKafka::start`] has.
pub const PARTITIONS: i32 = 6;

/// Apache Kafka in the one release that a package registry carries: 0.9.0.1.
pub struct ApacheKafka {
    _servers: [Process; 2],
    pub folder: TempDir,
    pub plain: Brokers,
    /// The listener that speaks TLS and wants a client certificate.
    pub secure_port: u16,
    keeper_port: u16,
}

impl ApacheKafka {
    pub fn start(topics: &[&str]) -> Self {
        Self::with_partitions(topics, PARTITIONS)
    }

    pub fn with_partitions(topics: &[&str], partitions: i32) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (dir, [keeper_port, plain_port, secure_port]) =
            (folder.path().display(), [(); 3].map(|()| free_port()));
        make_certificates(folder.path());
        let keeper =
            format!("dataDir={dir}/keeper\nclientPort={keeper_port}\nclientPortAddress=127.0.0.1");
        let keeper =
            java(folder.path(), "org.apache.zookeeper.server.ZooKeeperServerMain", &keeper);
        eventually("ZooKeeper", || TcpStream::connect(("127.0.0.1", keeper_port)).ok());
        let broker = format!(
            "broker.id=1\nlog.dirs={dir}/logs\nzookeeper.connect=127.0.0.1:{keeper_port}\nzookeeper.session.timeout.ms=30000\n\
             listeners=PLAINTEXT://127.0.0.1:{plain_port},SSL://127.0.0.1:{secure_port}\nnum.partitions={partitions}\n\
             offsets.topic.num.partitions=1\noffsets.topic.replication.factor=1\nlog.cleaner.enable=false\n\
             ssl.keystore.type=PKCS12\nssl.keystore.location={dir}/ours.p12\nssl.keystore.password=secret\nssl.key.password=secret\n\
             ssl.truststore.type=PKCS12\nssl.truststore.location={dir}/ours.p12\nssl.truststore.password=secret\n\
             ssl.client.auth=required\nssl.enabled.protocols=TLSv1.2\n\
             authorizer.class.name=kafka.security.auth.SimpleAclAuthorizer\nallow.everyone.if.no.acl.found=true"
        );
        let broker = java(folder.path(), "kafka.Kafka", &broker);
        let properties = vec![
            ("api.version.request", "false".into()),
            ("broker.version.fallback", "0.9.0.1".into()),
        ];
        let plain = Brokers { servers: format!("127.0.0.1:{plain_port}"), properties };
        eventually("Kafka", || TcpStream::connect(&plain.servers).ok());
        for topic in topics {
            // Asking about a topic creates it.
            let is_led =
                |listing: &String| listing.matches("leader 1").count() == partitions as usize;
            eventually("the topic", || {
                Some(kcat(&plain, &format!("-L -m 30 -t {topic}"), "")).filter(is_led)
            });
        }
        Self { _servers: [broker, keeper], folder, plain, secure_port, keeper_port }
    }

    /// Adds an ACL. A topic or group that has any denies whatever they do not allow.
    pub fn allow(&self, user: &str, operation: &str, resources: &str) {
        let line = format!(
            "kafka.admin.AclCommand --authorizer-properties zookeeper.connect=127.0.0.1:{} --add \
             --allow-principal User:{user} --operation {operation} {resources}",
            self.keeper_port
        );
        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-cp"]).arg(peer("kafka/libs").join("*"));
        finish(java.args(line.split_whitespace()), "").success();
    }
}

fn java(folder: &Path, class: &str, properties: &str) -> Process {
    let file = folder.join(format!("{class}.properties"));
    fs::write(&file, properties).unwrap();
    let mut java = Command::new("java");
    java.args(["-Xmx512m", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true", "-cp"])
        .arg(peer("kafka/libs").join("*"));
    Process::start(java.arg(class).arg(file))
}

/// Two self-signed certificates for 127.0.0.1. The broker presents and trusts only `ours`.
fn make_certificates(folder: &Path) {
    let openssl = |line: &str| {
        finish(Command::new("openssl").current_dir(folder).args(line.split(' ')), "")
            .success()
            .len()
    };
    for name in ["ours", "theirs"] {
        openssl(&format!(
            "req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        ));
    }
    openssl("pkcs12 -export -in ours.pem -inkey ours.key -passout pass:secret -out ours.p12");
}

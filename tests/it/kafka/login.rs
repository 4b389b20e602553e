//! SASL logins and certificate authorities.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rustix::process::Signal;

use super::gateway::Gateway;
use crate::support::{
    Outcome, Process, eventually, finish, free_port, mock_cluster, ranking, run, serve, topsets,
};

const OAUTH: &str = "-X security.protocol=sasl_plaintext -X sasl.mechanism=OAUTHBEARER";
const EXTENSIONS: &str = "-X sasl.oauthbearer.extensions=logicalCluster=lkc-1,identityPoolId=p=2";
/// How a login message ends that has those extensions.
const SENT_EXTENSIONS: &str = "\x01logicalCluster=lkc-1\x01identityPoolId=p=2\x01\x01";

fn credentials(url: &str) -> String {
    format!(
        "{OAUTH} -X sasl.oauthbearer.method=oidc -X sasl.oauthbearer.token.endpoint.url={url} \
         -X sasl.oauthbearer.client.id=ann -X sasl.oauthbearer.client.secret=hunter2"
    )
}

fn top_with_command(address: &str, command: &str) -> Outcome {
    let mut top = topsets(&format!("top {address} {OAUTH}"));
    finish(top.env("TOPSETS_X_SASL_OAUTHBEARER_TOKEN_COMMAND", command), "")
}

#[track_caller]
fn assert_no_secret(outcome: &Outcome) {
    assert!(!format!("{outcome:?}").contains("hunter2"), "{outcome:?}");
}

#[test]
fn wrong_credentials_give_the_brokers_reason_and_not_the_password() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    let input = Gateway::start(&brokers, Duration::ZERO).address("in");
    let login = "-X security.protocol=sasl_plaintext -X sasl.mechanism=PLAIN -X sasl.username=ann";
    let refused = run(&format!("watch {input} {login} -X sasl.password=wrong-hunter2"), "");
    assert_no_secret(refused.ends_with(1, &["Invalid username or password"]));
    let refused = top_with_command(&input, "echo wrong-hunter2");
    assert_no_secret(refused.ends_with(1, &["Invalid username or password"]));
}

#[test]
fn every_client_renews_its_token_even_while_idle() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1), ("out", 1)]);
    let [reading, writing] = [(); 2].map(|()| Gateway::start(&brokers, Duration::ZERO));
    let issued = Arc::new(AtomicU32::new(0));
    let counter = Arc::clone(&issued);
    let url = serve(None, move |request| {
        assert_eq!(request.header("authorization"), Some("Basic YW5uOmh1bnRlcjI="));
        assert_eq!(request.body, b"grant_type=client_credentials&scope=a%2Fb");
        let number = counter.fetch_add(1, Ordering::Relaxed);
        (200, format!(r#"{{"access_token":"hunter2-{number}","expires_in":4}}"#))
    });
    let watch = Process::topsets(&format!(
        "watch {} --from earliest --publish {} --listen 0 {} -X sasl.oauthbearer.scope=a/b \
         -X debug=conf,security {EXTENSIONS}",
        reading.address("in"),
        writing.address("out"),
        credentials(&url),
    ));
    for gateway in [&reading, &writing] {
        eventually("the last logins to use later tokens", || {
            let logins = gateway.logins();
            let is_renewed = |login: &String| !login.contains("auth=Bearer hunter2-0\x01");
            logins.last_chunk::<4>()?.iter().all(is_renewed).then_some(())
        });
    }
    brokers.produce("in", 0..1, ["a b"]);
    watch.await_metric("topsets_records_total", 1.0);
    assert_no_secret(watch.end_by(Signal::TERM).ends_with(0, &["OAUTHBEARER"]));
    assert_eq!(ranking(brokers.json("out").last().unwrap()), ["a+b=1"]);
    let logins = [reading.logins(), writing.logins()].concat();
    assert!(logins.iter().all(|login| login.ends_with(SENT_EXTENSIONS)), "{logins:?}");
    let used: BTreeSet<_> = logins.iter().filter_map(|it| it.split("Bearer ").nth(1)).collect();
    assert!((2..=issued.load(Ordering::Relaxed) as usize).contains(&used.len()), "{used:?}");
}

#[test]
fn a_command_prints_the_token_once_for_all_clients() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    brokers.produce("in", 0..1, ["a b"]);
    let (gateway, folder) =
        (Gateway::start(&brokers, Duration::ZERO), tempfile::tempdir().unwrap());
    let runs = folder.path().join("runs");
    let outcome = top_with_command(
        &gateway.address("in"),
        &format!("echo hunter2 | tee -a {}", runs.display()),
    );
    assert_eq!(ranking(&outcome.report()), ["a+b=1"]);
    assert_eq!(std::fs::read_to_string(runs).unwrap(), "hunter2\n");
    assert!(gateway.logins()[0].ends_with("auth=Bearer hunter2\x01\x01"));
}

#[test]
fn extensions_go_with_the_token_of_a_command() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    brokers.produce("in", 0..1, ["a b"]);
    let gateway = Gateway::start(&brokers, Duration::ZERO);
    top_with_command(&format!("{} {EXTENSIONS}", gateway.address("in")), "echo hunter2").success();
    assert!(gateway.logins()[0].ends_with(&format!("auth=Bearer hunter2{SENT_EXTENSIONS}")));
}

#[test]
fn a_token_that_cannot_be_had_is_explained_without_a_secret() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    let input = brokers.address("in");
    let url = serve(None, |request| match &*request.path {
        "/refusing" => (401, r#"{"error":"invalid_client","error_description":"hunter2"}"#.into()),
        "/failing" => (503, r#"{"error":"hunter2"}"#.into()),
        _ => (200, "hunter2".into()),
    });
    for (url, phrase) in [
        (format!("{url}/refusing"), "401 Unauthorized (invalid_client); check"),
        (format!("{url}/failing"), "503 Service Unavailable; the server"),
        (format!("{url}/page?hunter2"), "check sasl.oauthbearer.token.endpoint.url"),
        (format!("http://127.0.0.1:{}/hunter2", free_port()), "refused"),
    ] {
        let outcome = run(&format!("top {input} {}", credentials(&url)), "");
        assert_no_secret(outcome.ends_with(1, &["the token endpoint at 127.0.0.1", phrase]));
    }
    for (command, phrase) in [
        ("echo hunter2; echo hunter2 >&2; exit 3", "exit status: 3"),
        ("echo your token is hunter2", "neither a token"),
        ("true hunter2", "empty"),
    ] {
        assert_no_secret(
            top_with_command(&input, command).ends_with(1, &["token.command", phrase]),
        );
    }
}

#[test]
fn a_login_that_cannot_work_is_a_usage_error() {
    let sasl = "-X security.protocol=SASL_SSL";
    for (flags, phrase) in [
        (
            format!("{sasl} -X sasl.mechanisms=GSSAPI -X sasl.kerberos.keytab=k"),
            "not support Kerberos",
        ),
        (format!("{sasl} -X sasl.password=hunter2"), "means Kerberos"),
        (format!("{sasl} -X sasl.mechanism=AWS_MSK_IAM"), "token.command"),
        (OAUTH.to_owned(), "needs a token"),
        ("-X sasl.oauthbearer.token.command=hunter2".to_owned(), "sasl.mechanism=OAUTHBEARER"),
        (format!("{OAUTH} -X sasl.oauthbearer.client.secret=hunter2"), "or all of"),
        (format!("{OAUTH} -X sasl.oauthbearer.client.secert=hunter2"), "client.secert is unknown"),
        (format!("{OAUTH} -X sasl.oauthbearer.extensions=a=hunter2"), "only with a token"),
        (format!("{OAUTH} -X sasl.oauthbearer.extensions=a=b,hunter2"), "entry 2"),
        (format!("{OAUTH} -X sasl.oauthbearer.extensions=auth=hunter2"), "only letters"),
        (format!("{OAUTH} -X sasl.oauthbearer.extensions=a=hunter2é"), "printable ASCII"),
        (credentials("http://ann:hunter2@127.0.0.1/"), "without credentials"),
        (credentials("https://127.0.0.1/") + " -X https.ca.location=/dev/null", "no PEM"),
    ] {
        assert_no_secret(run(&format!("top {flags}"), "").ends_with(2, &[phrase]));
    }
}

#[test]
fn tls_trusts_the_systems_authorities_by_default() {
    let nobody = format!("kafka://127.0.0.1:{}/in", free_port());
    let mut top = topsets(&format!("top {nobody} -X security.protocol=ssl -X debug=security"));
    let top = Process::start(top.env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR"));
    let location = top.await_log("Setting default CA certificate location");
    assert!(location.contains("\"/etc/"), "{location}");
}

#[test]
fn a_malformed_property_is_refused_without_its_secret() {
    for (line, phrase) in [
        ("sasl.password: hunter2==", "line 1: write KEY=VALUE"),
        ("sasl.password hunter2==", "line 1: write KEY=VALUE"),
        ("sasl.passwort=", "No such configuration property"),
        ("transaction.max.timeout.ms=1h", "number of milliseconds"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, line).unwrap();
        let outcome = run(&format!("top --kafka-config {}", file.path().display()), "");
        assert_no_secret(outcome.ends_with(2, &[phrase]));
    }
}

#[test]
fn an_authority_may_be_a_folder_or_text_and_an_extension_may_hold_a_comma() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    brokers.produce("in", 0..1, ["a b"]);
    let (gateway, folder) =
        (Gateway::start(&brokers, Duration::ZERO), tempfile::tempdir().unwrap());
    let (tls, pem) = crate::support::private_tls();
    std::fs::write(folder.path().join("ca.pem"), &pem).unwrap();
    let url = serve(Some(tls), |_| (200, r#"{"access_token": "t"}"#.into()));
    let line = format!(
        r"top {} {} -X sasl.oauthbearer.extensions=a=b\,c,d=e",
        gateway.address("in"),
        credentials(&url)
    );
    run(&line, "").ends_with(1, &["https.ca.location"]);
    for authority in [
        format!("location={}", folder.path().display()),
        format!("pem={}", str::from_utf8(&pem).unwrap()),
    ] {
        crate::support::finish(topsets(&line).args(["-X", &format!("https.ca.{authority}")]), "")
            .success();
    }
    assert!(gateway.logins()[0].ends_with("\x01a=b,c\x01d=e\x01\x01"), "{:?}", gateway.logins());
}

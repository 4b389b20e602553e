//! Avro, Protobuf and framed JSON on Kafka.

use std::path::Path;
use std::process::Command;

use apache_avro::types::Value as Avro;
use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::ssl::{SslAcceptor, SslMethod};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509Name};
use rdkafka::producer::{BaseProducer, BaseRecord};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::peers::peer;
use crate::support::{
    Brokers, Process, Registry, eventually, finish, flush, get, mock_cluster, ranking, run, topsets,
};

const BASKET: &str = r#"{"type": "record", "name": "Basket", "fields": [
    {"name": "items", "type": {"type": "array", "items": "string"}}]}"#;
const BASKET_WITH_ID: &str = r#"{"type": "record", "name": "Basket", "fields": [
    {"name": "id", "type": ["null", "long"]},
    {"name": "items", "type": {"type": "array", "items": "string"}}]}"#;
const SHOP: &str = r#"syntax = "proto3"; package shop; import "shop/item.proto";
    message Basket { repeated Item items = 1; } message Other {}"#;
const ITEM: &str = r#"syntax = "proto3"; package shop; message Item { string name = 1; }"#;
/// `tea` and `jam` as a `shop.Basket`.
const PROTOBUF_BASKET: &[u8] = b"\x0a\x05\x0a\x03tea\x0a\x05\x0a\x03jam";

fn avro(schema: &str, value: Value) -> Vec<u8> {
    let schema = apache_avro::Schema::parse_str(schema).unwrap();
    let value = Avro::try_from(value).unwrap().resolve(&schema).unwrap();
    let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema).build().unwrap();
    writer.write_value_to_vec(value).unwrap()
}

fn avro_basket() -> Vec<u8> {
    avro(BASKET, json!({"items": ["tea", "jam"]}))
}

fn framed(id: u32, body: &[u8]) -> Vec<u8> {
    [&[0], &id.to_be_bytes()[..], body].concat()
}

fn registered_basket(registry: &Registry) -> Vec<u8> {
    framed(registry.register("t-value", json!({"schema": BASKET})), &avro_basket())
}

fn top(brokers: &Brokers, flags: &str) -> crate::support::Outcome {
    run(&format!("top {} {flags}", brokers.address("t")), "")
}

#[test]
fn schemas_may_change_within_a_topic_and_are_fetched_once() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 2)]), Registry::start());
    let basket = json!({"id": 7, "items": ["tea", "jam"]});
    let newer = registry.register("t-value", json!({"schema": BASKET_WITH_ID}));
    let as_json = registry.register("j", json!({"schemaType": "JSON", "schema": "{}"}));
    let payloads = [
        registered_basket(&registry),
        framed(newer, &avro(BASKET_WITH_ID, basket.clone())),
        framed(as_json, basket.to_string().as_bytes()),
        basket.to_string().into_bytes(),
        framed(99, &avro_basket()),
    ];
    brokers.produce("t", 0..2, payloads.iter().flat_map(|payload| [payload; 10]));
    let outcome = top(&brokers, &format!("--items items --schema-registry {}/", registry.url));
    outcome.ends_with(0, &["as Avro in Confluent's framing", "schema id 99 cannot be used"]);
    assert_eq!(ranking(&outcome.report()), ["jam+tea=40"]);
    assert_eq!((&outcome.report()["rejected"], registry.state().requests), (&json!(10), 4));
}

#[test]
fn protobuf_imports_are_followed_through_the_registry() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    registry.register("shop%2Fitem.proto", json!({"schemaType": "PROTOBUF", "schema": ITEM}));
    let references =
        json!([{"name": "shop/item.proto", "subject": "shop/item.proto", "version": 1}]);
    let id = registry.register(
        "t-value",
        json!({"schemaType": "PROTOBUF", "schema": SHOP, "references": references}),
    );
    brokers.produce("t", 0..1, [framed(id, &[b"\0", PROTOBUF_BASKET].concat())]);
    let flags = format!("--schema-registry {}", registry.url);
    top(&brokers, &flags).ends_with(1, &["Protobuf", "--items 'items[].name'"]);
    let report = top(&brokers, &format!("{flags} --items items[].name")).report();
    assert_eq!(ranking(&report), ["jam+tea=1"]);
}

#[test]
fn a_local_schema_reads_messages_with_and_without_framing() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("shop")).unwrap();
    for (name, text) in [("b.avsc", BASKET), ("shop/shop.proto", SHOP), ("shop/item.proto", ITEM)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let read = |payloads: &[Vec<u8>], flags: &str| {
        let (_cluster, brokers) = mock_cluster(&[("t", 1)]);
        brokers.produce("t", 0..1, payloads);
        finish(topsets(&format!("top {} {flags}", brokers.address("t"))).current_dir(&folder), "")
    };
    let (as_avro, as_protobuf) =
        ("--items items --schema b.avsc", "--items items.name --schema shop/shop.proto");
    for (payload, flags) in [
        (avro_basket(), as_avro),
        (framed(5, &avro_basket()), as_avro),
        (framed(5, &[b"\0", PROTOBUF_BASKET].concat()), as_protobuf),
        (PROTOBUF_BASKET.to_vec(), &format!("{as_protobuf} --schema-message Basket")),
        (framed(5, br#"{"items": ["tea", "jam"]}"#), "--items items"),
    ] {
        assert_eq!(ranking(&read(&[payload], flags).report()), ["jam+tea=1"], "{flags}");
    }
    read(&[PROTOBUF_BASKET.to_vec()], as_protobuf).ends_with(1, &["--schema-message", "Other"]);
    read(&[5, 5, 6].map(|id| framed(id, &avro_basket())), as_avro)
        .ends_with(0, &["offset 2: rejected", "pass --schema-registry"]);
    read(&[framed(5, &avro_basket())], "").ends_with(1, &["schema id 5", "--schema-registry"]);
    read(&[PROTOBUF_BASKET.to_vec()], "").ends_with(1, &["Avro or Protobuf", "--schema FILE"]);
    read(&[avro_basket()], "").ends_with(1, &["Avro or Protobuf", "--schema FILE"]);
}

#[test]
fn framed_keys_are_decoded_and_binary_keys_cost_few_requests() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    let id = registry.register("t-key", json!({"schema": "\"string\""}));
    let visitor = framed(id, &avro("\"string\"", json!("ann")));
    let numbers = (100..300_u64).map(|number| (number << 24).to_be_bytes().to_vec());
    let producer: BaseProducer = brokers.config().create().unwrap();
    for key in [visitor].into_iter().chain(numbers) {
        for payload in [r#"{"item": "tea"}"#, r#"{"item": "jam"}"#] {
            producer.send(BaseRecord::to("t").key(&key).payload(payload)).unwrap();
        }
    }
    flush(&producer);
    let flags = format!("--schema-registry {} --group-by @key --items item", registry.url);
    assert_eq!(ranking(&top(&brokers, &flags).report()), ["jam+tea=201"]);
    assert!(registry.state().requests < 20);
    assert_eq!(
        ranking(&top(&brokers, &format!("{flags} --where @key=ann --max-rejected 1")).report()),
        ["jam+tea=1"]
    );
}

#[test]
fn an_outage_holds_the_batch_back_without_rejecting_or_passing_it() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    brokers.produce("t", 0..1, vec![registered_basket(&registry); 5]);
    registry.state().is_down = true;
    let state = tempfile::tempdir().unwrap();
    let watch = || {
        let watch = Process::topsets(&format!(
            "watch {} --from earliest --items items --listen 0 --schema-registry {} --state {}",
            brokers.address("t"),
            registry.url,
            state.path().display()
        ));
        watch.await_log("does not answer: 503");
        watch
    };
    let first = watch();
    let (status, why) = get(&first.url("/readyz")).unwrap();
    assert!(status == 503 && why.contains("schema registry"), "{status} {why}");
    first.end_by(Signal::TERM).success();

    let second = watch();
    registry.state().is_down = false;
    second.await_metric("topsets_records_total", 5.0);
    assert_eq!(get(&second.url("/readyz")).unwrap().0, 200);
    let report = second.end_by(Signal::TERM).report();
    assert_eq!((ranking(&report), &report["rejected"]), (vec!["jam+tea=5".into()], &json!(0)));
}

#[test]
fn a_worker_commits_no_offset_of_a_waiting_batch() {
    let (_cluster, brokers) = mock_cluster(&[("t", 1), ("samples", 1)]);
    let registry = Registry::start();
    brokers.produce("t", 0..1, vec![registered_basket(&registry); 3]);
    let worker = Process::topsets(&format!(
        "sample {} --group g --publish {} --items items --schema-registry {}",
        brokers.address("t"),
        brokers.address("samples"),
        registry.url
    ));
    let await_commit = |offset| {
        eventually("a commit", || (brokers.committed("g", "t", 1) == offset).then_some(()))
    };
    await_commit(3);
    let newer = registry.register("t-value", json!({"schema": BASKET_WITH_ID}));
    registry.state().is_down = true;
    brokers.produce(
        "t",
        0..1,
        [framed(newer, &avro(BASKET_WITH_ID, json!({"id": 1, "items": []})))],
    );
    worker.await_log("does not answer");
    // Each flush sends an update and then commits, so some commits have had their turn by then.
    let sent = brokers.payloads("samples").len();
    eventually("flushes", || (brokers.payloads("samples").len() > sent + 2).then_some(()));
    assert_eq!(brokers.committed("g", "t", 1), 3);
    registry.state().is_down = false;
    await_commit(4);
}

#[test]
fn wrong_credentials_or_a_wrong_url_fail_the_run_and_show_no_secret() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    brokers.produce("t", 0..1, [registered_basket(&registry)]);
    registry.state().authorization = Some("Basic YW5uOmh1bnRlcjI=");
    let url = &registry.url;
    for (flags, code, phrase) in [
        (format!("{url} --schema-registry-auth ann:hunter2"), 0, "as Avro"),
        (format!("{url} --schema-registry-auth bob:hunter2"), 1, "401"),
        (format!("{url}/api --schema-registry-auth ann:hunter2"), 1, "check --schema-registry"),
        (format!("{url} --schema-registry-auth hunter2"), 2, "USER:PASSWORD"),
        (url.replace("://", "://ann:hunter2@"), 2, "takes no credentials"),
        (url.replace("http://", ""), 2, "one URL"),
    ] {
        let outcome = top(&brokers, &format!("--items items --schema-registry {flags}"));
        assert!(!format!("{:?}", outcome.ends_with(code, &[phrase])).contains("hunter2"));
    }
}

/// A server for 127.0.0.1 that is its own authority, and its certificate.
fn private_tls() -> (SslAcceptor, Vec<u8>) {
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

#[test]
fn a_private_authority_is_trusted_only_when_named() {
    let ((_cluster, brokers), (server, pem)) = (mock_cluster(&[("t", 1)]), private_tls());
    let (registry, authority) =
        (Registry::serving(Some(server)), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&authority, pem).unwrap();
    brokers.produce("t", 0..1, [registered_basket(&registry)]);
    let flags = format!("--items items --schema-registry {}", registry.url);
    top(&brokers, &flags).ends_with(1, &["not trusted", "--schema-registry-ca"]);
    let trusting = format!("{flags} --schema-registry-ca {}", authority.path().display());
    assert_eq!(ranking(&top(&brokers, &trusting).report()), ["jam+tea=1"]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn confluents_serializers_give_the_same_answer_as_json() {
    let python = peer("venv/bin/python");
    let topics = ["plain", "avro", "protobuf", "json"];
    let (_cluster, brokers) = mock_cluster(&topics.map(|topic| (topic, 3)));
    let registry = Registry::start();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers/write_encoded.py");
    finish(Command::new(python).arg(script).args([&brokers.servers, &registry.url]), "").success();
    for question in [
        "--group-by session_id --items page.url,kind --time at --window 5m",
        "--group-by @key --items page.url --where kind=VIEW --size 2-3",
        "--items product_ids,position,referrer",
    ] {
        let answers = topics.map(|topic| {
            let (address, url) = (brokers.address(topic), &registry.url);
            let reports =
                run(&format!("top {address} -k 30 --schema-registry {url} {question}"), "")
                    .reports();
            let essence = |report: &Value| {
                assert_eq!((&report["status"], &report["rejected"]), (&json!("exact"), &json!(0)));
                json!([report["window"], report["transactions"], report["itemsets"]])
            };
            reports.iter().map(essence).collect::<Vec<_>>()
        });
        assert_eq!(answers[0][0][2].as_array().unwrap().len(), 30);
        for (topic, answer) in topics.iter().zip(&answers) {
            assert_eq!(*answer, answers[0], "{topic}: {question}");
        }
    }
}

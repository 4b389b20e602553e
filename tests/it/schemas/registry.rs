//! Fetching schemas from a registry, and what happens when that fails.

use rdkafka::producer::{BaseProducer, BaseRecord};
use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::support::{Process, eventually, flush, get, mock_cluster, private_tls, ranking};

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
    assert_eq!((&outcome.report()["rejected"], registry.state().requests), (&json!(10), 5));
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
fn ids_and_references_are_looked_up_in_the_context_of_the_topics_subject() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    let named = |symbols| json!({"type": "enum", "name": "Item", "symbols": symbols}).to_string();
    let basket = json!({
        "schema": BASKET.replace(r#""string""#, r#""Item""#),
        "references": [{"name": "Item", "subject": "item", "version": 1}],
    });
    registry.register("item", json!({"schema": named(["ink", "pen"])}));
    let in_default = registry.register("other-value", basket.clone());
    registry.register(":.eu:item", json!({"schema": named(["tea", "jam"])}));
    assert_eq!(registry.register(":.eu:t-value", basket), in_default);
    brokers.produce("t", 0..1, [framed(in_default, b"\x04\0\x02\0")]);
    for omits_subjects in [false, true] {
        registry.state().omits_subjects = omits_subjects;
        let outcome = top(&brokers, &format!("--items items --schema-registry {}", registry.url));
        assert_eq!(ranking(&outcome.report()), ["jam+tea=1"]);
    }
}

#[test]
fn an_id_is_looked_up_without_the_topics_subject_if_that_is_denied() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    let id = registry.register("shop.Basket", json!({"schema": BASKET}));
    registry.state().denied_subject = Some("t-value");
    brokers.produce("t", 0..1, [framed(id, &avro_basket())]);
    let outcome = top(&brokers, &format!("--items items --schema-registry {}", registry.url));
    assert_eq!(ranking(&outcome.report()), ["jam+tea=1"]);
    assert_eq!(registry.state().requests, 2);
}

#[test]
fn a_registry_without_guids_rejects_only_the_messages_that_have_one() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    let by_id = registered_basket(&registry);
    let by_guid = [&[1, 0xab, 0xcd, 0xef][..], &[0; 13], &avro_basket()].concat();
    brokers.produce("t", 0..1, [&by_id, &by_guid, &by_id]);
    let flags = format!("--items items --schema-registry {}", registry.url);
    assert_eq!(ranking(&top(&brokers, &flags).report()), ["jam+tea=3"]);

    registry.state().lacks_guids = true;
    let report = top(&brokers, &flags).ends_with(0, &["/schemas/guids/abcdef00-", "404"]).report();
    assert_eq!((ranking(&report), &report["rejected"]), (vec!["jam+tea=2".into()], &json!(1)));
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
    assert!(registry.state().requests < 40);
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

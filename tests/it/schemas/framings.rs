//! The ways in which a message names its schema and its type.

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord};

use super::*;
use crate::support::{finish, flush, mock_cluster, ranking, topsets};

/// The start of an uncompressed message, and a whole compressed one, as PyPI's
/// `aws-glue-schema-registry` writes them.
const GLUE_PREFIX: &[u8] = b"\x03\x00\xb7\xb4\xa7\xf0\x9c\x96NJ\xa6\x87\xfb]\xe9\xef\x0cc";
const GLUE_ZLIB_BASKET: &[u8] = b"\x03\x05\xb7\xb4\xa7\xf0\x9c\x96NJ\xa6\x87\xfb]\xe9\xef\x0cc\
    x\x9cca+IMd\xcbJ\xcce\x00\x00\x0c\xd4\x02\x83";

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
        ([b"\xc3\x0112345678", &avro_basket()[..]].concat(), as_avro),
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
fn indexes_that_could_mean_two_types_give_a_warning_until_one_is_named() {
    let ((_cluster, brokers), registry) = (mock_cluster(&[("t", 1)]), Registry::start());
    let schema = r#"syntax = "proto3"; message O { map<string, string> attrs = 1;
        message N { string item = 2; string note = 1; } message M { string item = 1; string note = 2; } }"#;
    let id = registry.register("t-value", json!({"schemaType": "PROTOBUF", "schema": schema}));
    brokers.produce("t", 0..1, [framed(id, b"\x04\0\x02\x0a\x03tea\x12\x03jam")]);
    let flags = format!("--items item --size 1 --schema-registry {}", registry.url);
    let unsettled = top(&brokers, &flags);
    assert_eq!(ranking(&unsettled.report()), ["tea=1"]);
    assert_eq!(unsettled.stderr.matches("pass --schema-message").count(), 1);
    let settled = top(&brokers, &format!("{flags} --schema-message O.N"));
    assert_eq!(ranking(&settled.report()), ["jam=1"]);
    assert!(!settled.stderr.contains("--schema-message"));
}

/// A topic `t` of three equal messages.
fn topic_of(payload: &[u8], header: Option<(&str, &[u8])>) -> (impl Sized + use<>, Brokers) {
    let (cluster, brokers) = mock_cluster(&[("t", 1)]);
    let producer: BaseProducer = brokers.config().create().unwrap();
    for _ in 0..3 {
        let mut record = BaseRecord::<(), _>::to("t").payload(payload);
        record.headers = header
            .map(|(key, value)| OwnedHeaders::new().insert(Header { key, value: Some(value) }));
        producer.send(record).unwrap();
    }
    flush(&producer);
    (cluster, brokers)
}

#[test]
fn the_framings_of_glue_and_apicurio_need_only_a_local_schema() {
    let schema = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&schema, BASKET).unwrap();
    let (long_id, registry) = (7_u64.to_be_bytes(), Registry::start());
    for (payload, header, framing) in [
        ([GLUE_PREFIX, &avro_basket()].concat(), None, "in AWS Glue's framing"),
        (GLUE_ZLIB_BASKET.to_vec(), None, "in AWS Glue's framing"),
        ([&[0], &long_id[..], &avro_basket()].concat(), None, "in Apicurio's framing"),
        (avro_basket(), Some(("apicurio.value.globalId", &long_id[..])), "with Apicurio's headers"),
    ] {
        let (_cluster, brokers) = topic_of(&payload, header);
        let outcome = top(&brokers, &format!("--items items --schema {}", schema.path().display()));
        assert_eq!(ranking(&outcome.ends_with(0, &[framing]).report()), ["jam+tea=3"]);
        top(&brokers, &format!("--schema-registry {}", registry.url))
            .ends_with(1, &[framing, "pass --schema FILE"]);
    }
    assert_eq!(registry.state().requests, 0);
    let (_cluster, brokers) = topic_of(&[GLUE_PREFIX, br#"["tea", "jam"]"#].concat(), None);
    assert_eq!(ranking(&top(&brokers, "").report()), ["jam+tea=3"]);
}

#[test]
fn an_id_in_a_header_is_looked_up_unless_the_format_is_given() {
    let registry = Registry::start();
    let id = framed(registry.register("t-value", json!({"schema": BASKET})), b"");
    let header = Some(("__value_schema_id", &id[..]));
    let (_cluster, brokers) = topic_of(&avro_basket(), header);
    let outcome = top(&brokers, &format!("--items items --schema-registry {}", registry.url));
    assert_eq!(ranking(&outcome.report()), ["jam+tea=3"]);

    let (_cluster, brokers) = topic_of(b"tea jam", header);
    top(&brokers, "").ends_with(1, &["with Confluent's header", "--schema-registry"]);
    assert_eq!(ranking(&top(&brokers, "--format words").report()), ["jam+tea=3"]);
}

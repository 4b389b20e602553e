//! Tests the conversion of Avro and Protobuf to JSON, including malformed and oversized messages.

use std::ffi::CStr;
use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use prost_reflect::prost::encoding::{bytes, int64};

use super::*;
use crate::decode::{MessageHeaders, RawRecord};

type HeaderList<'a> = &'a [(&'a CStr, &'a [u8])];

impl MessageHeaders for HeaderList<'_> {
    fn last(&self, name: &CStr) -> Option<&[u8]> {
        self.iter().rfind(|(other, _)| *other == name).map(|&(_, value)| value)
    }
}

/// Reads a topic of one message with a local schema. Returns its text, and any warning.
pub fn read(
    schema: Schema,
    payload: &[u8],
    headers: HeaderList,
) -> (Result<String, String>, Option<String>) {
    let record = RawRecord { headers: Some(&headers), ..RawRecord::of_payload(payload) };
    let source = SchemaSource::Local(Arc::new(schema));
    let mut decoder = SchemaDecoder::choose(Some(&source), &[record]).unwrap().unwrap();
    let text = decoder.payload(&record).map(|text| String::from_utf8(text.to_vec()).unwrap());
    (text.map_err(|error| error.to_string()), decoder.doubt().map(String::from))
}

pub fn text_of(schema: Schema, payload: &[u8]) -> Result<String, String> {
    read(schema, payload, &[]).0
}

pub fn framed(body: &[u8]) -> Vec<u8> {
    [b"\0\0\0\0\x01", body].concat()
}

fn avro(schema: &str, body: &[u8]) -> Result<String, String> {
    text_of(Schema::avro(schema, []).unwrap(), &framed(body))
}

pub fn proto3(text: &str) -> Schema {
    Schema::protobuf(&format!("syntax = \"proto3\"; {text}"), |_| None).unwrap()
}

pub fn field(number: u32, content: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    bytes::encode(number, &content.to_vec(), &mut encoded);
    encoded
}

#[test]
fn avro_values_are_written_in_readable_form() {
    let logical = |base, name| format!(r#"{{"type": "{base}", "logicalType": "{name}"}}"#);
    let money = r#"{"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}"#;
    for (schema, body, text) in [
        (r#""long""#, &b"\x7f"[..], "-64"),
        (r#""long""#, b"\xfe\xff\xff\xff\xff\xff\xff\xff\xff\x01", "9223372036854775807"),
        (r#""string""#, b"\x06a b", "a b"),
        (r#""bytes""#, b"a b", "a b"),
        (r#""float""#, b"\0\0\xc0\x3f", "1.5"),
        (r#"["null", "string"]"#, b"\x02\x02\"", r#""\"""#),
        (r#"{"type": "array", "items": "int"}"#, b"\x03\x04\x06\x36\x02\x02\0", "[3,27,1]"),
        (r#"{"type": "map", "values": "boolean"}"#, b"\x02\x02k\x01\0", r#"{"k":true}"#),
        (&logical("int", "date"), b"\x3e", r#""1970-02-01""#),
        (&logical("int", "time-millis"), b"\xd0\x0f", r#""00:00:01""#),
        (&logical("long", "timestamp-millis"), b"\x02", r#""1970-01-01T00:00:00.001Z""#),
        (&logical("long", "time-micros"), b"\x02", r#""00:00:00.000001""#),
        (&logical("long", "local-timestamp-nanos"), b"\x02", r#""1970-01-01T00:00:00.000000001""#),
        (
            &logical("long", "timestamp-millis"),
            b"\xb0\xe0\xfe\xa1\xfa\x9d\x73",
            r#""9999-12-31T23:59:59Z""#,
        ),
        (r#""float""#, b"\0\0\x88\x41", "17"),
        (r#"["null", "bytes"]"#, b"\x02\x04ab", r#""ab""#),
        (r#"["null", "bytes"]"#, b"\x02\x02\0", r#""AA==""#),
        (
            money,
            &[&[0x22, 1][..], &[0; 16]].concat(),
            r#""3402823669209384634633746074317682114.56""#,
        ),
        (
            &logical("bytes", "uuid"),
            b" 0123456789abcdef",
            r#""30313233-3435-3637-3839-616263646566""#,
        ),
        (&logical("int", "timestamp-millis"), b"\x02", "1"),
        (money, b"\x02\xfb", r#""-0.05""#),
        (money, b"\x04\x04\xd2", r#""12.34""#),
    ] {
        assert_eq!(avro(schema, body).as_deref(), Ok(text), "{schema}");
    }
}

#[test]
fn hostile_avro_is_rejected_in_bounded_space() {
    let huge = b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f";
    let list =
        r#"{"type": "record", "name": "L", "fields": [{"name": "next", "type": ["null", "L"]}]}"#;
    for (schema, body, cause) in [
        (r#""string""#, &huge[..], "ends in the middle"),
        (r#""string""#, b"\x01", "negative"),
        (r#""long""#, &[0xff; 11], "over 64 bits"),
        (r#""long""#, b"\0\0", "goes on after"),
        (r#"["null", "int"]"#, b"\x04", "choice 2"),
        (r#"{"type": "array", "items": "null"}"#, huge, "more than 8 MiB"),
        (list, &vec![2; 1_000_000], "deeper"),
    ] {
        let error = avro(schema, body).unwrap_err();
        assert!(error.contains(cause), "{schema}: {error}");
    }
}

#[test]
fn avro_references_may_refer_to_one_another() {
    let references = [
        r#"{"type": "enum", "name": "a.Kind", "symbols": ["X", "Y"]}"#.to_owned(),
        r#"{"type": "record", "name": "b.Page", "fields": [{"name": "k", "type": "a.Kind"}]}"#
            .to_owned(),
    ];
    let both = r#"{"type": "record", "name": "c.Click", "fields": [
        {"name": "p", "type": "b.Page"}, {"name": "k", "type": "a.Kind"}]}"#;
    for order in [[0, 1], [1, 0]] {
        let references = order.map(|index| &references[index]);
        let click = Schema::avro(both, references).unwrap();
        assert_eq!(text_of(click, b"\x02\0").unwrap(), r#"{"p":{"k":"Y"},"k":"X"}"#);
        let union = Schema::avro(r#"["a.Kind", "b.Page"]"#, references).unwrap();
        assert_eq!(text_of(union, b"\x02\x02").unwrap(), r#"{"k":"Y"}"#);
    }
}

#[test]
fn avro_types_are_found_by_their_short_names() {
    let schema = r#"{"type": "record", "name": "R", "namespace": "shop", "fields": [
        {"name": "a", "type": {"type": "fixed", "name": "Price", "size": 1,
            "logicalType": "decimal", "precision": 2, "scale": 1}},
        {"name": "b", "type": "Price"}]}"#;
    assert_eq!(avro(schema, b"\x01\x0c").unwrap(), r#"{"a":"0.1","b":"1.2"}"#);
}

#[test]
fn avro_schemas_are_checked_only_for_what_affects_the_bytes() {
    let debezium = r#"{"type": "record", "name": "Envelope-1", "namespace": "db-1.shop.2024", "fields": [
        {"name": "before", "type": ["null", {"type": "record", "name": "Value", "fields": [
            {"name": "order-id", "type": "long", "default": "none", "doc": null},
            {"name": "größe", "type": ["string", "null"], "default": null},
            {"name": "state", "type": {"type": "enum", "name": "State", "symbols": ["on-hold"],
                "default": "absent"}}]}], "default": {}},
        {"name": "after", "type": ["null", "db-1.shop.2024.Value"]}]}"#;
    assert_eq!(
        avro(debezium, b"\0\x02\x0e\0\x02L\0").unwrap(),
        r#"{"before":null,"after":{"order-id":7,"größe":"L","state":"on-hold"}}"#
    );
    let fixed = |size| format!(r#"{{"type": "fixed", "name": "F", "size": {size}}}"#);
    for (schema, cause) in [
        (r#"["null", "Page"]"#, "`Page` is not defined"),
        (r#"{"type": "record", "name": "R"}"#, "in `R`: a type or field lacks `fields`"),
        (&format!("[{}, {}]", fixed(1), fixed(2)), "`F` in two different ways"),
        (r#"["null", ["int"]]"#, "contains another union"),
        (&fixed(-1), "`size` is not a size"),
    ] {
        let error = format!("{:#}", Schema::avro(schema, []).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_short_avro_name_is_looked_for_in_the_enclosing_namespace_first() {
    let schema = r#"{"type": "record", "name": "a.R", "fields": [
        {"name": "p", "type": {"type": "enum", "name": "E", "namespace": "", "symbols": ["top"]}},
        {"name": "q", "type": {"type": "enum", "name": "E", "symbols": ["in a"]}},
        {"name": "r", "type": "E"},
        {"name": "s", "type": {"type": "record", "name": "b.S", "fields": [
            {"name": "t", "type": "E"}]}}]}"#;
    assert_eq!(
        avro(schema, &[0; 4]).unwrap(),
        r#"{"p":"top","q":"in a","r":"in a","s":{"t":"top"}}"#
    );
}

#[test]
fn an_id_of_zero_is_told_from_the_start_of_a_long_id() {
    let schema = || Schema::avro(r#"{"type": "array", "items": "int"}"#, []).unwrap();
    assert_eq!(text_of(schema(), b"\0\0\0\0\0\0\0\0\x07\x02\x02\0").unwrap(), "[1]");
    let pair = r#"{"type": "record", "name": "R", "fields": [
        {"name": "a", "type": "int"}, {"name": "b", "type": "string"}]}"#;
    let text = text_of(Schema::avro(pair, []).unwrap(), b"\0\0\0\0\0\0\x06tea");
    assert_eq!(text.unwrap(), r#"{"a":0,"b":"tea"}"#);
}

#[test]
fn protobuf_with_an_id_of_zero_keeps_its_first_field() {
    let schema = proto3("message M { int32 n = 1; string s = 2; }");
    let text = text_of(schema, b"\0\0\0\0\0\0\x08\x96\x01\x12\x03jam").unwrap();
    assert_eq!(text, r#"{"n":150,"s":"jam"}"#);
}

#[test]
fn a_header_copied_from_another_topic_gives_way_to_a_prefix_that_fits() {
    let schema = Schema::avro(r#"{"type": "array", "items": "string"}"#, []).unwrap();
    let header = (c"apicurio.value.globalId", &7_u64.to_be_bytes()[..]);
    assert_eq!(read(schema, &framed(b"\x02\x06jam\0"), &[header]).0.unwrap(), r#"["jam"]"#);
}

#[test]
fn compressed_messages_are_checked_and_bounded() {
    let compressed = |body: &[u8]| {
        let mut zlib = ZlibEncoder::new(b"\x03\x050123456789abcdef".to_vec(), Compression::fast());
        zlib.write_all(body).unwrap();
        zlib.finish().unwrap()
    };
    let read = |payload: &[u8]| text_of(proto3("message M { string a = 1; }"), payload);
    let long = "x".repeat(20_000);
    let whole = compressed(&[&[0], &field(1, long.as_bytes())[..]].concat());
    assert_eq!(read(&whole).unwrap(), format!(r#"{{"a":"{long}"}}"#));
    assert!(read(&whole[..whole.len() - 1]).unwrap_err().contains("cut short"));
    assert!(read(&compressed(&vec![0; 2 << 20])).unwrap_err().contains("more than 1 MiB"));
}

#[test]
fn a_header_without_an_id_rejects_its_message() {
    let (text, _) = read(proto3("message M {}"), b"", &[(c"__value_schema_id", b"seven")]);
    assert!(text.unwrap_err().contains("does not hold a schema id"));
}

#[test]
fn protobuf_keeps_defaults_names_and_well_known_types() {
    let schema = proto3(
        r#"import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
        import "google/protobuf/struct.proto"; import "google/protobuf/any.proto";
        import "confluent/meta.proto"; import "google/type/money.proto";
        message M {
            enum Kind { VIEW = 0; }
            int64 big_id = 1 [(confluent.field_meta).doc = "x"]; Kind kind = 2; optional int32 rank = 3;
            google.protobuf.Timestamp at = 4; google.protobuf.Int32Value wrapped = 5;
            google.protobuf.Struct extra = 6; google.protobuf.Any any = 7; google.type.Money price = 8;
        }"#,
    );
    let mut body = Vec::new();
    int64::encode(1, &i64::MAX, &mut body);
    let entry = [field(1, b"k"), field(2, &field(3, b"v"))].concat();
    body.extend([field(4, b"\x08\x3c"), field(5, b"")].concat());
    body.extend([field(6, &field(1, &entry)), field(7, &field(1, b"?"))].concat());
    assert_eq!(
        text_of(schema, &body).unwrap(),
        r#"{"big_id":9223372036854775807,"kind":"VIEW","rank":null,"at":"1970-01-01T00:01:00Z","#
            .to_owned()
            + r#""wrapped":0,"extra":{"k":"v"},"any":{"type_url":"?","value":""},"price":null}"#
    );
}

#[test]
fn a_frames_indexes_pick_the_message_type() {
    let schema =
        || proto3("message A { bool a = 1; } message B { bool b = 1; message C { bool c = 1; } }");
    let read = |indexes: &[u8]| text_of(schema(), &framed(indexes));
    assert_eq!([read(b"\0"), read(b"\x02\0")], [0; 2].map(|_| Ok(r#"{"a":false}"#.to_owned())));
    assert_eq!(read(b"\x02\x02").unwrap(), r#"{"b":false}"#);
    assert_eq!(read(b"\x04\x02\0").unwrap(), r#"{"c":false}"#);
    assert!(read(b"\x02\x04").unwrap_err().contains("lacks"));
    assert!(read(b"\xfe\xff\xff\xff\x0f\x02\0\0").is_err());
}

#[test]
fn hostile_protobuf_is_rejected_in_bounded_space() {
    let schema = || proto3("message Tree { Tree child = 1; }");
    let nested = |depth| (0..depth).fold(Vec::new(), |inner, _| field(1, &inner));
    assert!(text_of(schema(), &nested(60)).is_ok());
    for body in
        [nested(70), nested(5000), vec![0x13; 100_000], b"\x0a\xff\xff\xff\xff\x7f".to_vec()]
    {
        assert!(text_of(schema(), &body).is_err());
    }
}

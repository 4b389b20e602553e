//! Tests which `.proto` files compile, and which message type each kind of frame names.

use super::built_in::built_in_import;
use crate::decode::Schema;
use crate::decode::schema::tests::{field, framed, proto3, read, text_of};

const WITH_MAP: &str = "message O {
    map<string, string> attrs = 1;
    message N { string n = 1; int32 only_in_n = 2; }
    message M { string m = 1; int32 only_in_m = 3; } }";
const AS_N: &str = r#"{"n":"x","only_in_n":0}"#;
const AS_M: &str = r#"{"m":"x","only_in_m":0}"#;

/// A message in Confluent's framing whose type is nested in the first one, and whose field 1 is
/// `x`.
fn nested(index: u8, rest: &[u8]) -> Vec<u8> {
    framed(&[&[4, 0, 2 * index], &field(1, b"x")[..], rest].concat())
}

fn error_of(text: &str) -> String {
    format!("{:#}", Schema::protobuf(text, |_| None).unwrap_err())
}

#[test]
fn indexes_count_the_types_that_are_written_in_the_schema() {
    assert_eq!(read(proto3(WITH_MAP), &nested(0, b""), &[]), (Ok(AS_N.into()), None));
    let (text, doubt) = read(proto3(WITH_MAP), &nested(1, b"\x18\x07"), &[]);
    assert_eq!((text.unwrap(), doubt), (AS_M.replace('0', "7"), None));

    let (text, doubt) = read(proto3(WITH_MAP), &nested(1, b""), &[]);
    assert_eq!(text.unwrap(), AS_M);
    assert!(
        ["O.M", "O.N", "--schema-message"].iter().all(|it| doubt.as_ref().unwrap().contains(it))
    );
}

#[test]
fn map_entries_are_counted_where_only_that_fits() {
    assert_eq!(read(proto3(WITH_MAP), &nested(2, b""), &[]), (Ok(AS_M.into()), None));
    let (text, doubt) = read(proto3(WITH_MAP), &nested(1, b"\x10\x07"), &[]);
    assert_eq!((text.unwrap(), doubt), (AS_N.replace('0', "7"), None));
    let other_type = proto3(&WITH_MAP.replace("string m", "int32 m"));
    assert_eq!(read(other_type, &nested(1, b""), &[]), (Ok(AS_N.into()), None));
    assert!(read(proto3(WITH_MAP), &nested(3, b""), &[]).0.unwrap_err().contains("lacks"));
}

#[test]
fn a_named_type_settles_only_the_indexes_that_could_mean_it() {
    for (name, index, text) in [("O.N", 1, AS_N), ("M", 1, AS_M), ("O.N", 2, AS_M)] {
        let mut schema = proto3(WITH_MAP);
        schema.prefer_message(name).unwrap();
        assert_eq!(read(schema, &nested(index, b""), &[]), (Ok(text.into()), None));
    }
    assert!(proto3(WITH_MAP).prefer_message("P").unwrap_err().to_string().ends_with("only O"));
}

#[test]
fn map_entries_that_are_written_out_are_counted() {
    let written_out = WITH_MAP.replace(
        "map<string, string> attrs = 1;",
        "repeated .O.AttrsEntry attrs = 1;
        message AttrsEntry { option map_entry = true; string key = 1; string value = 2; }",
    );
    assert_eq!(read(proto3(&written_out), &nested(1, b""), &[]), (Ok(AS_N.into()), None));
    let entry = field(1, &[field(1, b"k"), field(2, b"v")].concat());
    assert_eq!(text_of(proto3(&written_out), &entry).unwrap(), r#"{"attrs":{"k":"v"}}"#);
}

#[test]
fn glue_counts_all_types_in_the_order_of_their_names() {
    let glue = |index| [&b"\x03\x000123456789abcdef"[..], &[index], &field(1, b"x")].concat();
    assert_eq!(text_of(proto3(WITH_MAP), &glue(2)).unwrap(), AS_M);
    assert_eq!(text_of(proto3(WITH_MAP), &glue(3)).unwrap(), AS_N);
    for index in [1, 4] {
        assert!(text_of(proto3(WITH_MAP), &glue(index)).unwrap_err().contains("lacks"));
    }
}

#[test]
fn types_are_found_in_headers_and_in_apicurios_prefixes() {
    let schema = || proto3("message A { string a = 1; } message B { string b = 1; }");
    let (body, long_id) = (field(1, b"x"), 7_u64.to_be_bytes());
    let as_b = Ok(r#"{"b":"x"}"#.to_owned());
    for prefix in [
        &b"\0\0\0\0\x07\x03\x0a\x01B"[..],
        b"\0\0\0\0\x07\x03\x0a\x01B\x02\x02",
        b"\0\0\0\0\0\0\0\0\x07\x03\x0a\x01B",
        b"\0\0\0\0\0\x02\x02",
        b"\x010123456789abcdef\x02\x02",
    ] {
        assert_eq!(text_of(schema(), &[prefix, &body].concat()), as_b, "{prefix:?}");
    }
    let apicurio = (c"apicurio.value.globalId", &long_id[..]);
    assert_eq!(read(schema(), &body, &[apicurio, (c"apicurio.protobuf.type", b"B")]).0, as_b);
    assert!(read(schema(), &body, &[apicurio]).0.unwrap_err().contains("--schema-message"));

    let confluent = [(c"__value_schema_id", &b"\x010123456789abcdef\x02\x02"[..])];
    assert_eq!(read(schema(), &body, &confluent).0, as_b);
    assert_eq!(read(schema(), b"", &confluent).0.unwrap(), r#"{"b":""}"#);
}

#[test]
fn options_need_no_imports_but_types_do() {
    let schema = proto3(
        r#"import "validate/validate.proto"; option (confluent.file_meta).doc = "x";
        message M {
            option (confluent.message_meta) = { tags: ["PII"] };
            enum E { option allow_alias = true; A = 0 [(confluent.enum_value_meta).doc = "x"]; B = 0; }
            string a = 1 [(confluent.field_meta) = { params: [{ key: "k", value: "v" }] }];
            string b = 2 [(validate.rules).string.min_len = 1, json_name = "a"]; }
        service S { rpc Call(Absent) returns (Absent); }"#,
    );
    assert_eq!(text_of(schema, &field(1, b"x")).unwrap(), r#"{"a":"x","b":""}"#);
    let error = error_of("syntax = \"proto3\"; import \"p.proto\";\nmessage M { Page p = 1; }");
    assert!(error.contains(":2:") && error.contains("not found: p.proto"), "{error}");
    assert_eq!(
        error_of(r#"import public "p.proto";"#),
        "it defines no message type; these imports were not found: p.proto"
    );

    let cycle = Schema::protobuf(r#"import "a";"#, |_| Some(r#"import "a";"#.into()));
    assert!(cycle.unwrap_err().to_string().contains("imports itself"));
}

#[test]
fn every_file_of_google_type_is_built_in() {
    let files = "calendar_period color date datetime dayofweek decimal expr fraction interval \
        latlng localized_text money month phone_number postal_address quaternion timeofday";
    let paths = files.split(' ').map(|file| format!("google/type/{file}.proto"));
    let imports: String = paths
        .chain(["confluent/types/decimal.proto".into(), "confluent/type/variant.proto".into()])
        .inspect(|path| assert!(built_in_import(path).is_some(), "{path}"))
        .map(|path| format!("import \"{path}\";"))
        .collect();
    let schema = proto3(&format!(
        "{imports} message M {{ google.type.DayOfWeek day = 1; google.type.Month month = 2;
            google.type.PhoneNumber phone = 3; confluent.type.Decimal price = 4; }}"
    ));
    assert_eq!(
        text_of(schema, &[&b"\x08\x07\x10\x0c"[..], &field(3, &field(1, b"+1"))].concat()).unwrap(),
        r#"{"day":"SUNDAY","month":"DECEMBER","#.to_owned()
            + r#""phone":{"e164_number":"+1","short_code":null,"extension":""},"price":null}"#
    );
}

#[test]
fn a_schema_that_only_passes_on_an_import_has_that_files_types() {
    let import = |name: &str| {
        let body = match name {
            "middle" => r#"import public "shop";"#,
            "shop" => "package shop; message A { bool a = 1; } message B { bool b = 1; }",
            _ => "message C {}",
        };
        Some(format!("syntax = \"proto3\"; {body}"))
    };
    let schema = |text| Schema::protobuf(text, import).unwrap();
    let second = framed(b"\x02\x02");
    assert_eq!(text_of(schema(r#"import public "middle";"#), &second).unwrap(), r#"{"b":false}"#);

    let several = r#"import public "shop"; import public "other";"#;
    assert!(text_of(schema(several), &second).unwrap_err().ends_with("one of shop.A, shop.B, C"));
    let mut named = schema(several);
    named.prefer_message("shop.B").unwrap();
    assert_eq!(text_of(named, &second).unwrap(), r#"{"b":false}"#);
}

#[test]
fn editions_set_presence_and_encoding() {
    let body = r#"import option "custom.proto";
        export message M {
            reserved old, older; reserved 20; extensions 100 to 200;
            enum Kind { option features.enum_type = CLOSED; FIRST = 1; SECOND = 2; }
            int32 by_file = 1;
            float explicit = 2 [default = -inf, features.field_presence = EXPLICIT];
            int32 implicit = 3 [features.field_presence = IMPLICIT]; // reserved "
            M child = 4 [features.message_encoding = DELIMITED];
            Kind kind = 5 [features.field_presence = EXPLICIT];
            map<string, int32> counts = 6;
            oneof either { int32 one = 7; } }"#;
    let message = [&b"\x23\x08\x09\x24\x28\x02"[..], &field(6, &field(1, b"k"))].concat();
    let expected = |by_file| {
        format!(
            r#"{{"by_file":{by_file},"explicit":null,"implicit":0,"child":{{"by_file":9,"explicit":null,"implicit":0,"child":null,"kind":null,"counts":{{}},"one":null}},"kind":"SECOND","counts":{{"k":0}},"one":null}}"#
        )
    };
    for (options, by_file) in [
        ("", "null"),
        ("option features.field_presence = IMPLICIT;", "0"),
        ("option features = { message_encoding: DELIMITED, field_presence: IMPLICIT };", "0"),
    ] {
        let text = format!("/* edition */ edition = '2024'; {options} {body}");
        let schema = Schema::protobuf(&text, |_| None).unwrap();
        assert_eq!(text_of(schema, &message).unwrap(), expected(by_file), "{options}");
    }
    assert!(error_of(r#"edition = "2031";"#).contains("only 2023 and 2024"));
}

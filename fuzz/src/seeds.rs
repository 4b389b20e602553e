//! Valid inputs for each fuzz target to start from.

pub const AVRO: &str = r#"{"type": "record", "name": "R", "fields": [
    {"name": "a", "type": {"type": "array", "items": ["null", "string", "double", "R",
        {"type": "enum", "name": "E", "symbols": ["X"]},
        {"type": "map", "values": "boolean"},
        {"type": "int", "logicalType": "date"},
        {"type": "long", "logicalType": "timestamp-millis"},
        {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}]}},
    {"name": "t", "type": {"type": "long", "logicalType": "time-micros"}}]}"#;

pub const PROTOBUF: &str = r#"syntax = "proto3";
    import "google/protobuf/timestamp.proto"; import "google/protobuf/struct.proto";
    message M {
        repeated string a = 1; M next = 2; google.protobuf.Timestamp t = 3;
        google.protobuf.Struct extra = 4; map<sint64, float> weights = 5;
        message Inner { bytes a = 1; }
    }"#;

const EDITION: &str = r#"/* An edition. */ edition = "2024"; import option "o.proto";
    option features = { field_presence: IMPLICIT };
    export message M {
        reserved old; string a = 1 [default = "\"", features.field_presence = EXPLICIT];
        M next = 2 [features.message_encoding = DELIMITED]; map<int32, E> kinds = 3; // A map.
        enum E { X = 0; }
    }"#;

pub const ACCESS_LOG: &str = r#"h:80 ::1 - u [13/May/2024:09:07:00 +0000] "GET /a?b HTTP/1.1" 200 5 "-" "A \"B\""
"#;
pub const PREFIXED_LOG: &str = r#"web-1 | 2024-05-13T09:00:00Z at=info path="/a\"b" fwd=[::1]:80"#;
pub const W3C_LOG: &str = "#Fields: k t a\n1 2 /a\n#Fields: a k\n/b 1\n";
pub const ARFF: &str = "% c\n@relation r\n@attribute 'a\\'' {f,t}\n@attribute k real\n@attribute t {x}\n\
    @data\nt,1,? % c\n{0 't', 2 x}\n";

/// Returns the seed inputs of a target, which are valid enough to be parsed to the end.
pub fn seeds(target: &str) -> Vec<Vec<u8>> {
    let with_options = |(choice, text): (u8, &str)| [&[choice, 2], text.as_bytes()].concat();
    let formats = [(8, ACCESS_LOG), (9, W3C_LOG), (5, W3C_LOG), (0, ARFF)].map(with_options);
    let seeds: &[&[u8]] = match target {
        "stream" => &[
            b"\0\x02a b\r\n\"c d\" e\n[\"f\"]\n",
            b"\0\x01sep=;\nItem 1;Item 2\ntea;\"j\n\"\"m\"\n",
            b"\0\x04Sales\nid,x,y\n1,0,1\n2,true,0\n3,1,1\n",
            b"\0\x02@ITEM=1=tea\n1 -1 2 -1 -2\n",
            b"\0\x06\xff\xfea\0,\0\xe9\0\n\0",
            b"\0\x02['a', 'b']\n['c']\n",
            b"\x03\x02// note\n[{\"a\": [\"x\\\"\", 1]},\n {\"a\": \"p,q\"}]",
            b"\x03\x02id|a\n1|x,y\n2|['z']\n",
            b"\x04\x021\ttea\n1\tjam\n",
            b"\x05\x02k,t,a\n1,13/01/2024 10:00,x\n",
            b"\x05\x02{\"k\":1,\n\"t\":1.5,\"a\":\"x\"}{\"k\":2}",
            b"\x06\x02title\na,b\n2,0\n",
            b"\x07\x02k,a\n1,x\n2,y\n",
            b"\x08\x02order,item,n\n1,\"a\\\"\",NA\n1,b,2\n2,a,0\nAll,,2\n",
            b"\x08\x021::a::2\n1::b::2\n2::a::1\n",
            b"\x0a\x02k,t,a\n1,5,x\n,,y\n\"2\",,z\n",
            &formats[0],
            &formats[1],
            &formats[2],
            &formats[3],
        ],
        "lists" => &[
            br#"array([['a\'', u"\ud83d\ude00"], (np.int64(3), None), {b c}], dtype=object)"#,
            b"T1: <a><b>",
            b"a=2, \"b,c\"=0, d",
            b"<0> 1[4] -1 2 -1 -2:9:4 5",
            b"[{'x': ('a', True)}, {'x': None}]\t2",
        ],
        "logs" => &[ACCESS_LOG.as_bytes(), PREFIXED_LOG.as_bytes(), b"1 2 -", b"'t',1,? % c", b"{0 't', 2 x}"],
        "elements" => &[
            br#"{"n":1,"a":[{"k":1,"x":["p","q"]},{"k":2,"x":["p"],"y":"{\"z\":1}"}]}"#,
            b"{\"a\":[{\"k\":1,\"x\":\"p\"},{\"k\":1,\"x\":\"q\"}]}\n{\"a\":{\"k\":2,\"x\":\"p\"}}\n",
        ],
        "json" => {
            &[br#"{"a": [{"b": "x\u00e9\ud83d\ude00\n"}, {"b": [-1.5e3, true, null]}], "c": {}}"#]
        }
        "cells" => &["a, \"b,\"\"c\" ,\te\u{301}\u{a0}f \"g h\"".as_bytes()],
        "times" => &[
            b"2024-05-01T12:00:00.250Z",
            b"9999-12-31 23:59:59+01:00",
            b"1714564800.5",
            b"20240501120000",
            b"13/1/24 8:26 AM",
            b"Wed, 01 Dec 2010 08:26:00 GMT",
            b"1.5h30m500ms",
        ],
        "address" => &[b"kafka://one:9092,[::1]:9093/a.b-c"],
        "encoded" => &[
            b"\0\0\0\0\x01\x0a\x02\x02x\x06\0\0\x0c\x02\x0e\x02\x10\x02\xfb\0\x02",
            b"\x04\x0a\x02\x02k\x01\0\x08\0\0\0",
            b"\0\0\0\0\x02\0\x0a\x01x\x12\x03\x0a\x01y\x1a\x02\x08\x01\x2a\x02\x08\x01",
            b"\0\0\0\0\x02\x04\0\x02\x0a\x01x",
            b"\x22\x09\x0a\x07\x0a\x01k\x12\x02\x20\x01",
            b"\x03\x000123456789abcdef\x02\x02\x02x\0\x02",
            b"\x03\x050123456789abcdef\x78\x9c\x63\xe0\x62\xac\x00\x00\x00\x9c\x00\x84",
            b"\0\0\0\0\0\0\0\0\x07\x03\x0a\x01M\0\x0a\x01x",
            b"\x010123456789abcdef\x04\0\0\x0a\x01x",
        ],
        "schemas" => &[AVRO.as_bytes(), EDITION.as_bytes()],
        "stored" => &[
            include_bytes!("../../tests/fixtures/v1/checkpoint"),
            include_bytes!("../../tests/fixtures/v1/sample-message"),
            include_bytes!("../../tests/fixtures/v2/baseline/checkpoint"),
            include_bytes!("../../tests/fixtures/v2/sample-message"),
        ],
        "parquet" => &[
            b"\x03\x06\x05\x03\x88\xc6\xfa",
            b"\x15\x02\x19\x2c\x48\x01r\x15\x02\0\x15\x02\x38\x01a\0\x16\0\x19\x0c\0",
            b"\x80\x01\x04\x02\0\x02\0\0\0\0\x80\x01\x04\x02\x02\0\0\0\0\0ab",
            b"\0\0\0\x03\0\0\0\x04\x30abc",
            b"\x03\x08abc",
        ],
        "files" => return file_seeds(),
        _ => &[],
    };
    seeds.iter().map(|seed| seed.to_vec()).collect()
}

fn file_seeds() -> Vec<Vec<u8>> {
    let mut tar = tar::Builder::new(vec![0]);
    let mut header = tar::Header::new_gnu();
    header.set_size(10);
    tar.append_data(&mut header, "a.csv", &b"\xe9,b\n\xe8,\xe0,c\n"[..])
        .expect("the path is valid");
    vec![
        [&[0][..], include_bytes!("../../tests/fixtures/files/encodings.parquet")].concat(),
        [&[1][..], include_bytes!("../../tests/fixtures/files/nested.parquet")].concat(),
        [&[1][..], include_bytes!("../../tests/fixtures/files/types.parquet")].concat(),
        [&[2][..], include_bytes!("../../tests/fixtures/files/shop.xlsx")].concat(),
        [&[0][..], include_bytes!("../../tests/fixtures/files/orders-null.avro")].concat(),
        tar.into_inner().expect("a Vec can be written"),
    ]
}

//! The fuzz targets: one function for each parser, which must not panic on any input.
//!
//! `main.rs` passes them to libFuzzer, and `tests/fuzz_targets.rs` runs them on reproducible
//! mutations of their seed inputs.

use std::sync::{Arc, LazyLock};

use serde::de::IgnoredAny;
use topsets_core::stored::{Checkpoint, SampleMessage};
use topsets_core::util::Zone;
use topsets_core::util::{format_span, parse_span};
use topsets_formats::decode::{
    DateOrder, Decoder, Delimiter, DelimiterEvidence, InputFormat, InputHead, InputOptions, Layout,
    MessagePart, Quoting, RawRecord, Schema, SchemaCatalog, SchemaDecoder, SchemaId, SchemaSource,
    TimeReader, detect_layout, detect_messages,
};
use topsets_formats::{ByteSource, Input, Source, SourceEvent, check_parquet_parsers, in_memory};
use topsets_kafka::TopicAddress;

use crate::seeds;

/// A fuzz target. It accepts any bytes, and panics only if it finds a bug.
pub type Target = fn(&[u8]);

/// Each target and its name.
pub const TARGETS: [(&str, Target); 13] = [
    ("stream", stream),
    ("json", json),
    ("cells", cells),
    ("lists", lists),
    ("logs", logs),
    ("elements", elements),
    ("times", times),
    ("address", address),
    ("encoded", encoded),
    ("schemas", schemas),
    ("stored", stored),
    ("parquet", check_parquet_parsers),
    ("files", files),
];

/// Fuzzes detection, framing and decoding. The first byte selects the options. The second selects
/// the size of reads, and whether the head is the whole input.
pub fn stream(input: &[u8]) {
    let [flags, cut, bytes @ ..] = input else { return };
    let Ok(text) = in_memory::utf8_head(bytes) else { return };
    let head = InputHead::Stream { text: &text, is_whole: cut % 2 == 0 };
    let Ok(layout) = detect_layout(&head, &options(*flags)) else { return };
    let payloads = |size| {
        let records =
            in_memory::framed_records(&text, in_memory::Framer::of(&layout), &[size]).ok()?;
        Some(records.into_iter().map(|(payload, _)| payload).collect::<Vec<_>>())
    };
    let whole = payloads(1 << 16);
    assert_eq!(payloads(usize::from(*cut) + 1), whole, "records depend on where reads end");
    let (mut decoder, mut evidence) = (layout.decoder(), DelimiterEvidence::default());
    for payload in whole.unwrap_or_default() {
        decode(&mut decoder, &payload);
        let _ = evidence.observe_in_stream(&payload);
    }
}

/// Fuzzes the JSON scanner, which must accept whatever `serde_json` accepts.
pub fn json(input: &[u8]) {
    let options = InputOptions { format: InputFormat::Json, ..with_items("no\0such") };
    let head = InputHead::Messages { payloads: Vec::new(), is_whole: false };
    let mut decoder =
        detect_layout(&head, &options).expect("the options determine the layout").decoder();
    let error = decoder.items(&RawRecord { payload: Some(input), ..RawRecord::default() }).err();
    if error.is_some_and(|error| error.to_string().contains("is not JSON: expected")) {
        assert!(serde_json::from_slice::<serde_json::Value>(input).is_err());
    }
    let options = InputOptions { format: InputFormat::Json, ..with_items("a.b") };
    let fresh = detect_layout(&head, &options).expect("the options determine the layout").decoder();
    decode(&mut fresh.clone(), input);

    // A template that is cached from one line must not change the result for the next.
    let mut primed = fresh.clone();
    for line in input.split(|&byte| byte == b'\n').take(20) {
        let record = RawRecord { payload: Some(line), ..RawRecord::default() };
        assert_eq!(primed.items(&record).ok(), fresh.clone().items(&record).ok());
    }
}

/// Fuzzes the splitting of one row into cells.
pub fn cells(input: &[u8]) {
    for delimiter in [Delimiter::SPACE, Delimiter::COMMA, Delimiter::of(b"::")] {
        for quoting in [Quoting::Double, Quoting::Backslash, Quoting::None].map(Some) {
            decode(
                &mut Decoder::for_rows(
                    delimiter,
                    &InputOptions { quoting, ..InputOptions::default() },
                ),
                input,
            );
        }
    }
}

/// Fuzzes the parsers of printed lists, of labelled, Orange and SPMF baskets, and of JSON and
/// Python's dictionaries in a cell.
pub fn lists(input: &[u8]) {
    static LAYOUTS: LazyLock<Vec<Layout>> = LazyLock::new(|| {
        let baskets = ["['a', 'b']\n", "T1: a, b\nT2: a\n", "a=2, b\na, b\n", "1 -1 -2\n"];
        let nested = layout_of("a\tb\n[{'x': 1}]\t2\n", &with_items("a[].x"));
        baskets
            .iter()
            .map(|head| layout_of(head, &InputOptions::default()))
            .chain([nested])
            .collect()
    });
    LAYOUTS.iter().for_each(|layout| decode(&mut layout.decoder(), input));
}

/// Fuzzes the parsers of the rows of access logs, W3C logs and ARFF.
pub fn logs(input: &[u8]) {
    static LAYOUTS: LazyLock<[Layout; 4]> = LazyLock::new(|| {
        let options = InputOptions { all_attributes: true, ..InputOptions::default() };
        [seeds::ACCESS_LOG, seeds::PREFIXED_LOG, seeds::W3C_LOG, seeds::ARFF]
            .map(|head| layout_of(head, &options))
    });
    LAYOUTS.iter().for_each(|layout| decode(&mut layout.decoder(), input));
}

/// Fuzzes the search for the arrays whose elements are records. Detection reads every element of the
/// head, when it tries the flags that it might suggest.
pub fn elements(input: &[u8]) {
    let keyed =
        InputOptions { group_by: "a[].k".parse().into_iter().collect(), ..InputOptions::default() };
    for is_whole in [true, false] {
        let _ = detect_layout(&InputHead::Stream { text: input, is_whole }, &keyed);
    }
}

fn layout_of(head: &str, options: &InputOptions) -> Layout {
    let head = InputHead::Stream { text: head.as_bytes(), is_whole: true };
    detect_layout(&head, options).expect("the head is valid")
}

/// Fuzzes the parsers of timestamps and durations.
pub fn times(input: &[u8]) {
    for order in [None, Some(DateOrder::Dmy)] {
        let mut reader = TimeReader::new(order, Zone::UTC);
        assert_eq!(reader.read(input), reader.read(input), "the remembered pattern disagrees");
    }
    if let Ok(span) = parse_span(&String::from_utf8_lossy(input)) {
        assert_eq!(parse_span(&format_span(span)), Ok(span));
    }
}

/// Fuzzes the parser of Kafka addresses.
pub fn address(input: &[u8]) {
    if let Ok(address) = String::from_utf8_lossy(input).parse::<TopicAddress>() {
        assert_eq!(address.to_string().parse(), Ok(address));
    }
}

/// Fuzzes Avro and Protobuf decoding, both with local schemas and with a registry in which Avro has
/// id 1 and Protobuf has id 2.
pub fn encoded(input: &[u8]) {
    static SCHEMAS: LazyLock<[Arc<Schema>; 2]> = LazyLock::new(|| {
        [Schema::avro(seeds::AVRO, []), Schema::protobuf(seeds::PROTOBUF, |_| None)]
            .map(|schema| Arc::new(schema.expect("the schemas are valid")))
    });
    let record = RawRecord::of_payload(input);
    for schema in SCHEMAS.iter() {
        let schemas = Some(SchemaSource::Local(Arc::clone(schema)));
        if let Ok(Some(mut schema_decoder)) = SchemaDecoder::choose(schemas.as_ref(), &[record])
            && let Ok(json) = schema_decoder.payload(&record)
        {
            assert!(serde_json::from_slice::<IgnoredAny>(json).is_ok());
        }
    }
    let options = InputOptions { schemas: Some(SchemaSource::Registry), ..with_items("a") };
    let ids = (1..).map(|id| (MessagePart::Value, SchemaId::Number(id)));
    let catalog: SchemaCatalog = ids.zip(SCHEMAS.iter().cloned().map(Ok)).collect();
    if let Ok((layout, _)) = detect_messages(vec![record], false, &options, &catalog) {
        decode(&mut layout.decoder(), input);
    }
}

/// Fuzzes the parsers of Avro and Protobuf schemas. Each schema that is accepted is then used to
/// read a short message.
pub fn schemas(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let record = RawRecord::of_payload(&[0, 0, 0, 0, 1, 0]);
    for schema in [Schema::avro(&text, []), Schema::protobuf(&text, |_| None)].into_iter().flatten()
    {
        let schemas = Some(SchemaSource::Local(Arc::new(schema)));
        let options = InputOptions { schemas, ..with_items("a") };
        let _ = detect_messages(vec![record], false, &options, &SchemaCatalog::new());
    }
}

/// Fuzzes the parsers of checkpoints and sample messages. The checksum is corrected first, so that
/// the body is parsed.
pub fn stored(input: &[u8]) {
    let mut bytes = input.to_vec();
    if let Some(checked) = input.get(12..) {
        bytes[8..12].copy_from_slice(&crc32fast::hash(checked).to_le_bytes());
    }
    if let Ok(checkpoint) = Checkpoint::from_bytes(&bytes) {
        assert_eq!(Checkpoint::from_bytes(&checkpoint.clone().into_bytes()), Ok(checkpoint));
    }
    if let Ok(message) = SampleMessage::from_bytes(&bytes) {
        assert_eq!(SampleMessage::from_bytes(&message.clone().into_bytes()), Ok(message));
    }
}

/// Fuzzes the reading of a whole file, which may be Parquet, a workbook or an archive. The first
/// byte selects the fields.
pub fn files(input: &[u8]) {
    let [choice, bytes @ ..] = input else { return };
    let file = tempfile::NamedTempFile::new().expect("a temporary file can be created");
    std::fs::write(&file, bytes).expect("a temporary file can be written");
    let items = ["1-", "*", "sku"][usize::from(choice % 3)];
    let options = InputOptions { sheet: Some("1".to_owned()), ..with_items(items) };
    let source = ByteSource::new(vec![Input::Path(file.path().into())], options, 1);
    let (mut source, mut batches) = (source.expect("the file exists"), 0);
    while batches < 10 {
        match source.poll(&[]) {
            Ok(SourceEvent::End) => break,
            Ok(event) => batches += usize::from(matches!(event, SourceEvent::Records(_))),
            Err(error) => return assert!(!format!("{error:#}").contains("a bug in topsets")),
        }
    }
}

fn decode(decoder: &mut Decoder, payload: &[u8]) {
    let record = RawRecord { payload: Some(payload), key: Some(payload), ..RawRecord::default() };
    if let Ok(Some(_)) = decoder.key_and_time(&record)
        && let Ok(basket) = decoder.items(&record)
    {
        assert!(basket.items().all(|item| !item.is_empty() && str::from_utf8(item).is_ok()));
    }
}

fn with_items(field: &str) -> InputOptions {
    InputOptions { items: field.parse().into_iter().collect(), ..InputOptions::default() }
}

fn options(choice: u8) -> InputOptions {
    let fields = |name: &str| name.parse().into_iter().collect();
    match choice % 11 {
        0..=2 => InputOptions::default(),
        8 => InputOptions {
            needs_several_items: true,
            describes_fields: true,
            ..InputOptions::default()
        },
        9 => InputOptions { all_attributes: true, ..InputOptions::default() },
        10 => InputOptions {
            group_by: fields("k"),
            time: fields("t"),
            fill_down: true,
            ..with_items("a")
        },
        3 => InputOptions { needs_several_items: true, ..with_items("a") },
        4 => InputOptions { group_by: fields("1"), ..with_items("2-") },
        5 => InputOptions { group_by: fields("k"), time: fields("t"), ..with_items("a") },
        6 => InputOptions {
            format: InputFormat::OneHot,
            skip_rows: Some(1),
            ..InputOptions::default()
        },
        _ => InputOptions {
            header: Some(true),
            filters: "k!=1".parse().into_iter().collect(),
            ..InputOptions::default()
        },
    }
}

//! Invented events in the style of analytics libraries, which are much harder to read than the
//! generator's.
//!
//! An event has about 460 bytes. Four kinds alternate, some fields are optional, URLs have queries, and
//! the visitor and the time come last. 2,000 come in a second, from 50,000 visits at once.

use std::io::{self, Write};

use rand::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use topsets_core::util::format_time;

/// The flags that make page views into visits.
pub const FLAGS: &str =
    "--where type=page --group-by anonymousId --items properties.url --clean-urls";

const OPEN_VISITS: usize = 50_000;
const PAGES: f64 = 20_000.0;
/// 2025-01-01T00:00:00Z.
const START: i64 = 1_735_689_600_000;

pub fn write_events(count: i64, out: &mut impl Write) -> io::Result<()> {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let mut visits = Vec::from_iter((0..OPEN_VISITS).map(|_| visit(random)));
    for number in 0..count {
        let visit_fields = &mut visits[random.random_range(0..OPEN_VISITS)];
        if random.random_ratio(1, 8) {
            *visit_fields = visit(random);
        }
        let time = format_time(START + number / 2 - random.random_range(0..1000));
        let (id, kind) = (random.random::<u128>(), kind(random));
        writeln!(out, r#"{{"messageId":"{id:032x}",{kind},{visit_fields},"timestamp":"{time}"}}"#)?;
    }
    out.flush()
}

/// The fields that every event of a new visit repeats.
fn visit(random: &mut impl Rng) -> String {
    let system = [
        "Windows NT 10.0; Win64; x64",
        "Linux; Android 14; K",
        "Macintosh; Intel Mac OS X 10_15_7",
    ];
    let (system, chrome) = (system[random.random_range(0..3)], random.random_range(120..131));
    let agent = format!(
        "Mozilla/5.0 ({system}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{chrome}.0.0.0 Safari/537.36"
    );
    let country =
        ["US", "US", "US", "DE", "DE", "GB", "FR", "BR", "IN", "JP"][random.random_range(0..10)];
    let campaign = if random.random_ratio(1, 5) {
        r#","campaign":{"source":"weekly-mail","medium":"email"}"#
    } else {
        ""
    };
    let (version, id) = (random.random_range(0..60), random.random::<u128>());
    let user = if random.random_ratio(1, 3) {
        format!(r#""userId":"u{:06x}","#, id >> 104)
    } else {
        String::new()
    };
    format!(
        r#""context":{{"library":{{"name":"web-sdk","version":"1.{version}.0"}},"country":"{country}","userAgent":"{agent}"{campaign}}},{user}"anonymousId":"{id:032x}""#
    )
}

/// The fields that depend on the kind of an event.
fn kind(random: &mut impl Rng) -> String {
    // The frequency of a page is about the inverse of its rank.
    let page = format!("products/item-{}", PAGES.powf(random.random()) as u32);
    let (url, number) = (format!("https://shop.example/{page}"), random.random_range(0..1 << 24));
    match random.random_range(0..20) {
        kind @ 0..12 => {
            let query = if kind < 4 { format!("?ref={number:x}") } else { String::new() };
            format!(
                r#""type":"page","properties":{{"title":"Shop \u2013 {page}","url":"{url}{query}"}}"#
            )
        }
        12..17 => format!(
            r#""type":"track","event":"Scrolled","properties":{{"depth":{},"url":"{url}"}}"#,
            number % 100
        ),
        17..19 => {
            let line = |at| format!(r#"{{"sku":"s{}","quantity":1}}"#, (number >> at) % 999);
            let lines = Vec::from_iter((0..=number % 3).map(line)).join(",");
            format!(r#""type":"track","event":"Cart Viewed","properties":{{"products":[{lines}]}}"#)
        }
        _ => r#""type":"identify","traits":{"plan":"free","newsletter":false}"#.to_owned(),
    }
}

//! Parsers for the values of flags. Each error says which values are valid.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;

use encoding_rs::Encoding;
use topsets_core::pipeline::Clock;
use topsets_core::util::{Isa, Millis, Zone, parse_span, thousands};
use topsets_formats::decode::{Delimiter, TimeReader};
use topsets_kafka::StartPosition;

use super::usage::UsageError;
use crate::system_clock::SystemClock;

/// A parser for whole numbers within a range, which may be written `1_000` or `1,000`.
pub fn whole<T: TryFrom<u64>>(min: u64, max: u64) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let number =
            text.replace(['_', ','], "").parse().ok().filter(|number| (min..=max).contains(number));
        let converted = number.and_then(|number| T::try_from(number).ok());
        converted.ok_or_else(|| {
            format!("give a whole number from {} to {}", thousands(min), thousands(max))
        })
    }
}

/// A parser for numbers that `is_valid` accepts and `range` describes.
pub fn real(
    range: &'static str,
    is_valid: fn(f64) -> bool,
) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| text.parse().ok().filter(|&it| is_valid(it)).ok_or(format!("give a number {range}"))
}

pub fn share(text: &str) -> Result<f64, String> {
    real("from 0 to 1", |share| (0.0..=1.0).contains(&share))(text)
}

/// Parses a number of distinct items.
pub fn universe(text: &str) -> Result<u64, String> {
    whole(1, 1_000_000_000_000)(text)
}

pub fn seed(text: &str) -> Result<u64, String> {
    // A random seed has 53 bits, so that readers that hold JSON numbers as doubles keep it exact.
    let accepted = (text == "random").then(|| rand::random::<u64>() >> 11);
    accepted
        .or_else(|| text.parse().ok())
        .ok_or_else(|| format!("give a whole number from 0 to {}, or `random`", u64::MAX))
}

pub fn byte_count(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let prefix = unit.trim_end_matches('b').trim_end_matches('i');
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let scale = |(number, power): (f64, usize)| (number * 1024_f64.powi(power as i32)) as u64;
    let bytes = number.trim().parse().ok().zip(power).map(scale).filter(|&bytes| bytes >= 1 << 20);
    bytes.ok_or_else(|| "give a size of at least 1MiB, such as 512MiB or 4GiB".into())
}

pub fn instant(text: &str) -> Result<Millis, String> {
    match text {
        "now" => Ok(SystemClock.millis()),
        _ => TimeReader::new(None, Zone::UTC)
            .read(text.as_bytes())
            .map(|time| time.instant)
            .map_err(|_| "give `now`, or a time such as 2024-05-01T12:00:00Z".into()),
    }
}

pub fn start(text: &str) -> Result<StartPosition, String> {
    match text {
        "earliest" => Ok(StartPosition::Earliest),
        "latest" => Ok(StartPosition::Latest),
        _ => (parse_span(text).map(|ago| SystemClock.millis() - ago).or_else(|_| instant(text)))
            .map(|time| StartPosition::At(time.max(0)))
            .map_err(|_| "give earliest, latest, a time ago such as 15m, or a time such as 2024-05-01T12:00:00Z".into()),
    }
}

pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let port = text.trim_start_matches(':').parse::<u16>().ok();
    let on_loopback = port.map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let resolved = || text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6);
    on_loopback.or_else(resolved).ok_or_else(|| {
        "give HOST:PORT, such as 127.0.0.1:9464, or just a port from 0 to 65535".into()
    })
}

pub fn encoding(text: &str) -> Result<&'static Encoding, String> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(text).or_else(|| known(&text.replace(['-', '_'], ""))).ok_or_else(|| {
        "give an encoding's label, such as utf-8, utf-16le, windows-1252, iso-8859-2, macintosh or shift_jis".into()
    })
}

pub fn item_separator(text: &str) -> Result<Delimiter, String> {
    match text {
        "none" => Ok(Delimiter::NONE),
        _ => text.parse().map_err(|advice| format!("{advice}; or none")),
    }
}

pub fn isa(text: &str) -> Result<Isa, String> {
    let names = Vec::from_iter(Isa::available().into_iter().map(Isa::name)).join(", ");
    let found = Isa::available().into_iter().find(|isa| isa.name() == text);
    found.ok_or(format!("give an instruction set that this processor supports: {names}"))
}

/// Reads the text file that was given for `flag`.
pub fn read_flag_file(flag: &str, path: &Path) -> Result<String, UsageError> {
    let shown = path.display();
    read_text(path).map_err(|error| UsageError(format!("cannot read {flag} {shown}: {error}")))
}

/// Reads a small text file, and converts its line ends to LF. The file must be UTF-8 unless a
/// byte-order mark gives another encoding.
pub fn read_text(path: &Path) -> std::io::Result<String> {
    let bytes = std::fs::read(path)?;
    match encoding_rs::UTF_8.decode(&bytes) {
        (text, _, false) => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
        (_, _, true) => Err(std::io::Error::other("it is not UTF-8; save it as UTF-8")),
    }
}

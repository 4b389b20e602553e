//! Converts a line of a log to a JSON object, from which fields are then read by name.
//!
//! Start at [`LogFormat::write_json`]. `known` has the patterns of known logs, and of the prefixes
//! that collectors put before a line. `access` splits the log of Apache and nginx, `logfmt` reads
//! `key=value` pairs, and `web` takes addresses and requests apart.

mod access;
mod known;
mod logfmt;
mod web;

use std::str::FromStr;

use regex::bytes::Regex;
use serde_json::Value;
use smallvec::{SmallVec, smallvec};

use super::columns::RowSyntax;
use super::pattern::Pattern;
use known::{KNOWN_LOGS, split_prefix};
use logfmt::LogField;
use web::{first_address, split_request, split_url, without_port};

pub use access::{ACCESS_LOG_FIELDS, split_access_log};
pub use logfmt::has_pairs;
pub use web::lone_address;

/// What [`LogFormat::write_json`] calls these formats.
pub const ACCESS_LOG: &str = "an access log";
pub const JSON_LOG: &str = "JSON";
pub const LOGFMT: &str = "logfmt";

/// How the lines of a log are written. Each may follow a few prefixes.
#[derive(Clone, Debug)]
pub enum LogFormat {
    /// In any known format, which may differ from line to line.
    Known,
    Logfmt,
    Pattern(LinePattern),
}

/// A regular expression whose named groups are the fields of a line.
#[derive(Clone, Debug)]
pub struct LinePattern(Regex);

impl FromStr for LinePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let regex =
            Regex::new(&text.parse::<Pattern>()?.to_string()).map_err(|it| it.to_string())?;
        let has_names = regex.capture_names().any(|name| name.is_some());
        let advice = r"name each field with a group, as in '^(?<client>\S+) (?<path>\S+)'";
        has_names.then_some(Self(regex)).ok_or_else(|| advice.to_owned())
    }
}

impl LogFormat {
    /// Appends `line` to `json` as an object, and returns the name of its format. Returns `None`,
    /// and appends nothing, if the line is not in this format.
    pub fn write_json(&self, line: &[u8], json: &mut Vec<u8>) -> Option<&'static str> {
        const MAX_PREFIXES: usize = 3;
        let is_known = matches!(self, Self::Known);
        // Most text is ruled out here, without any pattern being compiled.
        let may_be_squid = || {
            line.first().is_some_and(u8::is_ascii_digit)
                && line.get(9..11).is_some_and(|it| it.contains(&b'.'))
        };
        if is_known && memchr::memchr2(b'"', b'=', line).is_none() && !may_be_squid() {
            return None;
        }
        let mut of_prefixes = Vec::new();
        let mut rests: SmallVec<[_; MAX_PREFIXES + 1]> = smallvec![(line.trim_ascii(), 0)];
        while let Some(&(rest, _)) =
            rests.last().filter(|(rest, _)| rests.len() <= MAX_PREFIXES && !is_object(rest))
            && let Some(rest) = split_prefix(rest, &mut of_prefixes)
        {
            rests.push((rest, of_prefixes.len()));
        }
        let (start, mut fields) = (json.len(), Vec::new());
        if let Some((object, _)) = rests.last().filter(|(rest, _)| is_known && is_object(rest)) {
            open_object(of_prefixes, json);
            json.push(if json.len() == start { b'{' } else { b',' });
            json.extend_from_slice(&object[1..]);
            return Some(JSON_LOG);
        }
        // What looks like a prefix may be the start of the line itself.
        let mut read = |&(rest, prefix_fields): &(_, usize)| {
            fields.clear();
            Some((self.read(rest, &mut fields)?, prefix_fields))
        };
        let (name, prefix_fields) = match self {
            Self::Pattern(_) => rests.iter().find_map(&mut read),
            _ => rests.iter().rev().find_map(&mut read),
        }?;
        open_object(fields.into_iter().chain(of_prefixes.drain(..prefix_fields)), json);
        json.extend_from_slice(if json.len() == start { b"{}" } else { b"}" });
        Some(name)
    }

    /// Adds the fields of a line that has no prefix, and returns the name of its format.
    fn read<'a>(&'a self, line: &'a [u8], fields: &mut Vec<LogField<'a>>) -> Option<&'static str> {
        match self {
            Self::Pattern(pattern) => {
                capture(&pattern.0, line, fields).then_some("lines of --pattern")
            }
            Self::Known if let Some((cells, rest)) = split_access_log(line) => {
                fields.extend(
                    ACCESS_LOG_FIELDS.into_iter().zip(cells).map(|(name, it)| (name, it.into())),
                );
                logfmt::read(rest, fields);
                Some(ACCESS_LOG)
            }
            Self::Known if !logfmt::is_mostly_pairs(line) => {
                let found = KNOWN_LOGS.iter().find(|(_, parts)| {
                    fields.clear();
                    parts.iter().all(|part| capture(part, line, fields))
                });
                found.map(|(name, _)| *name)
            }
            Self::Known | Self::Logfmt => logfmt::read(line, fields).then_some(LOGFMT),
        }
    }
}

/// Appends the object that a path finds inside `text`, and returns whether there is one. There is for
/// a line of a known log, and for an address, whose field `ip` has no port and no proxies.
pub fn write_fields_of(text: &[u8], json: &mut Vec<u8>) -> bool {
    let Some(address) = lone_address(text) else {
        return LogFormat::Known.write_json(text, json).is_some();
    };
    open_object([("ip", address.into())], json);
    json.push(b'}');
    true
}

/// The value of a string that holds JSON objects, or has fields for [`write_fields_of`].
pub fn structure_in(text: &str) -> Option<Value> {
    let json = text.starts_with(['{', '[']).then(|| serde_json::from_str::<Value>(text).ok());
    json.flatten().filter(|it| it.is_object() || it[0].is_object()).or_else(|| {
        let mut json = Vec::new();
        let is_bare_address = lone_address(text.as_bytes()) == Some(text.as_bytes());
        (!is_bare_address && write_fields_of(text.as_bytes(), &mut json))
            .then(|| serde_json::from_slice(&json).ok())?
    })
}

fn is_object(line: &[u8]) -> bool {
    line.strip_prefix(b"{").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""))
        && line.contains(&b':')
}

/// Adds the named groups of `regex`, if it matches. Some names stand for parts of a web request.
fn capture<'a>(regex: &'a Regex, line: &'a [u8], fields: &mut Vec<LogField<'a>>) -> bool {
    let Some(groups) = regex.captures(line) else { return false };
    let mut add = |name, text: &'a [u8]| fields.push((name, text.into()));
    for (name, group) in regex.capture_names().zip(groups.iter()) {
        let text = group.map_or(&[][..], |group| group.as_bytes());
        match name {
            None => {}
            Some(name @ ("client" | "forwarded")) => add(name, first_address(text)),
            Some("client_and_port") => add("client", without_port(text)),
            Some("iso_time") => add("time", text),
            Some("request") => {
                let (method, target, query) = split_request(text);
                let (host, path) = split_url(target);
                let parts = [("method", method), ("host", host), ("path", path), ("query", query)];
                parts.into_iter().chain([("request", text)]).for_each(|(name, it)| add(name, it));
            }
            Some(name) => add(name, text),
        }
    }
    true
}

/// Appends the start of an object with these members, unless there are none. Of several with one
/// name, the first that has a value counts. Logs write a dash for no value.
fn open_object<'a>(fields: impl IntoIterator<Item = LogField<'a>>, json: &mut Vec<u8>) {
    let is_empty = |text: &[u8]| matches!(text, b"" | b"-");
    let mut distinct: Vec<LogField<'a>> = Vec::new();
    for (name, text) in fields {
        match distinct.iter_mut().find(|(other, _)| *other == name) {
            Some((_, earlier)) if is_empty(earlier) => *earlier = text,
            Some(_) => {}
            None => distinct.push((name, text)),
        }
    }
    for (index, (name, text)) in distinct.iter().enumerate() {
        json.push(if index == 0 { b'{' } else { b',' });
        RowSyntax::Json.write_quoted(name.as_bytes(), json);
        json.push(b':');
        match is_empty(text) {
            true => json.extend_from_slice(b"null"),
            false => RowSyntax::Json.write_quoted(text, json),
        }
    }
}

//! Splits a line of the common or combined access log, which Apache and nginx write by default.

use core::net::IpAddr;

/// The names of the cells that [`split_access_log`] returns.
pub const ACCESS_LOG_FIELDS: [&str; 10] =
    ["client", "user", "time", "method", "path", "query", "status", "bytes", "referer", "agent"];

/// Splits `client ident user [time] "request" status bytes "referer" "agent"`. The last two may be
/// absent, a virtual host may come first, and anything may follow. Escapes are kept as they are.
pub fn split_access_log(line: &[u8]) -> Option<[&[u8]; ACCESS_LOG_FIELDS.len()]> {
    let close = memchr::memchr_iter(b']', line).find(|&at| line[at..].starts_with(b"] \""))?;
    let open = memchr::memrchr(b'[', &line[..close])?;
    let time =
        Some(&line[open + 1..close]).filter(|it| it.first().is_some_and(u8::is_ascii_digit))?;
    let (client, user) = client_and_user(line[..open].trim_ascii())?;
    let rest = &line[close + 3..];
    // Old servers did not escape the quotes in a request, so the status shows where it ends.
    let ends_request = |&at: &usize| {
        let is_status = matches!(
            rest[at + 1..],
            [b' ', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b' ', ..] | [b' ', b'-', b' ', ..]
        );
        is_status && !is_escaped(rest, at)
    };
    let end = memchr::memchr_iter(b'"', rest).find(ends_request)?;
    let (method, path, query) = split_request(&rest[..end]);
    let (status, rest) = split_word(&rest[end + 2..]);
    let (bytes, rest) = split_word(rest);
    let (referer, rest) = split_quoted(rest).unwrap_or_default();
    let (agent, _) = split_quoted(rest).unwrap_or_default();
    Some([client, user, time, method, path, query, status, bytes, referer, agent])
}

fn client_and_user(start: &[u8]) -> Option<(&[u8], &[u8])> {
    let words =
        || start.split(|&byte| byte == b' ' || byte == b',').filter(|word| !word.is_empty());
    let is_address =
        |word: &&[u8]| str::from_utf8(word).is_ok_and(|it| it.parse::<IpAddr>().is_ok());
    // More than three words include a virtual host, a syslog prefix or a chain of proxies.
    let address = words().nth(3).and_then(|_| words().find(is_address));
    Some((address.or_else(|| words().nth_back(2))?, words().next_back()?))
}

/// The method, path and query of a request. All are empty if it is not HTTP.
fn split_request(request: &[u8]) -> (&[u8], &[u8], &[u8]) {
    let (method, target) = split_word(request);
    if target.is_empty() || !method.iter().all(|byte| byte.is_ascii_uppercase() || *byte == b'-') {
        return Default::default();
    }
    let protocol = memchr::memrchr(b' ', target).filter(|&at| target[at..].starts_with(b" HTTP/"));
    let target = &target[..protocol.unwrap_or(target.len())];
    match memchr::memchr(b'?', target) {
        Some(at) => (method, &target[..at], &target[at + 1..]),
        None => (method, target, b""),
    }
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let (word, rest) = text.split_at(memchr::memchr(b' ', text).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

fn split_quoted(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = text.strip_prefix(b"\"")?;
    let closes = |&at: &usize| matches!(text[at + 1..], [] | [b' ', ..]) && !is_escaped(text, at);
    let end = memchr::memchr_iter(b'"', text).find(closes)?;
    Some((&text[..end], text[end + 1..].trim_ascii_start()))
}

fn is_escaped(text: &[u8], at: usize) -> bool {
    text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_variants_are_split() {
        for (line, cells) in [
            (
                r#"::1 - ann [T] "GET /a?b=1 HTTP/2.0" 200 5 "http://r/" "UA \" x" "-" 0.3"#,
                r#"::1|ann|T|GET|/a|b=1|200|5|http://r/|UA \" x"#,
            ),
            (r#"a.example - - [T] "GET /a "b" c" 404 -"#, r#"a.example|-|T|GET|/a "b" c||404|-||"#),
            (r#"shop:443 192.0.2.1 - - [T] "-" 408 0 "-" "-""#, "192.0.2.1|-|T||||408|0|-|-"),
            (r#"192.0.2.1, 10.0.0.1 - - [T] "\x16\x03 x" 400 0"#, "192.0.2.1|-|T||||400|0||"),
        ] {
            let [line, cells] = [line, cells]
                .map(|it| it.replacen("[T]", "[1/May]", 1).replacen("|T|", "|1/May|", 1));
            let found = split_access_log(line.as_bytes()).unwrap().join(&b'|');
            assert_eq!(String::from_utf8_lossy(&found), cells);
        }
        assert_eq!(split_access_log(br#"2024/05/01 [error] "x" 200 failed"#), None);
    }
}

//! Splits a line of the common or combined access log, which Apache and nginx write by default.

use super::web::{first_address, is_address, split_request, split_word};

/// The names of the cells that [`split_access_log`] returns.
pub const ACCESS_LOG_FIELDS: [&str; 12] = [
    "client",
    "user",
    "time",
    "method",
    "path",
    "query",
    "status",
    "bytes",
    "referer",
    "agent",
    "host",
    "forwarded",
];

/// Splits `client ident user [time] "request" status bytes "referer" "agent"`, and also returns what
/// follows. The last two may be absent, and a virtual host may come first. Escapes are kept as they are.
#[inline]
pub fn split_access_log(line: &[u8]) -> Option<([&[u8]; ACCESS_LOG_FIELDS.len()], &[u8])> {
    let close = memchr::memchr_iter(b']', line).find(|&at| line[at..].starts_with(b"] \""))?;
    let open = memchr::memrchr(b'[', &line[..close])?;
    let time =
        Some(&line[open + 1..close]).filter(|it| it.first().is_some_and(u8::is_ascii_digit))?;
    let [host, client, user] = split_start(line[..open].trim_ascii())?;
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
    let (referer, rest) = split_quoted(rest).unwrap_or((b"", rest));
    let (agent, rest) = split_quoted(rest).unwrap_or((b"", rest));
    let forwarded = if rest.is_empty() { rest } else { forwarded_in(rest, client) };
    Some((
        [client, user, time, method, path, query, status, bytes, referer, agent, host, forwarded],
        rest,
    ))
}

/// The virtual host, the client and the user in the words before the time.
fn split_start(start: &[u8]) -> Option<[&[u8]; 3]> {
    let words = || start.split(|&byte| byte == b' ').filter(|word| !word.is_empty());
    let mut backwards = words().rev();
    let (user, mut client, mut host) = (backwards.next()?, backwards.nth(1)?, backwards.next());
    // In a chain of proxies, each address but the last ends with a comma.
    while let Some(earlier) = host.filter(|word| word.ends_with(b",")) {
        (client, host) = (earlier, backwards.next());
    }
    let client = first_address(client);
    let Some(host) = host else { return Some([b"", client, user]) };
    if !is_address(client)
        && let Some(address) = words().map(first_address).find(|it| is_address(it))
    {
        return Some([b"", address, user]);
    }
    // A collector's prefix ends with a word such as `nginx:`, `|` or `F`.
    let is_host = host.len() > 1 && !host.ends_with(b":");
    Some([if is_host { first_address(host) } else { b"" }, client, user])
}

/// The first address of X-Forwarded-For, which is taken to be the first quoted list of addresses in
/// the fields after the agent. A dash there means that the client came directly.
fn forwarded_in<'a>(fields: &'a [u8], client: &'a [u8]) -> &'a [u8] {
    let quoted = fields.split(|&byte| byte == b'"').skip(1).step_by(2);
    // Further on, an address with a port is that of an upstream server.
    let first = |(at, list): (usize, &'a [u8])| {
        let address = Some(first_address(list)).filter(|it| is_address(it))?;
        (at == 0 || !list.contains(&b':') || !address.contains(&b'.')).then_some(address)
    };
    quoted
        .enumerate()
        .find_map(first)
        .or(fields.starts_with(b"\"-\"").then_some(client))
        .unwrap_or_default()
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
                r#"::1|ann|T|GET|/a|b=1|200|5|http://r/|UA \" x||::1"#,
            ),
            (
                r#"a.example - - [T] "GET /a "b" c" 404 -"#,
                r#"a.example|-|T|GET|/a "b" c||404|-||||"#,
            ),
            (r#"shop:443 192.0.2.1 - - [T] "-" 408 0 "-" "-""#, "192.0.2.1|-|T||||408|0|-|-|shop|"),
            (r#"192.0.2.1, 10.0.0.1 - - [T] "\x16\x03 x" 400 0"#, "192.0.2.1|-|T||||400|0||||"),
            (
                r#"10.0.0.1:80 [2001:db8::1]:4711 - - [T] "-" 408 0"#,
                "2001:db8::1|-|T||||408|0|||10.0.0.1|",
            ),
            (
                "a.log:192.0.2.1 - - [T] \"\x1b[36mGET /a HTTP/1.1\x1b[0m\" 304 -",
                "192.0.2.1|-|T|GET|/a||304|-||||",
            ),
            (r#"web-1  | 192.0.2.1:4711 - Ann Lee [T] "-" 408 0"#, "192.0.2.1|Lee|T||||408|0||||"),
            (
                r#"10.0.0.1 - - [T] "-" 408 0 "-" "-" "h" "10.0.0.2:80" xff="unknown, 192.0.2.1, 10.0.0.3""#,
                "10.0.0.1|-|T||||408|0|-|-||192.0.2.1",
            ),
        ] {
            let [line, cells] = [line, cells]
                .map(|it| it.replacen("[T]", "[1/May]", 1).replacen("|T|", "|1/May|", 1));
            let found = split_access_log(line.as_bytes()).unwrap().0.join(&b'|');
            assert_eq!(String::from_utf8_lossy(&found), cells);
        }
        assert_eq!(split_access_log(br#"2024/05/01 [error] "x" 200 failed"#), None);
    }
}

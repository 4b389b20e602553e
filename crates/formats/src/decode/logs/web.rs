//! Takes apart the addresses and the requests in web logs.

use core::net::IpAddr;

/// The first address of a list such as `192.0.2.1:4711, 10.0.0.1`, without quotes or a port.
#[inline]
pub fn first_address(list: &[u8]) -> &[u8] {
    if !list.iter().any(|byte| matches!(byte, b',' | b':' | b'"')) {
        return list;
    }
    let mut addresses = list.split(|byte| b",\"".contains(byte)).map(<[u8]>::trim_ascii);
    let first = addresses.find(|it| !matches!(*it, b"" | b"unknown")).unwrap_or_default();
    let Some(colon) = memchr::memrchr(b':', first) else { return first };
    let (before, after) = (&first[..colon], &first[colon + 1..]);
    match () {
        // The last group of an IPv6 address looks like a port.
        _ if is_address(without_brackets(first)) => without_brackets(first),
        _ if after.iter().all(u8::is_ascii_digit) => without_brackets(before),
        // grep puts the name of a file before each line.
        _ if is_address(after) => after,
        _ => first,
    }
}

/// An address that is known to end with a port, without it.
pub fn without_port(text: &[u8]) -> &[u8] {
    without_brackets(&text[..memchr::memrchr(b':', text).unwrap_or(text.len())])
}

fn without_brackets(text: &[u8]) -> &[u8] {
    match text {
        [b'[', address @ .., b']'] | address => address,
    }
}

/// The first address in `text`, if that is an address, perhaps with a port, or a list of such.
pub fn lone_address(text: &[u8]) -> Option<&[u8]> {
    let may_be = text.iter().all(|byte| byte.is_ascii_hexdigit() || b".:[], ".contains(byte));
    may_be.then(|| first_address(text)).filter(|first| is_address(first))
}

pub fn is_address(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| text.parse::<IpAddr>().is_ok())
}

/// The host and the path of a request's target, which proxies log as a whole URL.
pub fn split_url(target: &[u8]) -> (&[u8], &[u8]) {
    let scheme = memchr::memmem::find(target, b"://").filter(|_| !target.starts_with(b"/"));
    let Some(rest) = scheme.map(|at| &target[at + 3..]) else { return (b"", target) };
    let (host, path) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
    (first_address(host), if path.is_empty() { b"/" } else { path })
}

/// The method, path and query of a request. All are empty if it is not HTTP.
pub fn split_request(mut request: &[u8]) -> (&[u8], &[u8], &[u8]) {
    // Flask colours a request by its status.
    while let [0x1b, rest @ ..] = request {
        request = &rest[memchr::memchr(b'm', rest).map_or(rest.len(), |at| at + 1)..];
    }
    let (method, target) = split_word(request);
    if target.is_empty()
        || method == b"-"
        || !method.iter().all(|byte| byte.is_ascii_uppercase() || *byte == b'-')
    {
        return Default::default();
    }
    let protocol = memchr::memrchr(b' ', target).filter(|&at| target[at..].starts_with(b" HTTP/"));
    let target = &target[..protocol.unwrap_or(target.len())];
    match memchr::memchr(b'?', target) {
        Some(at) => (method, &target[..at], &target[at + 1..]),
        None => (method, target, b""),
    }
}

pub fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let (word, rest) = text.split_at(memchr::memchr(b' ', text).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

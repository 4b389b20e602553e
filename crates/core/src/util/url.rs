//! Reduces a URL to the path of its page, for `--clean-urls`.

use std::borrow::Cow;

use memchr::{memchr2, memchr3};

/// The path of `item` without a trailing slash, followed by those of the `kept` query parameters
/// that it has, in the order of `kept`. An item that is not a URL or a path is returned as it is.
pub fn path_of<'a>(item: &'a str, kept: &[String]) -> Cow<'a, str> {
    let Some(rest) = after_host(item) else { return item.into() };
    let (path, rest) = rest.split_at(memchr2(b'?', b'#', rest.as_bytes()).unwrap_or(rest.len()));
    let query = || rest.split('#').next().and_then(|it| it.strip_prefix('?')).unwrap_or_default();
    let mut path =
        Cow::from(Some(path.trim_end_matches('/')).filter(|it| !it.is_empty()).unwrap_or("/"));
    let named = |name: &String| query().split('&').find(|it| it.split('=').next() == Some(name));
    for (index, parameter) in kept.iter().filter_map(named).enumerate() {
        path.to_mut().extend([if index == 0 { "?" } else { "&" }, parameter]);
    }
    path
}

/// Whether an item is a URL or a path with a query.
pub fn has_query(item: &str) -> bool {
    after_host(item).and_then(|rest| rest.split_once('?')).is_some_and(|(_, it)| it.contains('='))
}

/// What a request line such as `GET /jam HTTP/1.1` asks for.
fn target_of(line: &str) -> Option<&str> {
    let (method, rest) = line.split_once(' ')?;
    let is_method = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"].contains(&method);
    is_method.then(|| rest.rsplit_once(" HTTP/").map_or(rest, |(target, _)| target))
}

/// What follows the scheme and the host, if `item` is a URL, a path or a request for one.
fn after_host(item: &str) -> Option<&str> {
    let item = if item.starts_with(|c: char| c.is_ascii_uppercase()) {
        target_of(item).unwrap_or(item)
    } else {
        item
    };
    let is_word = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.:".contains(&byte))
    };
    let end_of_name = |text: &str| memchr3(b'/', b'?', b'#', text.as_bytes());
    let (first, rest) = item.split_at(end_of_name(item)?);
    if let Some(host) = rest.strip_prefix("//")
        && (matches!(first, "" | "https:") || (first.ends_with(':') && is_word(first)))
    {
        return Some(end_of_name(host).map_or("", |end| &host[end..]));
    }
    let is_path = rest.starts_with('/');
    if is_path && is_word(first) && first.contains('.') {
        return Some(rest);
    }
    // Without a leading slash, only a parameter tells a page from a name such as `AC/DC #2`.
    let has_parameter = item.split_once('?').is_some_and(|(_, query)| query.contains('='));
    ((first.is_empty() && is_path) || (has_parameter && !item.contains(' '))).then_some(item)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_become_paths_and_other_items_stay() {
        for (item, path) in [
            ("https://shop.example:8443/jam/?utm=1#top", "/jam"),
            ("http://shop.example", "/"),
            ("http://shop.example?utm=1", "/"),
            ("//cdn.example/a/b", "/a/b"),
            ("www.shop.example/jam?x=1", "/jam"),
            ("/jam/#a?id=3", "/jam"),
            ("/login?next=https://shop.example/jam", "/login"),
            ("/?utm=1", "/"),
            ("GET /jam/?utm=1 HTTP/1.1", "/jam"),
            ("POST http://shop.example/jam", "/jam"),
            ("GET WELL SOON", "GET WELL SOON"),
            ("index.php?utm=1&id=7&page=a&idx=1", "index.php?page=a&id=7"),
            ("AC/DC #2", "AC/DC #2"),
            ("why?", "why?"),
            ("#1 tea", "#1 tea"),
        ] {
            assert_eq!(path_of(item, &["page".into(), "id".into()]), path, "{item}");
        }
    }
}

//! The patterns of known logs, and of the prefixes that collectors put before their lines.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::logfmt::LogField;

/// Each log's name, and the patterns that its lines match. A space in a pattern is `\ `.
const LOGS: [(&str, &[&str]); 6] = [
    (
        "an AWS load balancer's log",
        &[
            r#"^(?:[a-z]\w*\ )? (?<time>\d{4}-\S+)\ (?<balancer>\S+)\ (?<client_and_port>[\d:a-f]\S+)\ (?<target>\S+)
            \ \S+\ \S+\ \S+\ (?<status>[-\d]+)\ (?<target_status>[-\d]+)\ \d+\ (?<bytes>\d+)
            \ "(?<request>[^"]*)" (?:\ "(?<agent>[^"]*)")?"#,
        ],
    ),
    (
        "a HAProxy log",
        &[
            r#"^(?<client_and_port>\S+)\ \[(?<time>[^\]]+)\]\ (?<frontend>\S+)\ (?<backend>[^/\s]+)/(?<server>\S+)
            \ [-+\d/]+\ (?<status>[-\d]+)\ \+?(?<bytes>\d+)\ \S+\ \S+\ (?<termination>\S{4})\ \S+\ \S+
            \ (?:\{(?<headers>[^}]*)\}\ (?:\{[^}]*\}\ )?)? "(?<request>[^"]*)"#,
        ],
    ),
    (
        // Istio adds three fields after the flags, and the peer's address near the end.
        "an Envoy log",
        &[
            r#"^\[(?<time>[^\]]+)\]\ "(?<request>[^"]*)"\ (?<status>\d+)\ (?<flags>\S+)\ (?:\S+\ \S+\ "[^"]*"\ |"[^"]*"\ ){0,2}
            \d+\ (?<bytes>\d+)\ \S+\ \S+\ "(?<client>[^"]*)"\ "(?<agent>[^"]*)"\ "[^"]*"\ "(?<host>[^"]*)"
            (?:\ "[^"]*"\ \S+\ \S+\ \S+\ (?<client_and_port>\S+))?"#,
        ],
    ),
    (
        "an S3 access log",
        &[
            r#"^\S+\ (?<bucket>\S+)\ \[(?<time>[^\]]+)\]\ (?<client>\S+)\ (?<user>\S+)\ \S+\ (?<operation>[A-Z0-9]+\.\S+)\ (?<key>\S+)
            \ "?(?<request>[^"]*)"?\ (?<status>[-\d]+)\ \S+\ (?<bytes>\S+)\ \S+\ \S+\ \S+\ "(?<referer>[^"]*)"\ "(?<agent>[^"]*)""#,
        ],
    ),
    (
        "a Squid log",
        &[
            r"^(?<time>\d{9,10}\.\d{3})\ +\d+\ (?<client>\S+)\ (?<result>[A-Z_]+)/(?<status>\d{3})\ (?<bytes>\d+)
            \ (?<method>\S+)\ (?<url>\S+)\ (?<user>\S+)",
        ],
    ),
    (
        "an unfamiliar web log (with its first address as the client)",
        &[
            r#"\ "(?<request>[A-Z]+\ [^"]+)"(?:\ (?<status>\d{3})\b)?"#,
            r#"(?:^|[\ "])(?<client>\d{1,3}(?:\.\d{1,3}){3}|[\da-f:]*::[\da-f:.]*|(?:[\da-f]+:){7}[\da-f]+)(?::\d+)?(?:[\ ,"]|$)"#,
            r"\[(?<time>\d+/\w+/\d+:[^\]]+)\] | (?<iso_time>\d{4}-\d\d-\d\d[T\ ][\d:.]+(?:Z|[-+][\d:]+)?)",
        ],
    ),
];

/// What comes before a line in the output of CRI, syslog (RFC 5424, then the traditional form),
/// `docker compose logs`, `kubectl logs --prefix` and `docker logs --timestamps`.
const PREFIXES: [&str; 6] = [
    r"(?<log_time>TIME)\ (?<log_source>stdout|stderr)\ [FP]\ ",
    r"(?:\d+\ )?<\d+>1\ (?<log_time>\S+)\ \S+\ (?<log_source>\S+)\ \S+\ \S+\ (?:-\ |(?:\[[^\]]*\])+\ )?",
    r"(?:<\d+>)?(?:(?:[A-Z][a-z]{2}\ +\d+\ [\d:]{8}|(?<log_time>TIME))\ (?:\S+\ )?(?<log_source>[\w./-]+)(?:\[[^\]]*\])?|[\w./-]+\[\d+\]):\ ",
    r"(?:\x1b\[[\d;]*[mK])*(?<log_source>[A-Za-z][\w.-]*)\ +\|\ ?(?:\x1b\[0m)?\ ",
    r"\[(?<log_source>pod/[^\]]+)\]\ ",
    r"(?<log_time>TIME)\ ",
];

pub static KNOWN_LOGS: LazyLock<[(&str, Vec<Regex>); LOGS.len()]> = LazyLock::new(|| {
    LOGS.map(|(name, parts)| (name, parts.iter().map(|it| compile(it)).collect()))
});

fn compile(pattern: &str) -> Regex {
    Regex::new(&format!("(?x-u){pattern}")).expect("the tests compile every known pattern")
}

/// What follows the prefix of `line`, if it has one. Adds the fields of the prefix.
pub fn split_prefix<'a>(line: &'a [u8], fields: &mut Vec<LogField<'a>>) -> Option<&'a [u8]> {
    static COMPILED: LazyLock<[Regex; PREFIXES.len()]> = LazyLock::new(|| {
        PREFIXES.map(|it| compile(&format!("^{}", it.replace("TIME", r"\d{4}-\d\d-\d\dT\S+"))))
    });
    let groups = COMPILED.iter().find(|regex| regex.is_match(line))?.captures(line)?;
    let named = |name| Some((name, groups.name(name)?.as_bytes().into()));
    fields.extend(["log_time", "log_source"].into_iter().filter_map(named));
    Some(line[groups.get_match().end()..].trim_ascii_start())
}

//! The events of a shop in which things go wrong at known times.

/// The flags that read [`events`], and those that make incidents of them.
pub const SAMPLING: &str =
    "--group-by visit --items page --time time --window 5m --slide 1m --dimensions browser";
pub const INCIDENTS: &str = "--baseline 4 --incidents";

/// The events of some minutes from 2025-01-01T00:00Z as JSON lines, with two visits a second. From
/// minute 30 to 50, Safari cannot reach `/pay`, and `/help` is dead. From 70 to 80, half of the
/// visits are missing.
pub fn events(minutes: std::ops::Range<u64>) -> String {
    let visit = |number: u64| {
        let (minute, kind) = (number / 120, number % 120);
        let browser = if kind % 5 == 0 { "safari" } else { "chrome" };
        let is_broken = (30..50).contains(&minute);
        let pages = [
            ("/home", true),
            ("/pay", kind % 3 == 0 && !(is_broken && browser == "safari")),
            ("/help", kind % 3 == 1 && !is_broken),
        ];
        let is_missing = (70..80).contains(&minute) && kind >= 60;
        let seen = pages.into_iter().filter(move |&(_, is_seen)| is_seen && !is_missing);
        let time = 1_735_689_600_000 + number * 500;
        seen.map(move |(page, _)| {
            format!(r#"{{"visit":{number},"time":{time},"page":"{page}","browser":"{browser}"}}"#)
                + "\n"
        })
    };
    (minutes.start * 120..minutes.end * 120).flat_map(visit).collect()
}

//! Generates visits that follow a daily cycle on the clocks of Berlin.

use std::fmt::Write;

use jiff::{Timestamp, ToSpan, ZonedDateTime};
use rand::prelude::*;

/// The flags that read [`visits`].
pub const FLAGS: &str = "--group-by visit --items page --time time --timezone Europe/Berlin";

/// CSV with `per_minute` visits in each minute of `days` days, which start at the local midnight of
/// `first`. Times have no offset. Most visits see the page of their local hour, such as `/hour-7`,
/// so each hour differs from those before it. `change` may alter the pages of a visit.
pub fn visits(
    first: &str,
    days: i64,
    per_minute: u32,
    change: impl Fn(&ZonedDateTime, &mut Vec<String>),
) -> String {
    let start = first.parse::<jiff::civil::Date>().unwrap().in_tz("Europe/Berlin").unwrap();
    let (random, mut text) = (&mut StdRng::seed_from_u64(7), "visit,time,page\n".to_owned());
    let seconds = start.timestamp().as_second()..(&start + days.days()).timestamp().as_second();
    for (visit, second) in seconds.step_by(60 / per_minute as usize).enumerate() {
        let time =
            ZonedDateTime::new(Timestamp::from_second(second).unwrap(), start.time_zone().clone());
        let chances =
            [(format!("/hour-{}", time.hour()), 0.7), ("/cart".into(), 0.4), ("/home".into(), 1.0)];
        let mut pages = Vec::from_iter(
            chances.into_iter().filter(|it| random.random_bool(it.1)).map(|it| it.0),
        );
        change(&time, &mut pages);
        for page in pages {
            writeln!(text, "v{visit},{},{page}", time.datetime()).unwrap();
        }
    }
    text
}

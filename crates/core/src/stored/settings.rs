//! The settings that are stored with samples, so that incompatible samples are never combined.

use std::collections::{BTreeMap, BTreeSet};

use crate::util::printable;

/// The stored settings that say what is ranked. They do not shape the sample.
const QUERY: [&str; 4] = ["TOP", "contains", "OBSERVED LIST", "RANKING"];
/// These decide only when windows are reported. They are stored so that a merger can inherit them.
const TOLERANCE: [&str; 3] = ["lateness", "revise", "idle-timeout"];
/// The size of the topic from which `--sample-partitions` chose. A later run takes it over.
const PARTITION_COUNT: &str = "PARTITION COUNT";

/// What sets the priorities of a file's records apart from those in a history. A later run takes it
/// over.
pub const INPUT_NAME: &str = "INPUT NAME";

/// The settings that stored samples depend on: each flag's name and values.
///
/// A name in lower case is a flag, which a merger inherits from its workers. A name in upper case,
/// such as `TOPIC`, is only compared.
///
/// A setting that is not given has no entry, so a later release can add a setting and still match
/// what was stored before.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoredSettings(pub(super) BTreeMap<String, Vec<String>>);

impl StoredSettings {
    /// Adds a setting with any number of values.
    pub fn with(mut self, name: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        let values: Vec<_> = values.into_iter().map(|value| value.to_string()).collect();
        if !values.is_empty() {
            self.0.insert(name.to_owned(), values);
        }
        self
    }

    /// The same settings without these.
    pub fn without(&self, names: &[&str]) -> Self {
        let mut rest = self.clone();
        rest.0.retain(|name, _| !names.contains(&name.as_str()));
        rest
    }

    /// The values of a setting. There are none if it was not given.
    pub fn get(&self, name: &str) -> &[String] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    /// Each setting's name and values.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.0.iter().map(|(name, values)| (name.as_str(), values.as_slice()))
    }

    /// How many partitions the topic had when `--sample-partitions` chose among them.
    pub fn partition_count(&self) -> Option<i32> {
        self.0.get(PARTITION_COUNT)?.first()?.parse().ok().filter(|&count| count > 0)
    }

    pub fn set_partition_count(&mut self, count: i32) {
        self.0.insert(PARTITION_COUNT.to_owned(), vec![count.to_string()]);
    }

    /// Whether both rank the same number of the same candidates, in the same way.
    pub fn has_same_query(&self, other: &Self) -> bool {
        QUERY.iter().all(|name| self.0.get(*name) == other.0.get(*name))
    }

    /// Describes how these settings shape a sample differently from `other`, or returns `None` if
    /// their samples can be combined. The description calls the sides `owner` and `others_owner`.
    pub fn difference(&self, other: &Self, owner: &str, others_owner: &str) -> Option<String> {
        let may_differ = TOLERANCE.iter().chain(&QUERY).chain([&PARTITION_COUNT, &INPUT_NAME]);
        let shapes_sample = |name: &&String| may_differ.clone().all(|other| name != other);
        let names: BTreeSet<_> =
            self.0.keys().chain(other.0.keys()).filter(shapes_sample).collect();
        let differing: Vec<_> =
            names.into_iter().filter(|name| self.0.get(*name) != other.0.get(*name)).collect();
        let describe = |stored_settings: &Self| {
            let setting = |name: &&String| {
                let shown = if name.starts_with(char::is_uppercase) {
                    name.to_lowercase()
                } else {
                    format!("--{name}")
                };
                match stored_settings.0.get(*name) {
                    Some(values) => format!("{shown} {}", values.join(",")),
                    None => format!("no {shown}"),
                }
            };
            printable(&differing.iter().map(setting).collect::<Vec<_>>().join(" and ")).into_owned()
        };
        (!differing.is_empty()).then(|| {
            format!("{owner} has {}, but {others_owner} has {}", describe(self), describe(other))
        })
    }
}

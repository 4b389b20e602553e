//! The topics that a source names: one, several, or those that match a pattern.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

use super::address::{TopicAddress, check_topic_name, split_address};

/// The most topics that are read as one stream. Their names must fit into a sample message.
pub const MAX_TOPICS: usize = 1000;
/// The prefixes of the internal topics of brokers and schema registries.
const INTERNAL_PREFIXES: [&str; 3] = ["__", "_confluent", "_redpanda"];
const REGISTRY_TOPIC: &str = "_schemas";

/// The topics of one cluster that are read as one stream.
#[derive(Clone, Debug)]
pub struct TopicSelection {
    /// The brokers, with all the names and patterns in the place of the topic.
    address: TopicAddress,
    names: BTreeSet<String>,
    patterns: BTreeMap<String, Regex>,
    /// The topics that the run writes to, which no pattern may select.
    outputs: BTreeSet<String>,
}

impl TopicSelection {
    /// Parses addresses that each end in names joined by commas, or in a pattern. The errors do not
    /// quote the brokers, which may hold a password.
    pub fn parse<'a>(addresses: impl IntoIterator<Item = &'a str>) -> Result<Self, String> {
        let (mut names, mut patterns) = (BTreeSet::new(), BTreeMap::new());
        let mut first_brokers = None;
        for text in addresses {
            let (brokers, topics) = split_address(text)?;
            let [these, those] = [brokers, *first_brokers.get_or_insert(brokers)]
                .map(|list| list.split(',').collect::<BTreeSet<_>>());
            if these != those {
                return Err(
                    "a run reads one cluster, so give every address the same brokers".into()
                );
            }
            if topics.starts_with('^') {
                let pattern = Regex::new(topics).map_err(|error| {
                    // The lines before the last repeat the pattern.
                    let error = error.to_string();
                    let cause = error.rsplit("error: ").next().unwrap_or_default();
                    format!("the pattern is not a regular expression: {cause}; correct it")
                })?;
                patterns.insert(topics.to_owned(), pattern);
                continue;
            }
            if topics.contains(['*', '?', '^', '[', '|']) {
                return Err("a pattern is a regular expression that starts with ^ and has an \
                            address to itself; for clicks-*, write 'kafka://host:port/^clicks-.*'"
                    .into());
            }
            for name in topics.split(',') {
                check_topic_name(name)?;
                names.insert(name.to_owned());
            }
        }
        if names.len() > MAX_TOPICS {
            return Err(format!("name at most {MAX_TOPICS} topics"));
        }
        let terms: Vec<_> = names.iter().chain(patterns.keys()).map(String::as_str).collect();
        let brokers = first_brokers.ok_or("give a Kafka address")?.to_owned();
        let address = TopicAddress { brokers, topic: terms.join(",") };
        Ok(Self { address, names, patterns, outputs: BTreeSet::new() })
    }

    /// The address to connect to and to show. Its topic is the whole selection, in a spelling that
    /// does not depend on the order in which it was given.
    pub fn address(&self) -> &TopicAddress {
        &self.address
    }

    /// The topics that are given by name, and so must exist.
    pub fn names(&self) -> &BTreeSet<String> {
        &self.names
    }

    /// Whether topics may come and go.
    pub(crate) fn has_pattern(&self) -> bool {
        !self.patterns.is_empty()
    }

    /// Whether this is one topic, given by its name.
    pub fn is_single(&self) -> bool {
        self.names.len() == 1 && !self.has_pattern()
    }

    /// Keeps the patterns from selecting a topic that the run writes to. Its brokers are ignored,
    /// as a cluster has many addresses. Returns whether a pattern would have selected it.
    pub fn exclude_output(&mut self, topic: &str) -> bool {
        let was_selected = self.matches(topic) && !self.names.contains(topic);
        self.outputs.insert(topic.to_owned());
        was_selected
    }

    /// Whether a pattern selects `topic`.
    pub(crate) fn matches(&self, topic: &str) -> bool {
        let is_internal =
            topic == REGISTRY_TOPIC || INTERNAL_PREFIXES.iter().any(|it| topic.starts_with(it));
        !is_internal
            && !self.outputs.contains(topic)
            && self.patterns.values().any(|pattern| pattern.is_match(topic))
    }

    /// A pattern that selects none of `topics`, if there is one.
    pub(crate) fn unmatched_pattern<'a>(
        &self,
        topics: impl Iterator<Item = &'a String> + Clone,
    ) -> Option<&str> {
        let is_used = |pattern: &Regex| topics.clone().any(|topic| pattern.is_match(topic));
        self.patterns.values().find(|pattern| !is_used(pattern)).map(Regex::as_str)
    }
}

impl From<&TopicAddress> for TopicSelection {
    fn from(address: &TopicAddress) -> Self {
        let (names, (patterns, outputs)) = ([address.topic.clone()].into(), Default::default());
        Self { address: address.clone(), names, patterns, outputs }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_and_the_repeats_of_names_do_not_matter() {
        let selection =
            TopicSelection::parse(["kafka://a:1,b:1/web,app", "kafka://b:1,a:1/web"]).unwrap();
        assert_eq!(selection.address().to_string(), "kafka://a:1,b:1/app,web");
        assert!(TopicSelection::parse(["kafka://a:1/web,web"]).unwrap().is_single());
    }

    #[test]
    fn a_pattern_selects_no_output_and_no_internal_topic() {
        let mut selection = TopicSelection::parse(["kafka://a:1/^.{1,30}"]).unwrap();
        assert!(selection.exclude_output("reports"));
        let topics = ["web", "_web", "reports", "__consumer_offsets", "_schemas"];
        assert_eq!(topics.map(|it| selection.matches(it)), [true, true, false, false, false]);
    }
}

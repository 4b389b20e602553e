//! Lists the settings that are stored with checkpoints and sample messages.
//!
//! The names and the spelling of the values are part of the stored formats. A new flag must add no
//! entry while it is not given, so that what earlier releases stored still matches.

use std::collections::BTreeSet;

use topsets_core::model::{Query, Settings, WindowAxis};
use topsets_core::stored::StoredSettings;
use topsets_core::util::{WEEK, format_span};
use topsets_formats::decode::{Filter, ItemCleaner};

use super::fields::FieldArgs;
use super::observed;
use super::query::QueryArgs;
use super::questions::items_of;

impl QueryArgs {
    /// Returns the settings that determine the sample. Workers and their merger must agree on them.
    pub fn sampling_settings(&self, fields: &FieldArgs, settings: &Settings) -> StoredSettings {
        let Query { guarantee, candidates, .. } = settings.query();
        let observed_count = self.observe.as_ref().map(|_| observed::list_of(candidates).len());
        let stored = StoredSettings::default()
            .with("seed", [settings.sampling.seed])
            .with("size", [self.sizes()])
            .with("epsilon", [guarantee.epsilon])
            .with("delta", [guarantee.delta])
            .with("max-items", [settings.sampling.max_items])
            .with("OBSERVED ITEMSETS", observed_count)
            .with("items", &fields.items)
            .with("attributes", &fields.attributes)
            .with("dimensions", &settings.sampling.dimensions)
            .with("group-by", &fields.group_by)
            .with("session-gap", fields.session_gap.map(format_span))
            .with("fill-down", fields.fill_down.then_some(true))
            .with("null", &fields.null)
            .with("given", settings.sampling.given_items())
            .with("given-share", settings.sampling.given.as_ref().map(|given| given.least_share))
            .with("time", &fields.time)
            .with("timezone", fields.timezone.name())
            .with("where", fields.filters.iter().map(Filter::to_string).collect::<BTreeSet<_>>());
        let stored = fields.cleaning.add_to(stored);
        let windowing = settings.sampling.windowing;
        let (length, slide) = (windowing.length(), windowing.slide());
        let spelled = |span| match windowing.starts_on_monday() && span % WEEK == 0 {
            true => format!("{}w", span / WEEK),
            false => format_span(span),
        };
        match windowing.axis() {
            WindowAxis::Unbounded => stored,
            WindowAxis::Records => stored.with("window", [length]).with("slide", [slide]),
            WindowAxis::Time(tolerance) => stored
                .with("window", [spelled(length)])
                .with("slide", [spelled(slide)])
                .with("lateness", [format_span(tolerance.lateness)])
                .with("revise", self.windows.revise.map(format_span))
                .with("idle-timeout", self.windows.idle_timeout.map(format_span)),
        }
    }

    /// Returns the sampling settings plus the query, which a checkpoint's alert state and last
    /// report depend on.
    pub fn state_settings(&self, fields: &FieldArgs, settings: &Settings) -> StoredSettings {
        let Query { k, candidates, .. } = settings.query();
        let contains = items_of("--contains", &self.contains, &ItemCleaner::default());
        self.sampling_settings(fields, settings)
            .with("TOP", [k])
            .with("contains", contains.unwrap_or_default())
            .with("RANKING", self.questions.stored_values())
            .with("OBSERVED LIST", self.observe.as_ref().map(|_| observed::fingerprint(candidates)))
    }
}

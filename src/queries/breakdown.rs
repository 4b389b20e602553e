//! How frequent the chosen items are, in all and within each value of each dimension. Without
//! items, it is the share of the transactions that each value has.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use topsets_core::model::dimension_of;
use topsets_core::stats::{ChangeTest, CountPair, Direction};
use topsets_core::util::{label, thousands};
use topsets_core::window::SampleSnapshot;

use super::scope::QueryScope;
use super::service::{QueryContext, QueryResult};
use super::view_choice::ViewChoice;
use crate::status::{Abbreviator, DisplayItem, percent, scope_of};

/// The most values that are listed of a dimension. The search box finds the others.
const MAX_VALUES: usize = 8;

#[derive(Debug, Serialize)]
pub struct Breakdown {
    /// A sentence on the frequency of the items for each side, the new one first.
    sentences: Vec<String>,
    dimensions: Vec<DimensionView>,
}

#[derive(Debug, Serialize)]
struct DimensionView {
    key: String,
    /// Those that have changed most come first, and then the largest.
    values: Vec<ValueView>,
    omitted: usize,
}

#[derive(Debug, Serialize)]
struct ValueView {
    /// The value, as `FIELD=VALUE`.
    key: String,
    /// The value without its field.
    items: Vec<DisplayItem>,
    /// The frequency or share on each side, unless no transaction there has the value.
    shares: Vec<Option<f64>>,
    /// Whether the sides differ by more than chance explains.
    has_changed: bool,
}

/// On each side, the count for one value and the number of transactions that it is out of.
#[derive(Clone, Copy, Default)]
struct ValueCounts {
    counts: [u64; 2],
    sizes: [u64; 2],
}

impl Breakdown {
    pub fn of(
        choice: &ViewChoice,
        scope: &QueryScope,
        context: &QueryContext,
    ) -> QueryResult<Self> {
        let samples = match scope.sides(context)? {
            Some(sides) => sides.map(|side| side.snapshot).into(),
            None => vec![scope.sample(context)?],
        };
        let sentence = |sample: &SampleSnapshot| {
            let [count, size] =
                [&choice.names(), &choice.given].map(|it| sample.transactions().count_holding(it));
            let with = if choice.given.is_empty() {
                String::new()
            } else {
                format!(" with {}", label(&choice.given))
            };
            format!(
                "In {} of {}{with} ({} of {}{}), {}.",
                percent(count as f64 / size.max(1) as f64),
                context.unit(),
                thousands(count),
                thousands(size),
                if sample.sampling_rate().is_some() { " sampled" } else { "" },
                scope_of(sample)
            )
        };
        let settings = context.settings()?;
        let (names, delta) = (&settings.sampling.dimensions, settings.query().guarantee.delta);
        // The two sides of a split differ in its own dimension by definition.
        let split = scope.split.as_ref().and_then(|value| dimension_of(value, names));
        let whole = Vec::from_iter(split.map(|_| scope.sample(context)).transpose()?);
        let dimension = |name: &String| {
            let samples = if split == Some(name) { &whole } else { &samples };
            DimensionView::of((name, names), choice, samples, delta / names.len() as f64)
        };
        Ok(Self {
            sentences: samples.iter().filter(|_| !choice.with.is_empty()).map(sentence).collect(),
            dimensions: names.iter().map(dimension).collect(),
        })
    }
}

impl DimensionView {
    /// A given value of this same dimension is ignored, so that the reader can choose another.
    fn of(
        (name, all): (&String, &[String]),
        choice: &ViewChoice,
        samples: &[SampleSnapshot],
        delta: f64,
    ) -> Self {
        let is_own = |value: &str| dimension_of(value, all) == Some(name);
        let given = Vec::from_iter(choice.given.iter().filter(|it| !is_own(it)).cloned());
        let with_items = [&given[..], &choice.with].concat();
        let mut values = BTreeMap::<_, ValueCounts>::new();
        for (side, table) in samples.iter().map(SampleSnapshot::transactions).enumerate() {
            let own_values = |names| {
                let counts = table.value_counts_with(names);
                counts.filter_map(|(value, count)| {
                    Some((str::from_utf8(value).ok().filter(|it| is_own(it))?, count))
                })
            };
            own_values(&with_items)
                .for_each(|(value, count)| values.entry(value).or_default().counts[side] = count);
            own_values(&given)
                .for_each(|(value, size)| values.entry(value).or_default().sizes[side] = size);
        }
        if choice.with.is_empty() {
            let size = |side: usize| {
                samples.get(side).map_or(0, |it| it.transactions().count_holding(&given))
            };
            let sizes = [size(0), size(1)];
            values.values_mut().for_each(|it| it.sizes = sizes);
        }

        // Each value is tested in two directions.
        let level = delta / (2 * values.len()) as f64;
        let mut values =
            Vec::from_iter(values.into_iter().map(|(key, it)| (key, it, it.change(level))));
        values.sort_by_key(|(_, it, change)| {
            Reverse((*change, it.sizes.iter().chain(&it.counts).sum::<u64>()))
        });
        let omitted = values.drain(MAX_VALUES.min(values.len())..).len();
        let bare = Vec::from_iter(values.iter().map(|(key, ..)| key[name.len() + 1..].to_owned()));
        let abbreviator = Abbreviator::of([&bare].into_iter());
        let view =
            |((key, ValueCounts { counts, sizes }, change), bare): ((&str, _, Option<u64>), _)| {
                ValueView {
                    key: key.to_owned(),
                    items: abbreviator.present(bare),
                    shares: (0..samples.len())
                        .map(|it| (sizes[it] > 0).then(|| counts[it] as f64 / sizes[it] as f64))
                        .collect(),
                    has_changed: change.is_some(),
                }
            };
        Self {
            key: name.clone(),
            values: values.into_iter().zip(bare.chunks(1)).map(view).collect(),
            omitted,
        }
    }
}

impl ValueCounts {
    /// By how many transactions the new side is off, if Fisher's test finds a change at `level`.
    fn change(self, level: f64) -> Option<u64> {
        let [counts, sizes] =
            [self.counts, self.sizes].map(|[window, baseline]| CountPair { window, baseline });
        let test = ChangeTest::alone(sizes, level);
        let has_changed =
            |way: &Direction| !self.sizes.contains(&0) && test.has_changed_alone(*way, counts);
        let direction = Direction::BOTH.into_iter().find(has_changed)?;
        Some((counts.change_in(sizes, direction) * sizes.window as f64) as u64)
    }
}

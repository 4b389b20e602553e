//! Ranks the transactions of each value of a dimension, as `--by` asks.

use std::cmp::Reverse;

use crate::model::{Ranked, Report, SegmentRanking, Segmentation, dimension_of};
use crate::window::SampleSnapshot;

/// Adds the segments to `report`, which is on `snapshot`. `rank` gives the rows for a part of the
/// sample, and is told among how many parts δ is divided.
pub fn add_segments(
    report: &mut Report,
    snapshot: &SampleSnapshot,
    Segmentation { dimension, limit }: &Segmentation,
    rank: impl Fn(&SampleSnapshot, usize) -> Vec<Ranked>,
) {
    let dimensions = &snapshot.sampling().dimensions;
    let counts = snapshot.transactions().value_counts();
    let counts =
        counts.filter_map(|(value, count)| Some((Reverse(count), str::from_utf8(value).ok()?)));
    let mut values =
        Vec::from_iter(counts.filter(|(_, it)| dimension_of(it, dimensions) == Some(dimension)));
    values.sort_unstable();
    let segment = |&(_, value): &(_, &str)| {
        let part = snapshot.narrowed_to(&[value.to_owned()]);
        SegmentRanking {
            value: value[dimension.len() + 1..].to_owned(),
            transactions: part.population(),
            sample_size: part.size(),
            itemsets: rank(&part, *limit),
        }
    };
    report.by = Some(dimension.clone());
    report.segments = Some(values.iter().take(*limit).map(segment).collect());
    report.omitted_segments = values.len().saturating_sub(*limit);
}

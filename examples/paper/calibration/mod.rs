//! Tests the guarantee: runs the pipeline with many seeds on streams whose true frequencies are
//! known, and counts how often it is wrong.
//!
//! Start at [`calibrate`], which checks each figure that it returns. `trial` has the runs for one
//! seed, and `streams` their input.

mod streams;
mod trial;

use anyhow::{Result, ensure};

use crate::page::table;
use streams::{SamplerKind, StreamKind};
use trial::{DELTA, Faults, Trial};

/// A column's heading, and the fault that it counts.
type Column = (&'static str, fn(&Faults) -> bool);

const COLUMNS: [Column; 10] = [
    ("an interval misses", |it| it.missed),
    ("ε is exceeded", |it| it.exceeded),
    ("misses in a large sample", |it| it.missed_in_large_sample),
    ("misses under `--progressive`", |it| it.missed_progressive),
    ("misses under `--once`", |it| it.missed_once),
    ("certain and wrong", |it| it.wrongly_certain),
    ("separated and wrong", |it| it.wrongly_separated),
    ("a false rise or fall", |it| it.false_alert),
    ("a false incident", |it| it.false_incident),
    ("a ratio's interval misses", |it| it.missed_ratio),
];

/// Returns the table of failure rates over the seeds `0..seeds`.
///
/// It fails if any rate of the fair sampler is above δ by more than two standard errors. It also
/// fails unless the biased sampler is that far above in each column, which shows that each can
/// fail.
pub fn calibrate(seeds: u64) -> Result<String> {
    let limit = DELTA + 2.0 * (DELTA * (1.0 - DELTA) / seeds as f64).sqrt();
    let fair = StreamKind::ALL.map(|shape| (shape, SamplerKind::Fair));
    let biased =
        [StreamKind::Sorted, StreamKind::Reversing].map(|shape| (shape, SamplerKind::Biased));
    let (mut rows, mut can_fail) = (Vec::new(), [false; COLUMNS.len()]);
    for (shape, sampler) in fair.into_iter().chain(biased) {
        for is_observed in [false, true] {
            let trial = Trial::new(shape, is_observed, sampler);
            let faults = (0..seeds).map(|seed| trial.run(seed)).collect::<Result<Vec<_>>>()?;
            let control = if sampler == SamplerKind::Biased { ", biased" } else { "" };
            let mut row = vec![
                format!("{}{control}", shape.name()),
                if is_observed { "yes" } else { "no" }.into(),
            ];
            for ((heading, is_fault), can_fail) in COLUMNS.into_iter().zip(&mut can_fail) {
                let rate = faults.iter().filter(|it| is_fault(it)).count() as f64 / seeds as f64;
                ensure!(
                    rate <= limit || sampler == SamplerKind::Biased,
                    "`{heading}` is {rate} for {row:?}"
                );
                *can_fail |= rate > limit;
                row.push(format!("{:.1}%", 100.0 * rate));
            }
            rows.push(row);
        }
    }
    ensure!(
        can_fail.iter().all(|&it| it),
        "the biased sampler fails only the columns {can_fail:?}"
    );
    let header: Vec<_> =
        ["stream", "`--observe`"].into_iter().chain(COLUMNS.map(|it| it.0)).collect();
    Ok(table(&header, 2, &rows))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_claim_keeps_to_delta_and_a_biased_sampler_fails_them_all() {
        let table = super::calibrate(40).unwrap();
        assert_eq!(table.lines().count(), 2 + 14);
    }
}

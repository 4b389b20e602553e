//! The two bounds that the paper compares its own with, and progressive sampling under each.
//!
//! Both bound the Rademacher average of the observed itemsets, so both depend on the sample.

use std::cmp::Reverse;

use anyhow::Result;
use foldhash::HashMap;
use rand::prelude::*;

use crate::data::{self, DataSet, Item, K, Pair};
use crate::trials::{BATCH, DELTA, EPSILON, Found};

#[derive(Clone, Copy, Debug)]
pub enum Baseline {
    /// Δ1, by Massart's lemma.
    Massart,
    /// Δ1′, by Riondato and Upfal's `w(s)`.
    RiondatoUpfal,
}

/// The distinct frequencies of the observed itemsets in a sample, each with the number of itemsets
/// that have it.
pub type Spectrum = [(f64, f64)];

impl Baseline {
    /// A bound on the error in a sample of `n`, which fails with probability at most `delta`.
    pub fn error(self, spectrum: &Spectrum, n: f64, delta: f64) -> f64 {
        let highest = spectrum.iter().map(|&(frequency, _)| frequency).fold(0.0, f64::max);
        let observed: f64 = spectrum.iter().map(|&(_, itemsets)| itemsets).sum();
        let complexity = match self {
            Self::Massart => 2.0 * (highest * n).sqrt() / n * (2.0 * observed.ln()).sqrt(),
            Self::RiondatoUpfal => least_w(spectrum, highest, n),
        };
        complexity + tail(n, delta)
    }

    /// Runs the paper's two passes, each of which samples until this bound is within ε. If
    /// `stops_at_gap`, a pass also stops once the bound is within half the gap after rank k.
    pub fn top_pairs(self, set: &DataSet, stops_at_gap: bool, seed: u64) -> Result<Found> {
        let text = std::fs::read_to_string(set.file.path())?;
        let lines = data::lines(&text).collect();
        let mut sampler = Sampler {
            baseline: self,
            stops_at_gap,
            lines,
            rng: StdRng::seed_from_u64(seed),
            sampled: 0,
        };

        let mut items = set.items.clone();
        items.sort_unstable();
        if items.len() > K {
            let indices = indices_of(&items);
            let top = sampler.top(set.universe() as usize, |basket, counts| {
                basket.iter().for_each(|item| counts[indices[item] as usize] += 1);
            })?;
            items = top.into_iter().filter_map(|index| items.get(index).copied()).collect();
            items.sort_unstable();
        }
        let (indices, pairs) = (indices_of(&items), data::pairs(&items).collect::<Vec<Pair>>());
        let top = sampler.top(pairs.len(), |basket, counts| {
            let held: Vec<_> =
                basket.iter().filter_map(|item| indices.get(item).copied()).collect();
            data::pairs(&held)
                .for_each(|(low, high)| counts[(high * (high - 1) / 2 + low) as usize] += 1);
        })?;
        Ok(Found {
            pairs: top.into_iter().map(|index| pairs[index]).collect(),
            samples: sampler.sampled,
        })
    }
}

/// Samples lines without replacement. Each pass takes a fresh sample.
struct Sampler<'a> {
    baseline: Baseline,
    stops_at_gap: bool,
    lines: Vec<&'a str>,
    rng: StdRng,
    sampled: u64,
}

impl Sampler<'_> {
    /// Samples until the bound allows a stop, and returns the indices of the top k of `observed`
    /// counters. `count` adds one basket to the counters.
    fn top(&mut self, observed: usize, count: impl Fn(&[Item], &mut [u32])) -> Result<Vec<usize>> {
        let mut counts = vec![0; observed];
        for n in 1..=self.lines.len() {
            let pick = self.rng.random_range(n - 1..self.lines.len());
            self.lines.swap(n - 1, pick);
            count(&data::basket(self.lines[n - 1])?, &mut counts);
            self.sampled += 1;
            if n % BATCH == 0 && self.may_stop(&counts, n as f64) {
                break;
            }
        }
        let mut indices: Vec<_> = (0..observed).collect();
        indices.sort_by_key(|&index| Reverse(counts[index]));
        indices.truncate(K);
        Ok(indices)
    }

    fn may_stop(&self, counts: &[u32], n: f64) -> bool {
        let mut target = EPSILON;
        if self.stops_at_gap && counts.len() > K {
            let mut counts = counts.to_vec();
            let (inside, first_out, _) =
                counts.select_nth_unstable_by_key(K, |&count| Reverse(count));
            let gap = inside.iter().min().map_or(0, |last_in| last_in - *first_out);
            target = target.max(f64::from(gap) / n / 2.0);
        }
        tail(n, DELTA) <= target && self.baseline.error(&spectrum(counts, n), n, DELTA) <= target
    }
}

fn indices_of(items: &[Item]) -> HashMap<Item, u32> {
    items.iter().copied().zip(0..).collect()
}

fn spectrum(counts: &[u32], n: f64) -> Vec<(f64, f64)> {
    let mut itemsets = vec![0_u32; counts.iter().max().map_or(0, |&most| most as usize + 1)];
    counts.iter().for_each(|&count| itemsets[count as usize] += 1);
    let present = (0_u32..).zip(itemsets).filter(|&(_, itemsets)| itemsets > 0);
    present.map(|(count, itemsets)| (f64::from(count) / n, itemsets.into())).collect()
}

/// The term that both bounds share.
fn tail(n: f64, delta: f64) -> f64 {
    (2.0 * (2.0 / delta).ln() / n).sqrt()
}

/// The minimum over `s` of `w(s) = ln Σ exp(s² f / 2n) / s`, which has a single local minimum.
fn least_w(spectrum: &Spectrum, highest: f64, n: f64) -> f64 {
    let w = |ln_s: f64| {
        let scale = (2.0 * ln_s).exp() / (2.0 * n);
        // Factoring out the largest term keeps the sum from overflowing.
        let terms = spectrum.iter().map(|&(f, itemsets)| itemsets * (scale * (f - highest)).exp());
        (scale * highest + terms.sum::<f64>().ln()) / ln_s.exp()
    };
    // Bisect on the sign of the slope.
    let (mut low, mut high) = (0.0, n.ln() + 5.0);
    for _ in 0..16 {
        let middle = f64::midpoint(low, high);
        *(if w(middle + 1e-6) < w(middle) { &mut low } else { &mut high }) = middle;
    }
    w(low)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn massart_matches_the_example_in_the_paper() {
        // N = 2^1000, δ = 0.01 and 100,000 samples leave a bound "still larger than 0.15".
        let error = Baseline::Massart.error(&[(1.0, 2_f64.powi(1000))], 1e5, 0.01);
        assert!((error - 0.2458).abs() < 1e-4, "{error}");
    }

    #[test]
    fn w_has_its_closed_form_when_all_frequencies_are_equal() {
        let closed_form = (2.0 * 0.3 * 4950_f64.ln() / 1e4).sqrt();
        assert!((least_w(&[(0.3, 4950.0)], 0.3, 1e4) / closed_form - 1.0).abs() < 1e-6);
    }

    #[test]
    fn w_is_no_higher_than_anywhere_on_a_grid() {
        let plain =
            |s: f64| ((s * s * 0.5 / 2e3).exp() + 99.0 * (s * s * 0.01 / 2e3).exp()).ln() / s;
        let on_grid = (1..1000).map(|s| plain(s.into())).fold(f64::MAX, f64::min);
        let found = least_w(&[(0.5, 1.0), (0.01, 99.0)], 0.5, 1e3);
        assert!((found / on_grid - 1.0).abs() < 1e-3, "{found} against {on_grid}");
    }
}

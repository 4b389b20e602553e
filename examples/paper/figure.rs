//! Plots the three bounds against the sample size, as SVG.

use std::fmt::Write;
use std::ops::Range;

use anyhow::Result;
use topsets_core::stats::{Guarantee, ItemsetFamily};
use topsets_core::util::thousands;

use crate::baselines::Baseline;
use crate::data::DataSet;

const PLOT_X: Range<f64> = 76.0..708.0;
/// The plot's vertical extent in pixels, from bottom to top.
const PLOT_Y: Range<f64> = 376.0..76.0;
const STYLE: &str = "text{font:13px system-ui,sans-serif;fill:#57606a}\
    .title{font-size:17px;font-weight:600;fill:#1f2328}.key{fill:#1f2328}\
    .middle{text-anchor:middle}.end{text-anchor:end}path{fill:none}";

/// A logarithmic axis.
struct Axis {
    values: Range<f64>,
    pixels: Range<f64>,
}

impl Axis {
    fn pixel(&self, value: f64) -> f64 {
        let share = (value / self.values.start).log(self.values.end / self.values.start);
        self.pixels.start + share * (self.pixels.end - self.pixels.start)
    }

    /// The values in range that are one of `digits` times a power of ten.
    fn ticks(&self, digits: &[u8]) -> Vec<f64> {
        let all =
            (-9..12).flat_map(|power| digits.iter().map(move |digit| format!("{digit}e{power}")));
        let shown = self.values.start * 0.999..self.values.end * 1.001;
        all.filter_map(|text| text.parse().ok()).filter(|tick| shown.contains(tick)).collect()
    }
}

/// Plots each bound for the pairs of the set's top items, and marks where it reaches `epsilon`.
pub fn bounds(set: &DataSet, epsilon: f64, delta: f64) -> Result<String> {
    let spectrum: Vec<_> = set.leading_frequencies().into_iter().map(|f| (f, 1.0)).collect();
    let guarantee =
        Guarantee { family: ItemsetFamily::listed(spectrum.len() as f64), epsilon, delta };
    let massart = |n| Baseline::Massart.error(&spectrum, n, delta);
    let riondato_upfal = |n| Baseline::RiondatoUpfal.error(&spectrum, n, delta);
    let papers = |n: f64| epsilon * (guarantee.cap() as f64 / n).sqrt();
    // The colours are Okabe and Ito's, which colour-blind readers can tell apart.
    let curves: [(_, _, _, &dyn Fn(f64) -> f64); 3] = [
        ("Δ1, Massart", "#d55e00", "2 4", &massart),
        ("Δ1′, Riondato and Upfal", "#009e73", "8 4", &riondato_upfal),
        ("Δ2′, the paper and topsets", "#0072b2", "none", &papers),
    ];
    let first = 1.0 / (epsilon * epsilon);
    let x = Axis { values: first..first * 1000.0, pixels: PLOT_X };
    let y = Axis { values: epsilon / 20.0..epsilon * 20.0, pixels: PLOT_Y };
    let (left, right, bottom, top) = (PLOT_X.start, PLOT_X.end, PLOT_Y.start, PLOT_Y.end);

    let title = format!("Worst-case error against sample size, at δ = {delta}");
    let mut svg = String::new();
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="770" height="436" viewBox="0 0 770 436" role="img">"#
    )?;
    writeln!(svg, "<title>{title}</title>\n<style>{STYLE}</style>")?;
    writeln!(svg, r##"<rect width="770" height="436" rx="6" fill="#fff"/>"##)?;
    text(&mut svg, "title", (left, 32.0), &title)?;
    let name = set.name.replace('&', "&amp;").replace('<', "&lt;");
    let pairs = thousands(spectrum.len() as u64);
    text(
        &mut svg,
        "",
        (left, 53.0),
        &format!("Over the {pairs} pairs of the most frequent items of {name}"),
    )?;
    for tick in x.ticks(&[1]) {
        rule(&mut svg, &format!("M{:.1} {top}V{bottom}", x.pixel(tick)), "#e4e7eb")?;
        text(&mut svg, "middle", (x.pixel(tick), bottom + 20.0), &thousands(tick as u64))?;
    }
    for tick in y.ticks(&[1, 2, 5]) {
        rule(&mut svg, &format!("M{left} {:.1}H{right}", y.pixel(tick)), "#e4e7eb")?;
        text(&mut svg, "end", (left - 8.0, y.pixel(tick) + 4.0), &tick.to_string())?;
    }
    text(&mut svg, "middle", (left.midpoint(right), bottom + 44.0), "transactions sampled")?;
    let level = y.pixel(epsilon);
    rule(&mut svg, &format!("M{left} {level:.1}H{right}"), "#1f2328")?;
    text(&mut svg, "key end", (right - 8.0, level - 8.0), &format!("ε = {epsilon}"))?;

    let key = (right - 330.0, top + 22.0);
    writeln!(
        svg,
        r##"<rect x="{}" y="{}" width="341" height="98" fill="#fff"/>"##,
        key.0 - 10.0,
        top - 1.0
    )?;
    text(&mut svg, "end", (right, key.1 - 6.0), "samples to reach ε")?;
    for (row, (name, colour, dashes, error)) in (1..).zip(curves) {
        let sizes = (0..=30).map(|step| first * 10_f64.powf(f64::from(step) / 10.0));
        let points: Vec<_> =
            sizes.map(|n| format!("{:.1} {:.1}", x.pixel(n), y.pixel(error(n)))).collect();
        let line = key.1 - 4.0 + 21.0 * f64::from(row);
        writeln!(
            svg,
            r#"<path d="M{}M{} {}h30" stroke="{colour}" stroke-width="2.5" stroke-dasharray="{dashes}"/>"#,
            points.join("L"),
            key.0,
            line - 4.0,
        )?;
        // With the frequencies fixed, every bound is proportional to 1/√n.
        let needed = first * (error(first) / epsilon).powi(2);
        writeln!(
            svg,
            r##"<circle cx="{:.1}" cy="{level:.1}" r="5" fill="{colour}" stroke="#fff" stroke-width="1.5"/>"##,
            x.pixel(needed)
        )?;
        text(&mut svg, "key", (key.0 + 40.0, line), name)?;
        text(&mut svg, "key end", (right, line), &thousands(needed.round() as u64))?;
    }
    Ok(svg + "</svg>\n")
}

fn text(svg: &mut String, class: &str, (x, y): (f64, f64), words: &str) -> std::fmt::Result {
    writeln!(svg, r#"<text class="{class}" x="{x:.1}" y="{y:.1}">{words}</text>"#)
}

fn rule(svg: &mut String, path: &str, colour: &str) -> std::fmt::Result {
    writeln!(svg, r#"<path d="{path}" stroke="{colour}"/>"#)
}

//! The numerical helpers with which bounds are evaluated and inverted.

use std::ops::Range;

/// The Kullback-Leibler divergence of a coin with bias `f` from one with bias `p`.
pub fn divergence(f: f64, p: f64) -> f64 {
    let term = |x: f64, y: f64| if x > 0.0 { x * (x / y).ln() } else { 0.0 };
    term(f, p) + term(1.0 - f, 1.0 - p)
}

/// Finds by bisection the boundary between `start`, where `holds` is true, and `outside`, where it
/// is false. Returns the closest points found on the inside and on the outside. They are apart by
/// at most `tolerance` times the boundary's distance from `start`, or by 2⁻⁴⁴ of the whole range.
pub fn bisect(
    start: f64,
    mut outside: f64,
    tolerance: f64,
    holds: impl Fn(f64) -> bool,
) -> (f64, f64) {
    let mut inside = start;
    for _ in 0..44 {
        if (outside - inside).abs() <= tolerance * (inside - start).abs() {
            break;
        }
        let middle = inside.midpoint(outside);
        *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
    }
    (inside, outside)
}

/// The least number in `range` for which `holds` is true, or the end of the range if there is none.
/// If `holds` is true for a number, it must be true for all higher ones.
pub fn least_where(range: Range<u64>, holds: impl Fn(u64) -> bool) -> u64 {
    let Range { mut start, mut end } = range;
    while start < end {
        let middle = start.midpoint(end);
        if holds(middle) {
            end = middle;
        } else {
            start = middle + 1;
        }
    }
    end
}

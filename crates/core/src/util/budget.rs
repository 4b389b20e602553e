//! Limits a history by the total size of its entries.

/// How many of the first `sizes` add up to at most `budget`.
pub fn fitting(sizes: impl Iterator<Item = usize>, budget: usize) -> usize {
    let mut left = Some(budget);
    sizes
        .take_while(|&size| {
            left = left.and_then(|left| left.checked_sub(size));
            left.is_some()
        })
        .count()
}

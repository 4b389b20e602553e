//! The figures that the paper prints.

/// Seconds, sample size, and precision in percent.
pub type Outcome = (f64, u64, u8);

/// One data set in the paper's three tables. Each pair of outcomes has the result of the paper's
/// method, then that of the baseline.
pub struct Printed {
    pub name: &'static str,
    pub transactions: usize,
    pub items: u64,
    pub precomputed: [Outcome; 2],
    pub progressive: [Outcome; 2],
}

#[rustfmt::skip]
pub const PRINTED: [Printed; 8] = [
    row("accidents", 340_183, 468, [(48.78, 6894, 97), (2683.74, 387_782, 99)], [(18.69, 3600, 98), (357.37, 60_600, 99)]),
    row("chess", 3196, 75, [(21.44, 3196, 100), (21.86, 3196, 100)], [(21.96, 3200, 98), (22.33, 3200, 99)]),
    row("connect", 67_557, 129, [(50.34, 6636, 98), (1097.70, 132_751, 99)], [(43.04, 6700, 99), (748.37, 110_200, 100)]),
    row("kosarak", 990_002, 41_270, [(104.31, 7657, 90), (11735.33, 949_155, 98)], [(110.84, 7700, 88), (1367.20, 86_000, 97)]),
    row("mushroom", 8124, 119, [(43.32, 6620, 98), (125.56, 18_646, 99)], [(46.13, 6700, 98), (100.68, 16_400, 98)]),
    row("pumsb", 49_046, 7116, [(193.39, 7438, 98), (2998.37, 115_939, 98)], [(170.12, 7500, 98), (2225.19, 98_200, 98)]),
    row("pumsb_star", 49_046, 7116, [(155.15, 7438, 95), (2595.17, 133_668, 99)], [(130.49, 7500, 98), (1708.80, 98_200, 98)]),
    row("retail", 88_162, 16_470, [(102.93, 7606, 91), (1909.02, 128_544, 96)], [(98.24, 7700, 94), (1152.59, 83_700, 97)]),
];

const fn row(
    name: &'static str,
    transactions: usize,
    items: u64,
    precomputed: [Outcome; 2],
    progressive: [Outcome; 2],
) -> Printed {
    Printed { name, transactions, items, precomputed, progressive }
}

/// The paper's figures for the data set that a file such as `kosarak_first100k` is taken from.
pub fn of_file(stem: &str) -> Option<&'static Printed> {
    PRINTED.iter().filter(|set| stem.starts_with(set.name)).max_by_key(|set| set.name.len())
}

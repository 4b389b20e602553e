//! Runs each fuzz target on seeded mutations of its seeds, so that `cargo test` covers them too.

#[path = "../fuzz/src/seeds.rs"]
mod seeds;
#[path = "../fuzz/src/targets.rs"]
mod targets;

use rand::prelude::*;

use seeds::seeds;
use targets::TARGETS;

fn mutate(bytes: &mut Vec<u8>, other: &[u8], rng: &mut StdRng) {
    let at = rng.random_range(0..=bytes.len());
    let until = (at + rng.random_range(0..3)).min(bytes.len());
    let start = rng.random_range(0..other.len());
    let patch = match rng.random_range(0..4) {
        0 => Vec::new(),
        1 => vec![rng.random()],
        2 => vec![*b"\0\xff\n\r\"\\,; []{}".choose(rng).unwrap()],
        _ => other[start..].iter().copied().take(rng.random_range(1..16)).collect(),
    };
    // A file with offsets in it is parsed further if its length stays the same.
    let until = if rng.random() { until } else { (at + patch.len()).min(bytes.len()) };
    bytes.splice(at..until, patch);
}

#[test]
fn no_target_panics_on_mutations_of_its_seeds() {
    let mut rng = StdRng::seed_from_u64(1);
    for (name, target) in TARGETS {
        let seeds = seeds(name);
        // Reading a file starts threads, and takes far longer than the other targets.
        for _ in 0..if name == "files" { 500 } else { 3000 } {
            let mut input = seeds.choose(&mut rng).unwrap().clone();
            for _ in 0..rng.random_range(0..5) {
                mutate(&mut input, seeds.choose(&mut rng).unwrap(), &mut rng);
            }
            let outcome = std::panic::catch_unwind(|| target(&input));
            assert!(outcome.is_ok(), "{name} panics on b\"{}\"", input.escape_ascii());
        }
    }
}

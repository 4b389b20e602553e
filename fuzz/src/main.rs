//! Fuzzes the target that the environment variable `TARGET` names. If `SEEDS` is set, the target's
//! seed inputs are first written to that folder.

#![no_main]

mod seeds;
mod targets;

use std::path::Path;
use std::sync::LazyLock;

use seeds::seeds;
use targets::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = std::env::var("TARGET").unwrap_or_default();
    let Some(&(_, target)) = TARGETS.iter().find(|(known, _)| *known == name) else {
        panic!("set TARGET to one of {:?}", TARGETS.map(|(name, _)| name));
    };
    if let Some(folder) = std::env::var_os("SEEDS") {
        for (number, seed) in seeds(&name).iter().enumerate() {
            let path = Path::new(&folder).join(format!("seed-{number}"));
            std::fs::write(path, seed).expect("SEEDS is a folder");
        }
    }
    target
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&TARGET); }, |input: &[u8]| TARGET(input));

//! Reads the file of itemsets that `--observe` names.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
use topsets_core::model::Candidates;
use topsets_core::util::{counted, printable};
use topsets_formats::decode::{InputHead, InputOptions, ItemCleaner, RawRecord, detect_baskets};
use tracing::info;

use crate::cli::values::read_text;

/// Reads one itemset per line, in any basket format. Duplicates are dropped.
pub fn read(path: &Path, cleaner: &ItemCleaner) -> Result<Vec<Vec<String>>> {
    let context = || format!("cannot read --observe {}", path.display());
    let text = read_text(path).with_context(context)?;
    let is_comment =
        |line: &str| line.starts_with("# ") || (line.starts_with("sep=") && line.len() == 5);
    let lines = || (1..).zip(text.lines()).filter(|(_, line)| !is_comment(line));
    let payloads = lines().take(2000).map(|(_, line)| line.as_bytes()).collect();
    const ADVICE: &str = "write each itemset as a JSON array to make the format unambiguous";
    let head = InputHead::Messages { payloads, is_whole: true };
    let decoder = detect_baskets(&head, &InputOptions::default());
    let mut decoder = decoder.with_context(|| format!("{} ({ADVICE})", context()))?;
    let mut list = BTreeSet::new();
    for (number, line) in lines() {
        let basket =
            decoder.items(&RawRecord { payload: Some(line.as_bytes()), ..RawRecord::default() });
        let basket = basket.with_context(|| format!("{}, line {number}", context()))?;
        let clean = |item| cleaner.as_reported(&String::from_utf8_lossy(item));
        let items: BTreeSet<_> = basket.items().map(clean).collect();
        if !items.is_empty() {
            list.insert(Vec::from_iter(items));
        }
    }
    // An item name that contains spaces is split unless the format prevents it. Logging the largest
    // itemset lets the user notice that.
    if let Some(longest) = list.iter().max_by_key(|items| items.len()) {
        let count = counted(list.len() as u64, "itemset");
        info!("observing {count}; the largest is {}", printable(&format!("{longest:?}")));
    }
    Ok(list.into_iter().collect())
}

/// Returns a hash of the observed itemsets, in hexadecimal.
pub fn fingerprint(candidates: &Candidates) -> String {
    let json = serde_json::Value::from(list_of(candidates)).to_string();
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(json.as_bytes()))
}

/// The observed itemsets. There are none if the candidates are mined.
pub fn list_of(candidates: &Candidates) -> &[Vec<String>] {
    match candidates {
        Candidates::Observed(list) => list,
        Candidates::Mined { .. } => &[],
    }
}

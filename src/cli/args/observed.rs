//! The list of `--observe`.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
use tracing::info;

use crate::cli::values::read_text;
use crate::decode::{InputHead, InputOptions, MAX_ITEM_BYTES, RawRecord, detect_baskets};
use crate::model::Candidates;
use crate::util::{counted, printable};

/// Reads one itemset a line, written as any basket may be. Repeats count once.
pub fn read(path: &Path) -> Result<Vec<Vec<String>>> {
    let context = || format!("cannot read --observe {}", path.display());
    let text = read_text(path).with_context(context)?;
    let is_note =
        |line: &str| line.starts_with("# ") || (line.starts_with("sep=") && line.len() == 5);
    let lines = || (1..).zip(text.lines()).filter(|(_, line)| !is_note(line));
    let payloads = lines().take(2000).map(|(_, line)| line.as_bytes()).collect();
    let mut decoder =
        detect_baskets(&InputHead::Messages { payloads, is_whole: true }, &InputOptions::default())
            .with_context(|| {
                format!("{} (write each itemset as a JSON array to leave no doubt)", context())
            })?;
    let mut list = BTreeSet::new();
    for (number, line) in lines() {
        let basket =
            decoder.items(&RawRecord { payload: Some(line.as_bytes()), ..RawRecord::default() });
        let basket = basket.with_context(|| format!("{}, line {number}", context()))?;
        let items: BTreeSet<_> =
            basket.items().map(|item| String::from_utf8_lossy(item).into_owned()).collect();
        if !items.is_empty() {
            list.insert(Vec::from_iter(items));
        }
    }
    // A name with spaces is split unless something says not to, so show what became of one.
    if let Some(longest) = list.iter().max_by_key(|items| items.len()) {
        let count = counted(list.len() as u64, "itemset");
        info!("observing {count}; the largest is {}", printable(&format!("{longest:?}")));
    }
    Ok(list.into_iter().collect())
}

pub fn is_item(text: &str) -> bool {
    (1..=MAX_ITEM_BYTES).contains(&text.len())
}

pub fn count(candidates: &Candidates) -> usize {
    list_of(candidates).len()
}

/// A short name for the list's contents.
pub fn fingerprint(candidates: &Candidates) -> String {
    let json = serde_json::Value::from(list_of(candidates)).to_string();
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(json.as_bytes()))
}

fn list_of(candidates: &Candidates) -> &[Vec<String>] {
    match candidates {
        Candidates::Observed(list) => list,
        Candidates::Mined { .. } => &[],
    }
}

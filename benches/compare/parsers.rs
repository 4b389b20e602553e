//! Compares the JSON scanner, the index of priorities and each use of intrinsics with the best crate
//! or safe code for the job.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::ops::Range;
use std::time::Instant;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::Deserialize;
use topsets_core::sample::{PriorityHasher, PriorityIndex};
use topsets_core::util::{ByteClass, FILLER, Isa, prefetch, set_bits};
use topsets_formats::LineScan;
use topsets_formats::decode::{InputHead, InputOptions, RawRecord, detect_layout, pack_words};

use crate::measure::median;
use crate::{Options, inputs, table};

/// The size of an input, which stays in a core's cache as a chunk of a file does.
const BYTES: usize = 256 * 1024;
const ROUNDS: usize = 301;

/// A name, and code that processes the whole input once.
type Contender<'a> = (String, Box<dyn FnMut() + 'a>);

#[derive(Deserialize)]
struct Event<'a> {
    session: &'a str,
    page: &'a str,
}

pub fn against_crates(_: &Options) -> String {
    let (events, rows) = (head_of(&inputs::events()), head_of(&inputs::kosarak(100_000)));
    // No template fits if each record has a key of its own.
    let varied: String = (0..)
        .zip(events.lines())
        .map(|(number, line)| format!("{{\"k{number}\":0,{}\n", &line[1..]))
        .collect();
    let jobs = [
        ("the key of a JSON event", &events, json_readers(&events, false)),
        ("its key, then its item", &events, json_readers(&events, true)),
        ("the key, if no template fits", &varied, json_readers(&varied, false)),
        ("both, if no template fits", &varied, json_readers(&varied, true)),
        ("counting the lines of kosarak", &rows, line_scanners(&rows, false)),
        ("listing their ends", &rows, line_scanners(&rows, true)),
        ("packing a row of kosarak", &rows, word_packers(&rows)),
        ("the items of a packed row", &rows, item_finders(&rows)),
        ("a key in a full sample", &events, key_indexes(events.lines().count())),
    ];
    let rows = jobs.into_iter().flat_map(|(job, text, contenders)| race(job, text, contenders));
    table("job | code | time for a record | speed relative to the first", 2, rows)
}

/// The whole lines among the first [`BYTES`] of a file.
fn head_of(path: &str) -> String {
    let file = std::io::Read::take(std::fs::File::open(path).unwrap(), BYTES as u64);
    let text = std::io::read_to_string(file).unwrap();
    text[..=text.rfind('\n').unwrap()].to_owned()
}

/// Runs the contenders in turn, and returns a row of the table for each.
fn race(job: &str, text: &str, mut contenders: Vec<Contender<'_>>) -> Vec<Vec<String>> {
    let mut times = vec![Vec::new(); contenders.len()];
    for _ in 0..ROUNDS {
        for ((_, run), times) in contenders.iter_mut().zip(&mut times) {
            let started = Instant::now();
            run();
            times.push(started.elapsed().as_secs_f64() * 1e9);
        }
    }
    let (times, records) = (Vec::from_iter(times.into_iter().map(median)), text.lines().count());
    let row = |(place, ((name, _), time)): (usize, (Contender<'_>, &f64))| {
        let job = if place == 0 { job } else { "" };
        let (each, speed) = (time / records as f64, times[0] / time);
        vec![job.to_owned(), name, format!("{each:.1} ns"), format!("**{speed:.2}**")]
    };
    contenders.into_iter().zip(&times).enumerate().map(row).collect()
}

/// The crates parse an event once for both fields. topsets hashes the key, and parses the event a
/// second time if it needs the item.
fn json_readers(text: &str, needs_item: bool) -> Vec<Contender<'_>> {
    let each_line = |mut read: Box<dyn FnMut(&str)>| -> Box<dyn FnMut() + '_> {
        let lines: Vec<_> = text.lines().collect();
        Box::new(move || lines.iter().for_each(|line| read(line)))
    };
    let keep = |event: Event<'_>| _ = black_box((event.session, event.page));
    let sonic = move |line: &str| match needs_item {
        true => keep(sonic_rs::from_str(line).unwrap()),
        false => _ = black_box(sonic_rs::get_from_str(line, &["session"]).unwrap()),
    };
    let [group_by, items] = ["session", "page"].map(|name| vec![name.parse().unwrap()]);
    let options = InputOptions { group_by, items, ..InputOptions::default() };
    let head = InputHead::Stream { text: text.as_bytes(), is_whole: true };
    let mut decoder = detect_layout(&head, &options).unwrap().decoder();
    let ours = move |line: &str| {
        let record = RawRecord::of_payload(line.as_bytes());
        black_box(decoder.key_and_time(&record).unwrap());
        black_box(needs_item.then(|| decoder.items(&record).unwrap()));
    };
    let serde = move |line: &str| keep(serde_json::from_str(line).unwrap());
    vec![
        ("sonic-rs".to_owned(), each_line(Box::new(sonic))),
        ("serde_json".to_owned(), each_line(Box::new(serde))),
        ("topsets".to_owned(), each_line(Box::new(ours))),
    ]
}

/// The portable scan is the crate `memchr`.
fn line_scanners(text: &str, lists_ends: bool) -> Vec<Contender<'_>> {
    let contender = |isa: Isa| -> Contender<'_> {
        let mut scan = LineScan::default();
        let name = if isa == Isa::PORTABLE { "memchr".to_owned() } else { intrinsics(isa) };
        let scan_all = move || {
            black_box(&mut scan).run(isa, text.as_bytes());
            black_box(lists_ends.then(|| scan.list()));
        };
        (name, Box::new(scan_all))
    };
    Isa::available().into_iter().map(contender).collect()
}

/// Only AVX-512 has code of its own.
fn word_packers(text: &str) -> Vec<Contender<'_>> {
    let contender = |isa: Isa| -> Contender<'_> {
        let (lines, mut packed) = (Vec::from_iter(text.lines()), Vec::new());
        let name = if isa == Isa::PORTABLE { "safe Rust".to_owned() } else { intrinsics(isa) };
        let pack_all = move || {
            for line in &lines {
                packed.clear();
                black_box(pack_words(isa, line.as_bytes(), &mut packed));
            }
        };
        (name, Box::new(pack_all))
    };
    let has_own_code = |isa: &Isa| *isa == Isa::PORTABLE || isa.name() == "avx512";
    Isa::available().into_iter().filter(has_own_code).map(contender).collect()
}

/// Finds the ends of the items in each row, which takes a mask for each block of 64 bytes.
fn item_finders(text: &str) -> Vec<Contender<'_>> {
    let contender = |name: &str, find: fn(&[u8], Range<usize>) -> usize| -> Contender<'_> {
        let (mut packed, mut rows) = (Vec::new(), Vec::new());
        for line in text.lines() {
            let start = packed.len();
            pack_words(Isa::PORTABLE, line.as_bytes(), &mut packed);
            rows.push(start..packed.len());
        }
        packed.extend([0; 64]);
        let find_all =
            move || rows.iter().for_each(|row| _ = black_box(find(&packed, row.clone())));
        (name.to_owned(), Box::new(find_all))
    };
    #[inline(always)]
    fn by_masks(packed: &[u8], row: Range<usize>, mask_of: impl Fn(&[u8; 64]) -> u64) -> usize {
        let in_block = |at: usize| {
            let mask = mask_of(packed[at..].first_chunk().unwrap());
            set_bits(mask & u64::MAX >> 64_usize.saturating_sub(row.end - at)).sum::<usize>()
        };
        row.clone().step_by(64).map(in_block).sum()
    }
    const ENDS: ByteClass = ByteClass::only(FILLER);
    vec![
        contender("memchr", |packed, row| memchr::memchr_iter(FILLER, &packed[row]).sum()),
        contender("safe Rust", |packed, row| {
            by_masks(packed, row, |block| {
                let masks = block.as_chunks().0.iter().map(|lanes| ENDS.portable_mask(lanes));
                masks.rfold(0, |all, mask| all << 16 | u64::from(mask))
            })
        }),
        contender("topsets, SSE2", |packed, row| by_masks(packed, row, |block| ENDS.mask(block))),
    ]
}

/// Looks up keys, half of which are absent, among as many as a reservoir holds. Both tables store
/// positions in a list, and only ours can be prefetched.
fn key_indexes(lookups: usize) -> Vec<Contender<'static>> {
    const HELD: usize = 200_000;
    let key_at = |at: usize| PriorityHasher::for_keys(0).priority(at as u64);
    // Each round has keys of its own, or the tables' lines would stay in the cache.
    let keys = (0..ROUNDS * lookups).map(|at| key_at(key_at(at) as usize % (2 * HELD)));
    let mut rounds = Vec::from_iter(Vec::from_iter(keys).chunks(lookups).map(<[_]>::to_vec));
    let (list, hasher) = (Vec::from_iter((0..HELD).map(key_at)), RandomState::default());
    let (mut theirs, mut ours) = (HashTable::with_capacity(HELD), PriorityIndex::default());
    for (at, &key) in list.iter().enumerate() {
        theirs.insert_unique(hasher.hash_one(key), at as u32, |_| unreachable!());
    }
    ours.rebuild(HELD, HELD, |at| (list[at], at));
    let (our_list, mut our_rounds) = (list.clone(), rounds.clone());
    let in_theirs = move || {
        for key in rounds.pop().unwrap() {
            black_box(theirs.find(hasher.hash_one(key), |&at| list[at as usize] == key));
        }
    };
    let in_ours = move || {
        for keys in our_rounds.pop().unwrap().chunks(128) {
            keys.iter().for_each(|&key| ours.prefetch(key));
            keys.iter().filter_map(|&key| ours.guess(key)).for_each(|at| prefetch(&our_list[at]));
            keys.iter().for_each(|&key| _ = black_box(ours.find(key, |at| our_list[at])));
        }
    };
    vec![("hashbrown".to_owned(), Box::new(in_theirs)), ("topsets".to_owned(), Box::new(in_ours))]
}

fn intrinsics(isa: Isa) -> String {
    format!("topsets, `{}`", isa.name())
}

//! Fills histories through the pipeline, and compares their answers with recounts of the events.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use rand::prelude::*;
use topsets_core::model::{
    Candidates, KeyAndTime, KeyDigest, MemoryBatch, Query, Report, Settings, SizeRange, Tolerance,
    Window, WindowAxis, Windowing,
};
use topsets_core::pipeline::{
    Clock, Discard, Pipeline, Rejection, RejectionSink, ReportSink, StopReason, WholeInputPipeline,
};
use topsets_core::rank::Ranker;
use topsets_core::stats::Guarantee;
use topsets_core::util::{ALL_TIME, DAY, HOUR, Millis, Zone};
use topsets_core::window::History;

use crate::folder::HistoryFile;
use crate::segment::Segment;
use crate::segment_name::SegmentName;
use crate::{HistoryFolder, HistoryReader, HistoryWriter, WriterOptions};

const PANE: Millis = HOUR / 4;

struct Event {
    key: u64,
    time: Millis,
    item: String,
}

/// Visits of a few events over three days. Their items depend on the time, so a biased sample
/// shows.
fn events(count: i64, seed: u64) -> Vec<Event> {
    let random = &mut StdRng::seed_from_u64(seed);
    let event = |number: i64| {
        let item = random.random_range(0..4) + random.random_range(0..=4 * number / count);
        let key = (number / 4 + random.random_range(0..count / 400 + 1)) as u64;
        Event { key, time: number * 3 * DAY / count, item: format!("/{item}") }
    };
    (0..count).map(event).collect()
}

fn settings(seed: u64, grouped: bool) -> Settings {
    let query = Query::new(100, Candidates::of_sizes(SizeRange { min: 1, max: 2 }));
    let mut settings = Settings::new(query);
    (settings.sampling.seed, settings.sampling.grouped) = (seed, grouped);
    settings.sampling.windowing = Windowing::new(
        WindowAxis::Time(Tolerance { waits_for_end: seed > 2, ..Tolerance::default() }),
        HOUR,
        PANE,
    );
    settings
}

struct Sink(HistoryWriter);

impl RejectionSink for Sink {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        anyhow::bail!("{}", rejection.error)
    }
}

impl ReportSink for Sink {
    fn publish(&mut self, _: Report, _: Duration) -> Result<()> {
        Ok(())
    }

    fn preview(&mut self, _: Report) {}

    fn history(&mut self) -> Option<&mut dyn History> {
        Some(&mut self.0)
    }
}

impl Clock for Event {
    fn now(&self) -> Duration {
        Duration::from_millis(self.time as u64)
    }
}

/// Runs a pipeline that stores `events` in `folder`. It flushes often, so there are segments to
/// join.
fn fill(
    folder: &HistoryFolder,
    events: &[Event],
    settings: &Settings,
    size: Option<u64>,
) -> HistoryReader {
    let windowing = settings.sampling.windowing;
    let options = WriterOptions {
        settings: Default::default(),
        windowing,
        size,
        keep: None,
        least_keep: 0,
        quota_per_pane: None,
    };
    let mut sink = Sink(HistoryWriter::open(folder.clone(), options).unwrap());
    let (mut pipeline, clock) = (Pipeline::new(settings.clone(), ""), &events[events.len() - 1]);
    let mut first = 0;
    for chunk in events.chunks(events.len() / 20 + 1) {
        let mut batch = batch_of(chunk, first, settings.sampling.grouped);
        first += chunk.len() as u64;
        pipeline.ingest(&mut batch, clock, &mut sink).unwrap();
        sink.0.link().flush();
    }
    pipeline.finish(StopReason::Input, clock, &mut sink).unwrap();
    let reader = sink.0.link().reader.clone();
    sink.0.finish().unwrap();
    reader
}

fn batch_of(events: &[Event], first: u64, grouped: bool) -> MemoryBatch {
    let mut batch = MemoryBatch::new(0, first, None);
    for Event { key, time, item } in events {
        let key = grouped.then(|| KeyDigest::of(None, &key.to_le_bytes()));
        batch.push(KeyAndTime { key, time: Some((*time).into()) }, [item, item]);
    }
    batch
}

fn answer(reader: &HistoryReader, range: &Range<Millis>, settings: &Settings) -> Report {
    let snapshot = reader.sample(range, settings, &Default::default()).unwrap().unwrap();
    Ranker::new(settings).report(&snapshot)
}

/// The number of transactions in `range`, and the count of each of their items and pairs.
fn recount(
    events: &[Event],
    range: &Range<Millis>,
    grouped: bool,
) -> (u64, BTreeMap<Vec<String>, u64>) {
    let (mut baskets, mut counts) = (BTreeMap::<_, BTreeSet<_>>::new(), BTreeMap::new());
    for (number, event) in (0..).zip(events).filter(|(_, it)| range.contains(&it.time)) {
        baskets.entry(if grouped { event.key } else { number }).or_default().insert(&event.item);
    }
    for items in baskets.values() {
        for (one, other) in
            items.iter().flat_map(|one| items.range::<&String, _>(one..).map(move |it| (one, it)))
        {
            let itemset = BTreeSet::from([*one, *other]).into_iter().cloned().collect();
            *counts.entry(itemset).or_default() += 1;
        }
    }
    (baskets.len() as u64, counts)
}

fn counts(report: &Report) -> (u64, BTreeMap<Vec<String>, u64>) {
    (
        report.transactions,
        report.itemsets.iter().map(|row| (row.items.clone(), row.count)).collect(),
    )
}

fn any_range(random: &mut StdRng) -> Range<Millis> {
    let first = random.random_range(0..3 * DAY / PANE);
    first * PANE..random.random_range(first + 1..=3 * DAY / PANE) * PANE
}

#[test]
fn any_range_equals_a_recount_even_after_replays() {
    for (seed, grouped) in [(1, true), (2, false)] {
        let (events, settings, folder) =
            (events(6000, seed), settings(seed, grouped), HistoryFolder::in_memory());
        // The first run ends inside a pane, and the last reads again what the history has.
        fill(&folder, &events[..2345], &settings, None);
        fill(&folder, &events, &settings, None);
        let reader = fill(&folder, &events[1001..4007], &settings, None);
        let random = &mut StdRng::seed_from_u64(seed);
        for range in (0..30).map(|_| any_range(random)).chain([ALL_TIME]) {
            let report = answer(&reader, &range, &settings);
            assert_eq!(counts(&report), recount(&events, &range, grouped), "{range:?}");
            assert_eq!((report.gaps, report.epsilon), (Vec::new(), Some(0.0)));
        }
        let spans =
            SegmentName::current_among(&folder.list().unwrap()).into_iter().map(|it| it.span);
        assert_eq!(Vec::from_iter(spans.take(2)), [0..DAY, DAY..2 * DAY], "past days are joined");
    }
}

#[test]
fn many_ranges_at_once_equal_recounts_or_are_uniform_samples_of_them() {
    let (events, settings) = (events(30_000, 1), settings(1, true));
    let reader = fill(&HistoryFolder::in_memory(), &events, &settings, None);
    // Some ranges are adjacent, some span two files, and the last is beyond the history.
    let ranges = [0, 1, 2, 4, 5, 9, 13, 20].map(|step| step * 5 * HOUR..(step + 1) * 5 * HOUR);
    for size in [usize::MAX, 200] {
        let mut samples = reader.samples(&ranges, size, &settings, &Default::default()).unwrap();
        assert!(samples.pop().unwrap().is_none());
        for (range, sample) in ranges.iter().zip(samples) {
            let report = Ranker::new(&settings).report(&sample.unwrap());
            let (transactions, expected) = recount(&events, range, true);
            assert_eq!(report.window, Some(Window::of(range.clone(), Zone::UTC)));
            if size == 200 {
                let truth = |items| expected[items] as f64 / transactions as f64;
                assert!((40..=200).contains(&report.sample_size), "{}", report.sample_size);
                assert!(
                    report
                        .itemsets
                        .iter()
                        .all(|it| (it.lower..=it.upper).contains(&truth(&it.items)))
                );
            } else {
                assert_eq!(counts(&report), (transactions, expected));
            }
        }
    }
}

#[test]
fn damage_to_any_byte_of_a_segment_is_found() {
    let (settings, folder) = (settings(1, false), HistoryFolder::in_memory());
    let reader = fill(&folder, &events(6000, 1)[..1500], &settings, None);
    let name = reader.list().unwrap().into_iter().max_by_key(|name| name.rows).unwrap();
    let whole = folder.read(&name.to_string()).unwrap();
    for at in (0..whole.len()).step_by(7).chain(whole.len() - 8..whole.len()) {
        let mut bytes = whole.to_vec();
        bytes[at] ^= 16;
        let opened = Segment::open(&name, HistoryFile::Memory(bytes.into()));
        assert!(opened.and_then(|it| it.load(u64::MAX).map(drop)).is_err(), "byte {at}");
    }
}

#[test]
fn a_range_has_the_sample_of_one_window_whether_or_not_the_first_guess_suffices() {
    // A key has one row if it is short-lived, and many if it returns all the time.
    for keys in [u64::MAX, 1500] {
        let mut events = events(30_000, 7);
        events
            .iter_mut()
            .enumerate()
            .for_each(|(at, it)| (it.key, it.time) = (at as u64 % keys, it.time * 2));
        let (settings, folder) = (settings(7, true).with_epsilon(0.12), HistoryFolder::in_memory());
        let mut whole = WholeInputPipeline::new(settings.without_windows());
        whole.ingest(&mut batch_of(&events, 0, true), &mut Discard).unwrap();
        let expected = whole.into_report(&mut Discard).unwrap();
        let report = answer(&fill(&folder, &events, &settings, None), &ALL_TIME, &settings);
        assert!(report.sample_size == report.cap && report.cap < 1500);
        assert_eq!(
            (report.itemsets, report.transactions),
            (expected.itemsets, expected.transactions)
        );
    }
}

#[test]
fn a_pane_that_two_runs_shared_has_the_records_of_both() {
    let (events, settings, folder) =
        (events(6000, 3), settings(3, true), HistoryFolder::in_memory());
    // Each piece starts and ends within a pane, the last two within the same one.
    let pieces = [0..2980, 3018..6000, 2980..3001, 3010..3018];
    let reports = pieces
        .map(|piece| answer(&fill(&folder, &events[piece], &settings, None), &ALL_TIME, &settings));
    assert_eq!((reports[3].records, reports[3].gaps.is_empty()), (6000 - 9, false));
    let report = answer(&fill(&folder, &events[3001..3010], &settings, None), &ALL_TIME, &settings);
    assert_eq!((counts(&report), report.records), (recount(&events, &ALL_TIME, true), 6000));
}

#[test]
fn of_two_runs_that_read_some_of_the_same_times_the_lesser_leaves_a_gap() {
    let (events, settings, folder) =
        (events(8640, 3), settings(3, true), HistoryFolder::in_memory());
    fill(&folder, &events[..50], &settings, None);
    let report = answer(&fill(&folder, &events[45..], &settings, None), &ALL_TIME, &settings);
    assert_eq!(
        (report.records, report.gaps),
        (8630, vec![Window::of(events[49].time + 1..2 * PANE, Zone::UTC)])
    );
}

#[test]
fn a_stray_date_expires_nothing_but_later_traffic_does() {
    let (settings, folder) = (settings(3, true), HistoryFolder::in_memory());
    let later = |count, days| {
        Vec::from_iter(
            events(count, 3).into_iter().map(|it| Event { time: it.time + days * DAY, ..it }),
        )
    };
    fill(&folder, &events(6000, 3), &settings, None);
    let records = |events: &[Event]| {
        answer(&fill(&folder, events, &settings, None), &ALL_TIME, &settings).records
    };
    assert_eq!(records(&later(1, 365)), 6001);
    assert_eq!(records(&later(5000, 40)), 5001);
}

#[test]
fn wide_baskets_are_thinned_and_not_dropped() {
    let mut events = events(100_000, 3);
    events.iter_mut().enumerate().for_each(|(at, it)| {
        (it.key, it.item) = (at as u64 / 30, format!("/{}", at * 7919 % 5000))
    });
    let (settings, folder) = (settings(3, true), HistoryFolder::in_memory());
    let summary = fill(&folder, &events, &settings, Some(260_000)).summary(Zone::UTC).unwrap();
    assert!(
        summary.records == 100_000 && summary.bytes <= 260_000 && summary.sampled_until.is_some(),
        "{summary:?}"
    );
}

#[test]
fn a_range_takes_whole_panes_and_names_the_times_that_no_run_read() {
    let (mut events, settings, folder) =
        (events(8640, 4), settings(4, true), HistoryFolder::in_memory());
    events.retain(|it| !(2 * HOUR..8 * HOUR).contains(&it.time));
    let at = |time| events.partition_point(|it| it.time < time);
    fill(&folder, &events[..=at(DAY + PANE / 2)], &settings, None);
    let reader = fill(&folder, &events[at(2 * DAY)..], &settings, None);
    let window = |range| Window::of(range, Zone::UTC);

    let report = answer(&reader, &(HOUR + 1..2 * DAY + 1), &settings);
    assert_eq!(report.window, Some(window(HOUR..2 * DAY + PANE)));
    assert_eq!(report.gaps, [window(DAY + PANE / 2 + 1..2 * DAY)], "a quiet night is no gap");
    let quiet = answer(&reader, &(4 * HOUR..5 * HOUR), &settings);
    assert_eq!((quiet.window, quiet.records), (Some(window(4 * HOUR..5 * HOUR)), 0));
    let unread = DAY + HOUR..DAY + 2 * HOUR;
    assert!(reader.sample(&unread, &settings, &Default::default()).unwrap().is_none());
}

#[test]
fn thinning_keeps_the_size_and_the_intervals() {
    const SIZE: u64 = 140_000;
    let (events, mut misses) = (events(30_000, 5), 0);
    for seed in 0..40 {
        let (settings, folder) = (settings(seed, true), HistoryFolder::in_memory());
        let settings =
            settings.with_guarantee(Guarantee { delta: 0.05, ..settings.query().guarantee });
        let reader = fill(&folder, &events, &settings, Some(SIZE));
        assert!(reader.summary(Zone::UTC).unwrap().bytes <= SIZE);
        let whole = answer(&reader, &ALL_TIME, &settings);
        assert!(
            whole.records == 30_000 && (500..whole.transactions / 2).contains(&whole.sample_size),
            "{} {}",
            whole.records,
            whole.sample_size
        );

        let range = any_range(&mut StdRng::seed_from_u64(seed));
        let (size, truth) = recount(&events, &range, true);
        let rows = answer(&reader, &range, &settings).itemsets;
        let holds = |row: &topsets_core::Ranked| {
            (row.lower..=row.upper).contains(&(truth[&row.items] as f64 / size as f64))
        };
        misses += u32::from(!rows.iter().all(holds));
    }
    assert!(misses <= 2, "{misses} of 40 answers had an interval that missed");
}

#[test]
fn a_segment_that_a_killed_writer_had_replaced_is_ignored_and_then_removed() {
    let (events, settings, folder) =
        (events(3000, 6), settings(6, false), HistoryFolder::in_memory());
    fill(&folder, &events[..500], &settings, None);
    let earlier = Vec::from_iter(
        folder.list().unwrap().into_iter().map(|it| (folder.read(&it).unwrap(), it)),
    );
    let reader = fill(&folder, &events, &settings, None);
    let files = folder.list().unwrap();
    earlier.into_iter().for_each(|(bytes, name)| folder.write(&name, bytes.to_vec()).unwrap());
    assert!(folder.list().unwrap().len() > files.len());

    assert_eq!(counts(&answer(&reader, &ALL_TIME, &settings)), recount(&events, &ALL_TIME, false));
    fill(&folder, &events[..500], &settings, None);
    assert_eq!(folder.list().unwrap(), files);
}

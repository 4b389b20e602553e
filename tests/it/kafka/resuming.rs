//! What a restart checks before it goes on from a checkpoint.

use std::fs;

use rustix::process::Signal;

use super::await_readiness;
use crate::support::{Brokers, Process, mock_cluster, ranking, run};

#[test]
fn a_topic_of_the_same_name_with_other_messages_is_refused_and_the_state_is_kept() {
    // The second partition stays empty, and the start at the end reads nothing from the first.
    for (from, count) in [("earliest", 4), ("latest", 1)] {
        let ((_ours, ours), state) = (mock_cluster(&[("in", 2)]), tempfile::tempdir().unwrap());
        let line = |brokers: &Brokers| {
            let (topic, state) = (brokers.address("in"), state.path().display());
            format!("watch {topic} --from {from} --listen 0 --state {state}")
        };
        ours.produce("in", 0..1, ["a b"; 3]);
        let watch = Process::topsets(&line(&ours));
        await_readiness(&watch, 200);
        watch.await_metric("topsets_consumer_lag", 0.0);
        watch.end_by(Signal::TERM).success();
        let saved = fs::read(state.path().join("checkpoint")).unwrap();

        for (partitions, messages, phrase) in [
            (2, 9, "has a different message at offset"),
            (2, 2, "ends at offset 2, but the next offset to read is 3"),
            (1, 9, "no longer exists"),
        ] {
            let (_theirs, theirs) = mock_cluster(&[("in", partitions)]);
            theirs.produce(
                "in",
                partitions - 1..partitions,
                ["x y"].repeat(partitions as usize - 1),
            );
            theirs.produce("in", 0..1, vec!["x y"; messages]);
            run(&line(&theirs), "").ends_with(1, &[phrase, "partition ", "an empty --state"]);
            assert!(fs::read(state.path().join("checkpoint")).unwrap() == saved);
        }
        ours.produce("in", 0..1, ["a b"]);
        let watch = Process::topsets(&line(&ours));
        watch.await_metric("topsets_records_total", 1.0);
        assert_eq!(ranking(&watch.end_by(Signal::TERM).report()), [format!("a+b={count}")]);
    }
}

#[test]
fn a_report_from_the_outbox_is_sent_again_but_not_shown_if_the_query_has_changed() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1/sliding-keys/checkpoint");
    for (k, is_shown) in [(1, true), (2, false)] {
        let state = tempfile::tempdir().unwrap();
        fs::copy(fixture, state.path().join("checkpoint")).unwrap();
        let watch = Process::topsets(&format!(
            "watch {} -k {k} --listen 0 --state {}",
            crate::compatibility::SAMPLING,
            state.path().display()
        ));
        watch.await_report(|report| report["k"] == 1);
        let (_, shown) = crate::support::get(&watch.url("/api/report")).unwrap();
        assert_eq!(shown.contains(r#""k":1,"#), is_shown, "{shown}");
    }
}

//! `--sample-partitions` on a topic that gets more partitions.

use rustix::process::Signal;

use super::noida::Noida;
use crate::kafka::partition_sample::{BY_SESSION, keyed_events};
use crate::support::{ranking, run};

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn the_same_visitors_are_read_after_a_topic_grows_during_a_run_or_between_two() {
    let (noida, state) = (Noida::with_topics(&[("steady", 6), ("grown", 6)]), tempfile::tempdir());
    let (state, mut events) = (state.unwrap(), keyed_events(9000));
    // Every visit has events from before, between and after the two changes.
    events.sort_by_key(|(_, event)| crc32fast::hash(event.as_bytes()));
    let flags = format!("{BY_SESSION} --sample-partitions 2");
    let records_of_steady_topic = |more: &[(String, String)]| {
        noida.brokers.produce_keyed("steady", "murmur2", more.to_vec());
        noida.top("steady", &flags)["records"].as_f64().unwrap()
    };
    let produce = |more: &[(String, String)]| {
        noida.brokers.produce_keyed("grown", "murmur2", more.to_vec());
        records_of_steady_topic(more)
    };
    let watch = || noida.watch("grown", &format!("{flags} --state {}", state.path().display()));

    let first_run = watch();
    first_run.await_metric("topsets_records_total", produce(&events[..3000]));
    noida.add_partitions("grown", 9);
    let so_far = produce(&events[3000..6000]);
    first_run.await_metric("topsets_records_total", so_far);
    first_run.end_by(Signal::TERM).success();

    noida.add_partitions("grown", 12);
    let in_all = produce(&events[6000..]);
    let second_run = watch();
    second_run.await_metric("topsets_records_total", in_all - so_far);
    let (grown, steady) = (second_run.end_by(Signal::TERM).report(), noida.top("steady", &flags));
    assert_eq!(ranking(&grown), ranking(&steady));
    for field in ["records", "transactions", "partition_share"] {
        assert_eq!(grown[field], steady[field], "{field}");
    }
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_new_run_says_that_old_messages_were_written_to_fewer_partitions() {
    let noida = Noida::with_topics(&[("in", 6)]);
    noida.brokers.produce_keyed("in", "murmur2", keyed_events(3000));
    noida.add_partitions("in", 7);
    let line = format!("top {} {BY_SESSION} --sample-partitions 3", noida.brokers.address("in"));
    run(&line, "").ends_with(1, &["when the topic had 6 partitions", "--from"]);
}

//! The end of a process whose Kafka clients are still at work.

use std::process::Command;

use crate::support::{finish, free_port, topsets};

/// A library that says so whenever an exit handler is registered.
const SPY: &str = r#"#include <unistd.h>
int __cxa_atexit(void) { return write(2, "exit handler\n", 13) < 0; }"#;

/// OpenSSL's handler would free its state while librdkafka's threads use it. That crashes only a
/// few runs in a hundred, so this test looks for the cause.
#[test]
fn tls_registers_no_exit_handler() {
    let folder = tempfile::tempdir().unwrap();
    let library = folder.path().join("spy.so");
    let mut compiler = Command::new("cc");
    finish(compiler.args(["-shared", "-fPIC", "-xc", "-", "-o"]).arg(&library), SPY).success();

    // OpenSSL refuses these authorities, so the run uses it and ends before it connects.
    let mut top = topsets(&format!(
        "top kafka://127.0.0.1:{}/in -X security.protocol=ssl -X ssl.ca.location=/dev/null",
        free_port()
    ));
    let outcome = finish(top.env("LD_PRELOAD", &library), "");
    outcome.ends_with(1, &["ssl.ca.location failed"]);
    // The loader names a library that it cannot load.
    assert!(!outcome.stderr.contains("spy.so"), "{}", outcome.stderr);
    assert!(!outcome.stderr.contains("exit handler"), "{}", outcome.stderr);
}

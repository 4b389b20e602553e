//! The config file, variables, secrets, completions and man pages.

use std::process::Command;

use rustix::process::Signal;
use serde_json::json;
use tempfile::NamedTempFile;

use crate::support::{Outcome, Process, finish, get, mock_cluster, ranking, run, topsets};

const BASKETS: &str = "a b c\na b\n";

fn file(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, contents).unwrap();
    file
}

fn layered(line: &str, variables: &[(&str, &str)], config: &str) -> Outcome {
    let config = file(config);
    let mut command = topsets(line);
    finish(command.envs(variables.iter().copied()).env("TOPSETS_CONFIG", config.path()), BASKETS)
}

#[test]
fn flags_win_over_variables_and_variables_over_the_file() {
    let variables = [("TOPSETS_K", "2"), ("TOPSETS_SEED", "2"), ("TOPSETS_DELTA", "")];
    let report = layered("top -k 1", &variables, "k = 3\nseed = 3\ndelta = 0.3").report();
    assert_eq!(json!([report["k"], report["seed"], report["delta"]]), json!([1, 2, 0.3]));
}

#[test]
fn lists_switches_and_operands_are_layered_whole() {
    let source = file("c x y z\n");
    let config = format!("source = {:?}\nexclude = ['x', 'c']\nquiet = true", source.path());
    let outcome = layered("top", &[], &config);
    assert_eq!((ranking(&outcome.report()), &*outcome.stderr), (vec!["y+z=1".into()], ""));
    let outcome = layered("top - --exclude a", &[("TOPSETS_QUIET", "no")], &config);
    assert_eq!(ranking(&outcome.ends_with(0, &["reading stdin"]).report()), ["b+c=1"]);
}

#[test]
fn kafka_properties_are_layered_one_by_one() {
    let (bad_file, variable) =
        ("[kafka]\nsecurity.protocol = 'file'", "TOPSETS_X_SECURITY_PROTOCOL");
    layered("top -X client.id=x", &[], bad_file).ends_with(2, &["\"file\""]);
    layered("top", &[(variable, "variable")], bad_file).ends_with(2, &["\"variable\""]);
    layered("top -X security.protocol=ssl", &[(variable, "variable")], bad_file).success();
    let properties = file("\u{feff}# note\r\nsecurity.protocol = beneath\r\n");
    let line = format!("top --kafka-config {}", properties.path().display());
    layered(&line, &[], "").ends_with(2, &["\"beneath\""]);
    layered(&line, &[], "[kafka]\n'security.protocol' = 'ssl'").success();
}

#[test]
fn mistakes_name_their_key_or_variable() {
    for (config, phrase) in [
        ("epsilom = 0.1", "unknown key `epsilom`"),
        ("[top]\nk = 1", "unknown key `top`"),
        ("[kafka]\nsasl.pasword = 'x'", "sasl.pasword"),
        ("k = 0", "from 1 to"),
        ("k = {a = 1}", "give `k` a string"),
        ("k = 1\nsize = ", "line 2 is not valid TOML"),
    ] {
        layered("top", &[], config).ends_with(2, &[phrase]);
    }
    layered("top", &[("TOPSETS_MAX_ITEMS", "many")], "").ends_with(2, &["TOPSETS_MAX_ITEMS"]);
    // One file may serve several commands.
    layered("top", &[], "group = 'workers'\nmax_items = 9").success();
}

#[test]
fn no_error_or_help_shows_a_secret() {
    let variables =
        [("TOPSETS_X_SASL_PASSWORD", "hunter2"), ("TOPSETS_SCHEMA_REGISTRY_AUTH", "ann:hunter2")];
    let properties = file("sasl.password hunter2\n");
    for (line, config, code) in [
        ("top --help", "", 0),
        ("man top", "", 0),
        ("completions zsh", "", 0),
        ("top", "[kafka]\nsasl.password = hunter2", 2),
        ("top", "[kafka]\nsasl.password = \"hunter2", 2),
        ("top", "[kafka]\nsasl.pasword = 'hunter2'", 2),
        ("top", "password = 'hunter2'", 2),
        ("top", "schema-registry-auth = ['a:hunter2', 'b:hunter2']\nk = 0", 2),
        ("top -X hunter2", "", 2),
        ("top -X sasl.jaas.config=hunter2", "", 2),
        ("top kafka://ann:hunter2@127.0.0.1:1/t", "", 2),
        ("top --dead-letter kafka://ann:hunter2@127.0.0.1:1/t", "", 2),
        (&format!("top --kafka-config {}", properties.path().display()), "", 2),
    ] {
        let outcome = layered(line, &variables, config);
        assert!(!format!("{:?}", outcome.ends_with(code, &[])).contains("hunter2"), "{outcome:?}");
    }
}

#[test]
fn no_log_page_metric_or_checkpoint_holds_a_secret() {
    let ((_cluster, brokers), state) = (mock_cluster(&[("t", 1)]), tempfile::tempdir().unwrap());
    brokers.produce("t", 0..1, ["a b"]);
    let watch = Process::topsets(&format!(
        "watch {} --from earliest --listen 0 --state {} -X sasl.password=hunter2 -X debug=conf,security \
         --schema-registry {} --schema-registry-auth ann:hunter2",
        brokers.address("t"),
        state.path().display(),
        crate::support::Registry::start().url,
    ));
    watch.await_metric("topsets_records_total", 1.0);
    let mut seen =
        ["/", "/metrics", "/readyz"].map(|path| get(&watch.url(path)).unwrap().1).concat();
    seen += &format!("{:?}", watch.end_by(Signal::TERM).ends_with(0, &[]));
    for entry in std::fs::read_dir(&state).unwrap() {
        seen += &String::from_utf8_lossy(&std::fs::read(entry.unwrap().path()).unwrap());
    }
    assert!(seen.contains("topsetsC") && !seen.contains("hunter2"));
}

#[test]
fn completions_complete_and_man_pages_list_the_flags() {
    let script = run("completions bash", "").success().to_owned()
        + "COMP_WORDS=(topsets top --group-b); COMP_CWORD=2; _topsets topsets --group-b top; echo $COMPREPLY";
    assert_eq!(finish(&mut Command::new("bash"), script).success(), "--group-by\n");
    for shell in ["zsh", "fish"] {
        assert!(run(&format!("completions {shell}"), "").success().contains("schema-registry"));
    }
    let folder = tempfile::tempdir().unwrap();
    finish(topsets("man --into").arg(folder.path()), "").success();
    let page = std::fs::read_to_string(folder.path().join("topsets-watch.1")).unwrap();
    assert!(page.contains(".TH topsets-watch 1") && page.contains(r"\-\-window"), "{page}");
    assert_eq!(
        run("man watch", "").success().matches(r"\-\-window").count(),
        page.matches(r"\-\-window").count()
    );
    run("man nothing", "").ends_with(2, &["no command `nothing`"]);
}

//! The cleaning flags, the operators of `--where`, and the warnings on results that look misread.

use crate::support::{ranking, run};

const VISITS: &str = "\
visit,url,price,day
1,https://shop.example/Jam/?utm=1,2.5,2024-05-01
1,/tea/17#top,10,2024-05-01
2,/jam?utm=2&id=4,,2024-05-02
2,/tea/18,9007199254740993,2024-05-03T10:00:00Z
2,/admin/users,-1,2024-05-04
";

fn items(flags: &str) -> Vec<String> {
    ranking(&run(&format!("top --group-by visit --items url --size 1 {flags}"), VISITS).report())
}

#[test]
fn the_cleaning_rules_apply_in_order_and_to_the_items_of_flags() {
    let flags = "--exclude-matching ^/admin --lowercase --rewrite /[0-9]+$=>/:ID --clean-urls";
    assert_eq!(items(flags), ["/jam=2", "/tea/:id=2"]);
    assert_eq!(
        items(&format!("{flags} --keep-query id --exclude /Tea/3")),
        ["/jam=1", "/jam?id=4=1"]
    );
    assert_eq!(items(&format!("{flags} --contains https://shop.example/JAM")), ["/jam=2"]);
    let words = run("top --rewrite ^(.)=>x${1} --contains xa", "a b\na b c\n");
    assert_eq!(ranking(&words.report()), ["xa+xb=2", "xa+xc=1"]);
    run("top --rewrite (a)=>$1x", "").ends_with(2, &["no group `1x`"]);
    run("top --exclude-matching (", "").ends_with(2, &["unclosed group"]);
}

#[test]
fn a_checkpoint_refuses_other_cleaning_rules() {
    let state = tempfile::tempdir().unwrap();
    let watch = |flags| run(&format!("watch --state {} {flags}", state.path().display()), "A b\n");
    watch("--lowercase").success();
    watch("").ends_with(1, &["--lowercase"]);
}

#[test]
fn conditions_compare_numbers_and_times_and_match_patterns() {
    for (conditions, expected) in [
        ("price>=2.5 --where price<10", &["/Jam=1"][..]),
        ("price>9007199254740992", &["/tea/18=1"]),
        ("day>2024-05-03 --where day<=2024-05-03T12:00:00+02:00", &["/tea/18=1"]),
        ("url~^/adm --where url=/tea/18", &["/admin/users=1", "/tea/18=1"]),
        ("url!~(?i)jam|tea", &["/admin/users=1"]),
    ] {
        assert_eq!(items(&format!("--clean-urls --where {conditions}")), expected, "{conditions}");
    }
    run("top --where price>cheap", "").ends_with(2, &["give a number, or a time"]);
    run("top --group-by visit --items url --where url>1", VISITS).ends_with(1, &["cannot compare"]);
    let odd_name = run("top --items 2-3 --where age<18=yes", "age<18,a,b\nyes,x,y\nno,x,z\n");
    assert_eq!(ranking(&odd_name.report()), ["x+y=1"]);
}

#[test]
fn a_result_with_the_marks_of_a_misread_comes_with_a_warning() {
    let rows = |row: fn(u32) -> String| (0..30).map(row).collect::<String>();
    let tuples = rows(|n| format!("(a{} b)\n", n % 3));
    for (flags, input, warning) in [
        ("--group-by 1 --items 2", rows(|n| format!("shop,p{n}\n")), "are one transaction"),
        ("--format csv", rows(|n| format!("a{n}~b\n")), "a single item"),
        ("--format words", tuples.clone(), "stray brackets"),
        ("--format words --exact", tuples, "stray brackets"),
        ("", rows(|n| format!("/a?s={n} /b\n")), "--clean-urls"),
        ("", rows(|n| ["a b\n", "None c\n"][n as usize % 2].into()), "--null None"),
        ("--format csv", rows(|n| ["1,2.0\n", "2,\n"][n as usize % 2].into()), "both 2 and 2.0"),
        ("--exclude A", rows(|_| "a b\n".into()), "--exclude A matched no"),
        ("--items 2-3 --where 1!=C*", rows(|n| format!("C{n},a,b\n")), "regular expression"),
        ("--window 1m", String::new(), "no records"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, input).unwrap();
        run(&format!("-q top {} {flags}", file.path().display()), "").ends_with(0, &[warning]);
    }
    let clean =
        run("-q top --exclude c --output table", rows(|n| ["a b\n", "c\n"][n as usize % 2].into()));
    assert_eq!(clean.stderr, "");
    assert!(clean.success().contains("15 records left without items"), "{}", clean.stdout);
}

//! Holds `src/` to the layout that `docs/code.md` describes. Test code is exempt.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Item, UseTree, Visibility};

/// The top-level modules that do no I/O. Each may import only those before it.
const PURE: &str = "util stats model decode sample mine window rank pipeline";
/// The other top-level modules. Each may import the pure ones, and those before it.
const IMPURE: &str = "system_clock http_client generate checkpoint library kafka source \
    multipass status queries tui http sink run cli";

/// The crates that a pure module may use.
const PURE_CRATES: &str = "anyhow base64 encoding_rs flate2 foldhash hashbrown jiff libm \
    memchr prost_reflect protox regex serde serde_json smallvec thiserror unicode_normalization \
    xxhash_rust";
/// What a pure module may not use of the standard library and of those crates.
const IMPURE_PATHS: &str = "std::env std::fs std::io std::net std::os std::process std::thread \
    std::time::Instant std::time::SystemTime jiff::Timestamp::now jiff::Zoned::now \
    print! println! eprint! eprintln! dbg!";
/// This trait also writes to a `Vec`.
const ALLOWED_PATH: &str = "std::io::Write";

/// A path such as `crate::mine::Interner`, as its segments.
type Segments = Vec<String>;

/// What the checks need to know about one file.
#[derive(Clone, Default)]
struct Module {
    /// Every path that it imports or spells out.
    paths: Vec<Segments>,
    /// What its `pub use` lines lead to, by name. Passing a name on is not a dependency.
    reexports: BTreeMap<String, Segments>,
}

#[derive(Clone)]
struct Crate(BTreeMap<Segments, Module>);

impl Module {
    fn parse(source: &str) -> Self {
        let mut module = Self::default();
        for item in syn::parse_file(source).unwrap().items {
            let tokens = item.to_token_stream();
            match &item {
                _ if tokens.to_string().starts_with("# [cfg (test)]") => {}
                Item::Use(line) if matches!(line.vis, Visibility::Inherited) => {
                    module.paths.extend(flatten(&line.tree));
                }
                Item::Use(line) => {
                    // A lone name exports a macro of the same file.
                    let named = flatten(&line.tree).into_iter().filter(|path| path.len() > 1);
                    module.reexports.extend(named.map(|path| (path[path.len() - 1].clone(), path)));
                }
                _ => collect_paths(tokens, &[], &mut module.paths),
            }
        }
        module
    }

    /// A path with its first segment replaced by the import that brought that in.
    fn in_full(&self, path: &[String]) -> String {
        let import =
            self.paths.iter().find(|import| import.last() == path.first() && *import != path);
        import.map_or(path.to_vec(), |import| [import, &path[1..]].concat()).join("::")
    }
}

fn flatten(tree: &UseTree) -> Vec<Segments> {
    match tree {
        UseTree::Path(path) => {
            let prepend = |rest: Segments| [vec![path.ident.to_string()], rest].concat();
            flatten(&path.tree).into_iter().map(prepend).collect()
        }
        UseTree::Group(group) => group.items.iter().flat_map(flatten).collect(),
        UseTree::Name(name) => vec![vec![name.ident.to_string()]],
        UseTree::Rename(rename) => vec![vec![rename.ident.to_string()]],
        UseTree::Glob(_) => vec![vec!["*".to_owned()]],
    }
}

/// Finds paths and macro calls in tokens, so that it also sees inside macros and attributes.
fn collect_paths(tokens: TokenStream, prefix: &[String], paths: &mut Vec<Segments>) {
    let (mut path, mut colons) = (Segments::new(), 0);
    let end = |path: &mut Segments, paths: &mut Vec<Segments>| {
        let whole = [prefix.to_vec(), std::mem::take(path)].concat();
        if whole.len() > 1 || whole.first().is_some_and(|name| name.ends_with('!')) {
            paths.push(whole);
        }
    };
    for token in tokens {
        match &token {
            TokenTree::Punct(punct) if punct.as_char() == ':' => {
                colons += 1;
                continue;
            }
            TokenTree::Punct(punct) if punct.as_char() == '!' && path.len() == 1 => {
                path[0].push('!')
            }
            TokenTree::Ident(ident) if colons == 2 => path.push(ident.to_string()),
            TokenTree::Ident(ident) => {
                end(&mut path, paths);
                path.push(ident.to_string());
            }
            // The braces of a `use` inside a function continue the path before them.
            TokenTree::Group(group) if colons == 2 => {
                collect_paths(group.stream(), &std::mem::take(&mut path), paths);
            }
            // A visibility such as `pub(in crate::pipeline)` imports nothing.
            TokenTree::Group(_) if path == ["pub"] => {}
            TokenTree::Group(group) => {
                end(&mut path, paths);
                collect_paths(group.stream(), &[], paths);
            }
            _ => end(&mut path, paths),
        }
        colons = 0;
    }
    end(&mut path, paths);
}

impl Crate {
    /// Parses files, each given by its path under `src/` and its text.
    fn parse(files: &BTreeMap<String, String>) -> Self {
        let parse = |(file, source): (&String, &String)| {
            let name = file.trim_end_matches(".rs").trim_end_matches("/mod");
            (name.split('/').map(String::from).collect(), Module::parse(source))
        };
        Self(files.iter().map(parse).collect())
    }

    /// The file that defines what `path` means in the module `from`; `None` for other crates.
    fn resolve(&self, from: &[String], path: &[String]) -> Option<Segments> {
        let mut module = from.to_vec();
        for (index, segment) in path.iter().enumerate() {
            let child = [module.clone(), vec![segment.clone()]].concat();
            let reexport = self.0.get(&module).and_then(|it| it.reexports.get(segment));
            match (segment.as_str(), reexport) {
                ("crate", _) => module.clear(),
                ("super", _) => _ = module.pop(),
                ("self", _) => {}
                (_, Some(target)) if index + 1 == path.len() || !self.0.contains_key(&child) => {
                    return self.resolve(&module, target);
                }
                _ if self.0.contains_key(&child) => module = child,
                _ => return (index > 0).then_some(module),
            }
        }
        Some(module)
    }

    /// The other files that a file depends on.
    fn imports(&self, file: &Segments) -> BTreeSet<Segments> {
        let paths = self.0.get(file).into_iter().flat_map(|module| &module.paths);
        paths.filter_map(|path| self.resolve(file, path)).filter(|to| to != file).collect()
    }

    fn cycles(&self) -> Vec<String> {
        let mut left: BTreeMap<_, _> =
            self.0.keys().map(|file| (file, self.imports(file))).collect();
        // Files that import none of those left, or that none of them imports, are on no cycle.
        let is_off_cycles = |left: &BTreeMap<&Segments, BTreeSet<Segments>>, file: &Segments| {
            !left[file].iter().any(|to| left.contains_key(to))
                || !left.values().any(|imports| imports.contains(file))
        };
        while let Some(&file) = left.keys().find(|file| is_off_cycles(&left, file)) {
            left.remove(file);
        }
        let edges =
            left.iter().flat_map(|(file, imports)| imports.iter().map(move |to| (file, to)));
        let on_cycles = edges.filter(|(_, to)| left.contains_key(to));
        on_cycles
            .map(|(file, to)| format!("{} imports {} in a cycle", file.join("/"), to.join("/")))
            .collect()
    }

    fn upward_imports(&self) -> Vec<String> {
        let layer = |file: &Segments| {
            let mut layers = PURE.split_whitespace().chain(IMPURE.split_whitespace());
            layers.position(|name| file.first().is_some_and(|top| top == name))
        };
        let mut faults = Vec::new();
        for file in self.0.keys() {
            let name = file.join("/");
            faults.extend(layer(file).is_none().then(|| format!("{name} is in no layer")));
            let upward = self.imports(file).into_iter().filter(|to| layer(to) > layer(file));
            faults
                .extend(upward.map(|to| format!("{name} imports {}, a later layer", to.join("/"))));
        }
        faults
    }

    fn io_in_pure_modules(&self) -> Vec<String> {
        let manifest: toml::Table = include_str!("../Cargo.toml").parse().unwrap();
        let crates = manifest["dependencies"].as_table().unwrap().keys();
        let crates = crates.map(|name| name.replace('-', "_"));
        let mut banned: Vec<_> = crates
            .filter(|name| !PURE_CRATES.split_whitespace().any(|pure| pure == name))
            .collect();
        banned.extend(IMPURE_PATHS.split_whitespace().map(String::from));

        let mut faults = Vec::new();
        for (file, module) in
            self.0.iter().filter(|(file, _)| PURE.split(' ').any(|pure| pure == file[0]))
        {
            for path in module
                .paths
                .iter()
                .chain(module.reexports.values())
                .map(|path| module.in_full(path))
            {
                let is_banned =
                    |start: &String| format!("{path}::").starts_with(&format!("{start}::"));
                if banned.iter().any(is_banned) && path != ALLOWED_PATH {
                    faults.push(format!("{} must be free of I/O, but uses {path}", file.join("/")));
                }
            }
        }
        faults
    }

    fn faults(&self) -> Vec<String> {
        [self.cycles(), self.upward_imports(), self.io_in_pure_modules()].concat()
    }
}

/// The text of each file of the library that is not test code, by its path under `src/`.
fn sources() -> BTreeMap<String, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut waiting, mut files) = (vec![root.clone()], BTreeMap::new());
    while let Some(path) = waiting.pop() {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
        if path.ends_with("tests") || path.ends_with("tests.rs") {
            continue;
        } else if path.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if name.ends_with(".rs") && !["lib.rs", "main.rs", "testing.rs"].contains(&&*name) {
            files.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
    files
}

#[test]
fn imports_follow_the_layers_without_cycles_and_pure_modules_do_no_io() {
    assert_eq!(Crate::parse(&sources()).faults(), [""; 0]);
}

#[test]
fn each_kind_of_fault_is_noticed() {
    let sound = Crate::parse(&sources());
    for (file, addition, fault) in [
        (
            "mine/row_log",
            "use super::ItemsetCounter;",
            "mine/row_log imports mine/counter in a cycle",
        ),
        (
            "stats/midpoint",
            "fn f(_: crate::model::Report) {}",
            "imports model/report, a later layer",
        ),
        ("rank", "use crate::kafka::Producer;", "imports kafka/producer, a later layer"),
        ("stats/midpoint", "#[derive(clap::ValueEnum)] enum E {}", "uses clap::ValueEnum"),
        ("window/panes", "use tokio::sync::Mutex;", "uses tokio::sync::Mutex"),
        ("sample", "fn f() { use std::{fs::File, iter}; }", "uses std::fs::File"),
        (
            "pipeline",
            "use std::time; fn f() { time::Instant::now(); }",
            "uses std::time::Instant::now",
        ),
        ("decode", "fn f() { println!(); }", "uses println!"),
        ("extra", "", "extra is in no layer"),
    ] {
        let (mut faulty, file) = (sound.clone(), file.split('/').map(String::from).collect());
        faulty.0.entry(file).or_default().paths.extend(Module::parse(addition).paths);
        let faults = faulty.faults();
        assert!(faults.iter().any(|found| found.contains(fault)), "{addition} gave {faults:?}");
    }
}

#[test]
fn every_file_opens_by_saying_what_it_is_for() {
    let mut files = sources();
    files.retain(|_, source| !source.starts_with("//! "));
    assert_eq!(Vec::from_iter(files.into_keys()), [""; 0]);
}

#[test]
fn no_type_name_is_used_twice() {
    let mut files_by_name = BTreeMap::<String, Vec<String>>::new();
    for (file, source) in sources() {
        for item in syn::parse_file(&source).unwrap().items {
            let name = match item {
                Item::Struct(it) => it.ident,
                Item::Enum(it) => it.ident,
                Item::Trait(it) => it.ident,
                Item::Type(it) => it.ident,
                _ => continue,
            };
            files_by_name.entry(name.to_string()).or_default().push(file.clone());
        }
    }
    assert!(files_by_name.contains_key("SampleSnapshot"));
    files_by_name.retain(|_, files| files.len() > 1);
    assert_eq!(files_by_name, BTreeMap::new());
}

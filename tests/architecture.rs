//! Checks the rules of `docs/code.md` that Cargo cannot. Test code is exempt.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Item, UseTree, Visibility};

/// The source folder of each crate.
const CRATES: [&str; 6] = [
    "src",
    "crates/core/src",
    "crates/formats/src",
    "crates/history/src",
    "crates/kafka/src",
    "crates/multipass/src",
];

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

/// Finds paths in tokens, so that it also sees inside macros and attributes.
fn collect_paths(tokens: TokenStream, prefix: &[String], paths: &mut Vec<Segments>) {
    let (mut path, mut colons) = (Segments::new(), 0);
    let end = |path: &mut Segments, paths: &mut Vec<Segments>| {
        let whole = [prefix.to_vec(), std::mem::take(path)].concat();
        if whole.len() > 1 {
            paths.push(whole);
        }
    };
    for token in tokens {
        match &token {
            TokenTree::Punct(punct) if punct.as_char() == ':' => {
                colons += 1;
                continue;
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

    /// The imports that lie on a cycle, between modules that are cut to `depth` segments.
    fn cycles(&self, depth: usize) -> Vec<String> {
        let name = |file: &Segments| file[..depth.min(file.len())].join("/");
        let mut edges = BTreeSet::new();
        for file in self.0.keys() {
            edges.extend(self.imports(file).iter().map(|to| (name(file), name(to))));
        }
        edges.retain(|(from, to)| from != to);
        // An import is on no cycle if nothing leads to its start, or nothing leads on from its end.
        loop {
            let (starts, ends): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
            let before = edges.len();
            edges.retain(|(from, to)| ends.contains(from) && starts.contains(to));
            if edges.len() == before {
                return edges.iter().map(|(from, to)| format!("{from} imports {to}")).collect();
            }
        }
    }
}

/// The text of each file under `folder` that is not test code, by its path from there.
fn sources(folder: &str) -> BTreeMap<String, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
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
fn no_files_or_folders_import_each_other() {
    for folder in CRATES {
        let parsed = Crate::parse(&sources(folder));
        assert_eq!([parsed.cycles(usize::MAX), parsed.cycles(1)].concat(), [""; 0], "in {folder}");
    }
}

#[test]
fn a_cycle_is_noticed() {
    let sound = Crate::parse(&sources("crates/core/src"));
    for (file, addition, depth, fault) in [
        ("mine/row_log", "use super::ItemsetCounter;", 2, "mine/row_log imports mine/counter"),
        ("stats/midpoint", "fn f(_: crate::model::Basket) {}", 1, "stats imports model"),
    ] {
        let (mut faulty, file) = (sound.clone(), file.split('/').map(String::from).collect());
        faulty.0.entry(file).or_default().paths.extend(Module::parse(addition).paths);
        assert!(faulty.cycles(depth).contains(&fault.to_owned()), "{addition}");
    }
}

#[test]
fn every_file_opens_by_saying_what_it_is_for() {
    for (file, source) in CRATES.into_iter().flat_map(sources) {
        assert!(source.starts_with("//! "), "{file}");
    }
}

#[test]
fn no_type_name_is_used_twice() {
    let mut files_by_name = BTreeMap::<String, Vec<String>>::new();
    for (file, source) in CRATES.into_iter().flat_map(sources) {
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

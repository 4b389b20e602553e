//! Changes or drops items as the cleaning flags say, before they enter a basket.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use foldhash::HashMap;
use topsets_core::model::normalise;
use topsets_core::util::path_of;

use super::match_flag::MatchFlag;
use super::pattern::Pattern;

/// The cleaning flags, in the order in which they apply.
#[derive(Clone, Debug, Default)]
pub struct CleaningRules {
    /// Under `--clean-urls`, the query parameters to keep.
    pub clean_urls: Option<Vec<String>>,
    /// The values of `--rewrite`.
    pub rewrites: Vec<Rewrite>,
    /// Whether items are put in lower case.
    pub lowercase: bool,
    /// Items that match one of these are left out, and so are items whose name does.
    pub exclude_matching: Vec<Pattern>,
    /// The items, or names, to leave out.
    pub exclude: Vec<String>,
    /// Under `--names`, each item with its name. The first name of an item counts.
    pub names: Option<Vec<(String, String)>>,
}

/// A value of `--rewrite`: `REGEX=>TEXT`.
#[derive(Clone, Debug)]
pub struct Rewrite {
    pattern: Pattern,
    replacement: String,
}

/// Applies [`CleaningRules`] to items. Clones share the rules, and what they have matched.
#[derive(Clone, Debug, Default)]
pub struct ItemCleaner(Option<Arc<Cleaner>>);

#[derive(Debug)]
struct Cleaner {
    clean_urls: Option<Vec<String>>,
    rewrites: Vec<(Rewrite, MatchFlag)>,
    lowercase: bool,
    exclude_matching: Vec<(Pattern, MatchFlag)>,
    exclude: Vec<(String, MatchFlag)>,
    /// The flag of each excluded item, both as it was given and as cleaning would change it.
    excluded: HashMap<String, MatchFlag>,
    names: Option<(HashMap<String, String>, MatchFlag)>,
}

impl ItemCleaner {
    pub fn new(rules: CleaningRules) -> Self {
        fn flagged<T>(rules: Vec<T>) -> Vec<(T, MatchFlag)> {
            rules.into_iter().map(|rule| (rule, MatchFlag::default())).collect()
        }
        let CleaningRules { clean_urls, rewrites, lowercase, exclude_matching, exclude, names } =
            rules;
        let changes_items = clean_urls.is_some() || !rewrites.is_empty() || lowercase;
        if !changes_items && names.is_none() && exclude.is_empty() && exclude_matching.is_empty() {
            return Self(None);
        }
        let mut cleaner = Cleaner {
            clean_urls,
            rewrites: flagged(rewrites),
            lowercase,
            exclude_matching: flagged(exclude_matching),
            exclude: flagged(exclude),
            excluded: HashMap::default(),
            names: None,
        };
        let spellings = cleaner.exclude.iter().flat_map(|(item, flag)| {
            [item.clone(), cleaner.change_once(item)].map(|spelling| (spelling, flag.clone()))
        });
        cleaner.excluded = spellings.collect();
        cleaner.names = names.map(|names| {
            let tidy = |text: &str| cleaner.fold_case(normalise(text)).into_owned();
            let pairs = names.iter().rev().map(|(item, name)| (tidy(item), tidy(name)));
            (pairs.filter(|(_, name)| !name.is_empty()).collect(), MatchFlag::default())
        });
        Self(Some(Arc::new(cleaner)))
    }

    /// Whether any item can be changed or dropped.
    #[inline]
    pub fn has_rules(&self) -> bool {
        self.0.is_some()
    }

    pub fn cleans_urls(&self) -> bool {
        self.0.as_ref().is_some_and(|cleaner| cleaner.clean_urls.is_some())
    }

    /// What a normalised item becomes. It is empty if the item is left out.
    pub fn apply<'a>(&'a self, item: &'a str) -> Cow<'a, str> {
        let Some(cleaner) = self.0.as_ref().filter(|_| !item.is_empty()) else {
            return item.into();
        };
        let item = cleaner.change(item, MatchFlag::note);
        if cleaner.leaves_out(&item) {
            return "".into();
        }
        match cleaner.name_of(&item).filter(|(_, flag)| flag.note(true)) {
            Some((name, _)) => if cleaner.leaves_out(name) { "" } else { name }.into(),
            None => item,
        }
    }

    /// How reports write an item that a flag such as `--contains` gives, whether it is written as
    /// in the input or already as in reports.
    pub fn as_reported(&self, item: &str) -> String {
        let Some(cleaner) = &self.0 else { return item.to_owned() };
        let item = cleaner.change_once(item);
        cleaner.name_of(&item).map_or(item, |(name, _)| name.to_owned())
    }

    /// The flags that have matched no item so far, each with its value if it has a short one.
    pub fn unmatched(&self) -> Vec<(&'static str, String)> {
        fn of<T: ToString>(
            flag: &'static str,
            rules: &[(T, MatchFlag)],
        ) -> impl Iterator<Item = (&'static str, String)> {
            let unmatched = rules.iter().filter(|(_, it)| !it.is_set());
            unmatched.map(move |(rule, _)| (flag, rule.to_string()))
        }
        let Some(cleaner) = &self.0 else { return Vec::new() };
        let names = cleaner.names.iter().filter(|(_, flag)| !flag.is_set());
        (of("--rewrite", &cleaner.rewrites))
            .chain(of("--exclude-matching", &cleaner.exclude_matching))
            .chain(of("--exclude", &cleaner.exclude))
            .chain(names.map(|_| ("--names", String::new())))
            .collect()
    }
}

impl Cleaner {
    /// Applies the rules that change an item's text. `note` gets whether each rewrite matched.
    fn change<'a>(&self, item: &'a str, note: fn(&MatchFlag, bool) -> bool) -> Cow<'a, str> {
        let mut item = self.clean_urls.as_ref().map_or(item.into(), |kept| path_of(item, kept));
        for (Rewrite { pattern, replacement }, flag) in &self.rewrites {
            if let Cow::Owned(rewritten) = pattern.0.replace_all(&item, replacement) {
                note(flag, true);
                item = normalise(&rewritten).into_owned().into();
            }
        }
        self.fold_case(item)
    }

    /// Applies the rules to an item from a flag, which the user may have written in its cleaned
    /// form. If applying them twice differs from applying them once, the item is taken to be in
    /// that form.
    fn change_once(&self, item: &str) -> String {
        let changed = self.change(item, |_, _| false);
        if self.change(&changed, |_, _| false) == changed { changed } else { item.into() }.into()
    }

    fn fold_case<'a>(&self, text: Cow<'a, str>) -> Cow<'a, str> {
        let may_change = |byte: u8| byte.is_ascii_uppercase() || !byte.is_ascii();
        if self.lowercase && text.bytes().any(may_change) {
            text.to_lowercase().into()
        } else {
            text
        }
    }

    fn name_of(&self, item: &str) -> Option<(&str, &MatchFlag)> {
        let (names, flag) = self.names.as_ref()?;
        Some((names.get(item)?, flag))
    }

    fn leaves_out(&self, item: &str) -> bool {
        // Every rule is tried even after a match, so that none is wrongly reported as unmatched.
        let patterns = self.exclude_matching.iter();
        let matches =
            patterns.filter(|(pattern, flag)| flag.note(pattern.0.is_match(item))).count();
        self.excluded.get(item).is_some_and(|flag| flag.note(true)) || matches > 0
    }
}

impl FromStr for Rewrite {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (pattern, replacement) =
            text.split_once("=>").ok_or("give REGEX=>TEXT, such as '/[0-9]+=>/:id'")?;
        let pattern: Pattern = pattern.parse()?;
        // The `regex` crate replaces a group that does not exist with nothing.
        for after in replacement.replace("$$", "").split('$').skip(1) {
            let is_in_name = |c: &char| c.is_ascii_alphanumeric() || *c == '_';
            let name: String =
                after.trim_start_matches('{').chars().take_while(is_in_name).collect();
            let mut groups = pattern.0.capture_names().enumerate();
            if !name.is_empty()
                && !groups.any(|(number, group)| group == Some(&name) || name.parse() == Ok(number))
            {
                return Err(format!(
                    "the expression has no group `{name}`; write ${{1}} before a letter, and $$ for a dollar sign"
                ));
            }
        }
        Ok(Self { pattern, replacement: replacement.to_owned() })
    }
}

impl fmt::Display for Rewrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}=>{}", self.pattern, self.replacement)
    }
}

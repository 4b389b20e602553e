//! Reads the questions in the query strings of `/api/query` and of the page's routes.

use topsets_core::model::{ItemsetKind, RankBy, SizeRange, distinct_items};
use topsets_core::rank::PartialQuery;
use topsets_core::util::{excerpt, thousands};

use crate::queries::{LatestSample, QueryScope, ViewChoice};

/// The most rows in an answer.
pub const MAX_QUERY_K: usize = 1000;

/// The names and values of a query string that have not been read yet.
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn parse(query: Option<&str>) -> Self {
        Self(form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect())
    }

    /// Takes the parameters that say which transactions are asked about.
    pub fn scope(&mut self) -> Result<QueryScope, String> {
        let (during, against, split) =
            (self.text("during")?, self.text("against")?, self.text("split")?);
        let read = |text: &str| text.parse().ok().filter(|ratio| (1.0..=1e6).contains(ratio));
        let min_ratio = self.one("min_ratio", "a number from 1 to 1,000,000", read)?;
        Ok(QueryScope { during, against, split, min_ratio, ..QueryScope::default() })
    }

    pub fn into_question(mut self) -> Result<PartialQuery, String> {
        let (is_closed, is_maximal) = (self.switch("closed")?, self.switch("maximal")?);
        let has_rules = self.switch("rules")? == Some(true);
        let question = PartialQuery {
            k: self.k()?,
            sizes: self.sizes()?.map(|sizes| sizes.min..=sizes.max),
            order: self.order()?.unwrap_or_default(),
            kind: ItemsetKind::of(is_closed == Some(true), is_maximal == Some(true)),
            contains: self.all("contains"),
            given: self.all("given"),
            itemset: self.all("itemset"),
            min_frequency: self.share("min_frequency")?,
            min_confidence: self.share("min_confidence")?.or(has_rules.then_some(0.0)),
            by: self.text("by")?,
            keeps_list: false,
        };
        let known = "k, size, rank, contains, given, closed, maximal, min_frequency, rules, \
            min_confidence, itemset, by, during, against, split or min_ratio";
        self.finish(known).map(|()| question)
    }

    /// What the page's address chooses, and of which transactions.
    pub fn into_choice(mut self) -> Result<(ViewChoice, QueryScope), String> {
        let latest = self.text("paused")?.map_or(LatestSample::Shown, LatestSample::Paused);
        let scope = QueryScope { latest, ..self.scope()? };
        let choice = ViewChoice {
            order: self.order()?,
            has_rules: self.switch("rules")?,
            with: distinct_items(&self.all("with")),
            given: distinct_items(&self.all("given")),
            by: self.text("by")?,
            k: self.k()?,
            sizes: self.sizes()?,
        };
        self.finish("rank, rules, with, given, by, k, size, during, against or split")?;
        Ok((choice, scope))
    }

    /// Takes every value of `name`.
    fn all(&mut self, name: &str) -> Vec<String> {
        self.0.extract_if(.., |(found, _)| found == name).map(|(_, value)| value).collect()
    }

    /// Takes the value of `name` as it is, if it has one.
    pub fn text(&mut self, name: &str) -> Result<Option<String>, String> {
        self.one(name, "", |text| Some(text.to_owned()))
    }

    /// Takes the value of `name`, if it has one. `wanted` says what `read` accepts.
    fn one<T>(
        &mut self,
        name: &str,
        wanted: &str,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        match self.all(name).as_slice() {
            [] => Ok(None),
            [value] => read(value)
                .map(Some)
                .ok_or_else(|| format!("{name} is {}; give {wanted}", excerpt(value.as_bytes()))),
            _ => Err(format!("{name} is given more than once")),
        }
    }

    fn k(&mut self) -> Result<Option<usize>, String> {
        let wanted = format!("a number from 1 to {}", thousands(MAX_QUERY_K as u64));
        self.one("k", &wanted, |text| text.parse().ok().filter(|k| (1..=MAX_QUERY_K).contains(k)))
    }

    fn sizes(&mut self) -> Result<Option<SizeRange>, String> {
        let wanted = "a size from 1 to 8, or a range such as 1-3";
        self.one("size", wanted, |text| text.parse().ok())
    }

    fn order(&mut self) -> Result<Option<RankBy>, String> {
        self.one("rank", "frequency or lift", |text| match text {
            "frequency" => Some(RankBy::Frequency),
            "lift" => Some(RankBy::Lift),
            _ => None,
        })
    }

    fn share(&mut self, name: &str) -> Result<Option<f64>, String> {
        let read = |text: &str| text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
        self.one(name, "a number from 0 to 1", read)
    }

    fn switch(&mut self, name: &str) -> Result<Option<bool>, String> {
        self.one(name, "true or false", |text| match text {
            "" | "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        })
    }

    fn finish(self, known: &str) -> Result<(), String> {
        self.0.first().map_or(Ok(()), |(name, _)| {
            Err(format!("there is no parameter {}; use {known}", excerpt(name.as_bytes())))
        })
    }
}

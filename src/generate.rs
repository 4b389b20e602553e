//! Generates a seeded clickstream for an imaginary shop. Some pages tend to be visited together, so
//! the stream has frequent itemsets to find.

use std::io::Write;

use rand::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use topsets_core::util::{Millis, format_time};

/// The kinds of visit. Each has a weight, and the probability that it includes each page.
const JOURNEYS: [(u32, &[(&str, f64)]); 6] = [
    (32, &[("/home", 0.9), ("/search", 0.9), ("/deals", 0.15)]),
    (22, &[("/home", 0.3), ("/cart", 1.0), ("/checkout", 0.9), ("/order-confirmed", 0.3)]),
    (
        17,
        &[
            ("/outdoors", 0.95),
            ("/product/tent", 0.85),
            ("/product/sleeping-bag", 0.25),
            ("/cart", 0.1),
        ],
    ),
    (
        12,
        &[("/kitchen", 0.3), ("/product/kettle", 0.9), ("/product/teapot", 0.85), ("/search", 0.1)],
    ),
    (10, &[("/login", 0.5), ("/account/orders", 0.6), ("/help/returns", 0.4)]),
    (7, &[("/blog", 0.7), ("/home", 0.3), ("/newsletter", 0.2)]),
];
const MATERIALS: [&str; 10] =
    ["oak", "steel", "wool", "linen", "copper", "glass", "cork", "slate", "canvas", "bamboo"];
const GOODS: [&str; 12] = [
    "lamp", "stool", "mug", "rug", "tray", "clock", "vase", "shelf", "bowl", "basket", "frame",
    "hook",
];
/// The values of the dimensions. Each is listed as often as its weight.
pub const BROWSERS: [&str; 10] = [
    "Safari", "Safari", "Safari", "Chrome", "Chrome", "Chrome", "Chrome", "Chrome", "Firefox",
    "Edge",
];
const COUNTRIES: [&str; 10] = ["US", "US", "US", "US", "DE", "DE", "GB", "GB", "FR", "JP"];

/// How many visits are under way at once, so that their events interleave.
const OPEN_VISITS: usize = 100;

/// Pages that suddenly start to be visited together.
#[derive(Clone, Debug)]
pub struct Trend {
    /// The number of the record at which the trend starts.
    pub from: u64,
    /// The pages that are visited together.
    pub pages: Vec<String>,
    /// The share of visits that see them.
    pub share: f64,
}

/// Writes visits as baskets, or as single events.
#[derive(Debug)]
pub struct ShopSimulator {
    /// The algorithm is named explicitly, so that a seed gives the same stream with every release
    /// of `rand`.
    random: Xoshiro256PlusPlus,
    products: Vec<String>,
    trend: Option<Trend>,
    /// The browsers in which new visits fail to reach the checkout.
    pub broken_browsers: &'static [&'static str],
    /// Whether events say which browser and country their visit has.
    pub has_dimensions: bool,
    records: u64,
    visits: u64,
    /// Each open visit's number and its remaining pages, in reverse order.
    open: Vec<(u64, Vec<Page>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Page {
    Fixed(&'static str),
    Product(usize),
    Trending(usize),
}

/// The browser and the country of a visit. They take no random numbers, so that a seed gives the
/// same pages with and without them.
fn origin_of(visit: u64) -> (&'static str, &'static str) {
    let hash = xxhash_rust::xxh3::xxh3_64(&visit.to_le_bytes());
    (BROWSERS[(hash % 10) as usize], COUNTRIES[(hash / 10 % 10) as usize])
}

impl ShopSimulator {
    pub fn new(seed: u64, trend: Option<Trend>) -> Self {
        let products = GOODS
            .iter()
            .flat_map(|good| MATERIALS.map(|material| format!("/product/{material}-{good}")));
        Self {
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            products: products.collect(),
            trend,
            broken_browsers: &[],
            has_dimensions: false,
            records: 0,
            visits: 0,
            open: Vec::new(),
        }
    }

    /// Changes the share of new visits that follow the trend.
    pub fn set_trend_share(&mut self, share: f64) {
        self.trend.iter_mut().for_each(|trend| trend.share = share);
    }

    /// Appends one whole visit, as words or as a JSON array.
    pub fn write_basket(&mut self, as_json: bool, record: &mut Vec<u8>) -> std::io::Result<()> {
        let visit = self.visit();
        self.records += 1;
        let pages: Vec<&str> = visit.iter().map(|&page| self.name(page)).collect();
        if as_json {
            Ok(serde_json::to_writer(record, &pages)?)
        } else {
            record.write_all(pages.join(" ").as_bytes())
        }
    }

    /// Appends one page view as JSON, and sets `key` to its session.
    pub fn write_event(
        &mut self,
        time: Millis,
        key: &mut String,
        record: &mut Vec<u8>,
    ) -> std::io::Result<()> {
        let slot = self.random.random_range(0..OPEN_VISITS).min(self.open.len());
        if self.open.get(slot).is_none_or(|(_, pages)| pages.is_empty()) {
            let visit = (self.visits, self.visit().into_iter().rev().collect());
            self.visits += 1;
            match self.open.get_mut(slot) {
                Some(place) => *place = visit,
                None => self.open.push(visit),
            }
        }
        let (visit, pages) = &mut self.open[slot];
        let page = pages.pop().unwrap_or(Page::Fixed("/home"));
        *key = format!("s{visit:07}");
        let (browser, country) = origin_of(*visit);
        self.records += 1;
        let time = format_time(time);
        write!(record, r#"{{"session":"{key}","time":"{time}","type":"page_view","page":"#)?;
        serde_json::to_writer(&mut *record, self.name(page))?;
        if self.has_dimensions {
            write!(record, r#","browser":"{browser}","country":"{country}""#)?;
        }
        record.write_all(b"}")
    }

    fn visit(&mut self) -> Vec<Page> {
        let random = &mut self.random;
        let (_, steps) =
            JOURNEYS.choose_weighted(random, |(weight, _)| *weight).unwrap_or(&JOURNEYS[0]);
        let seen = steps.iter().filter(|(_, chance)| random.random_bool(*chance));
        let mut pages: Vec<_> = seen.map(|&(page, _)| Page::Fixed(page)).collect();
        if self.broken_browsers.contains(&origin_of(self.visits).0) {
            pages.retain(|page| !matches!(page, Page::Fixed("/checkout" | "/order-confirmed")));
        }
        while pages.is_empty() || random.random_bool(0.64) {
            // The power makes a few products popular and leaves a long tail.
            let product = Page::Product(
                (random.random::<f64>().powf(1.5) * self.products.len() as f64) as usize,
            );
            if !pages.contains(&product) {
                pages.push(product);
            }
        }
        if let Some(trend) = self.trend.as_ref().filter(|trend| self.records >= trend.from)
            && random.random_bool(trend.share)
        {
            // A visit that follows the trend keeps only its product pages, so that the trend raises
            // the frequency of few other itemsets.
            pages.retain(|page| matches!(page, Page::Product(_)));
            pages.extend((0..trend.pages.len()).map(Page::Trending));
        }
        pages
    }

    fn name(&self, page: Page) -> &str {
        match page {
            Page::Fixed(name) => name,
            Page::Product(index) => &self.products[index],
            Page::Trending(index) => self.trend.as_ref().map_or("", |trend| &trend.pages[index]),
        }
    }
}

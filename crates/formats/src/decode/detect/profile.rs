//! Profiles the columns of the first records: their kind, fill, distinct values and runs.

use std::hash::Hash;

use foldhash::{HashMap, HashSet};
use topsets_core::util::Zone;

use super::cell_kind::{CellKind, is_boolean};
use crate::decode::FieldSummary;
use crate::decode::field_summary::mean_interval;
use crate::decode::timestamp::TimeReader;

/// The share of a column's cells that must agree for the column to have a kind.
const AGREEMENT: f64 = 0.95;

/// The columns of a table, or the paths of JSON records.
#[derive(Debug)]
pub struct TableProfile<'a> {
    pub rows: usize,
    pub columns: Vec<ColumnProfile<'a>>,
}

#[derive(Debug)]
pub struct ColumnProfile<'a> {
    /// The column's name in the header, or an empty one.
    pub name: &'a str,
    /// What a flag calls the column: its name if that is unambiguous, and else its number.
    pub field: String,
    /// The cells that are not empty, each with its row.
    pub cells: Vec<(usize, &'a str)>,
    /// How often each value occurs.
    pub counts: HashMap<&'a str, usize>,
    /// The number of runs of equal values.
    pub runs: usize,
    /// The share of the rows that have a value.
    pub fill: f64,
    pub kind: CellKind,
}

impl<'a> ColumnProfile<'a> {
    pub fn new(name: &'a str, field: String, cells: Vec<(usize, &'a str)>, rows: usize) -> Self {
        let counts = count_each(cells.iter().map(|&(_, cell)| cell));
        let mut by_kind = [0; CellKind::Empty as usize];
        counts.iter().for_each(|(cell, count)| by_kind[CellKind::of(cell) as usize] += count);
        let agree = |kinds: &[CellKind]| {
            share(kinds.iter().map(|&kind| by_kind[kind as usize]).sum(), cells.len()) >= AGREEMENT
        };
        let kind = match () {
            _ if cells.is_empty() => CellKind::Empty,
            _ if agree(&[CellKind::Time]) => CellKind::Time,
            // Some long ids look like epoch times.
            _ if agree(&[CellKind::Integer, CellKind::Time]) => CellKind::Integer,
            _ if agree(&[CellKind::Integer, CellKind::Decimal]) => CellKind::Decimal,
            _ if agree(&[CellKind::Text]) => CellKind::Text,
            _ => CellKind::Mixed,
        };
        let runs = cells.chunk_by(|one, other| one.1 == other.1).count();
        let fill = share(cells.chunk_by(|one, other| one.0 == other.0).count(), rows);
        Self { name, field, cells, counts, runs, fill, kind }
    }

    pub fn distinct(&self) -> usize {
        self.counts.len()
    }

    pub fn values(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.cells.iter().map(|&(_, cell)| cell)
    }

    /// Whether the column is a JSON path through an array, so that a record may have several
    /// values.
    pub fn is_in_array(&self) -> bool {
        self.name.contains("[]")
    }

    /// Whether every row has a value of its own.
    pub fn is_unique(&self) -> bool {
        self.fill == 1.0 && self.distinct() == self.cells.len()
    }

    /// The share of the cells that pass `test`.
    pub fn share_of(&self, test: impl Fn(&str) -> bool) -> f64 {
        let passing = self.counts.iter().filter(|(cell, _)| test(cell)).map(|(_, count)| count);
        share(passing.sum(), self.cells.len())
    }

    /// Whether the column has values, and nearly all are booleans.
    pub fn holds_booleans(&self) -> bool {
        self.share_of(is_boolean) >= AGREEMENT
    }

    /// Of the cells that repeat a value, the share that directly follow it. It is 1 if each value
    /// has one run, and 0 if no value repeats.
    pub fn contiguity(&self) -> f64 {
        share(self.cells.len() - self.runs, self.cells.len() - self.distinct())
    }

    /// Whether the column has several values, and the rows of each mostly follow one another.
    pub fn comes_in_runs(&self) -> bool {
        self.contiguity() >= 0.8
            && self.runs * 2 <= self.distinct() * 3
            && (self.distinct() >= 5 || self.cells.len() < 30)
    }

    /// Whether the column looks like a key that is written only on the first row of its
    /// transaction.
    pub fn is_on_first_rows(&self) -> bool {
        self.cells.first().is_some_and(|&(row, _)| row == 0)
            && self.fill < 0.9
            && share(self.distinct(), self.cells.len()) >= AGREEMENT
    }

    /// Whether the column holds a few categories, each of which recurs.
    pub fn is_categorical(&self) -> bool {
        self.distinct() >= 2
            && self.distinct() <= (self.cells.len() / 3).clamp(2, 60)
            && !matches!(self.kind, CellKind::Time | CellKind::Decimal)
    }

    /// The summary of the column that most likely holds the time, or the date for `time_of_day`.
    pub fn summary_as_time(&self, time_of_day: Option<&Self>) -> FieldSummary {
        let mut reader = TimeReader::new(None, Zone::UTC);
        let mut rests = time_of_day.into_iter().flat_map(Self::values);
        let texts =
            self.values().map(|cell| format!("{cell} {}", rests.next().unwrap_or_default()));
        let times = texts.flat_map(|text| reader.read(text.as_bytes())).map(|time| time.instant);
        let fields =
            Vec::from_iter([self].into_iter().chain(time_of_day).map(|it| it.field.as_str()));
        FieldSummary {
            time_flag: Some(fields.join(",")),
            interval: mean_interval(times.collect()),
            ..self.summary()
        }
    }

    pub fn summary(&self) -> FieldSummary {
        let mut seen = HashSet::default();
        let examples = self.values().filter(|cell| seen.insert(*cell)).take(3).map(str::to_owned);
        FieldSummary {
            name: self.name.to_owned(),
            flag_value: self.field.clone(),
            kind: self.kind.name(),
            fill: self.fill,
            distinct: self.distinct(),
            examples: examples.collect(),
            time_flag: None,
            interval: None,
        }
    }
}

/// How often each of `values` occurs.
pub fn count_each<T: Eq + Hash>(values: impl Iterator<Item = T>) -> HashMap<T, usize> {
    let mut counts = HashMap::default();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts
}

/// `part` as a fraction of `whole`, or 0 if both are 0.
pub fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// The fraction of `all` that pass `test`.
pub fn share_of<T>(all: impl IntoIterator<Item = T>, test: impl Fn(T) -> bool) -> f64 {
    let tally = |(passed, total), one| (passed + usize::from(test(one)), total + 1);
    let (passed, total) = all.into_iter().fold((0, 0), tally);
    share(passed, total)
}

//! The error for an input that needs flags to be read, with the flags that were found to work.

use std::fmt;

use topsets_core::util::{counted, excerpt};

use super::reading::Reading;
use crate::decode::field_summary::FieldSummary;
use crate::decode::layout::Layout;
use crate::decode::trial::Trial;

/// The most offers that a refusal makes.
const MAX_OFFERS: usize = 3;

/// Says why an input cannot be read as it is, and offers flags with which it can.
#[derive(Debug, Default)]
pub struct Refusal {
    /// What stands in the way, as a clause.
    pub problem: String,
    /// The readings that have not been tried yet, likeliest first.
    pub(in crate::decode::detect) readings: Vec<Reading>,
    /// The readings that work on the first records, likeliest first.
    pub offers: Vec<Offer>,
    /// Sentences with the other ways out.
    pub otherwise: String,
    /// A sentence that lists the fields.
    pub listing: String,
    /// What the first records hold, if the options ask for it.
    pub fields: Vec<FieldSummary>,
}

/// A reading that has been tried on the first records.
#[derive(Debug)]
pub struct Offer {
    /// The flags, quoted for a shell.
    pub flags: String,
    /// What the flags take the input to be.
    pub meaning: &'static str,
    /// The layout that they give.
    pub description: String,
    /// What they make of the first records.
    pub trial: Trial,
}

impl Refusal {
    pub(in crate::decode::detect) fn new(
        problem: impl Into<String>,
        readings: Vec<Reading>,
    ) -> Self {
        Self { problem: problem.into(), readings, ..Self::default() }
    }

    /// Turns the readings that `attempt` accepts into offers.
    pub(in crate::decode::detect) fn try_readings(
        &mut self,
        attempt: impl Fn(&Reading) -> Option<Offer>,
    ) {
        for offer in std::mem::take(&mut self.readings).iter().filter_map(attempt) {
            if self.offers.iter().all(|earlier| earlier.flags != offer.flags) {
                self.offers.push(offer);
            }
            if self.offers.len() == MAX_OFFERS {
                break;
            }
        }
    }
}

impl Reading {
    /// This reading with the flags that `refusal` offers first.
    pub fn followed_by(self, refusal: &Refusal) -> Option<Self> {
        Some(self.with(&refusal.readings.first()?.flags))
    }
}

impl Offer {
    /// Returns `None` if the trial shows the reading to be wrong or of no use.
    pub(in crate::decode::detect) fn new(
        reading: Reading,
        trial: Trial,
        layout: &Layout,
    ) -> Option<Self> {
        // In the first records of a busy stream, each visitor may have had only one event.
        let may_grow = !layout.options.group_by.is_empty() && !trial.transactions.is_empty();
        let has_several = trial.transactions.iter().any(|items| items.len() > 1);
        let works = trial.rejected * 2 <= trial.records
            && (has_several
                || may_grow
                || trial.records == 0
                || !layout.options.needs_several_items);
        let description = layout.description.clone();
        works.then(|| Self {
            flags: reading.to_string(),
            meaning: reading.meaning,
            description,
            trial,
        })
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_ITEMS: usize = 4;
        write!(f, "  {}\n      if {}", self.flags, self.meaning)?;
        let Trial { records, transactions, .. } = &self.trial;
        let Some(example) = transactions.iter().find(|it| it.len() > 1).or(transactions.first())
        else {
            return Ok(());
        };
        let shown = example.iter().take(SHOWN_ITEMS).map(|item| excerpt(item.as_bytes()));
        write!(
            f,
            ": the first {} then give {}, such as {}{}",
            counted(*records as u64, "record"),
            counted(transactions.len() as u64, "transaction"),
            shown.collect::<Vec<_>>().join(", "),
            if example.len() > SHOWN_ITEMS { ", …" } else { "" }
        )
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.", self.problem)?;
        match self.offers.len() {
            0 => {}
            1 => f.write_str(" Pass:")?,
            _ => f.write_str(" Pass one of these:")?,
        }
        self.offers.iter().try_for_each(|offer| write!(f, "\n{offer}"))?;
        let gap = if self.offers.is_empty() { " " } else { "\n" };
        let mut rest = [&self.otherwise, &self.listing].into_iter().filter(|it| !it.is_empty());
        rest.try_for_each(|sentences| write!(f, "{gap}{sentences}"))
    }
}

impl std::error::Error for Refusal {}

//! What the page shows of the differences between two ranges, or between one value and the rest.

use serde::Serialize;
use topsets_core::model::{AlertKind, ChangedItemset, group_by_cause};
use topsets_core::rank::PartialQuery;
use topsets_core::stats::Direction;
use topsets_core::util::{label, thousands};

use super::scope::QueryScope;
use super::service::{QueryContext, QueryRefusal, QueryResult};
use super::view_choice::ViewChoice;
use crate::status::{Abbreviator, DisplayItem, bounds, confidence_level, gaps, key_of, ratio};

/// How many itemsets are searched for in each direction. Those of one cause share a row, and
/// this many causes are shown.
const ITEMSETS: usize = 500;
const MAX_CAUSES: usize = 50;

#[derive(Debug, Serialize)]
pub struct DiffView {
    /// The new side and the old one, in words.
    sides: [String; 2],
    /// The rises and then the falls, each with the clearest first.
    rows: Vec<DiffRow>,
    note: String,
}

/// The clearest itemset of one cause.
#[derive(Debug, Serialize)]
struct DiffRow {
    key: String,
    kind: AlertKind,
    items: Vec<DisplayItem>,
    /// On the new side and on the old one.
    frequencies: [f64; 2],
    /// The ratio of those with its interval, where it differs, and the other itemsets of the cause.
    details: String,
}

impl DiffView {
    pub fn of(
        choice: &ViewChoice,
        scope: &QueryScope,
        context: &QueryContext,
    ) -> QueryResult<Self> {
        let of_run = context.settings()?.query().candidates.mined_sizes();
        let question = PartialQuery {
            k: Some(ITEMSETS),
            sizes: Some(
                choice.sizes.map_or(1..=of_run.map_or(2, |it| it.max), |it| it.min..=it.max),
            ),
            given: choice.given.clone(),
            ..PartialQuery::default()
        };
        let report = scope.answer(&question, context)?;
        let Some((changes, sides)) =
            report.changes.as_ref().and_then(|it| Some((it, it.diff.as_ref()?)))
        else {
            return Err(QueryRefusal::Invalid("give against or split".to_owned()));
        };

        let groups = Direction::BOTH.map(|way| group_by_cause(changes.rows(way), |row| &row.cause));
        let abbreviator = &Abbreviator::of(groups.iter().flatten().map(|rows| &rows[0].items));
        let rows = Direction::BOTH.into_iter().zip(&groups).flat_map(|(direction, groups)| {
            groups
                .iter()
                .take(MAX_CAUSES)
                .map(move |rows| DiffRow::of(direction.into(), rows, abbreviator))
        });
        let rows = Vec::from_iter(rows);

        let unit = report.with_given(context.unit(), label);
        let new =
            (&sides.new, &report.window, &report.gaps, report.transactions, report.sample_size);
        let old = (
            &sides.old,
            &sides.old_window,
            &sides.old_gaps,
            sides.old_transactions,
            changes.baseline.sample_size,
        );
        let sides = [new, old].map(|(name, window, missing, all, sampled)| {
            let clauses = [
                scope.split.is_some().then(|| label(std::slice::from_ref(name))),
                window.as_ref().map(bounds),
                Some(format!(
                    "{}{} {unit}",
                    if sampled < all { "about " } else { "" },
                    thousands(all)
                )),
                gaps(missing).map(|gaps| format!("without {gaps}")),
            ];
            Vec::from_iter(clauses.into_iter().flatten()).join(", ")
        });
        let note = match rows.is_empty() {
            _ if changes.baseline.cut_short => {
                "The search was cut short, so other itemsets may differ.".to_owned()
            }
            true => "No itemset differs by more than chance explains.".to_owned(),
            false => format!(
                "These are the clearest differences. With {}% confidence, every interval holds.",
                confidence_level(&report)
            ),
        };
        Ok(Self { sides, rows, note })
    }
}

impl DiffRow {
    fn of(kind: AlertKind, rows: &[&ChangedItemset], abbreviator: &Abbreviator<'_>) -> Self {
        let lead = rows[0];
        let (lower, upper) =
            (ratio(lead.ratio_lower, f64::floor), ratio(lead.ratio_upper, f64::ceil));
        let clauses = [
            Some(format!("Ratio {} ({lower} – {upper})", ratio(lead.ratio, f64::round))),
            lead.location
                .as_ref()
                .filter(|it| !it.is_empty())
                .map(|it| format!("mostly {}", label(it))),
            (rows.len() > 1)
                .then(|| format!("and {} more with {}", rows.len() - 1, label(&lead.cause))),
        ];
        Self {
            key: format!("{}-{:x}", kind.name(), key_of(&lead.cause)),
            kind,
            items: abbreviator.present(&lead.items),
            frequencies: [lead.frequency, lead.baseline_frequency],
            details: Vec::from_iter(clauses.into_iter().flatten()).join(", "),
        }
    }
}

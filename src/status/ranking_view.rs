//! The part of the view model that shows one report: the run's own, or the answer to a question.

use serde::Serialize;
use topsets_core::model::{RankBy, Ranked, Report, Rule, SegmentRanking, Status};
use topsets_core::util::thousands;

use super::abbreviate::{Abbreviator, DisplayItem};
use super::trends::{EarlierPoints, MAX_ROWS, key_of};
use super::wording::{guarantee, late_records, percent, scope, verdict, why_empty};

/// The most segments that the page shows, and the most rows of each.
const MAX_SEGMENTS: usize = 60;
const MAX_SEGMENT_ROWS: usize = 5;

/// The answer to a question that was asked in a view. It takes the place of the run's own ranking.
#[derive(Clone, Debug, Serialize)]
pub struct AnswerView {
    pub headline: String,
    pub ranking: RankingView,
}

/// The rows of a report, or its rules if it has any.
#[derive(Clone, Debug, Serialize)]
pub struct RankingView {
    /// What the rows are, such as `Top 10 by lift`.
    pub title: String,
    pub order: RankBy,
    /// Whether the rows are rules. Their frequencies and intervals are then those of confidences.
    pub has_rules: bool,
    /// Whether the rows have movements and trends.
    pub has_history: bool,
    pub status: Status,
    /// The part of the stream that the ranking covers, in words.
    pub scope: String,
    pub guarantee: String,
    pub k: usize,
    pub sample_size: u64,
    pub midpoint: Option<f64>,
    /// The end of the bars' axis: a round frequency that no interval exceeds.
    pub axis: f64,
    pub rows: Vec<RowView>,
    /// The number of the report's rows that are left out of `rows`.
    pub omitted: usize,
    /// The dimension within whose values the report has rankings, and the largest of those.
    by: Option<String>,
    segments: Vec<SegmentView>,
    omitted_segments: usize,
}

/// The first rows within one value of a dimension.
#[derive(Clone, Debug, Serialize)]
struct SegmentView {
    /// The value, as `FIELD=VALUE`.
    key: String,
    items: Vec<DisplayItem>,
    transactions: u64,
    rows: Vec<RowView>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RowView {
    /// A key that identifies the itemset throughout a run.
    pub key: String,
    pub rank: usize,
    pub items: Vec<DisplayItem>,
    /// The right side of a rule. It is empty for an itemset.
    pub consequent: Vec<DisplayItem>,
    pub frequency: f64,
    pub lower: f64,
    pub upper: f64,
    pub lift: Option<f64>,
    pub lift_lower: Option<f64>,
    pub certain: bool,
    /// `certain`, `contested`, `tied` or `may be chance`. It is empty for a rule.
    pub verdict: &'static str,
    pub movement: Movement,
    /// The itemset's recent frequencies, oldest first and ending with the current one. An entry is
    /// `None` where the itemset was not among the top rows.
    pub trend: Vec<Option<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase", tag = "kind", content = "places")]
pub enum Movement {
    None,
    New,
    Up(usize),
    Down(usize),
}

impl AnswerView {
    pub fn of(report: &Report) -> Self {
        let abbreviator = Abbreviator::of(shown_itemsets(report));
        Self { headline: headline_of(report), ranking: RankingView::of(report, None, &abbreviator) }
    }
}

/// The itemsets that the views show of a report.
pub(super) fn shown_itemsets(report: &Report) -> impl Iterator<Item = &Vec<String>> {
    let segments = report.segments.iter().flatten().take(MAX_SEGMENTS);
    let in_segments = segments.flat_map(|it| it.itemsets.iter().take(MAX_SEGMENT_ROWS));
    report.itemsets.iter().take(MAX_ROWS).chain(in_segments).map(|row| &row.items)
}

impl RankingView {
    /// The view of a report. `past` holds the earlier points of the same ranking, if it has any.
    pub(super) fn of(
        report: &Report,
        past: Option<&EarlierPoints<'_>>,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        let (rows, in_report): (Vec<_>, _) = match &report.rules {
            Some(rules) => {
                let view = |(rank, rule)| RowView::of_rule(rank, rule, abbreviator);
                ((1..=MAX_ROWS).zip(rules).map(view).collect(), rules.len())
            }
            None => {
                let view = |row| RowView::of_itemset(row, report, past, abbreviator);
                (report.itemsets.iter().take(MAX_ROWS).map(view).collect(), report.itemsets.len())
            }
        };
        let has_rules = report.rules.is_some();
        let segments = report.segments.as_deref().unwrap_or_default();
        let segment = |it: &SegmentRanking| SegmentView {
            key: format!("{}={}", report.by.as_deref().unwrap_or_default(), it.value),
            items: abbreviator.present(std::slice::from_ref(&it.value)),
            transactions: it.transactions,
            rows: (it.itemsets.iter().take(MAX_SEGMENT_ROWS))
                .map(|row| RowView::of_itemset(row, report, None, abbreviator))
                .collect(),
        };
        Self {
            by: report.by.clone(),
            segments: segments.iter().take(MAX_SEGMENTS).map(segment).collect(),
            omitted_segments: report.omitted_segments + segments.len().saturating_sub(MAX_SEGMENTS),
            title: title(report),
            order: report.rank,
            has_rules,
            has_history: past.is_some() && !has_rules,
            status: report.status,
            scope: scope(report),
            guarantee: guarantee(report),
            k: report.k,
            sample_size: report.sample_size,
            midpoint: report.midpoint.filter(|_| !has_rules),
            axis: round_up(rows.iter().map(|row| row.upper).fold(0.0, f64::max)),
            omitted: in_report - rows.len(),
            rows,
        }
    }
}

impl RowView {
    fn of_itemset(
        row: &Ranked,
        report: &Report,
        past: Option<&EarlierPoints<'_>>,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        let key = key_of(&row.items);
        let movement = match past.and_then(|past| past.former_rank(key)) {
            Some(was) if was > row.rank => Movement::Up(was - row.rank),
            Some(was) if was < row.rank => Movement::Down(row.rank - was),
            None if past.is_some_and(EarlierPoints::has_reference) => Movement::New,
            _ => Movement::None,
        };
        let earlier = past.into_iter().flat_map(|past| past.frequencies(key));
        Self {
            key: format!("{key:x}"),
            rank: row.rank,
            items: abbreviator.present(&row.items),
            consequent: Vec::new(),
            frequency: row.frequency,
            lower: row.lower,
            upper: row.upper,
            lift: row.lift,
            lift_lower: row.lift_lower,
            certain: row.certain,
            verdict: match (report.rank, row.certain) {
                (RankBy::Lift, false) => "may be chance",
                _ => verdict(row, report.status),
            },
            movement,
            trend: earlier.chain([Some(row.frequency)]).collect(),
        }
    }

    fn of_rule(rank: usize, rule: &Rule, abbreviator: &Abbreviator<'_>) -> Self {
        Self {
            key: format!("{:x}-{:x}", key_of(&rule.antecedent), key_of(&rule.consequent)),
            rank,
            items: abbreviator.present(&rule.antecedent),
            consequent: abbreviator.present(&rule.consequent),
            frequency: rule.confidence,
            lower: rule.confidence_lower,
            upper: rule.confidence_upper,
            lift: Some(rule.lift),
            lift_lower: None,
            certain: true,
            verdict: "",
            movement: Movement::None,
            trend: vec![Some(rule.confidence)],
        }
    }
}

fn title(report: &Report) -> String {
    let kind = match (report.closed, report.maximal) {
        (true, _) => " closed",
        (_, true) => " maximal",
        _ => "",
    };
    let rows = match report.min_frequency {
        Some(least) => format!("{kind} itemsets of {} or more", percent(least)),
        None => format!(" top {}{kind}", thousands(report.k as u64)),
    };
    let order = if report.rank == RankBy::Lift { " by lift" } else { "" };
    let rules = if report.rules.is_some() { "Rules of the" } else { "" };
    let mut title = format!("{rules}{rows}{order}").trim_start().to_owned();
    title[..1].make_ascii_uppercase();
    title
}

/// The status of a report in plain words.
pub(super) fn headline_of(report: &Report) -> String {
    let k = thousands(report.k as u64);
    let may_get_rows = report.has_rank_boundary() && report.sample_size > 0;
    match report.status {
        _ if report.itemsets.is_empty() && !may_get_rows => why_empty(report),
        _ if report.itemsets.is_empty() => "No itemset of the size asked for yet.".to_owned(),
        _ if report.rules.as_ref().is_some_and(Vec::is_empty) => {
            "No rule of these itemsets is confident enough.".to_owned()
        }
        Status::Exact => late_records(report)
            .map_or_else(|| "Every transaction was counted.".to_owned(), |late| late + "."),
        Status::Separated if report.k == 1 => "The leader stands clear of the rest.".to_owned(),
        Status::Separated => format!("The top {k} stand clear of the rest."),
        Status::Capped if !report.has_rank_boundary() => "The sample is full.".to_owned(),
        Status::Capped => format!("The sample is full; ranks near {k} may be ties."),
        _ if !report.has_rank_boundary() => "The sample is still growing.".to_owned(),
        _ => format!("Not settled yet; the top {k} may still change."),
    }
}

/// Rounds a frequency up to a round number. The steps are coarse, so that the axis seldom moves.
fn round_up(frequency: f64) -> f64 {
    if frequency <= 0.0 {
        return 1.0;
    }
    let decade = 10_f64.powf(frequency.log10().floor());
    let steps = [1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0].map(|step| step * decade);
    steps.into_iter().find(|&step| step >= frequency).unwrap_or(10.0 * decade)
}

//! The words and number formats that the table, the terminal view and the page share.

use std::time::Duration;

use topsets_core::model::{RankBy, Ranked, Report, Rule, Sensitivity, Status, Window};
use topsets_core::pipeline::{BaselineReadiness, ComparisonState};
use topsets_core::util::{counted, format_span, label, short_percents, thousands};
use topsets_core::window::SampleSnapshot;

/// Says in one word whether a row certainly belongs in the top k.
pub fn verdict(row: &Ranked, status: Status) -> &'static str {
    match (row.certain, status) {
        (true, _) => "certain",
        (false, Status::Exact) => "tied",
        (false, _) => "contested",
    }
}

pub fn lift(lift: Option<f64>) -> String {
    lift.map_or_else(|| "–".to_owned(), |lift| format!("{lift:.2}"))
}

/// Formats a frequency as a percentage with two significant digits or more, using two to six
/// decimals.
pub fn percent(frequency: f64) -> String {
    let percent = frequency * 100.0;
    let decimals =
        if percent > 0.0 { (1.0 - percent.log10().floor()).clamp(2.0, 6.0) as usize } else { 2 };
    format!("{percent:.decimals$}%")
}

/// Formats a rule's confidence with its interval, as in `64% (61–67%)`. The interval is rounded
/// outwards, and only a rule without exceptions shows as 100%.
pub fn confidence(rule: &Rule) -> String {
    let percent = rule.confidence * 100.0;
    let nearest_end = if percent > 99.0 { (100.0 - percent) * 10.0 } else { percent };
    let decimals =
        if nearest_end > 0.0 { (1.0 - nearest_end.log10().floor()).clamp(0.0, 6.0) } else { 0.0 };
    let (scale, decimals) = (10_f64.powf(decimals), decimals as usize);
    if rule.confidence_lower == rule.confidence_upper {
        return format!("{percent:.decimals$}%");
    }
    let lower = (rule.confidence_lower * 100.0 * scale).floor() / scale;
    let upper = (rule.confidence_upper * 100.0 * scale).ceil() / scale;
    format!("{percent:.decimals$}% ({lower:.decimals$}–{upper:.decimals$}%)")
}

/// Formats a ratio with two significant digits or more. `None` stands for infinity.
pub fn ratio(ratio: Option<f64>, round: fn(f64) -> f64) -> String {
    let Some(ratio) = ratio else { return "∞".to_owned() };
    let decimals = if ratio > 0.0 { (1.0 - ratio.log10().floor()).clamp(0.0, 3.0) } else { 0.0 };
    let decimals = if (1.0..2.0).contains(&ratio) { 2.0 } else { decimals };
    let scale = 10_f64.powf(decimals);
    match round(ratio * scale) / scale {
        0.0 => "0".to_owned(),
        rounded => format!("{rounded:.*}", decimals as usize),
    }
}

/// Says in one sentence why a report has no rows.
pub fn why_empty(report: &Report) -> String {
    match (report.min_frequency, &report.candidates) {
        _ if report.records == 0 => "There are no records.",
        _ if report.sample_size == 0 && !report.given.is_empty() => {
            return format!("No sampled transaction holds {}.", label(&report.given));
        }
        _ if report.transactions == 0 => "Every record is blank, filtered out or rejected.",
        _ if report.cut_short => "The search was cut short before it found an itemset.",
        _ if report.rank == RankBy::Lift && !report.given.is_empty() => {
            "Nothing is more frequent in these transactions than in the others."
        }
        _ if report.rank == RankBy::Lift => "No itemset is surely more frequent than by chance.",
        (None, None) => "No transaction holds an itemset that fits --size and any --contains.",
        _ => "No itemset is frequent enough.",
    }
    .to_owned()
}

/// Formats an error margin in percentage points, rounded up so that it is never understated.
fn points(margin: f64) -> String {
    let points = (margin * 1e5).ceil() / 1e3;
    format!("{points} percentage point{}", if points == 1.0 { "" } else { "s" })
}

/// The part of the stream that a report covers, in words.
pub fn scope(report: &Report) -> String {
    let only = if report.given.is_empty() { "" } else { ", only" };
    let span = span(report.window.as_ref(), report.complete, report.revision);
    report.with_given(&(span + only), label)
}

/// The bounds of a window in words, such as `2024-05-01 12:00:00 to 12:05:00 UTC`.
pub fn bounds(window: &Window) -> String {
    match window {
        Window::Records { start, end } => {
            format!("records {} to {}", thousands(*start), thousands(*end))
        }
        Window::Time { start, end } => {
            let day = start.split_inclusive('T').next().unwrap_or_default();
            time(&format!(
                "{} to {}",
                start.trim_end_matches('Z'),
                end.strip_prefix(day).unwrap_or(end)
            ))
        }
    }
}

/// A time of a report, made easier to read.
pub fn time(rfc_3339: &str) -> String {
    rfc_3339.replace('T', " ").replace('Z', " UTC")
}

/// How long ago something was, such as `5m ago`.
pub fn ago(age: Duration) -> String {
    let units = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')];
    let unit = units.into_iter().find(|(length, _)| age.as_secs() >= *length);
    unit.map_or("now".to_owned(), |(length, name)| format!("{}{name} ago", age.as_secs() / length))
}

/// The same for a sample.
pub fn scope_of(sample: &SampleSnapshot) -> String {
    span(sample.bounds().as_ref(), sample.is_complete, sample.revision)
}

fn span(window: Option<&Window>, is_complete: bool, revision: Option<u32>) -> String {
    let Some(span) = window.map(bounds) else {
        return "since the start".to_owned();
    };
    match revision {
        _ if !is_complete => span + ", so far",
        Some(revision @ 1..) => format!("{span}, revision {revision}"),
        _ => span,
    }
}

/// Says in one sentence how long it is until the baseline is ready, or returns `None` if it is.
pub fn baseline_wait(state: &ComparisonState) -> Option<String> {
    let (comparison, windowing) = (state.comparison, state.windowing);
    let remaining = match state.readiness {
        BaselineReadiness::Ready => return None,
        BaselineReadiness::Filling { remaining, .. } => remaining,
        BaselineReadiness::Empty => comparison.windows * windowing.length(),
    };
    let wait = if windowing.is_by_time() {
        // The wait is rounded up, to whole hours, minutes or seconds as suits its length.
        let step =
            [3_600_000, 60_000].into_iter().find(|step| remaining > 5 * step).unwrap_or(1000);
        format!("{} more of events", format_span((remaining.max(1) + step - 1) / step * step))
    } else {
        counted(remaining as u64, "more record")
    };
    let at_least = if state.readiness == BaselineReadiness::Empty { "at least " } else { "" };
    Some(format!("The baseline needs {at_least}{wait} before rises and falls can be found."))
}

/// Says how rare something can be for its disappearance to show, and what would help. `unit` is
/// what the transactions are called.
pub fn blind_spot(sensitivity: &Sensitivity, unit: &str, tests_items: bool) -> String {
    let subject = if tests_items { "item" } else { "itemset" };
    let limit = match sensitivity.rarest_visible {
        1.0.. => format!("With so few {unit}, any {subject} could vanish unseen."),
        share => format!(
            "At this traffic, an {subject} in under {} of {unit} could vanish unseen.",
            short_percents([share; 2])[0]
        ),
    };
    let advice = sensitivity
        .better_window
        .as_ref()
        .map(|it| format!(" --window {it} would show rarer ones."));
    limit + &advice.unwrap_or_default()
}

/// Names the first few gaps, if there are any.
pub fn gaps(gaps: &[Window]) -> Option<String> {
    let mut named = Vec::from_iter(gaps.iter().take(3).map(Window::to_string));
    if let more @ 1.. = gaps.len() - named.len() {
        named.push(format!("and {}", counted(more as u64, "more gap")));
    }
    (!named.is_empty()).then(|| named.join(", "))
}

/// Says what share of recent records a report lacks, if it lacks any.
pub fn late_records(report: &Report) -> Option<String> {
    let share = percent(Some(report.late_share).filter(|&share| share > 0.0)?);
    Some(match report.revision {
        Some(0) => format!("{share} of recent records came late, so revisions may follow"),
        _ => format!("{share} of recent records came too late to be counted"),
    })
}

/// The percentage with which a report's guarantee holds, without the noise of floating point.
pub fn confidence_level(report: &Report) -> f64 {
    ((1.0 - report.delta) * 1e14).round() / 1e12
}

/// Describes in one sentence what a report guarantees.
pub fn guarantee(report: &Report) -> String {
    let confidence = confidence_level(report);
    let population = report.with_given(&counted(report.transactions, "transaction"), label);
    let counted_in = report.samples.last().copied().unwrap_or(report.sample_size);
    let sample = if counted_in == report.transactions {
        population.clone()
    } else {
        format!("{} of {population}", thousands(counted_in))
    };
    let sentence = match (report.status, report.epsilon) {
        (Status::Exact, _) if report.late_share > 0.0 => {
            format!("Counted: the {population} that came in time")
        }
        (Status::Exact, _) => format!("Exact: counted in full over {population}"),
        (Status::Capped, Some(epsilon)) => format!(
            "Capped: from a sample of {sample}, with {confidence}% confidence every interval holds and every frequency \
             is within {}",
            points(epsilon)
        ),
        (Status::Separated, _) => format!(
            "Separated: in a sample of {sample} the top {} stand clear of the rest, and with {confidence}% confidence \
             every interval holds",
            report.k
        ),
        (Status::Capped, None) => format!(
            "Capped: from a sample of {sample}, with {confidence}% confidence every interval holds"
        ),
        _ if !report.has_rank_boundary() => format!(
            "Pending: a sample of {sample} is not yet full, but with {confidence}% confidence every \
             interval holds"
        ),
        _ => format!(
            "Pending: a sample of {sample} does not yet settle the top {}, but with {confidence}% confidence every \
             interval holds",
            report.k
        ),
    };
    let count =
        |number, noun, what| (number > 0).then(|| format!("{} {what}", counted(number, noun)));
    let first_sample = report.samples.first().filter(|_| report.samples.len() == 2);
    let share_read = report.partition_share.map(percent);
    let clauses = [
        Some(sentence),
        report.candidates.as_ref().zip(first_sample).map(|(how, size)| {
            format!("{how} chose the candidates from a first sample of {}", thousands(*size))
        }),
        share_read.map(|it| format!("the partitions read hold {it} of the topic")),
        report.truncated.then(|| format!("the list is cut at {}", counted(report.k as u64, "row"))),
        report.cut_short.then(|| "the search was cut short, so rows may be missing".to_owned()),
        late_records(report),
        gaps(&report.gaps).map(|gaps| format!("nothing was read for {gaps}")),
        count(report.skipped, "record", "left without items"),
        count(report.rejected, "record", "rejected"),
        count(report.missed, "offset", "lost to retention"),
    ];
    clauses.into_iter().flatten().collect::<Vec<_>>().join("; ") + "."
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_confidence_is_never_rounded_to_look_surer_than_it_is() {
        for (shares, text) in [
            ([0.641, 0.618, 0.662], "64% (61–67%)"),
            ([0.0314, 0.0209, 0.0441], "3.1% (2.0–4.5%)"),
            ([0.9996, 0.9996, 0.9996], "99.96%"),
            ([1.0, 0.975, 1.0], "100% (97–100%)"),
        ] {
            let [share, lower, upper] = shares;
            let rule = serde_json::json!({
                "if": [], "then": [], "count": 0, "lift": 0,
                "confidence": share, "confidence_lower": lower, "confidence_upper": upper,
            });
            let rule: Rule = serde_json::from_value(rule).unwrap();
            assert_eq!(confidence(&rule), text);
        }
    }
}

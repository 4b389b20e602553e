//! The conditions of `--where`, and how the values of a record are held against them.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use topsets_core::model::{RecordError, RejectReason, clean, normalise, text_of};
use topsets_core::util::{Millis, Zone, excerpt};

use super::field::Field;
use super::match_flag::MatchFlag;
use super::pattern::Pattern;
use super::timestamp::TimeReader;
use super::values::{FieldSet, FieldValues, ValuesMark};

const USAGE: &str = "give FIELD=VALUE, or use !=, <, <=, >, >=, ~ or !~ in place of =";

/// A condition on a field, such as `type=view`, `price>=10` or `path!~^/admin`.
#[derive(Clone, Debug)]
pub struct Filter {
    pub(super) field: Field,
    operator: &'static str,
    operand: String,
    test: ValueTest,
    /// For one side of a split, whether its records meet the condition or fail it.
    side: Option<bool>,
    /// Whether any value has passed `test`.
    matched: MatchFlag,
}

#[derive(Clone, Debug)]
enum ValueTest {
    Equals,
    Matches(Pattern),
    /// The value lies on this side of the bound, or also on the bound if the flag is set.
    Compares(Bound, Ordering, bool),
}

#[derive(Clone, Copy, Debug)]
enum Bound {
    /// A whole number is also kept exactly, since ids can be too long for a float.
    Number(f64, Option<i128>),
    Time(Millis),
}

impl Filter {
    /// Whether the condition has never had a value that equals, matches or compares as it asks.
    pub fn is_unmatched(&self) -> bool {
        !self.matched.is_set()
    }

    /// The condition and its opposite. Neither is an alternative to any other condition.
    pub fn sides(&self) -> [Self; 2] {
        [true, false].map(|side| Self { side: Some(side), ..self.clone() })
    }

    /// Whether the operand looks like a shell's pattern, which `=` takes literally.
    pub fn has_wildcard(&self) -> bool {
        matches!(self.test, ValueTest::Equals) && self.operand.contains(['*', '%', '|'])
    }

    /// Whether the condition singles out `text`, which must then not be read as an empty cell.
    pub(super) fn mentions(&self, text: &str) -> bool {
        match &self.test {
            ValueTest::Equals => self.operand == text,
            ValueTest::Matches(pattern) => self.operand.contains(text) && pattern.is_match(text),
            ValueTest::Compares(..) => false,
        }
    }

    fn is_negated(&self) -> bool {
        self.operator.starts_with('!')
    }

    /// Whether a value passes the test, before any negation. A blank value is never in range.
    fn test(&self, value: &[u8], times: &mut TimeReader) -> Result<bool, RecordError> {
        let value = clean(value)?;
        Ok(self.matched.note(match &self.test {
            ValueTest::Equals => *value == *self.operand.as_bytes(),
            ValueTest::Matches(pattern) => pattern.is_match(text_of(&value)?),
            ValueTest::Compares(..) if value.is_empty() => false,
            &ValueTest::Compares(bound, side, or_equal) => {
                let order = self.compare(&value, bound, times)?;
                order == side || (or_equal && order.is_eq())
            }
        }))
    }

    fn compare(
        &self,
        value: &[u8],
        bound: Bound,
        times: &mut TimeReader,
    ) -> Result<Ordering, RecordError> {
        match (bound, number(text_of(value)?)) {
            (Bound::Time(bound), _) => Ok(times.read(value)?.instant.cmp(&bound)),
            (Bound::Number(_, Some(bound)), Some(Bound::Number(_, Some(value)))) => {
                Ok(value.cmp(&bound))
            }
            (Bound::Number(bound, _), Some(Bound::Number(value, _))) => {
                Ok(value.partial_cmp(&bound).unwrap_or(Ordering::Equal))
            }
            _ => Err(RecordError::new(
                RejectReason::Undecodable,
                format!(
                    "`{}` holds {}, which --where cannot compare with {}; write numbers as 1234.5, \
                     and a time in the flag as 2024-05-01",
                    self.field,
                    excerpt(value),
                    self.operand
                ),
            )),
        }
    }
}

fn number(text: &str) -> Option<Bound> {
    let real = text.parse::<f64>().ok().filter(|real| real.is_finite())?;
    Some(Bound::Number(real, text.parse().ok()))
}

fn time_in(text: &str, zone: Zone) -> Option<Bound> {
    Some(Bound::Time(TimeReader::new(None, zone).read(text.as_bytes()).ok()?.instant))
}

impl FromStr for Filter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const OPERATORS: [&str; 8] = ["!=", "!~", "<=", ">=", "=", "~", "<", ">"];
        // An `=` inside brackets belongs to the field, as in `params[key=page].value=/jam`.
        let mut depth = 0_usize;
        let found = text.char_indices().find_map(|(at, c)| {
            depth = (depth + usize::from(c == '[')).saturating_sub(usize::from(c == ']'));
            let operator = OPERATORS.into_iter().find(|it| text[at..].starts_with(it));
            Some((at, operator.filter(|_| depth == 0)?))
        });
        let (at, operator) = found.ok_or(USAGE)?;
        // A column's name can hold `<` or `>`, as in `age<18=yes`.
        let by_equals = || {
            let at = at + 1 + text[at + 1..].find('=').filter(|_| matches!(operator, "<" | ">"))?;
            Some(if text[..at].ends_with('!') { (at - 1, "!=") } else { (at, "=") })
        };
        let (at, operator) = by_equals().unwrap_or((at, operator));
        let written = &text[at + operator.len()..];
        let operand = match operator.ends_with('~') {
            true => written.to_owned(),
            false => normalise(written).into_owned(),
        };
        let test = match operator.as_bytes() {
            [.., b'~'] => ValueTest::Matches(operand.parse()?),
            [sign @ (b'<' | b'>'), equal @ ..] => {
                let time = || time_in(&operand, Zone::UTC);
                let bound = number(&operand).or_else(time).ok_or_else(|| {
                    format!("give a number, or a time such as 2024-05-01, after {operator}")
                })?;
                let side = if *sign == b'<' { Ordering::Less } else { Ordering::Greater };
                ValueTest::Compares(bound, side, !equal.is_empty())
            }
            _ => ValueTest::Equals,
        };
        let field = text[..at].parse()?;
        Ok(Self { field, operator, operand, test, side: None, matched: MatchFlag::default() })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.field, self.operator, self.operand)
    }
}

/// All conditions of a run. Several `=` and `~` conditions on one field are alternatives, and all
/// other conditions must hold.
#[derive(Clone, Debug)]
pub struct Conditions {
    /// Each condition, with the filter fields that have the same name as its field.
    filters: Vec<(Filter, FieldSet)>,
    times: TimeReader,
}

impl Conditions {
    pub fn new(mut filters: Vec<(Filter, FieldSet)>, zone: Zone, times: TimeReader) -> Self {
        // The zone was not known when the flags were parsed.
        for (Filter { test, operand, .. }, _) in &mut filters {
            if let ValueTest::Compares(bound @ Bound::Time(_), ..) = test {
                *bound = time_in(operand, zone).unwrap_or(*bound);
            }
        }
        Self { filters, times }
    }

    /// Whether the values that were added after `since` meet the conditions on `fields`.
    pub fn are_met(
        &mut self,
        values: &FieldValues,
        since: ValuesMark,
        fields: FieldSet,
    ) -> Result<bool, RecordError> {
        let (mut holds, mut required, mut met) = (true, 0, 0);
        // Every condition is tried, so that none seems to have matched nothing.
        for (filter, own) in self.filters.iter().filter(|(_, own)| own & fields != 0) {
            let mut passes = false;
            // A null or absent field is tested as an empty cell is.
            let mut found = values.since(since, *own);
            for value in std::iter::once(found.next().unwrap_or_default()).chain(found) {
                passes |= match filter.test(value, &mut self.times) {
                    // A record that is already filtered out need not be well formed.
                    Err(_) if !holds => false,
                    tested => tested?,
                };
            }
            match filter.test {
                _ if let Some(side) = filter.side => {
                    holds &= (passes != filter.is_negated()) == side
                }
                _ if filter.is_negated() => holds &= !passes,
                ValueTest::Compares(..) => holds &= passes,
                ValueTest::Equals | ValueTest::Matches(_) => {
                    required |= own;
                    met |= if passes { *own } else { 0 };
                }
            }
        }
        Ok(holds && met == required)
    }
}

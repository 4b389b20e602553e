//! Warns of keys that join strangers into one transaction, or divide one.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use topsets_core::util::{excerpt, lock, printable, shell_word};
use tracing::warn;

use super::field::Field;
use super::logs::lone_address;

/// What programs write when they have no id.
const PLACEHOLDERS: &str = "undefined|null|none|nil|nan|n/a|#n/a|unknown|anonymous|guest|(not set)|\
    [object object]|-|-1|0.0.0.0|00000000-0000-0000-0000-000000000000";

/// What the keys of a run have looked like. All its inputs and passes share it.
#[derive(Clone, Debug, Default)]
pub struct KeyChecks(Arc<Mutex<BTreeSet<KeySign>>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum KeySign {
    Rounded,
    Placeholder,
    WithPort,
    Integer,
    IntegerWithPoint,
    /// The layout has shown that the key is the address of a proxy.
    Proxy,
}

impl KeyChecks {
    /// Notes a sign, and returns whether it is new.
    pub fn note(&self, sign: KeySign) -> bool {
        lock(&self.0).insert(sign)
    }

    /// Warns of the first key of each doubtful kind. `key` is the value of the first of `fields`.
    pub fn examine(&self, key: &str, fields: &[Field]) {
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
        let is_rounded = |(digits, power): (&str, &str)| {
            digits.split(['.', ',']).all(is_digits) && is_digits(power)
        };
        let is_placeholder = || PLACEHOLDERS.split('|').any(|it| it.eq_ignore_ascii_case(key));
        let sign = match () {
            _ if is_digits(key) => KeySign::Integer,
            _ if key.strip_suffix(".0").is_some_and(is_digits) => KeySign::IntegerWithPoint,
            _ if key.split_once("E+").or(key.split_once("e+")).is_some_and(is_rounded) => {
                KeySign::Rounded
            }
            _ if lone_address(key.as_bytes()).is_some_and(|it| it.len() < key.len()) => {
                KeySign::WithPort
            }
            _ if fields.len() == 1 && is_placeholder() => KeySign::Placeholder,
            _ => return,
        };
        if !self.note(sign) {
            return;
        }
        let (field, shown) = (fields[0].to_string(), excerpt(key.as_bytes()));
        let has_both = [KeySign::Integer, KeySign::IntegerWithPoint]
            .iter()
            .all(|it| lock(&self.0).contains(it));
        match sign {
            KeySign::Rounded => warn!(
                "the key {shown} seems to be an id that a spreadsheet has rounded, so different ids may \
                 have become one transaction; export `{}` again, as text",
                printable(&field)
            ),
            KeySign::Placeholder => warn!(
                "the key {shown} may stand for a missing value, and all its records are one \
                 transaction; to leave them out, pass --where {}",
                printable(&shell_word(&format!("{field}!={key}")))
            ),
            KeySign::WithPort => warn!(
                "the key {shown} has a port or the addresses of proxies, which divides a visitor; --group-by {} leaves them out",
                printable(&shell_word(&format!("{field}.ip")))
            ),
            KeySign::Integer | KeySign::IntegerWithPoint if has_both => warn!(
                "some keys end in .0 and others do not, so an id such as {shown} may be two \
                 transactions; export `{}` as integers everywhere",
                printable(&field)
            ),
            _ => {}
        }
    }
}

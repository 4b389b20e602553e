//! Detects baskets that each follow a label, as in textbooks: `T1: tea, jam`.

use anyhow::Result;
use foldhash::HashSet;

use crate::decode::basket_syntax::{BasketSyntax, split_label};
use crate::decode::detect::InputHead;
use crate::decode::detect::list_columns::printed_length;
use crate::decode::detect::profile::share_of;
use crate::decode::detect::table::detect_delimiter;
use crate::decode::{Delimiter, InputOptions, Layout};

/// Whether each row starts with a numbered label of its own, and few have a second colon.
pub fn fits(head: &InputHead<'_>) -> bool {
    let mut labels = HashSet::default();
    let mut has_new_label = |(label, list): (&[u8], &[u8])| {
        let is_numbered = label.last().is_some_and(u8::is_ascii_digit)
            && label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-# ".contains(byte))
            && label.iter().filter(|&&byte| byte == b' ').count() <= 1;
        // A colon between digits, as in `12:30 tea` and `3:1,tea`, ends a label only if the label
        // starts with a letter.
        let is_set_off = list.first().is_none_or(|it| !it.is_ascii_digit())
            || label.first().is_some_and(u8::is_ascii_alphabetic);
        is_numbered && is_set_off && labels.insert(label.to_vec())
    };
    let lists = || head.lines().map(|row| split_label(row.text));
    lists().all(|split| split.is_some_and(&mut has_new_label))
        && labels.len() >= 2
        && share_of(lists().flatten(), |(_, list)| list.contains(&b':')) < 0.1
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let payloads: Vec<_> = head.lines().filter_map(|row| Some(split_label(row.text)?.1)).collect();
    let is_printed = |list: &&[u8]| str::from_utf8(list).ok().and_then(printed_length).is_some();
    let delimiter = match payloads.iter().all(is_printed) {
        true => Delimiter::COMMA,
        false => {
            let lists = InputHead::Messages { payloads, is_whole: head.is_whole() };
            detect_delimiter(&lists, options)?.unwrap_or(Delimiter::COMMA)
        }
    };
    let description = format!("{delimiter}-separated baskets, each after a label and a colon");
    Ok(Layout::baskets(BasketSyntax::Labelled(delimiter), options, description))
}

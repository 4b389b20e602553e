//! Formats items for chat messages, where they must not become markup, links or mentions.
//!
//! Slack and Mattermost escape text in different ways, and one message must suit both. So each
//! character that either would interpret is replaced with its full-width form, which looks much the
//! same and means nothing to them.

use super::text::printable;

/// The most characters shown of one item.
const MAX_ITEM_CHARS: usize = 120;
/// The most items shown of one itemset.
const MAX_ITEMS: usize = 8;
/// The characters that start entities, mentions, emphasis, code, links, emoji, tables or formulas.
const MARKUP: &str = "<>&@*~`[]\\#|$:";

/// Formats an itemset as `a + b`, as plain text of bounded length.
pub fn chat_label(items: &[String]) -> String {
    let more = (items.len() > MAX_ITEMS).then(|| "…".to_owned());
    let shown = items.iter().take(MAX_ITEMS).map(|item| plain_text(item)).chain(more);
    shown.collect::<Vec<_>>().join(" + ")
}

fn plain_text(item: &str) -> String {
    let chars: Vec<char> = printable(item).chars().take(MAX_ITEM_CHARS + 1).collect();
    let is_word = |at: Option<usize>| chars.get(at?).filter(|c| c.is_alphanumeric());
    let is_host =
        |rest: &[char]| rest.starts_with(&['/']) || rest.starts_with(&['w', 'w', 'w', '.']);
    let mut is_in_path = false;
    let shown = chars.iter().enumerate().map(|(at, &c)| {
        let (before, after) = (is_word(at.checked_sub(1)), is_word(Some(at + 1)));
        is_in_path = match c {
            '/' => (is_in_path || at == 0) && !is_host(&chars[at + 1..]),
            _ => is_in_path && (c.is_alphanumeric() || "-_.".contains(c)),
        };
        let is_special = match c {
            // An underscore inside a word is never emphasis.
            '_' => before.and(after).is_none(),
            // A host name would become a link.
            '.' => !is_in_path && after.is_some_and(|next| next.is_alphabetic()),
            _ => MARKUP.contains(c),
        };
        match char::from_u32(c as u32 + 0xfee0) {
            _ if at == MAX_ITEM_CHARS => '…',
            Some(full_width) if is_special => full_width,
            _ => c,
        }
    });
    shown.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_items_are_unchanged() {
        let items = ["/gift_card/index.html", "85123A", "1.5 l milk", "crème fraîche"];
        assert_eq!(chat_label(&items.map(String::from)), items.join(" + "));
    }

    #[test]
    fn mentions_markup_and_links_become_plain_text() {
        for (item, shown) in [
            ("<!channel> @here &lt;", "＜!channel＞ ＠here ＆lt;"),
            ("*a* _b_ ~c~ `d` :x:", "＊a＊ ＿b＿ ～c～ ｀d｀ ：x："),
            ("[pay](https://a.example)", "［pay］(https：//a．example)"),
            ("/go?to=www.a.example", "/go?to=www．a．example"),
            ("//a.example/www.b.example", "//a．example/www．b．example"),
            ("/www.a.example", "/www．a．example"),
            ("a\n# b", "a＼n＃ b"),
        ] {
            assert_eq!(chat_label(&[item.to_owned()]), shown);
        }
        assert_eq!(chat_label(&["x".repeat(4096)]), "x".repeat(MAX_ITEM_CHARS) + "…");
    }
}

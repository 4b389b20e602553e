//! Links an alert to the page's view of its itemset, under `--external-url`.

use std::str::FromStr;

use topsets_core::model::Alert;

/// A longer link names no items, since chats and proxies may cut it.
const MAX_LINK_BYTES: usize = 2000;

/// The address at which people reach the live page, ending in a slash.
#[derive(Clone, Debug)]
pub struct PageAddress(String);

impl FromStr for PageAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let rest =
            text.strip_prefix("https://").or(text.strip_prefix("http://")).unwrap_or_default();
        if rest.is_empty() || rest.contains(|c: char| !c.is_ascii_graphic() || "?#@<>".contains(c))
        {
            return Err(
                "give an address such as https://topsets.example.com, without a query or a password",
            );
        }
        Ok(Self(format!("{}/", text.trim_end_matches('/'))))
    }
}

impl PageAddress {
    /// Gives `alert` its `url`, and ends its text with that.
    pub fn link(&self, alert: &mut Alert) {
        let within = alert.incident.iter().flat_map(|it| &it.within).map(|value| ("given", value));
        let items = alert.itemset().iter().map(|item| ("with", item)).chain(within);
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(items).finish();
        let url = match query.len() {
            1..MAX_LINK_BYTES => format!("{}?{query}", self.0),
            _ => self.0.clone(),
        };
        alert.text = format!("{}\n{url}", alert.text);
        alert.url = Some(url);
    }
}

//! Updates the measured parts of a page of the manual, which lie between HTML comment markers.

use std::path::PathBuf;

use anyhow::{Context, Result};

const END: &str = "<!-- end -->";

pub struct Page {
    path: PathBuf,
    text: String,
}

impl Page {
    pub fn open(path: PathBuf) -> Result<Self> {
        let text = std::fs::read_to_string(&path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path, text })
    }

    /// Replaces one measured part, and prints it.
    pub fn fill(&mut self, name: &str, content: &str) -> Result<()> {
        println!("{name}\n\n{content}");
        let marker = format!("<!-- measured: {name} -->");
        let start = self.text.find(&marker).map(|at| at + marker.len());
        let span = start.and_then(|start| Some(start..start + self.text[start..].find(END)?));
        let span =
            span.with_context(|| format!("{} lacks {marker} … {END}", self.path.display()))?;
        self.text.replace_range(span, &format!("\n\n{content}\n"));
        Ok(())
    }

    pub fn save(self) -> Result<()> {
        std::fs::write(&self.path, self.text)
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// A Markdown table whose first `labels` columns are text and the rest figures.
pub fn table(header: &[&str], labels: usize, rows: &[Vec<String>]) -> String {
    let rule = (0..header.len()).map(|column| if column < labels { "---" } else { "--:" });
    let mut text = format!("| {} |\n|{}|\n", header.join(" | "), Vec::from_iter(rule).join("|"));
    text.extend(rows.iter().map(|row| format!("| {} |\n", row.join(" | "))));
    text
}

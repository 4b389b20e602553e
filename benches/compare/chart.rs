//! Draws the bar chart of `docs/performance.md` as SVG.

use std::fmt::Write;

use crate::measure::seconds;

/// The times of several tools on one question. The first bar is that of topsets.
pub struct Group {
    pub title: &'static str,
    pub bars: Vec<(&'static str, f64)>,
}

const LEFT: f64 = 150.0;
const LONGEST: f64 = 470.0;
const ROW: usize = 22;

/// Draws horizontal bars as SVG. Each group has its own linear scale.
pub fn bars(groups: &[Group]) -> String {
    let (mut body, mut y) = (String::new(), 34);
    for Group { title, bars } in groups {
        let title = title.replace('`', "");
        y += ROW + 10;
        let _ = writeln!(body, r#"<text x="16" y="{y}" font-weight="600">{title}</text>"#);
        let slowest = bars.iter().map(|(_, time)| *time).fold(0.0, f64::max);
        for (index, (name, time)) in bars.iter().enumerate() {
            y += ROW;
            let (width, colour) = (
                (LONGEST * time / slowest).max(1.5),
                if index == 0 { "#1f6feb" } else { "#afb8c1" },
            );
            let _ = writeln!(
                body,
                r#"<text x="{}" y="{y}" text-anchor="end">{name}</text><rect x="{LEFT}" y="{}" width="{width:.1}" height="14" fill="{colour}"/><text x="{:.1}" y="{y}">{}</text>"#,
                LEFT - 10.0,
                y - 12,
                LEFT + width + 6.0,
                seconds(*time),
            );
        }
    }
    let height = y + 20;
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="700" height="{height}" viewBox="0 0 700 {height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="700" height="{height}" fill="#fff"/>
<text x="16" y="30" font-size="16" font-weight="600">Whole-process time, each question on its own scale</text>
{body}</svg>
"##
    )
}

//! Tells a column of lists from a column of names that hold commas, such as `figs, large`.

use foldhash::{HashMap, HashSet};

use super::profile::{share, share_of};
use crate::decode::Delimiter;
use crate::decode::printed_list::PrintedList;

/// What the cells of a column are, if they are not plainly single values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListKind {
    /// JSON objects, or lists of them.
    Objects,
    /// Lists as a program prints them.
    Printed,
    /// Pieces between separators, which recur in different positions as the items of lists do.
    Lists(Delimiter),
    /// Pieces between separators, which keep their positions and so may be the parts of names.
    Doubtful(Delimiter),
}

impl ListKind {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Self> {
        if share_of(cells.clone().filter(|cell| *cell != "[]"), holds_objects) >= 0.5 {
            return Some(Self::Objects);
        }
        // R prints a list of one item as that item.
        if share_of(cells.clone(), |cell| printed_length(cell).is_some()) >= 0.2
            && cells.clone().any(|cell| printed_length(cell) > Some(1))
        {
            return Some(Self::Printed);
        }
        let holding = |by: &Delimiter| cells.clone().filter(|it| by.is_in(it.as_bytes())).count();
        let separators = [",", ";", "|", "、", "，", "\n"].map(|it| Delimiter::of(it.as_bytes()));
        let best = separators.into_iter().max_by_key(holding)?;
        // A separator that occurs in few cells is part of a name, as in `TRAY, BREAKFAST IN BED`.
        let has_separator = share(holding(&best), cells.clone().count()) >= 0.2;
        has_separator.then(|| match pieces_recombine(cells, best) {
            true => Self::Lists(best),
            false => Self::Doubtful(best),
        })
    }

    /// The separator that splits such cells.
    pub fn separator(self) -> Delimiter {
        match self {
            Self::Objects | Self::Printed => Delimiter::COMMA,
            Self::Lists(separator) | Self::Doubtful(separator) => separator,
        }
    }
}

fn holds_objects(cell: &str) -> bool {
    let inside = cell.trim_start_matches(['[', ' ', '\n']).strip_prefix('{').map(str::trim_start);
    inside.is_some_and(|it| {
        it.starts_with('"') && it.contains("\":") || it.starts_with('\'') && it.contains("':")
    })
}

/// The number of elements of a cell that is a printed list.
pub fn printed_length(cell: &str) -> Option<usize> {
    let mut length = 0;
    let counted = PrintedList::of(cell.as_bytes())?.for_each(Delimiter::COMMA, &mut |_| {
        length += 1;
        Ok(())
    });
    counted.ok().map(|()| length)
}

/// Whether the pieces of the cells are combined freely. The parts of names keep their places, and
/// whole names recur about as much as their parts do.
pub fn pieces_recombine<'a>(cells: impl Iterator<Item = &'a str>, separator: Delimiter) -> bool {
    let cells: HashSet<&str> = cells.collect();
    let separator = String::from_utf8_lossy(separator.as_bytes());
    // For each piece: how many distinct cells have it, and whether it is ever first, and ever not.
    let mut pieces = HashMap::<&str, (usize, [bool; 2])>::default();
    for cell in &cells {
        let in_cell = cell.split(&*separator).map(str::trim).filter(|it| !it.is_empty());
        for (place, piece) in in_cell.enumerate() {
            let (count, places) = pieces.entry(piece).or_default();
            *count += 1;
            places[place.min(1)] = true;
        }
    }
    // A piece that nearly every cell has, such as a site's name in its titles, shows nothing.
    let is_everywhere = |count: usize| cells.len() >= 5 && count * 10 >= cells.len() * 9;
    let recurring = || pieces.values().filter(|(count, _)| *count > 1 && !is_everywhere(*count));
    let moving = recurring().filter(|(_, places)| *places == [true; 2]).map(|(count, _)| count);
    let occurrences: usize = pieces.values().map(|(count, _)| count).sum();
    share(moving.sum(), occurrences) >= 0.4
}

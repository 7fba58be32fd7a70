//! The line of a log that names its columns.

use super::cells::{self, Fault, Row, is_comment, number, number_or_label};
use super::table;
use crate::wording;

/// A title may come before the header.
const MOST_TITLE_LINES: usize = 1000;
const MOST_TITLE_BYTES: usize = 1 << 20;
pub const TIME: &str = "t";
/// What instruments call `t`, as [`plain`] spells it.
const TIMES: [&str; 3] = ["time", "times", "seconds"];
/// Columns that tell the time, though perhaps only when each row was saved.
const STAMPS: [&str; 7] = ["timestamp", "datetime", "stamp", "zeit", "zeitstempel", "date", "datum"];

pub struct Header<'t> {
    pub line: usize,
    pub separator: Option<char>,
    pub cells: Vec<&'t str>,
    /// For each name, the columns that could be meant.
    pub places: Vec<Vec<usize>>,
    /// All that follows it, and the line on which that begins.
    body: (&'t str, usize),
}

/// So that `X_1` and `x [1]` are `x[1]`.
fn plain(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !"[]()_".contains(*c))
        .flat_map(char::to_lowercase)
        .collect()
}

/// The name and the unit of `temp (K)` or `x[1] [m/s]`. A number in brackets is an index.
pub fn name_and_unit(cell: &str) -> (&str, Option<&str>) {
    let bracketed = |[open, close]: [char; 2]| cell.strip_suffix(close)?.rsplit_once(open);
    match bracketed(['(', ')']).or(bracketed(['[', ']'])) {
        Some((name, unit)) if unit.trim().parse::<usize>().is_err() => (name.trim(), Some(unit.trim())),
        _ => (cell, None),
    }
}

/// For each name, the cells that spell it in the strictest way that any does.
fn places(cells: &[&str], names: &[String]) -> Vec<Vec<usize>> {
    let spellings: Vec<String> = cells.iter().map(|cell| plain(cell)).collect();
    let stems: Vec<String> = cells.iter().map(|cell| plain(name_and_unit(cell).0)).collect();
    let of_name = |name: &String| {
        let own = plain(name);
        // `X` is no spelling of `x` if the model has both.
        let is_free =
            |j: usize| !names.iter().any(|other| other != name && other == name_and_unit(cells[j]).0);
        let is_time = |spelling: &str| {
            name == TIME && TIMES.contains(&spelling) && !names.iter().any(|other| plain(other) == spelling)
        };
        let tests: [&dyn Fn(&usize) -> bool; 5] = [
            &|&j| cells[j] == name,
            &|&j| spellings[j] == own && is_free(j),
            &|&j| is_time(&spellings[j]),
            &|&j| is_time(&stems[j]),
            // `T (K)` is a temperature.
            &|&j| stems[j] == own && is_free(j) && (name != TIME || cells[j].starts_with(TIME)),
        ];
        let found = tests.iter().map(|test| Vec::from_iter((0..cells.len()).filter(test)));
        found.into_iter().find(|places| !places.is_empty()).unwrap_or_default()
    };
    names.iter().map(of_name).collect()
}

impl<'t> Header<'t> {
    /// `rest` is the text from the start of this line on.
    fn read(line: usize, rest: &'t str, names: &[String]) -> Self {
        // NumPy and MATLAB write it as a comment.
        let rest = rest.trim_start_matches(['#', '%']);
        let split = |separator: Option<char>| {
            let Row { text, cells, .. } = Row::read(line, rest, separator);
            let body = (rest.get(text.len() + 1..).unwrap_or(""), line + 1 + text.matches('\n').count());
            Self { line, separator, places: places(&cells, names), cells, body }
        };
        // The header decides, since a row's text may hold any mark. So may a name or its unit.
        let first = rest.lines().next().unwrap_or("");
        let likely = table::separator([first].into_iter()).or(first.trim().contains('\t').then_some('\t'));
        let others =
            [';', '\t', ','].into_iter().filter(|&mark| Some(mark) != likely && first.contains(mark));
        others
            .map(|mark| split(Some(mark)))
            .fold(split(likely), |best, other| if other.named() > best.named() { other } else { best })
    }

    /// Of the lines above the numbers, the last that has the most names. `labels` count as numbers in the first columns.
    pub fn find(text: &'t str, names: &[String], labels: &[Vec<&str>]) -> Option<Self> {
        let (mut best, mut passed): (Option<Self>, _) = (None, 0);
        for (line, own) in (1..).zip(text.lines()).take(MOST_TITLE_LINES) {
            if passed > MOST_TITLE_BYTES {
                break;
            }
            let rest = &text[passed..];
            passed += own.len() + 1;
            if let Some(whole) = best.as_ref().filter(|header| header.is_whole()) {
                if is_comment(own) || line < whole.body.1 {
                    continue;
                }
                let row = Row::read(line, own, whole.separator);
                let has_value = |(i, places): (usize, &Vec<usize>)| {
                    places.iter().any(|&j| {
                        number_or_label(row.cell(j), labels.get(i).map_or(&[], |own| own)).is_some()
                    })
                };
                if whole.places.iter().enumerate().any(has_value) {
                    break;
                }
            }
            let header = Self::read(line, rest, names);
            if header.named() >= best.as_ref().map_or(1, Self::named) {
                best = Some(header);
            }
        }
        best
    }

    fn named(&self) -> usize {
        self.places.iter().filter(|places| !places.is_empty()).count()
    }

    pub fn is_whole(&self) -> bool {
        self.named() == self.places.len()
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'t>> + Clone + use<'t> {
        cells::rows(self.body.0, self.body.1, self.separator)
    }

    /// The column of each name.
    pub fn columns(&self, names: &[String]) -> Result<Vec<usize>, Fault> {
        let missing =
            names.iter().zip(&self.places).filter(|(_, places)| places.is_empty()).map(|(name, _)| name);
        if !self.is_whole() {
            return Err(Fault {
                message: format!("the header on line {} lacks {}", self.line, wording::names(missing)),
                help: "record that too, or give its column the name that the model has",
            });
        }
        let columns: Vec<usize> = self.places.iter().map(|places| places[0]).collect();
        for (i, (name, places)) in names.iter().zip(&self.places).enumerate() {
            if places.len() > 1 || columns[..i].contains(&places[0]) {
                return Err(Fault {
                    message: format!("on line {}, it is not clear which column is `{name}`", self.line),
                    help: "give each column a name of its own, spelt as in the model",
                });
            }
        }
        Ok(columns)
    }

    /// A column of time stamps that is none of the names.
    pub fn stamps(&self) -> Option<usize> {
        let is_free = |j: &usize| !self.places.iter().flatten().any(|place| place == j);
        let named = |stamp: &&str| {
            (0..self.cells.len()).filter(is_free).find(|&j| plain(name_and_unit(self.cells[j]).0) == *stamp)
        };
        STAMPS.iter().find_map(named)
    }

    /// An empty cell may head a column, such as an index, or be only padding, as is the tab after a `#`. The rows decide.
    pub fn aligned(self, names: &[String]) -> Result<Self, Fault> {
        let Some(blank) = self.cells.iter().position(|cell| cell.is_empty()) else { return Ok(self) };
        let cells: Vec<&str> = self.cells.iter().copied().filter(|cell| !cell.is_empty()).collect();
        let rows = self.rows().filter(|row| !row.is_comment() && !row.cells.is_empty());
        if rows.clone().any(|row| row.cells.len() > cells.len()) {
            return Ok(self);
        }
        // No row reaches the last name. Either that column is empty throughout, or the names have moved.
        let closed = Self { places: places(&cells, names), cells, ..self };
        let needs_last = self.places.iter().flatten().any(|&j| j >= closed.cells.len());
        let has_all_fields = rows.clone().all(|row| row.fields >= self.cells.len());
        let rises = |j: usize| {
            let values = rows.clone().map(|row| number(row.cell(j)));
            values.clone().all(|value| value.is_some()) && values.is_sorted_by(|a, b| a < b)
        };
        let line = self.line;
        let first_name = closed.places.iter().position(|places| places.contains(&blank)).map(|i| &*names[i]);
        let is_column = match first_name {
            _ if has_all_fields && self.separator != Some('\t') => Some(true),
            _ if needs_last => Some(false),
            Some(TIME) => Some(rises(blank + 1)),
            // An index rises in every row, and a signal does not.
            Some(_) if rises(blank) => Some(true),
            None if rises(blank) => has_all_fields.then_some(true),
            _ => (!has_all_fields).then_some(false),
        };
        is_column.map(|is_column| if is_column { self } else { closed }).ok_or_else(|| Fault {
            message: format!("on line {}, it is not clear which column each name heads", line),
            help: "give every column a name, with one separator between two names and none before the first",
        })
    }
}

//! A log saved as text: a header of signal names, and a row for each step.

use ctl_numerics::Matrix;

use super::table::{self, Fault, Marks};
use crate::wording;

/// A title may come before the header.
const MOST_TITLE_LINES: usize = 1000;
const MOST_TITLE_BYTES: usize = 1 << 20;
/// What instruments call `t`, as [`plain`] spells it.
const TIMES: [&str; 3] = ["time", "times", "seconds"];

pub struct Log {
    pub values: Matrix,
    /// Where each row stands in the file.
    pub lines: Vec<usize>,
}

struct Header<'t> {
    line: usize,
    separator: Option<char>,
    cells: Vec<&'t str>,
    /// For each name, the columns that could be meant.
    places: Vec<Vec<usize>>,
}

/// So that `X_1` and `x [1]` are `x[1]`.
fn plain(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !"[]()_".contains(*c))
        .flat_map(char::to_lowercase)
        .collect()
}

impl<'t> Header<'t> {
    fn read(line: usize, text: &'t str, names: &[String]) -> Self {
        // NumPy and MATLAB write it as a comment.
        let text = text.trim_start_matches(['#', '%']);
        // The header decides, since a row's text may hold any mark.
        let separator =
            table::separator(&[(line, text)]).or_else(|| text.trim().contains('\t').then_some('\t'));
        let cells = table::cells(text, separator);
        let spellings: Vec<String> = cells.iter().map(|cell| plain(cell)).collect();
        let places = |name: &String| {
            let own = plain(name);
            let tests: [&dyn Fn(&usize) -> bool; 3] = [
                &|&j| cells[j] == name,
                // `X` is no spelling of `x` if the model has both.
                &|&j| spellings[j] == own && !names.iter().any(|other| other == cells[j]),
                &|&j| name == "t" && TIMES.contains(&&*spellings[j]),
            ];
            let found = tests.map(|test| Vec::from_iter((0..cells.len()).filter(test)));
            found.into_iter().find(|places| !places.is_empty()).unwrap_or_default()
        };
        Self { line, separator, places: names.iter().map(places).collect(), cells }
    }

    /// Of the lines above the numbers, the last that has the most names.
    fn find(text: &'t str, names: &[String]) -> Option<Self> {
        let (mut best, mut passed): (Option<Self>, _) = (None, 0);
        for (line, text) in (1..).zip(text.lines()).take(MOST_TITLE_LINES) {
            if passed > MOST_TITLE_BYTES {
                break;
            }
            passed += text.len();
            let whole = best.as_ref().filter(|header| header.named() == names.len());
            let is_row = |header: &Self| {
                let cells = table::cells(text, header.separator);
                header
                    .places
                    .iter()
                    .flatten()
                    .any(|&j| cells.get(j).and_then(|cell| table::number(cell)).is_some())
            };
            if whole.is_some_and(|header| table::is_comment(text) || is_row(header)) {
                if table::is_comment(text) {
                    continue;
                }
                break;
            }
            let header = Self::read(line, text, names);
            if header.named() >= best.as_ref().map_or(1, Self::named) {
                best = Some(header);
            }
        }
        best
    }

    fn named(&self) -> usize {
        self.places.iter().filter(|places| !places.is_empty()).count()
    }

    fn columns(&self, names: &[String]) -> Result<Vec<usize>, Fault> {
        let missing =
            names.iter().zip(&self.places).filter(|(_, places)| places.is_empty()).map(|(name, _)| name);
        if self.named() < names.len() {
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
}

pub fn has(text: &str, names: &[String]) -> bool {
    Header::find(text, names).is_some_and(|header| header.named() == names.len())
}

/// The columns with these names.
pub fn parse(text: &str, names: &[String]) -> Result<Log, Fault> {
    let header = Header::find(text, names).ok_or_else(|| Fault {
        message: format!("it has no header that names {}", wording::names(names)),
        help: "put the names on a line above the numbers",
    })?;
    let (places, width) = (header.columns(names)?, header.cells.len());
    let (mut columns, mut lines, mut marks) = (vec![Vec::new(); names.len()], Vec::new(), Marks::default());
    for (line, text) in (1..).zip(text.lines()).skip(header.line).filter(|(_, text)| !table::is_comment(text))
    {
        let cells = table::cells(text, header.separator);
        if cells.is_empty() {
            continue;
        } else if cells.len() > width || (header.separator.is_none() && cells.len() < width) {
            let found = wording::count(cells.len(), "entry", "entries");
            let message = format!("line {line} has {found}, but the header has {width}");
            return Err(Fault { message, help: "give every row one entry for each name" });
        }
        for ((column, &place), name) in columns.iter_mut().zip(&places).zip(names) {
            let cell = cells.get(place).copied().unwrap_or("");
            marks.see(line, cell);
            let Some(value) = table::number(cell).filter(|value| value.is_finite()) else {
                marks.check(header.separator)?;
                let help = if lines.is_empty() {
                    "the numbers must start right under the header, in the model's units"
                } else {
                    "keep the longest stretch without a gap, or record again; leaving the row out would join steps that were apart"
                };
                return Err(Fault {
                    message: format!("on line {line}, `{name}` {}", table::no_number(cell)),
                    help,
                });
            };
            column.push(value);
        }
        lines.push(line);
    }
    marks.check(header.separator)?;
    if lines.is_empty() {
        return Err(Fault {
            message: "it holds no numbers".to_owned(),
            help: "write a row for each step under the header",
        });
    }
    Ok(Log {
        values: Matrix::from_columns(lines.len(), names.len(), columns.into_iter().flatten().collect()),
        lines,
    })
}

//! A matrix saved as text.

use ctl_numerics::Matrix;

use crate::wording;

/// What a spreadsheet writes for a formula that failed. A row that opens with one is no comment.
const FAILED_CELLS: [&str; 8] =
    ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"];

pub struct Fault {
    pub message: String,
    pub help: &'static str,
}

pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    // Spreadsheets may open a file with `sep=;`.
    (line.starts_with('#') && !FAILED_CELLS.iter().any(|cell| line.starts_with(cell)))
        || line.starts_with("sep=")
}

/// With their numbers.
fn filled_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !is_comment(line) && !line.trim().is_empty())
}

/// The number of entries, which is not exact from `enough` on.
pub fn count_up_to(text: &str, enough: usize) -> usize {
    let separator = separator(&filled_lines(text).take(enough).collect::<Vec<_>>());
    let is_gap = |c: char| separator.map_or(c.is_whitespace(), |separator| c == separator);
    filled_lines(text)
        .flat_map(|(_, line)| line.split(is_gap).filter(|cell| separator.is_some() || !cell.is_empty()))
        .take(enough)
        .count()
}

pub fn parse(text: &str) -> Result<Matrix, Fault> {
    let lines: Vec<(usize, &str)> = filled_lines(text).collect();
    let separator = separator(&lines);
    // Split anew for each pass: kept, the cells would take many times the file's size.
    let rows = lines
        .iter()
        .map(|&(line, text)| (line, cells(text, separator)))
        .filter(|(_, cells)| !cells.is_empty());

    let Some((first_line, first)) = rows.clone().next() else {
        return Err(Fault {
            message: "it holds no numbers".to_owned(),
            help: "write one row of the matrix on each line",
        });
    };
    let mut marks = Marks::default();
    rows.clone().for_each(|(line, cells)| cells.iter().for_each(|cell| marks.see(line, cell)));
    marks.check(separator)?;
    let mut numbers = Vec::new();
    for (line, cells) in rows {
        for (column, cell) in (1..).zip(&cells) {
            numbers.push(number(cell).ok_or_else(|| Fault {
                message: format!("line {line}, entry {column} {}", no_number(cell)),
                help: "a matrix holds only numbers; start the line of a title or header with `#`",
            })?);
        }
        if cells.len() != first.len() {
            let found = wording::count(cells.len(), "entry", "entries");
            let message = format!("line {line} has {found}, but line {first_line} has {}", first.len());
            return Err(Fault { message, help: "give every row the same number of entries" });
        }
    }
    Ok(Matrix::from_columns(first.len(), numbers.len() / first.len(), numbers).t())
}

/// `None` for white space.
pub fn separator(lines: &[(usize, &str)]) -> Option<char> {
    let anywhere = |found: &dyn Fn(&str) -> bool| lines.iter().any(|(_, line)| found(line.trim()));
    // A tab beside a comma only pads it.
    let bare_tab = |line: &str| line.contains('\t') && !line.contains(",\t") && !line.contains("\t,");
    if anywhere(&|line| line.contains(';')) {
        Some(';')
    } else if anywhere(&bare_tab) && anywhere(&|line| line.contains(',')) {
        Some('\t')
    } else {
        anywhere(&|line| line.contains(',')).then_some(',')
    }
}

pub fn cells(line: &str, separator: Option<char>) -> Vec<&str> {
    let mut cells: Vec<&str> = match separator {
        Some(separator) => {
            let mut quoted = false;
            let ends_cell = |c: char| {
                quoted ^= c == '"';
                c == separator && !quoted
            };
            line.split(ends_cell).collect()
        }
        None => line.split_whitespace().collect(),
    };
    cells.iter_mut().for_each(|cell| *cell = cell.trim().trim_matches('"').trim());
    while cells.last() == Some(&"") {
        cells.pop();
    }
    cells
}

/// The first comma and the first point in any number, with their lines.
#[derive(Default)]
pub struct Marks<'t> {
    comma: Option<(usize, &'t str)>,
    point: Option<(usize, &'t str)>,
    /// Whether some comma cannot be separating thousands.
    is_decimal: bool,
}

impl<'t> Marks<'t> {
    pub fn see(&mut self, line: usize, cell: &'t str) {
        if !cell.ends_with(|c: char| c.is_ascii_digit()) {
            return;
        }
        if self.point.is_none() && cell.contains('.') {
            self.point = Some((line, cell));
        }
        if let Some((whole, rest)) = cell.trim_start_matches(['-', '+', '−']).split_once(',') {
            self.comma.get_or_insert((line, cell));
            self.is_decimal |= whole.starts_with('0') || whole.len() > 3 || rest.len() != 3;
        }
    }

    /// Refuses a comma or point that could be a decimal mark or a thousands separator.
    pub fn check(&self, separator: Option<char>) -> Result<(), Fault> {
        let Some((line, cell)) = self.comma else { return Ok(()) };
        let message = if let Some((other_line, other)) = self.point {
            format!("line {line} has a comma in `{cell}`, and line {other_line} a point in `{other}`")
        } else if separator != Some(';') && !self.is_decimal {
            format!("on line {line}, the comma in `{cell}` could be a decimal mark or separate thousands")
        } else {
            return Ok(());
        };
        Err(Fault { message, help: "use one decimal mark throughout, and no thousands separators" })
    }
}

pub fn number(cell: &str) -> Option<f64> {
    let value: f64 = cell.parse().or_else(|_| cell.replace(',', ".").replace('−', "-").parse()).ok()?;
    // An overflow must not pass for a written `inf`.
    (value.is_finite() || (value.is_infinite() && !cell.contains(|c: char| c.is_ascii_digit())))
        .then_some(value)
}

/// Completes a sentence about a cell.
pub fn no_number(cell: &str) -> String {
    let shown: String = cell.chars().take(40).flat_map(char::escape_debug).collect();
    if cell.is_empty() { "is empty".to_owned() } else { format!("is `{shown}`, not a number") }
}

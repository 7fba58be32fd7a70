//! A matrix saved as text.

use ctl_numerics::Matrix;

use super::cells::{self, Fault, Marks, Row, is_comment, no_number, number};
use super::octave;
use crate::wording;

/// What a row of empty cells between two others means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EmptyRows {
    /// The rows after it would move up.
    Refused,
    /// The rows are samples, in no order.
    Skipped,
}

fn filled_lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().filter(|line| !is_comment(line) && !line.trim().is_empty())
}

/// The number of entries, which is not exact from `enough` on.
pub fn count_up_to(text: &str, enough: usize) -> usize {
    let separator = separator(filled_lines(text).take(enough));
    let is_gap = |c: char| separator.map_or(c.is_whitespace(), |separator| c == separator);
    filled_lines(text)
        .flat_map(|line| line.split(is_gap).filter(|cell| separator.is_some() || !cell.is_empty()))
        .take(enough)
        .count()
}

/// The number of entries in the first row, if that holds a number.
pub fn width(text: &str) -> Option<usize> {
    let first = Row::read(
        1,
        filled_lines(text).find(|line| line.contains(char::is_alphanumeric))?,
        separator(filled_lines(text)),
    );
    first.cells.iter().any(|cell| number(cell).is_some()).then_some(first.cells.len())
}

pub fn parse(text: &str, empty_rows: EmptyRows) -> Result<Matrix, Fault> {
    let declared = octave::shape(text)?;
    let separator = separator(filled_lines(text));
    // Split anew for each pass: kept, the cells would take many times the file's size.
    let rows = cells::rows(text, 1, separator).filter(|row| !row.is_comment());
    let mut marks = Marks::default();
    rows.clone().for_each(|row| row.cells.iter().for_each(|cell| marks.see(row.line, cell)));
    marks.check(separator)?;

    let mut rows = rows.skip_while(|row| row.cells.is_empty()).peekable();
    let (first_line, width) = rows.peek().map(|row| (row.line, row.cells.len())).ok_or_else(|| Fault {
        message: "it holds no numbers".to_owned(),
        help: "write one row of the matrix on each line",
    })?;
    let (mut numbers, mut gap) = (Vec::new(), None);
    for row in rows {
        let line = row.line;
        if row.cells.is_empty() {
            gap = gap.or(row.has_only_empty_cells().then_some(line));
            continue;
        } else if let Some(gap) = gap.filter(|_| empty_rows == EmptyRows::Refused) {
            let message = format!("line {gap} has only empty cells");
            return Err(Fault { message, help: "write the numbers of that row, zeros too, or delete it" });
        }
        for (column, cell) in (1..).zip(&row.cells) {
            numbers.push(number(cell).ok_or_else(|| Fault {
                message: format!("line {line}, entry {column} {}", no_number(cell)),
                help: if cell.starts_with('#') {
                    "mend the formula that failed; a comment has a line of its own, and a space after its `#`"
                } else {
                    "a matrix holds only numbers; start the line of a title or header with `#`"
                },
            })?);
        }
        if row.cells.len() != width {
            let found = wording::count(row.cells.len(), "entry", "entries");
            let message = format!("line {line} has {found}, but line {first_line} has {width}");
            return Err(Fault { message, help: "give every row the same number of entries" });
        }
    }
    let matrix = Matrix::from_columns(width, numbers.len() / width, numbers).t();
    match declared.filter(|&(_, shape)| shape != matrix.shape()) {
        None => Ok(matrix),
        Some((line, shape)) => {
            let [declared, found] = [shape, matrix.shape()].map(wording::shape);
            let message = format!("line {line} announces a {declared} matrix, but a {found} one follows");
            Err(Fault { message, help: "save it again" })
        }
    }
}

/// `None` for white space.
pub fn separator<'t>(lines: impl Iterator<Item = &'t str> + Clone) -> Option<char> {
    let anywhere = |found: &dyn Fn(&str) -> bool| lines.clone().any(|line| found(line.trim()));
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

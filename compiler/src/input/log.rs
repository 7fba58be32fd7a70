//! A log saved as text: a header of signal names, and a row for each step.

use ctl_numerics::Matrix;

use super::table::{self, Fault};
use crate::wording;

/// Lines of a title may come before the header.
const MOST_TITLE_LINES: usize = 100;

/// So that `X_1` and `x [1]` are `x[1]`.
fn plain(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !"[]()_".contains(*c))
        .flat_map(char::to_lowercase)
        .collect()
}

/// The columns with these names. A file without a header will do if it has just so many.
pub fn parse(text: &str, names: &[String]) -> Result<Matrix, Fault> {
    let lines = table::lines(text);
    let matrix = match (0..lines.len().min(MOST_TITLE_LINES))
        .find_map(|start| under_header(&lines[start..], names))
    {
        Some(matrix) => matrix?,
        None => {
            table::parse(text).ok().filter(|matrix| matrix.cols() == names.len()).ok_or_else(|| Fault {
                message: format!("it has no header that names {}", wording::names(names)),
                help: "put the names on a line above the numbers",
            })?
        }
    };
    match (0..matrix.rows()).find(|&i| !matrix.row_range(i..i + 1).is_finite()) {
        None => Ok(matrix),
        Some(i) => Err(Fault { message: format!("row {} is not finite", i + 1), help: "remove that row" }),
    }
}

/// `None` unless the first line is a header with all the names.
fn under_header(lines: &[(usize, &str)], names: &[String]) -> Option<Result<Matrix, Fault>> {
    // The header decides, since a row's text may hold any mark.
    let separator =
        table::separator(&lines[..1]).or_else(|| lines[0].1.trim().contains('\t').then_some('\t'));
    let header = table::cells(lines[0].1, separator);
    let mut columns = Vec::new();
    for name in names {
        let places = |is_same: &dyn Fn(&str) -> bool| {
            (0..header.len()).filter(|&j| is_same(header[j])).collect::<Vec<_>>()
        };
        let exact = places(&|cell| cell == name);
        match if exact.is_empty() { places(&|cell| plain(cell) == plain(name)) } else { exact }[..] {
            [] => return None,
            [column] => columns.push(column),
            _ => {
                return Some(Err(Fault {
                    message: format!("several columns could be `{name}`"),
                    help: "rename the others",
                }));
            }
        }
    }
    let mut rows = Vec::new();
    for &(number, line) in &lines[1..] {
        let cells = table::cells(line, separator);
        if cells.len() > header.len()
            || (separator.is_none() && !cells.is_empty() && cells.len() < header.len())
        {
            let message = format!(
                "line {number} has {}, but the header has {}",
                wording::count(cells.len(), "entry", "entries"),
                header.len()
            );
            return Some(Err(Fault { message, help: "give every row one entry for each name" }));
        }
        rows.extend(
            (!cells.is_empty())
                .then(|| (number, columns.iter().map(|&j| cells.get(j).copied().unwrap_or("")).collect())),
        );
    }
    Some(
        table::matrix(&rows, separator)
            .map_err(|fault| Fault { help: "each row needs a number under each name that is used", ..fault }),
    )
}

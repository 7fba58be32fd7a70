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

/// With their numbers, and without comments.
pub fn lines(text: &str) -> Vec<(usize, &str)> {
    // Spreadsheets may open a file with `sep=;`.
    let is_comment =
        |line: &str| line.starts_with('#') && !FAILED_CELLS.iter().any(|cell| line.starts_with(cell));
    let is_data = |line: &str| !is_comment(line.trim_start()) && !line.starts_with("sep=");
    (1..).zip(text.lines()).filter(|(_, line)| is_data(line)).collect()
}

pub fn parse(text: &str) -> Result<Matrix, Fault> {
    let lines = lines(text);
    let separator = separator(&lines);
    let mut rows: Vec<(usize, Vec<&str>)> =
        lines.iter().map(|&(number, line)| (number, cells(line, separator))).collect();
    rows.retain(|(_, cells)| !cells.is_empty());
    matrix(&rows, separator)
}

pub fn matrix(rows: &[(usize, Vec<&str>)], separator: Option<char>) -> Result<Matrix, Fault> {
    let Some((first_line, first)) = rows.first() else {
        return Err(Fault {
            message: "it holds no numbers".to_owned(),
            help: "write one row of the matrix on each line",
        });
    };
    check_marks(rows, separator)?;
    let mut numbers = Vec::new();
    for (line, cells) in rows {
        let row: Vec<f64> =
            (1..).zip(cells).map(|(column, cell)| number(cell, *line, column)).collect::<Result<_, _>>()?;
        numbers.push(row);
        if cells.len() != first.len() {
            let found = wording::count(cells.len(), "entry", "entries");
            let message = format!("line {line} has {found}, but line {first_line} has {}", first.len());
            return Err(Fault { message, help: "give every row the same number of entries" });
        }
    }
    Ok(Matrix::from_rows(&numbers))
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

/// Refuses a comma or point that could be a decimal mark or a thousands separator.
fn check_marks(rows: &[(usize, Vec<&str>)], separator: Option<char>) -> Result<(), Fault> {
    let with = |mark: char| {
        let all = rows.iter().flat_map(|(line, cells)| cells.iter().map(move |cell| (*line, *cell)));
        all.filter(move |(_, cell)| cell.contains(mark) && cell.ends_with(|c: char| c.is_ascii_digit()))
    };
    let groups_thousands = |cell: &str| {
        let digits = cell.trim_start_matches(['-', '+', '−']);
        digits
            .split_once(',')
            .is_some_and(|(whole, rest)| !whole.starts_with('0') && whole.len() <= 3 && rest.len() == 3)
    };
    let Some((line, cell)) = with(',').next() else { return Ok(()) };
    let message = if let Some((other_line, other)) = with('.').next() {
        format!("line {line} has a comma in `{cell}`, and line {other_line} a point in `{other}`")
    } else if separator != Some(';') && with(',').all(|(_, cell)| groups_thousands(cell)) {
        format!("on line {line}, the comma in `{cell}` could be a decimal mark or separate thousands")
    } else {
        return Ok(());
    };
    Err(Fault { message, help: "use one decimal mark throughout, and no thousands separators" })
}

fn number(cell: &str, line: usize, column: usize) -> Result<f64, Fault> {
    let value = cell.replace(',', ".").replace('−', "-").parse::<f64>().ok();
    // An overflow must not pass for a written `inf`.
    let sound = |value: &f64| {
        value.is_finite() || (value.is_infinite() && !cell.contains(|c: char| c.is_ascii_digit()))
    };
    value.filter(sound).ok_or_else(|| {
        let shown: String = cell.chars().take(40).flat_map(char::escape_debug).collect();
        let found =
            if cell.is_empty() { "is empty".to_owned() } else { format!("is `{shown}`, not a number") };
        Fault {
            message: format!("line {line}, entry {column} {found}"),
            help: "a matrix holds only numbers; start the line of a title or header with `#`",
        }
    })
}

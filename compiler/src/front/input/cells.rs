//! Lines of text as cells, and cells as numbers.

/// How spreadsheets in some languages write a failed formula. All others end in `!` or `?`, or have a `/`.
const UNMARKED_FAILURES: [&str; 7] =
    ["NV", "YOK", "SAKNAS", "HIÁNYZIK", "NENÍ_K_DISPOZICI", "NEDOSTUPNÝ", "GETTING_DATA"];

pub struct Fault {
    pub message: String,
    pub help: &'static str,
}

/// One line, or several if a quoted cell holds line breaks.
pub struct Row<'t> {
    pub line: usize,
    pub text: &'t str,
    /// Without the empty ones at the end.
    pub cells: Vec<&'t str>,
    /// The number of cells, with those.
    pub fields: usize,
}

impl<'t> Row<'t> {
    /// The row that `rest` opens with. Without a separator, white space parts the cells.
    pub fn read(line: usize, rest: &'t str, separator: Option<char>) -> Self {
        let ends_cell =
            |c: char| c == '\n' || separator.map_or(c.is_whitespace(), |separator| c == separator);
        let is_padding = |c: char| c.is_whitespace() && c != '\n' && Some(c) != separator;
        let ends_quoted = |after: &str| {
            let next = if separator.is_some() { after.trim_start_matches(is_padding) } else { after };
            next.chars().next().is_none_or(ends_cell)
        };
        let (mut cells, mut left) = (Vec::new(), rest);
        loop {
            left = left.trim_start_matches(is_padding);
            let quoted = quoted_length(left).filter(|&length| ends_quoted(&left[length..])).unwrap_or(0);
            let end = left[quoted..].find(ends_cell).map_or(left.len(), |length| quoted + length);
            cells.push(left[..end].trim().trim_matches('"').trim());
            left = &left[end..];
            match left.chars().next() {
                None | Some('\n') => break,
                Some(mark) => left = &left[mark.len_utf8()..],
            }
        }
        let written = cells.len();
        while cells.last() == Some(&"") {
            cells.pop();
        }
        let fields = if separator.is_some() { written } else { cells.len() };
        Self { line, text: &rest[..rest.len() - left.len()], cells, fields }
    }

    pub fn cell(&self, place: usize) -> &'t str {
        self.cells.get(place).copied().unwrap_or("")
    }

    /// Whether it has separators or quotes, and nothing in them. A blank line has no cells at all.
    pub fn has_only_empty_cells(&self) -> bool {
        self.cells.is_empty() && !self.text.trim_matches(' ').is_empty()
    }

    pub fn is_comment(&self) -> bool {
        is_comment(self.text)
    }
}

/// Of the quoted text that `text` opens with, as in RFC 4180: a quote within it is doubled.
fn quoted_length(text: &str) -> Option<usize> {
    let mut left = text.strip_prefix('"')?;
    loop {
        left = left.split_once('"')?.1;
        match left.strip_prefix('"') {
            Some(later) => left = later,
            None => return Some(text.len() - left.len()),
        }
    }
}

/// The rows of `text`, whose first line has this number.
pub fn rows(text: &str, first_line: usize, separator: Option<char>) -> impl Iterator<Item = Row<'_>> + Clone {
    let (mut rest, mut line) = (text, first_line);
    std::iter::from_fn(move || {
        // A quote in a comment does not reach past its line.
        let first = rest.lines().next()?;
        let row = Row::read(line, if is_comment(first) { first } else { rest }, separator);
        line += 1 + if row.text.len() > first.len() { row.text.matches('\n').count() } else { 0 };
        rest = rest.get(row.text.len() + 1..).unwrap_or("");
        Some(row)
    })
}

/// A spreadsheet's failed formula opens with `#` too, and makes its line a row.
pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    // Spreadsheets may open a file with `sep=;`.
    let Some(rest) = line.strip_prefix('#') else { return line.starts_with("sep=") };
    let mut words = rest.split(|c: char| c.is_whitespace() || ",;".contains(c));
    let first = words.next().unwrap_or("");
    let is_marked = first.ends_with(['!', '?']) || first.contains('/');
    let is_upper = first.contains(char::is_alphabetic) && !first.contains(char::is_lowercase);
    if is_upper && (is_marked || UNMARKED_FAILURES.contains(&first)) {
        // Unless prose follows, as in `#I/O log`.
        let after = &rest[first.len()..];
        return after.starts_with(' ') && after.trim_start().starts_with(char::is_alphabetic);
    }
    // Any other such word, or the `###` of a narrow column, is a cell if only numbers follow it.
    let is_word =
        is_upper || first.ends_with(['!', '?']) || (first.len() > 1 && first.chars().all(|c| c == '#'));
    let mut others = words.filter(|word| !word.is_empty()).peekable();
    let is_spaced = rest[first.len()..].starts_with(' ');
    let is_cell = |word: &str| word.strip_prefix('#') == Some(first) || number(word).is_some();
    // `#RUN 3` is a remark.
    let is_remark = is_spaced && others.clone().all(|word| !word.contains('.'));
    !(is_word && !is_remark && others.peek().is_some() && others.all(is_cell))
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

/// As a message can quote it.
pub fn shown(cell: &str) -> String {
    cell.chars().take(40).flat_map(char::escape_debug).collect()
}

/// Completes a sentence about a cell.
pub fn no_number(cell: &str) -> String {
    if cell.is_empty() { "is empty".to_owned() } else { format!("is `{}`, not a number", shown(cell)) }
}

/// A number, or the place from 1 of a label. A label's case counts only if it must.
pub fn number_or_label(cell: &str, labels: &[&str]) -> Option<f64> {
    let place = |is_same: fn(&str, &str) -> bool| {
        let mut places = (1_u32..).zip(labels).filter(|(_, label)| is_same(label, cell));
        places.next().filter(|_| places.next().is_none()).map(|(place, _)| f64::from(place))
    };
    place(|label, cell| label == cell).or_else(|| place(str::eq_ignore_ascii_case)).or_else(|| number(cell))
}

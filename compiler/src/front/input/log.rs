//! A log saved as text: a header of signal names, and a row for each step.

use std::collections::BTreeMap;

use ctl_numerics::Matrix;

use super::cells::{Fault, Marks, Row, no_number, number, number_or_label, shown};
use super::header::{Header, TIME, name_and_unit};
use super::times::{Column, Pace};
use crate::wording;

const NO_GAPS: &str = "keep the longest stretch without a gap, or record again; leaving the row out would join steps that were apart";

/// What is asked of a log's times.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    /// The rows are samples, in no order.
    Ignored,
    /// Each row is a step. If the log tells the time, that must show them to be in order, with none missing.
    Checked,
    /// The design works with `t`, so it is a number in the model's unit.
    Needed,
    /// What a machine was shown, so a cell may also be empty, or not finite. As `Checked` if its steps are even.
    Replayed { is_even: bool },
}

pub struct Log {
    pub values: Matrix,
    /// Where each row stands in the file.
    pub lines: Vec<usize>,
    pub pace: Pace,
}

/// The rows that have one number of fields.
struct Kind {
    count: usize,
    first_line: usize,
    /// In how many of them the last field is a number, and in how many it is empty.
    last_numbers: usize,
    last_empty: usize,
}

struct Reader<'t, 'h> {
    header: &'h Header<'t>,
    names: &'h [String],
    labels: &'h [Vec<&'h str>],
    places: &'h [usize],
    columns: Vec<Vec<f64>>,
    lines: Vec<usize>,
    marks: Marks<'t>,
    kinds: BTreeMap<usize, Kind>,
    /// For each break between two rows in which a row was left empty or commented out, its first such line.
    gaps: Vec<usize>,
    takes_missing: bool,
}

pub fn has(text: &str, names: &[String], labels: &[Vec<&str>]) -> bool {
    Header::find(text, names, labels).is_some_and(|header| header.is_whole())
}

/// The columns with these names. The first ones may hold their `labels`.
pub fn parse(text: &str, names: &[String], labels: &[Vec<&str>], timing: Timing) -> Result<Log, Fault> {
    let (takes_missing, timing) = match timing {
        Timing::Replayed { is_even } => (true, if is_even { Timing::Checked } else { Timing::Ignored }),
        _ => (false, timing),
    };
    let timed = [names, &[TIME.to_owned()]].concat();
    let is_timed = timing == Timing::Needed || (timing == Timing::Checked && has(text, &timed, labels));
    let sought = if is_timed { &timed } else { names };
    let header = Header::find(text, sought, labels).ok_or_else(|| Fault {
        message: format!("it has no header that names {}", wording::names(sought)),
        help: "put the names on a line above the numbers",
    })?;
    let mut header = header.aligned(sought)?;
    if is_timed && timing == Timing::Checked {
        // Any one of several clocks shows a missing row.
        header.places[names.len()].truncate(1);
    }
    let places = header.columns(sought)?;
    let time_place =
        places.get(names.len()).copied().or(header.stamps().filter(|_| timing == Timing::Checked));

    let mut reader = Reader {
        header: &header,
        names,
        labels,
        places: &places[..names.len()],
        columns: vec![Vec::new(); names.len()],
        lines: Vec::new(),
        marks: Marks::default(),
        kinds: BTreeMap::new(),
        gaps: Vec::new(),
        takes_missing,
    };
    let times = reader.read_all(time_place)?;
    let Reader { columns, lines, gaps, .. } = reader;

    let column = time_place.map(|place| Column {
        name: if is_timed { TIME } else { header.cells[place] },
        unit: name_and_unit(header.cells[place]).1,
        header_line: header.line,
        cells: &times,
        lines: &lines,
    });
    let pace = match column {
        None => Pace::default(),
        Some(column) if timing == Timing::Needed => column.exact_pace()?,
        Some(column) if is_timed => column.pace()?,
        Some(column) => column.rough_pace()?,
    };
    // Even times show that no step is missing, and so does an empty row after every row.
    let is_double_spaced = gaps.len() > 1 && gaps.len() + 1 == lines.len();
    if let Some(line) =
        gaps.first().filter(|_| timing != Timing::Ignored && pace.step.is_none() && !is_double_spaced)
    {
        return Err(Fault {
            message: format!("on line {line}, a row is empty or commented out"),
            help: NO_GAPS,
        });
    }
    let values = Matrix::from_columns(lines.len(), names.len(), columns.into_iter().flatten().collect());
    Ok(Log { values, lines, pace })
}

impl<'t> Reader<'t, '_> {
    /// Returns each row's cell at `time_place`.
    fn read_all(&mut self, time_place: Option<usize>) -> Result<Vec<&'t str>, Fault> {
        let (mut times, mut gap) = (Vec::new(), None);
        for row in self.header.rows() {
            if row.is_comment() || row.cells.is_empty() {
                let is_gap = row.has_only_empty_cells() || self.looks_like_a_row(&row);
                gap = gap.or(is_gap.then_some(row.line));
                continue;
            }
            self.gaps.extend(gap.take().filter(|_| !self.lines.is_empty()));
            self.check_shape(&row)?;
            self.take_numbers(&row)?;
            if let Some(time) = time_place.map(|place| row.cell(place)) {
                times.push(time);
                if time.contains([',', '.']) && number(time).is_some() {
                    self.marks.see(row.line, time);
                }
            }
        }
        self.marks.check(self.header.separator)?;
        if self.lines.is_empty() {
            let help = "write a row for each step under the header";
            return Err(Fault { message: "it holds no numbers".to_owned(), help });
        }
        self.check_kinds().map(|()| times)
    }

    fn labels_of(&self, column: usize) -> &[&str] {
        self.labels.get(column).map_or(&[], |own| own)
    }

    /// Whether it has a number for each name, but for the cell that a `#` may have spoilt.
    fn looks_like_a_row(&self, row: &Row) -> bool {
        let unmarked = Row::read(row.line, row.text.trim_start_matches(['#', ' ']), self.header.separator);
        let mut later = self.places.iter().enumerate().filter(|&(_, &place)| place > 0).peekable();
        let fits = self.header.separator.is_some() || unmarked.cells.len() == self.header.cells.len();
        fits && later.peek().is_some()
            && later.all(|(i, &place)| number_or_label(unmarked.cell(place), self.labels_of(i)).is_some())
    }

    fn check_shape(&mut self, row: &Row) -> Result<(), Fault> {
        let (Header { separator, cells, .. }, line) = (self.header, row.line);
        // Two stray quotes would swallow the rows between them.
        let is_row = |text: &str| self.looks_like_a_row(&Row::read(line, text, *separator));
        if row.text.contains('\n') && row.text.lines().filter(|text| is_row(text)).count() > 1 {
            let message = format!("on line {line}, a quoted cell opens that takes in other rows");
            return Err(Fault { message, help: "remove the quote, or close it on that line" });
        }
        if row.cells.len() > cells.len() || (separator.is_none() && row.cells.len() < cells.len()) {
            return Err(miscounted(line, row.cells.len(), &format!("the header has {}", cells.len())));
        }
        let first = Kind { count: 0, first_line: line, last_numbers: 0, last_empty: 0 };
        let kind = self.kinds.entry(row.fields).or_insert(first);
        let last = row.cell(row.fields - 1);
        kind.count += 1;
        kind.last_empty += usize::from(last.is_empty());
        kind.last_numbers += usize::from(last.ends_with(|c: char| c.is_ascii_digit()));
        Ok(())
    }

    /// A row that has lost or gained a separator has its numbers under the wrong names. One may leave out a remark, though.
    fn check_kinds(&self) -> Result<(), Fault> {
        let Some((&usual, most)) = self.kinds.iter().max_by_key(|(_, kind)| kind.count) else {
            return Ok(());
        };
        let width = self.header.cells.len();
        let is_odd = |&(&fields, _): &(&usize, &Kind)| {
            let has_lost = fields < usual && usual == width && most.last_numbers == most.count;
            let has_gained = fields > usual && usual == width && most.last_empty == most.count;
            has_lost || has_gained
        };
        self.kinds.iter().find(is_odd).map_or(Ok(()), |(&fields, kind)| {
            Err(miscounted(kind.first_line, fields, &format!("line {} has {usual}", most.first_line)))
        })
    }

    fn take_numbers(&mut self, row: &Row<'t>) -> Result<(), Fault> {
        for (column, (&place, name)) in self.places.iter().zip(self.names).enumerate() {
            let cell = row.cell(place);
            self.marks.see(row.line, cell);
            let labels = self.labels_of(column);
            let value = number_or_label(cell, labels);
            let value = match self.takes_missing {
                true => value.or(is_missing(cell).then_some(f64::NAN)),
                false => value.filter(|value| value.is_finite()),
            };
            let Some(value) = value else {
                if !labels.is_empty() && !cell.is_empty() {
                    let message = format!(
                        "on line {}, `{name}` is `{}`, but its labels are {}",
                        row.line,
                        shown(cell),
                        wording::names(labels)
                    );
                    return Err(Fault {
                        message,
                        help: "write each mode by its label, or by its number from 1 on",
                    });
                }
                self.marks.check(self.header.separator)?;
                let help = match self.lines.is_empty() {
                    _ if self.takes_missing => "leave the cell empty, or write NaN, where there is no value",
                    true => "the numbers must start right under the header, in the model's units",
                    false => NO_GAPS,
                };
                return Err(Fault {
                    message: format!("on line {}, `{name}` {}", row.line, no_number(cell)),
                    help,
                });
            };
            self.columns[column].push(value);
        }
        self.lines.push(row.line);
        Ok(())
    }
}

/// As firmware, spreadsheets and data tools write that there is no value.
fn is_missing(cell: &str) -> bool {
    ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(cell))
}

fn miscounted(line: usize, count: usize, against: &str) -> Fault {
    let message = format!("line {line} has {}, but {against}", wording::count(count, "entry", "entries"));
    Fault { message, help: "give every row one entry for each name" }
}

//! A matrix saved by NumPy or MATLAB.

use ctl_numerics::Matrix;

use crate::{capacity, wording};

const RESAVE: &str =
    "save it again with NumPy's `save`, SciPy's `savemat`, or `save -v7` in MATLAB or Octave";

pub enum Fault {
    Unreadable { message: String, help: &'static str },
    TooManyEntries,
}

fn damaged() -> Fault {
    Fault::Unreadable { message: "it is cut short or damaged".to_owned(), help: RESAVE }
}

fn no_matrix(what: &str) -> Fault {
    Fault::Unreadable {
        message: format!("it holds {what}"),
        help: "save each matrix by itself, as a full array of real numbers",
    }
}

/// `kind` is NumPy's letter for floats, signed or unsigned integers, or flags. It stops once there are too many.
fn numbers(bytes: &[u8], kind: u8, width: usize, is_big: bool) -> Option<Vec<f64>> {
    let is_known = matches!((kind, width), (b'f', 4 | 8) | (b'i' | b'u' | b'b', 1 | 2 | 4 | 8));
    let number = |bytes: &[u8]| {
        let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if is_big { bytes.iter().fold(0, shift_in) } else { bytes.iter().rev().fold(0, shift_in) };
        match (kind, width) {
            (b'f', 4) => f32::from_bits(bits as u32).into(),
            (b'f', _) => f64::from_bits(bits),
            (b'i', _) => ((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f64,
            _ => bits as f64,
        }
    };
    is_known.then(|| bytes.chunks_exact(width).take(capacity::ENTRIES.most + 1).map(number).collect())
}

/// `entries` go by columns.
fn matrix(shape: &[usize], entries: Vec<f64>) -> Result<Matrix, Fault> {
    let (rows, cols) = match *shape {
        [] => (1, 1),
        [rows] => (rows, 1),
        [rows, cols] => (rows, cols),
        _ => return Err(no_matrix(&format!("an array of {} dimensions", shape.len()))),
    };
    if entries.len() > capacity::ENTRIES.most {
        Err(Fault::TooManyEntries)
    } else if rows.checked_mul(cols) != Some(entries.len()) {
        Err(damaged())
    } else if entries.is_empty() || entries.iter().any(|entry| entry.is_nan()) {
        Err(no_matrix(if entries.is_empty() { "an empty array" } else { "a NaN" }))
    } else {
        Ok(Matrix::from_columns(rows, cols, entries))
    }
}

pub fn numpy(bytes: &[u8]) -> Result<Matrix, Fault> {
    let Some([version, _, rest @ ..]) = bytes.strip_prefix(b"\x93NUMPY") else {
        return Err(Fault::Unreadable {
            message: "it is not a NumPy array".to_owned(),
            help: "write one with `numpy.save`",
        });
    };
    let (length, rest) = rest.split_at_checked(if *version == 1 { 2 } else { 4 }).ok_or_else(damaged)?;
    let length = length.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
    let (header, data) = rest.split_at_checked(length).ok_or_else(damaged)?;
    let header = String::from_utf8_lossy(header).replace(' ', "");
    let field = |key: &str, end: char| Some(header.split_once(key)?.1.split_once(end)?.0);
    let entries = match field("'descr':'", '\'').map(str::as_bytes) {
        Some(&[order, kind, width @ b'1'..=b'8']) => {
            numbers(data, kind, usize::from(width - b'0'), order == b'>')
        }
        _ => None,
    };
    let entries = entries
        .ok_or_else(|| no_matrix("something other than real numbers of 32 or 64 bits, or integers"))?;
    let sizes = field("'shape':(", ')').ok_or_else(damaged)?.split(',').filter(|size| !size.is_empty());
    match sizes.map(str::parse).collect::<Result<Vec<usize>, _>>().map_err(|_| damaged())?[..] {
        [rows, cols] if !header.contains("'fortran_order':True") => Ok(matrix(&[cols, rows], entries)?.t()),
        ref shape => matrix(shape, entries),
    }
}

/// The tagged elements of a level 5 MAT-file.
struct Elements<'b> {
    rest: &'b [u8],
    is_big: bool,
}

impl<'b> Elements<'b> {
    const MATRIX: usize = 14;
    const COMPRESSED: usize = 15;

    fn next(&mut self) -> Result<(usize, &'b [u8]), Fault> {
        let (tag, rest) = self.rest.split_at_checked(8).ok_or_else(damaged)?;
        let words = numbers(tag, b'u', 4, self.is_big).ok_or_else(damaged)?;
        let (kind, length) = (words[0] as usize, words[1] as usize);
        // Up to four bytes may stand inside the tag.
        if kind >> 16 > 0 {
            self.rest = rest;
            return Ok((kind & 0xffff, tag.get(4..4 + (kind >> 16)).ok_or_else(damaged)?));
        }
        let data = rest.get(..length).ok_or_else(damaged)?;
        self.rest = rest
            .get(if kind == Self::COMPRESSED { length } else { length.next_multiple_of(8) }..)
            .unwrap_or_default();
        Ok((kind, data))
    }

    fn numbers(&mut self) -> Result<Vec<f64>, Fault> {
        let (tag, data) = self.next()?;
        let (kind, width) = match tag {
            1..=6 => (b"ui"[tag % 2], 1 << ((tag - 1) / 2)),
            7 => (b'f', 4),
            9 => (b'f', 8),
            12 | 13 => (b"iu"[tag % 2], 8),
            _ => return Err(damaged()),
        };
        numbers(data, kind, width, self.is_big).ok_or_else(damaged)
    }

    /// Its name, and its value if it `is_wanted`.
    fn variable(
        mut self,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<(String, Option<Result<Matrix, Fault>>), Fault> {
        const OBJECT: usize = 17;
        let flags = *self.numbers()?.first().ok_or_else(damaged)? as usize;
        let shape: Vec<usize> = if flags & 0xff == OBJECT {
            Vec::new()
        } else {
            self.numbers()?.iter().map(|&size| size as usize).collect()
        };
        let name: String =
            String::from_utf8_lossy(self.next()?.1).chars().flat_map(char::escape_debug).collect();
        let value = is_wanted(&name).then(|| match flags & 0xff {
            _ if flags & 0x800 != 0 => Err(no_matrix(&format!("complex numbers in `{name}`"))),
            6..=15 => matrix(&shape, self.numbers()?),
            5 => Err(no_matrix(&format!("a sparse matrix in `{name}`"))),
            _ => Err(no_matrix(&format!("a cell, struct, text or object in `{name}`"))),
        });
        Ok((name, value))
    }
}

/// Without a name, the file must have one variable.
pub fn matlab(bytes: &[u8], wanted: Option<&str>) -> Result<Matrix, Fault> {
    let is_big = match bytes.get(124..128) {
        Some(b"\x00\x01IM") => false,
        Some(b"\x01\x00MI") => true,
        _ => {
            return Err(Fault::Unreadable {
                message: "it is not a MAT-file of version 5 to 7".to_owned(),
                help: RESAVE,
            });
        }
    };
    let (mut file, mut names, mut found) = (Elements { rest: &bytes[128..], is_big }, Vec::new(), None);
    let mut allowance = 4 * capacity::LOADED_BYTES.most;
    while !file.rest.is_empty() {
        let (mut element, inflated) = (file.next()?, &mut Vec::new());
        if element.0 == Elements::COMPRESSED {
            *inflated = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(element.1, allowance)
                .map_err(|error| {
                    let message =
                        format!("it unpacks to more than {} MiB", capacity::LOADED_BYTES.most >> 18);
                    if error.output.len() < allowance {
                        damaged()
                    } else {
                        Fault::Unreadable { message, help: "save only the matrices that the model needs" }
                    }
                })?;
            allowance -= inflated.len();
            // Octave overstates the length of an object. The checksum has shown that all of it is here.
            let (tag, data) = inflated.split_at_checked(8).ok_or_else(damaged)?;
            element = (numbers(tag, b'u', 4, is_big).ok_or_else(damaged)?[0] as usize, data);
        }
        if element.0 == Elements::MATRIX {
            let is_wanted = |name: &str| {
                !name.is_empty() && found.is_none() && wanted.is_none_or(|wanted| wanted == name)
            };
            let (name, value) = Elements { rest: element.1, is_big }.variable(is_wanted)?;
            found = found.or(value);
            names.extend((!name.is_empty()).then_some(name));
        }
    }
    found.filter(|_| wanted.is_some() || names.len() == 1).unwrap_or_else(|| {
        let message = format!("its variables are: {}", wording::names(&names));
        Err(Fault::Unreadable { message, help: "name one of them, as in `load(\"plant.mat\", \"A\")`" })
    })
}

//! Octave's own text format, whose comments say what the numbers mean. Only a full matrix is written as its rows.

use super::cells::{Fault, shown};

const RESAVE: &str = "save one real matrix with `A = full(double(A)); save -ascii -double A.txt A`, \
    or several with `save -v7 plant.mat A B`";

/// Rows and columns.
type Shape = (usize, usize);

/// The values of the comments `# key: value`, with their lines.
fn entries<'t>(text: &'t str, key: &'t str) -> impl Iterator<Item = (usize, &'t str)> {
    (1..).zip(text.lines()).filter_map(move |(line, text)| {
        Some((line, text.strip_prefix("# ")?.strip_prefix(key)?.strip_prefix(": ")?.trim()))
    })
}

/// The shape that such a file announces, and on which line. It is an error if its numbers are not a matrix's rows.
pub fn shape(text: &str) -> Result<Option<(usize, Shape)>, Fault> {
    // Each variable opens with its name and, on the next line, its type.
    let Some(((_, name), (line, kind))) = entries(text, "name")
        .next()
        .zip(entries(text, "type").next())
        .filter(|((name_line, _), (line, _))| name_line + 1 == *line)
    else {
        return Ok(None);
    };
    let [name, kind] = [name, kind].map(shown);
    let refusal = |message: String| Err(Fault { message, help: RESAVE });
    let size = |key| entries(text, key).next().and_then(|(_, size)| size.parse().ok());
    let words: Vec<&str> = kind.trim_start_matches("global ").split(' ').collect();
    let shape = match words[..] {
        ["matrix"] | ["float", "matrix"] => size("rows").zip(size("columns")),
        ["scalar" | "bool"] => Some((1, 1)),
        [class, "scalar"] if class != "complex" => Some((1, 1)),
        _ => None,
    };
    match (shape, entries(text, "name").nth(1)) {
        (None, _) => refusal(format!(
            "on line {line}, Octave saved `{name}` as a `{kind}`, and not as rows of numbers"
        )),
        (_, Some((line, _))) => {
            refusal(format!("on line {line}, a second variable of Octave's follows `{name}`"))
        }
        (Some(shape), None) => Ok(Some((line, shape))),
    }
}

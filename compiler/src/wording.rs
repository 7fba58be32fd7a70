//! Numbers and lists as messages show them.

use ctl_numerics::Complex;

/// To six significant digits.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        1e-4..1e7 => format!("{rounded}"),
        _ => format!("{rounded:e}"),
    }
}

pub fn percent(share: f64) -> String {
    format!("{}%", number(100.0 * share))
}

pub fn pole(pole: Complex) -> String {
    // A repeated pole splits by about the square root of the rounding.
    let clean = |part: f64| if part.abs() < 1e-7 * pole.norm() { 0.0 } else { part };
    match clean(pole.im) {
        0.0 => number(pole.re),
        imaginary => format!("{} ± {}i", number(clean(pole.re)), number(imaginary.abs())),
    }
}

pub fn shape((rows, cols): (usize, usize)) -> String {
    format!("{rows}×{cols}")
}

/// "1 entry", "2 entries"
pub fn count(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// "`a`, `b` and `c`"
pub fn names<Text: AsRef<str>>(names: impl IntoIterator<Item = Text>) -> String {
    const SHOWN: usize = 12;
    let mut quoted: Vec<String> = names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect();
    if quoted.len() > SHOWN + 1 {
        let rest = quoted.split_off(SHOWN);
        quoted.push(format!("{} more", rest.len()));
    }
    if quoted.is_empty() {
        "none".to_owned()
    } else {
        list(&Vec::from_iter(quoted.iter().map(String::as_str)), "and")
    }
}

/// "a, b and c", with this word before the last.
pub fn list(items: &[&str], word: &str) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} {word} {last}", first.join(", ")),
        _ => items.concat(),
    }
}

/// With all its digits, for a log.
pub fn exact(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").to_owned()
}

//! A date, a time of day or a duration, as loggers and spreadsheets write them.

use super::cells::number;

pub const DAY: f64 = 86_400.0;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// How to read `01/02/2024`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy)]
pub struct Stamp {
    /// From some fixed moment, or from midnight.
    pub seconds: f64,
    /// Without a date, the time after which the clock starts again.
    pub cycle: Option<f64>,
    /// The year and the month as one count, if it has them.
    pub month: Option<i64>,
}

/// The length of a unit of time.
pub fn seconds_in(unit: &str) -> Option<f64> {
    Some(match &*unit.to_lowercase() {
        "ns" => 1e-9,
        "us" | "µs" | "μs" => 1e-6,
        "ms" | "msec" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => DAY,
        _ => return None,
    })
}

/// As in `0.25 sec`.
fn duration(text: &str) -> Option<f64> {
    let amount = text.trim_end_matches(char::is_alphabetic);
    Some(number(amount.trim())? * seconds_in(&text[amount.len()..])?).filter(|seconds| seconds.is_finite())
}

pub fn parse(text: &str, order: Order) -> Option<Stamp> {
    if let Some(seconds) = duration(text) {
        return Some(Stamp { seconds, cycle: None, month: None });
    }
    let text = with_colons(text).to_lowercase();
    let Some(colon) = text.find(':') else { return date(&text, order) };
    let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let after = text[start..].trim_start_matches(|c: char| c.is_ascii_digit() || ":.,".contains(c));
    let (mut seconds, cycle) = clock(&text[start..text.len() - after.len()])?;

    // After the clock may come a half of the day, a zone, and a date or only its year.
    let mut day = text[..start].trim_end_matches('t').to_owned();
    for word in after.split_whitespace() {
        match word {
            "am" | "pm" => seconds = seconds % (DAY / 2.0) + if word == "pm" { DAY / 2.0 } else { 0.0 },
            _ if word.starts_with(['+', '-']) => seconds -= zone(word)?,
            _ => day = format!("{day} {word}"),
        }
    }
    if !day.contains(|c: char| c.is_ascii_digit()) {
        return Some(Stamp { seconds, cycle: Some(cycle), month: None });
    }
    // pandas writes a duration as `0 days 00:00:01`.
    let elapsed = duration(day.trim()).map(|seconds| Stamp { seconds, cycle: None, month: None });
    elapsed.or_else(|| date(&day, order)).map(|day| Stamp { seconds: day.seconds + seconds, ..day })
}

/// `20240201T120000` and `2024-02-01_12-00-00` with a clock like any other.
fn with_colons(text: &str) -> String {
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let spelt = text.split_once(['T', '_', ' ']).filter(|_| text.is_ascii() && !text.contains(':'));
    let Some((day, time)) = spelt else { return text.to_owned() };
    let time = time.replacen('-', "", 2);
    match time.get(..6).is_some_and(is_digits) {
        true => format!("{day} {}:{}:{}", &time[..2], &time[2..4], &time[4..]),
        false => text.to_owned(),
    }
}

/// The seconds that it shows, and after how many it starts again.
fn clock(text: &str) -> Option<(f64, f64)> {
    let parts: Vec<&str> = text.trim_end_matches(',').split(':').collect();
    match parts.iter().map(|part| number(part)).collect::<Option<Vec<f64>>>()?[..] {
        [minutes, seconds] if parts[1].contains(['.', ',']) => Some((60.0 * minutes + seconds, 3600.0)),
        // With a first part above 24 these are minutes and seconds, which are as even.
        [hours, minutes] => {
            Some((3600.0 * hours + 60.0 * minutes, if hours > 24.0 { 2.5 * DAY } else { DAY }))
        }
        [hours, minutes, seconds] => Some((3600.0 * hours + 60.0 * minutes + seconds, DAY)),
        [hours, minutes, seconds, thousandths] if parts[3].len() == 3 => {
            Some((3600.0 * hours + 60.0 * minutes + seconds + thousandths / 1e3, DAY))
        }
        _ => None,
    }
}

/// The seconds by which `+01:00`, `+0100` or `+01` is ahead of UTC.
fn zone(word: &str) -> Option<f64> {
    let digits = word.replace(':', "");
    let offset: i32 = digits.parse().ok()?;
    Some(f64::from(if digits.len() <= 3 {
        offset * 3600
    } else {
        offset / 100 % 100 * 3600 + offset % 100 * 60
    }))
}

/// Its midnight. Words that name no month, such as a weekday or a zone, are passed over.
fn date(text: &str, order: Order) -> Option<Stamp> {
    let is_month = |word: &str| MONTHS.iter().position(|month| word.starts_with(month));
    let named = text.split(|c: char| !c.is_alphabetic()).find_map(is_month).map(|index| index as i64 + 1);
    let digits: Vec<&str> =
        text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let parts: Vec<i64> =
        digits.iter().map(|part| part.parse::<u32>().ok().map(i64::from)).collect::<Option<_>>()?;
    let has_year_first = digits.first()?.len() == 4;
    // Where the year is left out, a leap year has every day.
    let (year, month, day) = match (named, &parts[..]) {
        (Some(month), &[year]) if has_year_first => (year, month, 1),
        (Some(month), &[day]) => (2000, month, day),
        (Some(month), &[year, day]) if has_year_first => (year, month, day),
        (Some(month), &[day, year]) => (year, month, day),
        (None, &[all]) if digits[0].len() == 8 => (all / 10_000, all / 100 % 100, all % 100),
        (None, &[year, month]) if has_year_first => (year, month, 1),
        (None, &[year, month, day]) if has_year_first => (year, month, day),
        (None, &[day, month, year]) if order == Order::DayFirst => (year, month, day),
        (None, &[month, day, year]) => (year, month, day),
        _ => return None,
    };
    // Counted from March, a leap day comes last in its year, and five months have 153 days.
    let (years, months) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let days = 365 * years + years.div_euclid(4) - years / 100 + years / 400 + (153 * months + 2) / 5 + day;
    // From 2000, so that the seconds keep their fractions.
    let stamp = Stamp { seconds: (days - 730_426) as f64 * DAY, cycle: None, month: Some(12 * year + month) };
    ((1..=12).contains(&month) && (1..=31).contains(&day)).then_some(stamp)
}

//! pest's failures, put in the user's terms.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use crate::{Code, Diagnostic, FileId, Span};

const ITEMS: &str = "import const plant controller estimator scenario";
const PLANT: &str =
    "time state input next der output let noise disturbance param mode unknown delay field population";
const CONTROLLER: &str = "observe minimize terminal horizon require prefer reference track linearize sample method \
                          precision initial final moves tunable discount data baseline trial player play law";
pub const ESTIMATOR: &str = "observe initial sample linearize precision method";
const SCENARIO: &str = "steps duration trials start set lose probe check sample runs seed plant";

/// How a mark or connecting word is written.
pub fn spelling(rule: Rule) -> Option<&'static str> {
    Some(match rule {
        Rule::semicolon => ";",
        Rule::comma => ",",
        Rule::equals => "=",
        Rule::tilde => "~",
        Rule::open_brace => "{",
        Rule::close_brace => "}",
        Rule::open_paren => "(",
        Rule::close_paren => ")",
        Rule::open_bracket => "[",
        Rule::close_bracket => "]",
        Rule::kw_for => "for",
        Rule::kw_in => "in",
        Rule::kw_discrete => "discrete",
        Rule::kw_continuous => "continuous",
        Rule::kw_slope => "slope",
        Rule::kw_nominal => "nominal",
        Rule::kw_near => "near",
        Rule::kw_weight => "weight",
        _ => return None,
    })
}

pub fn explain(error: &Error<Rule>, text: &str, file: FileId) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let expected = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let (before, after) = text.split_at(at);
    let token = first_token(after);
    let span = Span { file, start: at, end: at + token.len() };
    if let Some((message, help)) = foreign_habit(before, after) {
        return Diagnostic::new(Code::Syntax, span, message).help(help);
    }
    let found = if token.is_empty() {
        "the end of the text".to_owned()
    } else {
        format!("`{}`", token.escape_debug())
    };
    if let Some((place, keywords)) = statement_keywords(expected) {
        let unclosed =
            place != "at the top level" && (token.is_empty() || ITEMS.split(' ').any(|item| item == token));
        if unclosed {
            return Diagnostic::new(Code::Syntax, span, format!("expected `}}`, found {found}"))
                .help("close the block above with `}`");
        }
        return Diagnostic::new(Code::Syntax, span, format!("{found} does not begin a statement {place}"))
            .help(format!("use one of: {}", keywords.replace(' ', ", ")))
            .suggest(token, keywords.split(' '));
    }
    let written = before.trim_end();
    if expected.contains(&Rule::semicolon) && (before[written.len()..].contains('\n') || token == "}") {
        let start = written.char_indices().next_back().map_or(0, |(start, _)| start);
        return Diagnostic::new(Code::Syntax, Span { file, start, end: written.len() }, "a `;` is missing")
            .help("end every statement with `;`");
    }
    let diagnostic =
        Diagnostic::new(Code::Syntax, span, format!("expected {}, found {found}", wanted(expected)));
    if expected.contains(&Rule::infix) && token.starts_with(char::is_alphanumeric) {
        diagnostic.help("to multiply, write `*`; to start a new statement, end this one with `;`")
    } else {
        diagnostic.suggest(token, expected.iter().filter_map(|rule| word(*rule)))
    }
}

fn first_token(text: &str) -> &str {
    let word_end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    &text[..word_end.max(text.chars().next().map_or(0, char::len_utf8))]
}

/// Notation from MATLAB, Python or a word processor.
fn foreign_habit(before: &str, after: &str) -> Option<(&'static str, &'static str)> {
    let mut characters = after.chars();
    let (first, second) = (characters.next()?, characters.next());
    let elementwise = |operator: Option<char>| matches!(operator, Some('*' | '/' | '^'));
    Some(match first {
        '%' | '#' => ("this does not start a comment", "use `//`"),
        '\'' | '’' | '′' => {
            ("`'` is not an operator", "use `transpose(A)`; a file's name goes in double quotes")
        }
        '\\' => ("`\\` is not an operator", "write `inv(A) * b`"),
        _ if first == '|' || (matches!(first, '<' | '>') && before.trim_end().ends_with('|')) => (
            "bars do not mean a magnitude",
            "write `abs(x)`; a field's function, `|a| ...`, is a whole argument",
        ),
        '<' | '>' if second != Some('=') => ("limits are never strict", "use `<=` or `>=`"),
        '≤' | '≥' => ("this sign is not part of the language", "use `<=` or `>=`"),
        '–' | '—' => ("this is a dash, not a minus", "use `-`"),
        '“' | '”' => ("these are typographic quotes", "use `\"`"),
        '"' if !after[1..].lines().next().unwrap_or("").contains('"') => {
            ("this text is never closed", "end it with `\"`")
        }
        '×' | '·' | '@' => ("this is not an operator", "multiply with `*`"),
        '²' | '³' => ("a superscript is not an exponent", "write `x^2`"),
        '*' if before.ends_with('*') => ("`**` is not an operator", "raise to a power with `^`"),
        ':' => ("`:` is not an operator", "write a range as `1..3`"),
        '.' if elementwise(second) => {
            ("there are no element-by-element operators", "write `diag(a) * b`, or each entry")
        }
        '.' if after[1..].starts_with(['T', '\'']) => ("this is not a transpose", "use `transpose(A)`"),
        _ if first.is_ascii_digit() && runs_into_a_name(after) => {
            ("a number runs into a name", "to multiply, write `2 * x`; numbers have no units")
        }
        _ => return None,
    })
}

fn runs_into_a_name(text: &str) -> bool {
    let literal = text.split(|c: char| !c.is_alphanumeric() && c != '.').next().unwrap_or("");
    literal.contains(|c: char| c.is_alphabetic() && !"eE".contains(c))
}

fn statement_keywords(expected: &[Rule]) -> Option<(&'static str, &'static str)> {
    expected.iter().find_map(|rule| match rule {
        Rule::plant_statement => Some(("in a plant", PLANT)),
        Rule::controller_statement => Some(("in a controller", CONTROLLER)),
        Rule::estimator_statement => Some(("in an estimator", ESTIMATOR)),
        Rule::scenario_statement => Some(("in a scenario", SCENARIO)),
        Rule::file | Rule::EOI | Rule::kw_const => Some(("at the top level", ITEMS)),
        _ => None,
    })
}

fn word(rule: Rule) -> Option<&'static str> {
    spelling(rule).filter(|text| text.starts_with(char::is_alphabetic))
}

fn wanted(expected: &[Rule]) -> String {
    let is_value = |rule: &Rule| matches!(rule, Rule::expr | Rule::element | Rule::number | Rule::binding);
    let mut names = Vec::new();
    if expected.iter().any(is_value) {
        names.push("a value".to_owned());
    } else if expected.iter().any(|rule| matches!(rule, Rule::name | Rule::declared | Rule::assignment)) {
        names.push("a name".to_owned());
    } else if expected.contains(&Rule::string) {
        names.push("a file's name in double quotes".to_owned());
    }
    names.extend(expected.iter().filter_map(|rule| spelling(*rule)).map(|text| format!("`{text}`")));
    if expected.contains(&Rule::infix) {
        names.push("an operator".to_owned());
    }
    match names.split_last() {
        None => "something else".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

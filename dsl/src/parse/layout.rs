//! One layout for a model's text. Line breaks stay where they are, since inside a matrix they have a meaning.

use std::collections::BTreeMap;

use pest::Parser;
use pest::iterators::Pair;

use super::{Grammar, Result, Rule, parse};
use crate::{Code, Diagnostic, FileId, Span};

const INDENT: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Mark(Rule),
    /// A bracket or a bar that the grammar gives no rule of its own, with the rule that it belongs to.
    Opening(Rule),
    ClosingBar,
    Comment,
}

struct Token<'t> {
    text: &'t str,
    kind: Kind,
    start: usize,
    /// Before it: the line breaks, or else the spaces; and what is added to align a matrix.
    breaks: usize,
    spaces: usize,
    padding: usize,
}

pub fn format(text: &str, file: FileId) -> Result<String> {
    let meaning = without_places(&parse(text, file)?);
    let root = Grammar::parse(Rule::file, text)
        .ok()
        .and_then(|mut pairs| pairs.next())
        .expect("it has just been parsed");
    let pairs: Vec<Pair<Rule>> = root.into_inner().flatten().collect();
    let mut tokens = tokens(text, &pairs);
    (1..tokens.len()).for_each(|i| tokens[i].spaces = spaces(&tokens[i - 1], &tokens[i]));
    pairs
        .iter()
        .rev()
        .filter(|pair| pair.as_rule() == Rule::matrix)
        .for_each(|matrix| align(matrix, &mut tokens));
    let formatted = render(text, &tokens);
    match parse(&formatted, file) {
        Ok(items) if without_places(&items) == meaning => Ok(formatted),
        _ => Err(Diagnostic::new(
            Code::Syntax,
            Span { file, start: 0, end: 0 },
            "formatting would change what this file means, so it is left alone",
        )
        .help("put commas between the entries of its matrices")),
    }
}

fn without_places(items: &[crate::ast::Item]) -> String {
    let printed = format!("{items:?}");
    printed.split("Span {").map(|part| part.split_once('}').map_or(part, |(_, rest)| rest)).collect()
}

fn tokens<'t>(text: &'t str, pairs: &[Pair<'t, Rule>]) -> Vec<Token<'t>> {
    let (mut marks, mut list_ends) = (BTreeMap::new(), std::collections::BTreeSet::new());
    for pair in pairs {
        let (span, rule) = (pair.as_span(), pair.as_rule());
        match rule {
            Rule::call | Rule::index | Rule::group | Rule::list | Rule::matrix | Rule::lambda => {
                marks.insert(span.start(), (1, Kind::Opening(rule)));
                list_ends.extend((rule == Rule::list).then(|| span.end() - 1));
            }
            Rule::row_break | Rule::EOI => {}
            _ if pair.clone().into_inner().next().is_none() => {
                let rule = if list_ends.contains(&span.start()) { Rule::close_paren } else { rule };
                marks.insert(span.start(), (span.as_str().len(), Kind::Mark(rule)));
            }
            _ => {}
        }
    }
    let (mut tokens, mut start, mut breaks) = (Vec::new(), 0, 0);
    while let Some(first) = text[start..].chars().next() {
        let (length, kind) = match (marks.get(&start), first) {
            (Some(&mark), _) => mark,
            (None, '/') => (comment_length(&text[start..]), Kind::Comment),
            (None, '|') => (1, Kind::ClosingBar),
            (None, ';') => (1, Kind::Mark(Rule::semicolon)),
            _ => {
                (start, breaks) = (start + first.len_utf8(), breaks + usize::from(first == '\n'));
                continue;
            }
        };
        let breaks = std::mem::take(&mut breaks);
        tokens.push(Token {
            text: text[start..start + length].trim_end(),
            kind,
            start,
            breaks,
            spaces: 0,
            padding: 0,
        });
        start += length;
    }
    tokens
}

fn comment_length(text: &str) -> usize {
    if text.starts_with("//") {
        return text.find('\n').unwrap_or(text.len());
    }
    let (bytes, mut end, mut depth) = (text.as_bytes(), 2, 1);
    while depth > 0 && end < bytes.len() {
        (end, depth) = match &bytes[end..] {
            [b'/', b'*', ..] => (end + 2, depth + 1),
            [b'*', b'/', ..] => (end + 2, depth - 1),
            _ => (end + 1, depth),
        };
    }
    end
}

fn spaces(before: &Token, after: &Token) -> usize {
    use {Kind::*, Rule::*};
    // `1.` and `.5` must not run into a range's dots.
    let is_tight =
        |token: &Token, other: &Token| token.text == "^" || (token.text == ".." && !other.text.contains('.'));
    match (before.kind, after.kind) {
        (_, Comment) | (Comment, _) => 1,
        (
            _,
            Mark(semicolon | comma | row_end | close_paren | close_bracket | open_paren | open_bracket)
            | Opening(call | index)
            | ClosingBar,
        ) => 0,
        (Mark(sign | open_paren | open_bracket) | Opening(_), _) => 0,
        (Mark(semicolon), Mark(close_brace)) => 1,
        (Mark(semicolon), _) => 2,
        _ => usize::from(!is_tight(before, after) && !is_tight(after, before)),
    }
}

/// Right-aligns the columns of a matrix that has as many entries on each of its lines.
fn align(matrix: &Pair<Rule>, tokens: &mut [Token]) {
    let place = |offset: usize| tokens.partition_point(|token| token.start < offset);
    let elements = matrix.clone().into_inner().filter(|pair| pair.as_rule() == Rule::element);
    let ranges: Vec<_> =
        elements.map(|element| place(element.as_span().start())..place(element.as_span().end())).collect();
    let mut lines: Vec<Vec<(usize, usize)>> = Vec::new();
    for range in ranges {
        let inner = &tokens[range.start + 1..range.end];
        if inner.iter().any(|token| token.breaks > 0) {
            return;
        } else if lines.is_empty() || tokens[range.start].breaks > 0 {
            lines.push(Vec::new());
        }
        let width = tokens[range.clone()]
            .iter()
            .map(|token| token.text.chars().count())
            .chain(inner.iter().map(|token| token.spaces));
        lines.last_mut().expect("there is a line").push((range.start, width.sum()));
    }
    if lines.len() > 1 && lines.iter().all(|line| line.len() == lines[0].len()) {
        for column in 0..lines[0].len() {
            let widest = lines.iter().map(|line| line[column].1).max().unwrap_or(0);
            lines.iter().for_each(|line| tokens[line[column].0].padding = widest - line[column].1);
        }
    }
}

fn render(source: &str, tokens: &[Token]) -> String {
    // For each open bracket, the column at which lines inside it start.
    let (mut text, mut column, mut blocks, mut brackets, mut is_continued) =
        (String::new(), 0, 0, Vec::new(), false);
    for (i, token) in tokens.iter().enumerate() {
        blocks -= usize::from(token.kind == Kind::Mark(Rule::close_brace));
        let is_closing = matches!(token.kind, Kind::Mark(Rule::close_paren | Rule::close_bracket));
        if is_closing {
            brackets.pop();
        }
        let mut spaces = token.spaces;
        if i > 0 && token.breaks > 0 {
            text += &"\n".repeat(token.breaks.min(2));
            (column, spaces) = (
                0,
                brackets
                    .last()
                    .copied()
                    .unwrap_or(INDENT * (blocks + usize::from(is_continued && !is_closing))),
            );
        } else if i > 0 && token.text.starts_with("//") {
            // A comment at the end of a line keeps its column, if there is room.
            let own = source[..token.start].chars().rev().take_while(|&c| c != '\n').count();
            spaces = own.saturating_sub(column).max(1);
        }
        text += &" ".repeat(spaces + token.padding);
        text += token.text;
        column += spaces + token.padding + token.text.chars().count();
        match token.kind {
            Kind::Opening(Rule::lambda) | Kind::Comment => {}
            Kind::Opening(_) | Kind::Mark(Rule::open_paren | Rule::open_bracket) => {
                let hangs =
                    tokens.get(i + 1).is_some_and(|next| next.breaks > 0 || next.text.starts_with("//"));
                brackets.push(if hangs {
                    brackets.last().unwrap_or(&(INDENT * blocks)) + INDENT
                } else {
                    column
                });
            }
            Kind::Mark(rule @ (Rule::open_brace | Rule::close_brace | Rule::semicolon)) => {
                (blocks, is_continued) = (blocks + usize::from(rule == Rule::open_brace), false)
            }
            _ => is_continued = true,
        }
    }
    if tokens.is_empty() { text } else { text + "\n" }
}

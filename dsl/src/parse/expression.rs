//! Precedence, literals and the layout of matrices.

use super::{Children, Node, Result, Rule, nesting};
use crate::ast::{Expr, ExprKind, Operator, Relation};
use crate::{Code, Diagnostic};

const RELATIONS: [(&str, Relation); 3] =
    [("<=", Relation::AtMost), (">=", Relation::AtLeast), ("==", Relation::Equal)];
const SUMS: [(&str, Operator); 3] =
    [("+", Operator::Add), ("-", Operator::Subtract), ("−", Operator::Subtract)];
const PRODUCTS: [(&str, Operator); 2] = [("*", Operator::Multiply), ("/", Operator::Divide)];

pub fn expression(node: Node) -> Result<Expr> {
    run(&mut node.children(), &RELATIONS, range, ExprKind::Comparison)
}

fn take_infix<T: Copy>(parts: &mut Children, table: &[(&str, T)]) -> Option<T> {
    let next = parts.peek().filter(|node| node.rule() == Rule::infix)?;
    let (_, meaning) = table.iter().find(|(text, _)| *text == next.text())?;
    parts.next();
    Some(*meaning)
}

/// Operands joined by the operators of `table`.
fn run<T: Copy>(
    parts: &mut Children,
    table: &[(&str, T)],
    operand: fn(&mut Children) -> Result<Expr>,
    join: fn(Box<Expr>, Vec<(T, Expr)>) -> ExprKind,
) -> Result<Expr> {
    let first = operand(parts)?;
    let mut rest = Vec::new();
    while let Some(operator) = take_infix(parts, table) {
        rest.push((operator, operand(parts)?));
    }
    Ok(match rest.last() {
        Some((_, last)) => Expr { span: first.span.to(last.span), kind: join(Box::new(first), rest) },
        None => first,
    })
}

fn range(parts: &mut Children) -> Result<Expr> {
    let first = sum(parts)?;
    if take_infix(parts, &[("..", ())]).is_none() {
        return Ok(first);
    }
    let last = sum(parts)?;
    let span = first.span.to(last.span);
    if take_infix(parts, &[("..", ())]).is_some() {
        return Err(Diagnostic::new(Code::Syntax, span, "a range has two ends and no step")
            .help("write `first..last`"));
    }
    Ok(Expr { span, kind: ExprKind::Range(Box::new(first), Box::new(last)) })
}

fn sum(parts: &mut Children) -> Result<Expr> {
    run(parts, &SUMS, product, ExprKind::Arithmetic)
}

fn product(parts: &mut Children) -> Result<Expr> {
    run(parts, &PRODUCTS, |parts| signed(parts, power), ExprKind::Arithmetic)
}

fn signed(parts: &mut Children, operand: fn(&mut Children) -> Result<Expr>) -> Result<Expr> {
    let start = parts.peek().map(Node::span);
    let mut negative = false;
    while let Some(sign) = parts.next_if(Rule::sign) {
        negative ^= sign.text() != "+";
    }
    let value = operand(parts)?;
    let span = start.unwrap_or(value.span).to(value.span);
    Ok(Expr { span, kind: if negative { ExprKind::Negate(Box::new(value)) } else { value.kind } })
}

fn power(parts: &mut Children) -> Result<Expr> {
    let base = applied(parts)?;
    if take_infix(parts, &[("^", ())]).is_none() {
        return Ok(base);
    }
    let exponent = signed(parts, applied)?;
    let span = base.span.to(exponent.span);
    if take_infix(parts, &[("^", ())]).is_some() {
        return Err(Diagnostic::new(Code::Syntax, span, "`a^b^c` can be read in two ways")
            .help("write `(a^b)^c` or `a^(b^c)`"));
    }
    Ok(Expr { span, kind: ExprKind::Arithmetic(Box::new(base), vec![(Operator::Power, exponent)]) })
}

/// A value with the calls and indices that follow it.
fn applied(parts: &mut Children) -> Result<Expr> {
    let mut value = primary(parts.required())?;
    for depth in 0.. {
        let Some(postfix) = parts.next_if(Rule::call).or_else(|| parts.next_if(Rule::index)) else { break };
        let span = value.span.to(postfix.span());
        if depth == nesting::DEEPEST {
            return Err(nesting::too_deep(span));
        }
        let arguments = expressions(postfix.children())?;
        let kind = match (postfix.rule(), value.as_name()) {
            (Rule::index, _) => ExprKind::Index(Box::new(value), arguments),
            (_, Some(function)) => ExprKind::Call(function, arguments),
            (_, None) => {
                return Err(Diagnostic::new(
                    Code::Syntax,
                    span,
                    "only a function's name can be followed by `(`",
                )
                .help("to multiply, write `*` before the `(`"));
            }
        };
        value = Expr { kind, span };
    }
    Ok(value)
}

pub fn expressions(nodes: Children) -> Result<Vec<Expr>> {
    nodes.map(expression).collect()
}

fn primary(node: Node) -> Result<Expr> {
    let kind = match node.rule() {
        Rule::number => number(&node)?,
        Rule::name => ExprKind::Name(node.name().text),
        Rule::string => ExprKind::Text(node.name().text),
        Rule::hole => ExprKind::Hole,
        Rule::group => expression(node.children().required())?.kind,
        Rule::list => ExprKind::List(expressions(node.children())?),
        Rule::matrix => matrix(&node)?,
        _ => {
            let mut parts = node.children();
            let names = std::iter::from_fn(|| parts.next_if(Rule::name)).map(|name| name.name()).collect();
            ExprKind::Lambda(names, Box::new(expression(parts.required())?))
        }
    };
    Ok(Expr { kind, span: node.span() })
}

fn number(node: &Node) -> Result<ExprKind> {
    match node.text().replace('_', "").replace('−', "-").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(ExprKind::Number(value)),
        _ => Err(Diagnostic::new(Code::Value, node.span(), "this number is too large")
            .help("the largest is about 1.8e308; write `inf` for an absent bound")),
    }
}

fn matrix(node: &Node) -> Result<ExprKind> {
    let mut rows = vec![Vec::new()];
    let mut has_semicolon = false;
    for part in node.children() {
        if part.rule() == Rule::element {
            rows.last_mut().expect("there is always a row").push(expression(part)?);
        } else {
            has_semicolon |= part.rule() == Rule::row_end;
            rows.push(Vec::new());
        }
    }
    rows.retain(|row| !row.is_empty());
    let one_row_bracket =
        |element: &Expr| matches!(&element.kind, ExprKind::Matrix(inner) if inner.len() == 1);
    if !has_semicolon && rows.iter().flatten().all(one_row_bracket) {
        rows = rows.into_iter().flatten().map(|row| vec![row]).collect();
    }
    Ok(ExprKind::Matrix(rows))
}

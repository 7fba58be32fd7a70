//! Text to syntax tree.

mod errors;
mod expression;
mod layout;
mod nesting;
mod statement;

use pest::Parser;
use pest::iterators::Pair;

use crate::ast::{Item, Name};
use crate::{Diagnostic, FileId, Span};
pub use errors::ESTIMATOR as ESTIMATOR_KEYWORDS;
use grammar::{Grammar, Rule};
pub use layout::format;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "ctl.pest"]
    pub struct Grammar;
}

type Result<T> = std::result::Result<T, Diagnostic>;

pub fn parse(text: &str, file: FileId) -> Result<Vec<Item>> {
    nesting::check(text, file)?;
    let mut pairs = Grammar::parse(Rule::file, text).map_err(|error| errors::explain(&error, text, file))?;
    let root = Node { pair: pairs.next().expect("a parse yields its rule"), file };
    root.children().map(statement::item).collect()
}

/// A matched rule, and the file it stands in.
#[derive(Clone)]
struct Node<'a> {
    pair: Pair<'a, Rule>,
    file: FileId,
}

impl<'a> Node<'a> {
    fn rule(&self) -> Rule {
        self.pair.as_rule()
    }

    fn text(&self) -> &'a str {
        self.pair.as_str()
    }

    fn span(&self) -> Span {
        let span = self.pair.as_span();
        Span { file: self.file, start: span.start(), end: span.end() }
    }

    fn name(&self) -> Name {
        Name { text: self.text().trim_matches('"').to_owned(), span: self.span() }
    }

    /// The inner rules, without punctuation and connecting words.
    fn children(&self) -> Children<'a> {
        let file = self.file;
        let meaningful = |pair: &Pair<Rule>| {
            pair.as_rule() == Rule::tilde
                || (pair.as_rule() != Rule::EOI && errors::spelling(pair.as_rule()).is_none())
        };
        let nodes: Vec<_> =
            self.pair.clone().into_inner().filter(meaningful).map(|pair| Node { pair, file }).collect();
        Children(nodes.into_iter())
    }
}

struct Children<'a>(std::vec::IntoIter<Node<'a>>);

impl<'a> Children<'a> {
    fn required(&mut self) -> Node<'a> {
        self.0.next().expect("the grammar demands this part")
    }

    fn peek(&self) -> Option<&Node<'a>> {
        self.0.as_slice().first()
    }

    fn next_if(&mut self, rule: Rule) -> Option<Node<'a>> {
        if self.peek()?.rule() == rule { self.0.next() } else { None }
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        self.0.next()
    }
}

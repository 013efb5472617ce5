//! From tokens to items. A syntax error costs one item; the rest are still read.

mod conditions;
mod declarations;
mod effects;
mod expressions;
mod items;
mod rules;
mod template;

use std::rc::Rc;

use foldhash::HashSet;

pub(crate) use self::conditions::nested_operator;
use super::ast::{Item, Name};
use super::lexer::{self, Token, TokenKind};
use super::source::{Problem, Sources, Span};
use crate::value::Text;

/// How deeply brackets, operators and `not` may nest, so that no pass over a rule overflows the stack.
const MAX_NESTING: usize = 64;

type Result<T> = std::result::Result<T, Problem>;

#[derive(Default)]
pub(crate) struct Parsed {
    pub items: Vec<Item>,
    pub problems: Vec<Problem>,
    /// Names that an unreadable item may have declared, so that their uses are not reported as well.
    pub doubtful: Vec<Text>,
}

pub(crate) fn parse(sources: &Sources) -> Parsed {
    let mut parsed = Parsed::default();
    let files = sources.0.iter().enumerate();
    let parsers: Vec<Parser<'_>> = files
        .map(|(file, source)| Parser::new(&source.text, Span { file, start: 0, end: source.text.len() }))
        .collect();
    let own_names: Rc<HashSet<Text>> = Rc::new(parsers.iter().flat_map(Parser::declared_names).collect());
    for mut parser in parsers {
        parser.own_names = own_names.clone();
        while *parser.peek(0) != TokenKind::End {
            let first = parser.position;
            match parser.item() {
                Ok(item) => parsed.items.push(item),
                Err(problem) => {
                    parsed.problems.push(problem);
                    parsed
                        .doubtful
                        .extend(parser.tokens[first..].iter().take(2).filter_map(|t| name_of(&t.kind).cloned()));
                    parser.recover(first);
                }
            }
        }
    }
    parsed
}

fn name_of(kind: &TokenKind) -> Option<&Text> {
    match kind {
        TokenKind::Word(text) | TokenKind::Quoted(text) => Some(text),
        _ => None,
    }
}

/// Reads one file, or one `{…}` of a `because`, by recursive descent. It looks ahead, but never goes back.
struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token>,
    /// For each opening bracket, how many tokens ahead its partner is; otherwise 0.
    partners: Vec<usize>,
    /// Of the next token. It stops at the last, which is [`TokenKind::End`].
    position: usize,
    /// Counts towards [`MAX_NESTING`].
    depth: usize,
    /// Every mention of a variable in the item that is being read.
    variables: Vec<Name>,
    /// The facts, events and predicates of all the files, which hide functions of the same names.
    own_names: Rc<HashSet<Text>>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, span: Span) -> Self {
        let tokens = lexer::tokens(text, span);
        let mut partners = vec![0; tokens.len()];
        let mut open = Vec::new();
        for (position, token) in tokens.iter().enumerate() {
            match token.kind {
                TokenKind::Symbol("(" | "[" | "{") => open.push(position),
                TokenKind::Symbol(")" | "]" | "}") => {
                    if let Some(at) = open.pop() {
                        partners[at] = position - at;
                    }
                }
                TokenKind::Stop => open.clear(),
                _ => {}
            }
        }
        Parser { text, tokens, partners, position: 0, depth: 0, variables: Vec::new(), own_names: Rc::default() }
    }

    /// The name with which each item starts, or that follows its `fact` or `event`.
    fn declared_names(&self) -> impl Iterator<Item = Text> {
        self.tokens.split(|token| token.kind == TokenKind::Stop).filter_map(|item| {
            let first = name_of(&item.first()?.kind)?;
            let declares = matches!(first.as_str(), "fact" | "event");
            if declares { name_of(&item.get(1)?.kind) } else { Some(first) }.cloned()
        })
    }

    fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> &TokenKind {
        &self.token(ahead).kind
    }

    /// The keyword or symbol that a token could be, or else `""`.
    fn spelling(&self, ahead: usize) -> &str {
        match self.peek(ahead) {
            TokenKind::Word(word) => word,
            TokenKind::Symbol(symbol) => symbol,
            _ => "",
        }
    }

    fn starts_pattern(&self, ahead: usize) -> bool {
        use TokenKind::*;
        matches!(self.peek(ahead), Word(_) | Quoted(_) | Variable(_) | Wildcard)
    }

    fn span(&self) -> Span {
        self.token(0).span
    }

    /// From `start` to the last token that was read.
    fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.position.saturating_sub(1)].span)
    }

    fn advance(&mut self) -> Span {
        let span = self.span();
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        span
    }

    fn eat(&mut self, spelling: &str) -> bool {
        let found = self.spelling(0) == spelling;
        self.position += usize::from(found);
        found
    }

    fn expect(&mut self, spelling: &str, hint: &str) -> Result<()> {
        if self.eat(spelling) { Ok(()) } else { Err(self.unexpected(&format!("`{spelling}`"), hint)) }
    }

    /// Reads what follows `keyword`, if that comes next.
    fn after<T>(&mut self, keyword: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        if self.eat(keyword) { read(self).map(Some) } else { Ok(None) }
    }

    fn unexpected(&self, wanted: &str, hint: &str) -> Problem {
        let span = self.span();
        match self.peek(0) {
            TokenKind::Invalid(invalid) => Problem::error(span, &invalid.0, invalid.1),
            _ if ["//", "/*"].iter().any(|mark| self.text[span.start..].starts_with(mark)) => {
                Problem::error(span, format!("expected {wanted}, found `/`"), "comments start with `#`")
            }
            TokenKind::End => Problem::error(span, format!("expected {wanted}, but nothing follows"), hint),
            _ => {
                let found: String = self.text[span.start..span.end].chars().take(40).collect();
                Problem::error(span, format!("expected {wanted}, found `{found}`"), hint)
            }
        }
    }

    fn name(&mut self) -> Result<Name> {
        match name_of(self.peek(0)).cloned() {
            Some(text) => Ok(Name { text, span: self.advance() }),
            None => Err(self.unexpected("a name", "a name starts with a small letter, or goes in backticks")),
        }
    }

    fn separated<T>(&mut self, separator: &str, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![read(self)?];
        while self.eat(separator) {
            items.push(read(self)?);
        }
        Ok(items)
    }

    /// Reads items with commas up to `close`. The opening bracket has been read.
    fn bracketed<T>(&mut self, close: &str, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(read(self)?);
            if !self.eat(",") && self.spelling(0) != close {
                return Err(self.unexpected(&format!("`,` or `{close}`"), "a comma or a closing bracket is missing"));
            }
        }
        Ok(items)
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} deep");
            return Err(Problem::error(self.span(), message, "name its parts with variables or derived predicates"));
        }
        Ok(())
    }

    /// Runs `read`, and then forgets how much deeper it went.
    fn level<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let result = read(self);
        self.depth = depth;
        result
    }

    /// Skips to the next item: past a full stop, or to a keyword at the start of a line if the stop was forgotten.
    fn recover(&mut self, first: usize) {
        self.position = self.position.max(first);
        while *self.peek(0) != TokenKind::End {
            let starts_line = self.text[..self.span().start].ends_with('\n');
            if self.position > first && starts_line && self.item_keyword().is_some() {
                return;
            }
            self.advance();
            if self.tokens[self.position - 1].kind == TokenKind::Stop {
                return;
            }
        }
    }
}

//! Conditions and their literals, and the patterns and sequences that match events.

use super::{Parser, Result, name_of};
use crate::lang::ast::{Atom, Choice, Cond, Element, Expr, History, Literal, LiteralKind, Pattern, Sequence};
use crate::lang::builtins::Builtin;
use crate::lang::ir::{AggregateKind, Comparison, Operator, Repeat, Scope};
use crate::lang::lexer::TokenKind;
use crate::lang::source::{Problem, Span};

/// Words that can follow a literal. Before one of them, `last` or `never` is a plain name.
const AFTER_LITERAL: [&str; 8] = ["or", "in", "then", "because", "expecting", "unless", "minimizing", "maximizing"];

pub(crate) fn nested_operator(span: Span) -> Problem {
    let hint = "give it a rule of its own; `after` and `for` say when that rule applies";
    Problem::error(span, "temporal operators cannot be nested", hint)
}

impl Parser<'_> {
    pub(super) fn condition(&mut self) -> Result<Cond> {
        let start = self.span();
        let branches = self.separated("or", |parser| parser.separated(",", Self::literal))?;
        Ok(Cond { branches, span: self.since(start) })
    }

    fn literal(&mut self) -> Result<Literal> {
        self.level(|parser| {
            parser.deepen()?;
            let start = parser.span();
            Ok(Literal { kind: parser.literal_kind()?, span: parser.since(start) })
        })
    }

    fn literal_kind(&mut self) -> Result<LiteralKind> {
        let takes_operand = self.starts_pattern(1) && !AFTER_LITERAL.contains(&self.spelling(1));
        let opens_value = matches!(self.peek(1), TokenKind::Literal(_) | TokenKind::Symbol("(" | "[" | "{" | "-"));
        match self.spelling(0) {
            "not" if takes_operand || opens_value => {
                self.advance();
                Ok(LiteralKind::Not(self.literal()?.into()))
            }
            word @ ("past" | "last") if takes_operand => {
                let scope = if word == "past" { Scope::Past } else { Scope::Last };
                self.advance();
                self.history(scope).map(|history| LiteralKind::History(history.into()))
            }
            word if Operator::named(word).is_some()
                && (takes_operand || self.spelling(1) == ":" || self.encloses_atom(1)) =>
            {
                Err(nested_operator(self.span()))
            }
            _ if self.starts_comparison() => self.comparison(),
            "(" => {
                self.advance();
                let condition = self.condition()?;
                self.expect(")", "a bracket is not closed; literals are joined with `,` or `or`")?;
                Ok(LiteralKind::Group(condition))
            }
            _ if self.spelling(1) == "." => {
                let plugin = self.name()?;
                self.advance();
                Ok(LiteralKind::Plugin(plugin, self.atom()?))
            }
            _ => Ok(LiteralKind::Atom(self.atom()?)),
        }
    }

    /// What follows `past` or `last`. The options may come in any order, and all are about the first pattern.
    fn history(&mut self, scope: Scope) -> Result<History> {
        let mut history = History { scope, pattern: self.pattern()?, at: None, within: None, since: Vec::new() };
        loop {
            match self.spelling(0) {
                "at" if history.at.is_none() => history.at = self.at()?,
                "within" if history.within.is_none() => history.within = self.after("within", Self::expr)?,
                "since" if history.since.is_empty() => {
                    self.advance();
                    if !self.starts_pattern(0) {
                        let hint = "`since` takes events, as in `since edit(_) | write(_)`; for a length, use `within`";
                        return Err(self.unexpected("an event", hint));
                    }
                    history.since = self.separated("|", Self::pattern)?;
                }
                _ => return Ok(history),
            }
        }
    }

    /// Tells `never(paid(X))`, a nested operator, from `never(len(X))`, an atom whose argument calls a function.
    fn encloses_atom(&self, ahead: usize) -> bool {
        let word = self.spelling(ahead + 1);
        let is_hidden = |builtin: &Builtin| builtin.can_be_hidden() && self.own_names.contains(word);
        let is_function = Builtin::named(word).is_some_and(|builtin| !builtin.is_test() && !is_hidden(builtin))
            || AggregateKind::named(word).is_some();
        self.spelling(ahead) == "("
            && name_of(self.peek(ahead + 1)).is_some()
            && self.spelling(ahead + 2) == "("
            && !is_function
    }

    /// `f(X)` and `(…)` open both kinds of literal; only what follows them tells which.
    fn starts_comparison(&self) -> bool {
        let mut ahead = 0;
        if name_of(self.peek(0)).is_some() {
            ahead = if self.spelling(1) == "." { 3 } else { 1 };
        } else if self.spelling(0) != "(" {
            return true;
        }
        if let "(" | "{" = self.spelling(ahead) {
            ahead += self.partners[self.position + ahead] + 1;
        }
        let next = self.spelling(ahead);
        Comparison::named(next).is_some() || ["=", "in", "+", "-", "*", "/", "%", ".", "[", "steps"].contains(&next)
    }

    fn comparison(&mut self) -> Result<LiteralKind> {
        let left = self.expr()?;
        if let Some(comparison) = Comparison::named(self.spelling(0)) {
            self.advance();
            Ok(LiteralKind::Compare(comparison, left, self.expr()?))
        } else if self.eat("=") {
            Ok(LiteralKind::Match(left, self.expr()?))
        } else if self.eat("in") {
            Ok(LiteralKind::In(left, self.expr()?))
        } else {
            let hint = if self.text[left.span.start..].starts_with(|c: char| c.is_ascii_digit()) {
                "a value alone is no condition; a comma means \"and\", so write a thousand as `1000` or `1_000`"
            } else {
                "a value alone is no condition: write `X == true` or `not X in L`; a name with a capital goes in backticks"
            };
            Err(self.unexpected("a comparison, `=` or `in`", hint))
        }
    }

    pub(super) fn atom(&mut self) -> Result<Atom> {
        let name = self.name()?;
        let braces = self.spelling(0) == "{";
        let args = match self.after("(", |parser| parser.bracketed(")", Self::expr))? {
            Some(args) => args,
            None if braces => vec![self.record()?],
            None => Vec::new(),
        };
        Ok(Atom { span: self.since(name.span), name, args, braces })
    }

    pub(super) fn pattern(&mut self) -> Result<Pattern> {
        if matches!(self.spelling(1), "(" | "{") {
            return self.atom().map(Pattern::Atom);
        }
        self.variable().map_or_else(|| self.atom().map(Pattern::Atom), |variable| Ok(Pattern::Any(variable)))
    }

    pub(super) fn at(&mut self) -> Result<Option<Expr>> {
        self.after("at", |parser| {
            parser.variable().ok_or_else(|| parser.unexpected("a variable", "write `at T`, and then compare `T`"))
        })
    }

    pub(super) fn sequence(&mut self) -> Result<Sequence> {
        let start = self.span();
        let choices = self.separated(",", |parser| {
            let alternatives = parser.separated("|", Self::element)?;
            let repeats = [("+", Repeat::OnceOrMore), ("*", Repeat::Any)];
            let repeat = repeats.into_iter().find(|(mark, _)| parser.eat(mark)).map_or(Repeat::Once, |(_, r)| r);
            Ok(Choice { alternatives, repeat })
        })?;
        Ok(Sequence { choices, within: self.after("within", Self::expr)?, span: self.since(start) })
    }

    fn element(&mut self) -> Result<Element> {
        let bracketed = self.eat("(");
        let mut element = Element { pattern: self.pattern()?, at: self.at()?, condition: None };
        if bracketed {
            element.condition = self.after("if", Self::condition)?;
            self.expect(
                ")",
                "brackets hold one event with its condition, `(e(X) if X > 0)`; a choice needs none: `a | b`",
            )?;
        }
        Ok(element)
    }
}

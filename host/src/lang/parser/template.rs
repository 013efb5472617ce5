//! The text after `because`, which has expressions inside it.

use super::{Parser, Result};
use crate::lang::ast::{Expr, Piece};
use crate::lang::lexer::{self, TokenKind};
use crate::lang::source::{Problem, Span};
use crate::value::Value;

/// Where the brace with which `hole` starts is closed. Braces in text, as in `r"[{]"`, do not count.
fn closing_brace(hole: &str) -> Option<usize> {
    let mut depth = 0;
    let mut at = 0;
    while let Some(c) = hole[at..].chars().next() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        if depth == 0 {
            return Some(at);
        }
        at += lexer::text_length(&hole[at..]).unwrap_or(c.len_utf8());
    }
    None
}

impl Parser<'_> {
    /// The text after `because`, with an expression in each pair of braces.
    pub(super) fn template(&mut self) -> Result<Vec<Piece>> {
        let TokenKind::Literal(Value::Text(text)) = self.peek(0).clone() else {
            return Err(self.unexpected("text", "write `because \"only {V} is left\"`"));
        };
        let span = self.advance();
        let hint = "put a variable or an expression between `{` and `}`, or write `{{` for a brace";
        let mut pieces = Vec::new();
        let mut rest = text.as_str();
        while let Some(open) = rest.find('{') {
            let doubled = rest[open..].starts_with("{{");
            pieces.push(Piece::Text(rest[..open + usize::from(doubled)].replace("}}", "}")));
            if doubled {
                rest = &rest[open + 2..];
                continue;
            }
            let close = closing_brace(&rest[open..]);
            let close = open + close.ok_or_else(|| Problem::error(span, "a `{` in this text is not closed", hint))?;
            pieces.push(Piece::Hole(self.hole(&rest[open + 1..close], span)?));
            rest = &rest[close + 1..];
        }
        pieces.push(Piece::Text(rest.replace("}}", "}")));
        Ok(pieces)
    }

    fn hole(&mut self, hole: &str, text: Span) -> Result<Expr> {
        let mut inner = Parser::new(hole, Span { start: 0, end: hole.len(), ..text });
        // Escapes shift offsets, so a hole that has any is located as the whole text.
        let offset = self.text[text.start..text.end].find(&format!("{{{hole}}}")).map(|at| text.start + at + 1);
        for token in &mut inner.tokens {
            token.span = match offset {
                Some(offset) => Span { start: token.span.start + offset, end: token.span.end + offset, ..text },
                None => text,
            };
        }
        inner.text = self.text;
        let expr = inner.expr()?;
        if *inner.peek(0) != TokenKind::End {
            return Err(inner.unexpected("`}`", "write `{{` for a brace that is only text"));
        }
        self.variables.append(&mut inner.variables);
        Ok(expr)
    }
}

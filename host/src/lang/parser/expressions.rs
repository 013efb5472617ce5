//! Expressions, from the loosest operator to the tightest. A term is read as one too; the resolver tells them apart.

use super::{Parser, Result, name_of};
use crate::lang::ast::{Expr, ExprKind, Name};
use crate::lang::ir::{AggregateKind, Arithmetic};
use crate::lang::lexer::TokenKind;
use crate::lang::source::Span;
use crate::value::Value;

fn arithmetic(operation: Arithmetic, left: Expr, right: Expr, span: Span) -> Expr {
    Expr { kind: ExprKind::Arithmetic(operation, left.into(), right.into()), span }
}

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.chain(&[("+", Arithmetic::Add), ("-", Arithmetic::Subtract)], |parser| {
            parser.chain(
                &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide), ("%", Arithmetic::Remainder)],
                Self::unary,
            )
        })
    }

    fn chain(&mut self, operators: &[(&str, Arithmetic)], operand: fn(&mut Self) -> Result<Expr>) -> Result<Expr> {
        self.level(|parser| {
            let start = parser.span();
            let mut left = operand(parser)?;
            while let Some(&(_, operation)) = operators.iter().find(|(symbol, _)| parser.eat(symbol)) {
                parser.deepen()?;
                let right = operand(parser)?;
                left = arithmetic(operation, left, right, parser.since(start));
            }
            Ok(left)
        })
    }

    fn unary(&mut self) -> Result<Expr> {
        self.level(|parser| {
            parser.deepen()?;
            let start = parser.span();
            if parser.eat("-") {
                // The least integer has no positive twin to negate.
                let kind = if parser.text[parser.span().start..parser.span().end] == i64::MIN.to_string()[1..] {
                    parser.advance();
                    ExprKind::Value(i64::MIN.into())
                } else {
                    ExprKind::Negate(parser.unary()?.into())
                };
                return Ok(Expr { kind, span: parser.since(start) });
            }
            let primary = Expr { kind: parser.primary()?, span: parser.since(start) };
            parser.postfixes(primary)
        })
    }

    fn postfixes(&mut self, mut expr: Expr) -> Result<Expr> {
        let start = expr.span;
        loop {
            if self.eat(".") {
                let field = self.field_name()?;
                expr = Expr { kind: ExprKind::Field(expr.into(), field), span: self.since(start) };
            } else if self.eat("[") {
                let index = self.expr()?;
                self.expect("]", "an index is written `X[0]`")?;
                expr = arithmetic(Arithmetic::Index, expr, index, self.since(start));
            } else if self.eat("steps") || self.eat("step") {
                let span = self.since(start);
                expr =
                    arithmetic(Arithmetic::Multiply, expr, Expr { kind: ExprKind::Value(Value::Steps(1)), span }, span);
            } else {
                return Ok(expr);
            }
            self.deepen()?;
        }
    }

    fn primary(&mut self) -> Result<ExprKind> {
        if let Some(variable) = self.variable() {
            return Ok(variable.kind);
        }
        if let TokenKind::Literal(value) = self.peek(0).clone() {
            self.advance();
            return Ok(ExprKind::Value(value));
        }
        for (word, value) in [("null", Value::Null), ("true", true.into()), ("false", false.into())] {
            if self.eat(word) {
                return Ok(ExprKind::Value(value));
            }
        }
        if self.eat("(") {
            let inner = self.expr()?;
            self.expect(")", "a bracket is not closed")?;
            Ok(inner.kind)
        } else if self.eat("[") {
            Ok(ExprKind::List(self.bracketed("]", Self::expr)?))
        } else if self.spelling(0) == "{" {
            Ok(self.record()?.kind)
        } else if name_of(self.peek(0)).is_some() {
            let name = self.name()?;
            if self.eat("(") { self.call(name) } else { Ok(ExprKind::Name(name.text)) }
        } else {
            Err(self.unexpected("a value", "values are numbers, \"text\", Variables, constants, lists and records"))
        }
    }

    fn call(&mut self, name: Name) -> Result<ExprKind> {
        let Some(kind) = AggregateKind::named(&name.text) else {
            return Ok(ExprKind::Call(name, self.bracketed(")", Self::expr)?));
        };
        let mut value = None;
        if kind != AggregateKind::Count {
            value = Some(self.expr()?);
            self.expect("for", &format!("write `{}(X for condition)`", name.text))?;
        }
        let condition = self.condition()?;
        self.expect(")", "the aggregate's bracket is not closed")?;
        Ok(ExprKind::Aggregate(kind, value.map(Box::new), condition))
    }

    /// A variable or a wildcard, if one comes next.
    pub(super) fn variable(&mut self) -> Option<Expr> {
        let kind = match self.peek(0).clone() {
            TokenKind::Variable(text) => {
                self.variables.push(Name { text: text.clone(), span: self.span() });
                ExprKind::Variable(text)
            }
            TokenKind::Wildcard => ExprKind::Wildcard,
            _ => return None,
        };
        Some(Expr { kind, span: self.advance() })
    }

    pub(super) fn record(&mut self) -> Result<Expr> {
        let start = self.advance();
        let fields = self.bracketed("}", |parser| {
            let name = parser.field_name()?;
            parser.expect(":", "a record is written `{field: value}`")?;
            Ok((name, parser.expr()?))
        })?;
        Ok(Expr { kind: ExprKind::Record(fields), span: self.since(start) })
    }

    /// Fields come from other people's JSON, so any word will do, and so will text.
    pub(super) fn field_name(&mut self) -> Result<Name> {
        let span = self.span();
        let text = match self.peek(0) {
            TokenKind::Variable(text) | TokenKind::Literal(Value::Text(text)) => text.clone(),
            TokenKind::Wildcard => self.text[span.start..span.end].into(),
            _ => return self.name(),
        };
        Ok(Name { text, span: self.advance() })
    }
}
